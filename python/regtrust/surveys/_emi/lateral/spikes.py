"""Readings that are far from those all around them, as beside metal."""

from __future__ import annotations

import numpy as np
from scipy.spatial import KDTree

from regtrust._base.arrays import Array

_AROUND = 21  # Soundings. Their quartiles ignore five, which is a pipe's width at a walking pace.
_FAR = 2.0  # Of the lesser reading: a factor of 3, which no usual noise gives.
_CHUNK = 20_000  # Soundings, to bound the memory.


def find_spikes(points: Array, readings: Array, typical: float) -> Array:
    """Whether each is far outside the quartiles around it, so that a boundary has no spikes."""
    found = np.zeros(readings.shape, bool)
    placed = np.flatnonzero(np.isfinite(points).all(axis=1))
    tree, ranks = KDTree(points[placed]), np.arange(min(_AROUND, placed.size)) + 1
    for first in range(0, placed.size, _CHUNK):
        rows = placed[first : first + _CHUNK]
        around = np.sort(readings[placed[tree.query(points[rows], ranks)[1]]], axis=1)
        last = np.isfinite(around).sum(axis=1, keepdims=True).clip(1) - 1
        low, high = (np.take_along_axis(around, k, 1)[:, 0] for k in (last // 4, last - last // 4))
        own = readings[rows]
        nearest = own.clip(low, high)
        scales = np.maximum(np.minimum(np.abs(own), np.abs(nearest)), typical)
        found[rows] = np.abs(own - nearest) > _FAR * scales
    return found
