"""Which entries of x are neighbours."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import reduce
from itertools import combinations
from typing import NamedTuple

import numpy as np

from regtrust import _core
from regtrust._base.arrays import Array

_FLAT = 1e-6  # Of their extent: points that stray less from a line or a plane lie in it.
_MOST_WORK = 1e8  # Of an exact factor: about a second.
_RIGHT_ANGLE = 1e-6  # A smaller cosine is rounding, as at the corners of a square.


class Graph(NamedTuple):
    size: int
    pairs: Array
    dimensions: int

    @classmethod
    def line(cls, size: int) -> Graph:
        first = np.arange(size - 1)
        return cls(size, np.stack([first, first + 1], axis=1), int(size > 1))

    @classmethod
    def product(cls, graphs: list[Graph]) -> Graph:
        """Of an array with one of these along each axis."""

        def joined(a: Graph, b: Graph) -> Graph:
            along = a.pairs[:, None] * b.size + np.arange(b.size)[:, None]
            across = b.pairs + b.size * np.arange(a.size)[:, None, None]
            pairs = np.concatenate([along.reshape(-1, 2), across.reshape(-1, 2)])
            return cls(a.size * b.size, pairs, a.dimensions + b.dimensions)

        return reduce(joined, graphs)

    @classmethod
    def of_points(cls, points: Array, pairs: Array | None) -> Graph:
        """Without `pairs`, two points are neighbours if no third lies between them."""
        size, centred = len(points), points - points.mean(axis=0)
        _, extents, axes = np.linalg.svd(centred, full_matrices=False)
        flat = centred @ axes[extents > _FLAT * extents[0]].T
        if pairs is None and flat.shape[1] < 2:
            pairs = np.argsort(flat.sum(axis=1))[cls.line(size).pairs]
        codes = _gabriel(flat) if pairs is None else _codes(pairs[:, 0], pairs[:, 1], size)
        first, second = np.divmod(_distinct(codes), size)
        return cls(size, np.stack([first, second], axis=1)[first != second], flat.shape[1])

    @property
    def factorable(self) -> bool:
        """By the operations of a sparse Cholesky factor (George 1973), but for a constant."""
        return math.pow(self.size, max(1, 3 - 3 / max(self.dimensions, 1))) < _MOST_WORK

    def span(self, freedom: float) -> float:
        """The length in links that each of so many parameters stands for."""
        return math.pow(self.size / max(freedom, 1), 1 / max(self.dimensions, 1))

    def at_nodes(self, first: Array, second: Array) -> Array:
        """The sum of what each link gives its two ends."""
        ends = self.pairs.T
        return np.bincount(ends[0], first, self.size) + np.bincount(ends[1], second, self.size)

    def around(self, values: Array) -> Array:
        """The mean over the links at each entry."""
        degrees = np.bincount(self.pairs.ravel(), minlength=self.size)
        return self.at_nodes(values, values) / np.maximum(degrees, 1)

    def differences(self, x: Array) -> Array:
        ends = x[self.pairs]
        return ends[:, 0] - ends[:, 1]

    def steepness(self, x: Array) -> Array:
        return self.around(self.differences(x) ** 2)

    def blur(self, length: float) -> Callable[[Array], Array]:
        """(I + length²·L)⁻² on the last axis: a hill with a deviation of twice so many links."""
        if not self.pairs.size:
            return np.asarray
        laplacian = _core.Laplacian(self.size, self.pairs, np.full(len(self.pairs), length**2), 1.0)
        factor = laplacian.factor() if self.factorable else None

        def once(rows: Array) -> Array:
            if factor:
                return factor.synthesize(factor.variances * factor.analyze(rows))
            from scipy.sparse.linalg import LinearOperator, cg

            matrix = LinearOperator((self.size,) * 2, laplacian.apply, dtype=float)
            return np.array([cg(matrix, own, own)[0] for own in rows])

        return lambda v: once(once(np.ascontiguousarray(np.atleast_2d(v)))).reshape(v.shape)


def _codes(first: Array, second: Array, size: int) -> Array:
    return np.minimum(first, second).astype(np.intp) * size + np.maximum(first, second)


def _distinct(codes: Array) -> Array:
    codes = np.sort(codes)
    return codes[np.diff(codes, prepend=-1) > 0]


def _gabriel(points: Array) -> Array:
    """Delaunay's links, less those that face a right or obtuse angle (Gabriel and Sokal 1969)."""
    from scipy.spatial import Delaunay

    size, corners = len(points), range(points.shape[1] + 1)
    cells = np.array([corners])
    if size > len(corners):
        cells = Delaunay(points, qhull_options="QJ").simplices
    pairs = list(combinations(corners, 2))
    squares = np.zeros((len(corners), len(corners), len(cells)))
    for a, b in pairs:
        squares[a, b] = squares[b, a] = ((points[cells[:, a]] - points[cells[:, b]]) ** 2).sum(
            axis=1
        )
    links = []
    for a, b in pairs:
        around = np.delete(squares[a] + squares[b], (a, b), axis=0).min(axis=0)
        clear = around > (1 + _RIGHT_ANGLE) * squares[a, b]
        links.append(2 * _codes(cells[:, a], cells[:, b], size) + clear)
    # A link that any cell blocks comes first among its copies, and as an even number.
    codes, clear = np.divmod(np.sort(np.concatenate(links)), 2)
    return codes[(np.diff(codes, prepend=-1) > 0) & (clear > 0)]
