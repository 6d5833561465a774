"""The line, the grid or the neighbours that some points have. Points are a row per axis."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from regtrust._base.arrays import Array

SPARSEST = 5  # Nodes to a point. Any rounded positions lie on some grid that is emptier yet.
_NARROW = 0.2  # Stations are a profile if their spread across their line is under this share.
_ON_NODE = 0.01  # Of a cell: how far rounding in a file may move a station from its node.


@dataclass(frozen=True)
class Line:
    """The best line through some points, measured from its western end."""

    origin: Array
    direction: Array
    narrow: bool

    @classmethod
    def through(cls, x: Array, y: Array) -> Line:
        points = np.array([x, y])
        variances, directions = np.linalg.eigh(np.cov(points, bias=True))
        direction = directions[:, 1]
        direction = direction * np.sign(direction[0] if abs(direction[0]) > 1e-9 else direction[1])
        centre = points.mean(axis=1)
        start = (direction @ (points - centre[:, None])).min()
        return cls(
            centre + start * direction, direction, bool(variances[0] <= _NARROW**2 * variances[1])
        )

    def along(self, x: Array, y: Array) -> Array:
        return self.direction @ (np.array([x, y]) - self.origin[:, None])

    def across(self, x: Array, y: Array) -> Array:
        """Positive to the left."""
        return self.direction[0] * (y - self.origin[1]) - self.direction[1] * (x - self.origin[0])

    def at(self, distance: Array) -> Array:
        return self.origin[:, None] + np.outer(self.direction, distance)


def even_axis(positions: Array) -> Array | None:
    """The evenly spaced axis on which these positions lie, if there is one."""
    nodes = np.unique(positions)
    if nodes.size < 2:
        return None
    intervals = np.round(np.diff(nodes) / np.median(np.diff(nodes))).sum()
    cells = (nodes - nodes[0]) / np.ptp(nodes) * intervals
    if intervals > SPARSEST * nodes.size or np.abs(cells - cells.round()).max() > _ON_NODE:
        return None
    return np.linspace(nodes[0], nodes[-1], int(intervals) + 1)


def axes_under(points: Array) -> list[Array] | None:
    """Of the grid that these points mostly fill, if there is one."""
    if not np.ptp(points, axis=1).all():
        return None
    # A projection there and back leaves noise in the last digits.
    x, y = (
        even_axis(own.min() + np.ptp(own) * ((own - own.min()) / np.ptp(own)).round(6))
        for own in points
    )
    if x is None or y is None or x.size * y.size > SPARSEST * points.shape[1]:
        return None
    return [x, y]


def neighbours(points: Array) -> Array:
    """The index of the nearest other point to each; its own, if there is none."""
    from scipy.spatial import KDTree

    return KDTree(points.T).query(points.T, [min(2, points.shape[1])])[1][:, 0]


def group_means(group: Array) -> Any:
    """The sparse matrix that averages the points of each group, numbered from 0."""
    from scipy.sparse import csr_array

    return csr_array((1 / np.bincount(group)[group], (group, np.arange(group.size))))
