"""Compact parts of a survey, by halving it across its length again and again."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from regtrust._base.arrays import Array

_OVERLAP = 0.15  # Of a tile's width, past each side: a map then costs about half as much again.


class Tile(NamedTuple):
    rows: Array
    weights: Array  # For each sounding, they sum to 1 over the tiles.


def split_into_tiles(points: Array, size: int, overlap: float = _OVERLAP) -> Iterator[Tile]:
    """Of at most `size` soundings, and those of the overlap, across which a weight falls to 0.

    Neighbours come one after another. A sounding without a position may go in any tile.
    """
    placed = np.isfinite(points).all(axis=1, keepdims=True)
    points = np.where(placed, points, points[placed.argmax()])
    whole = Tile(np.arange(len(points)), np.ones(len(points)))
    return _halves(points, whole, math.ceil(len(points) / size), overlap)


def _halves(points: Array, tile: Tile, count: int, overlap: float) -> Iterator[Tile]:
    if count == 1:
        yield tile
        return
    own = points[tile.rows] - np.median(points[tile.rows], axis=0)
    # Quartiles, so that a few strays do not decide.
    extents = np.ptp(np.quantile(own, [0.25, 0.75], axis=0), axis=0)
    order = np.argsort(own[:, extents.argmax()], kind="stable")
    aspect = extents.max() / extents.min() if extents.min() else math.inf
    reach = overlap * order.size / min(count, math.sqrt(count * aspect))
    past = np.arange(order.size) + 0.5 - order.size * (count // 2) / count
    second = (
        (1 + np.sin(np.pi / 2 * (past / max(reach, 0.5)).clip(-1, 1))) / 2 if reach else past > 0
    )
    for weights, share in ((1 - second, count // 2), (second, count - count // 2)):
        kept = weights > 0
        half = Tile(tile.rows[order[kept]], tile.weights[order[kept]] * weights[kept])
        yield from _halves(points, half, share, overlap)


def sample_patches(points: Array, values: Array, size: int, patch: int) -> Array:
    """The rows of about `size` soundings, in patches.

    A third are those in which the `values` vary most, so that a lone feature is not missed. The
    rest are spread over the survey.
    """
    patches = [own.rows for own in split_into_tiles(points, patch, 0)]
    count = round(len(patches) * size / len(points))
    # Multiples of the golden ratio are even, and cannot fall in step with the halving.
    ranks = np.arange(len(patches)) * (math.sqrt(5) - 1) / 2 % 1
    # Between the deciles, so that a few readings beside metal do not count.
    ranges = [np.ptp(np.quantile(values[own], [0.1, 0.9])) for own in patches]
    ranks[np.argsort(ranges)[::-1][: count // 3]] = -1
    return np.sort(np.concatenate([patches[k] for k in np.argsort(ranks)[:count]]))
