"""Orthonormal modes of the data that each have one wavelength, so that a stationary field has
nearly independent coefficients. Wavenumbers are in radians per spacing of the data.
"""

from __future__ import annotations

import math
from functools import lru_cache, reduce

import numpy as np

from regtrust._base.arrays import Array, Shape
from regtrust._base.indices import renumbered
from regtrust._base.lazy import lazy
from regtrust._base.transforms import cosine_matrix, cosine_transform

_BANDS = 40  # Along one axis: a spectrum then changes by under a factor of two within most of them.
_MOST_BANDS = 600  # Over all axes, so that a spectrum takes microseconds.
_DENSE = 256  # Up to so many data, a matrix product is faster than an FFT.
_EXACT = 1500  # Points, whose eigenvectors then take about a second.
_LEAF, _PASSED, _CELLS = 128, 32, 512  # With a quarter passed on, what stays is well localized.


class Scales:
    """Maps act on the last axis, which runs over the data that are present."""

    squares: list[Array]  # Of the wavenumber along each axis; they broadcast to the modes' shape.
    share = 1.0  # Data for each mode.

    def analyze(self, v: Array) -> Array:
        raise NotImplementedError

    def filter(self, v: Array, gains: Array, adjoint: bool) -> Array:
        """Multiplies each mode by its gain."""
        raise NotImplementedError

    @lazy
    def bands(self) -> Array:
        count, labels = min(_BANDS, _MOST_BANDS ** (1 / len(self.squares))), []
        for own in self.squares:
            ranks = np.argsort(np.argsort(own.ravel())).reshape(own.shape)
            levels = (count * np.log1p(ranks) / math.log1p(own.size)).astype(np.intp)
            labels.append(renumbered(levels))
        return reduce(lambda a, b: a * (b.max() + 1) + b, labels).ravel()

    def sums(self, values: Array) -> Array:
        return np.bincount(self.bands, values)

    @lazy
    def sizes(self) -> Array:
        return np.bincount(self.bands)

    @lazy
    def middles(self) -> Array:
        """The mean of the squares in each band, with a row for each axis."""
        return (
            np.array([self.sums(own.ravel()) for own in np.broadcast_arrays(*self.squares)])
            / self.sizes
        )


class OnGrid(Scales):
    """Cosines. To filter across a gap, the data beside it are mirrored into it."""

    def __init__(self, shape: Shape, present: Array | None) -> None:
        self._shape, self._size = tuple(n for n in shape if n > 1) or (1,), math.prod(shape)
        along = ((2 * np.sin(np.pi / 2 * np.arange(n) / n)) ** 2 for n in self._shape)
        self.squares, self._present = list(np.ix_(*along)), present
        self.share = 1.0 if present is None else float(present.mean())
        self._matrix = None
        if self._size <= _DENSE:
            self._matrix = reduce(np.kron, map(cosine_matrix, *[self._shape] * 3))

    def _transform(self, v: Array, inverse: bool = False) -> Array:
        if self._matrix is not None:
            return v.dot(self._matrix.T if inverse else self._matrix)
        grids = v.reshape(-1, *self._shape)
        return cosine_transform(grids, len(self._shape), inverse).reshape(v.shape)

    @lazy
    def _sources(self) -> Array:
        """For each place on the grid, the present datum that fills it."""
        from scipy.ndimage import distance_transform_edt

        assert self._present is not None
        absent = ~self._present.reshape(self._shape)
        nearest = distance_transform_edt(absent, return_distances=False, return_indices=True)
        own = np.indices(self._shape)
        mirrored = 2 * nearest - own - np.sign(nearest - own)
        near, far = (
            np.ravel_multi_index(k, self._shape, "clip").ravel() for k in (nearest, mirrored)
        )
        return (np.cumsum(self._present) - 1)[np.where(self._present[far], far, near)]

    def analyze(self, v: Array) -> Array:
        if self._present is None:
            return self._transform(v)
        grids = np.zeros((*v.shape[:-1], self._size))
        grids[..., self._present] = v
        return self._transform(grids)

    def filter(self, v: Array, gains: Array, adjoint: bool) -> Array:
        if self._present is None:
            return self._transform(gains * self._transform(v), inverse=True)
        if not adjoint:
            modes = self._transform(v[..., self._sources])
            return self._transform(gains * modes, inverse=True)[..., self._present]
        grids = self._transform(gains * self.analyze(v), inverse=True).reshape(-1, self._size)
        return np.reshape([np.bincount(self._sources, row) for row in grids], v.shape)


@lru_cache(maxsize=8)
def _small_grid(shape: Shape) -> OnGrid:
    return OnGrid(shape, None)


def on_grid(shape: Shape, present: Array) -> OnGrid:
    if not present.all():
        return OnGrid(shape, present)
    return _small_grid(shape) if present.size <= _DENSE**2 else OnGrid(shape, None)


class AtPoints(Scales):
    """Eigenvectors of a Matérn kernel of smoothness 3/2, whose eigenvalues fall as k^−(3 + d).

    Many points are halved again and again. Each part keeps its rougher eigenvectors, and passes the
    smoother ones on, to be mixed with those of its sibling (Alpert, Beylkin, Coifman and Rokhlin
    1993). Coefficients are held in place, in the entries of the points.
    """

    def __init__(self, points: Array) -> None:
        extents = np.ptp(points, axis=0)
        self._points = (points - points.min(axis=0))[:, extents > 0] / (extents.max() or 1)
        self._values = np.zeros(len(points))
        self._turns: list[tuple[Array, Array]] = []
        self._split(np.arange(len(points)), _LEAF if len(points) > _EXACT else _EXACT)
        values = np.maximum(self._values / self._values.max(), 1e-16)
        squares = values ** (-2 / (3 + self._points.shape[1])) - 1
        self.squares = [2 * squares / (np.median(squares) or 1)]  # The median on a line.

    def _split(self, members: Array, leaf: int) -> tuple[Array, Array, Array]:
        """The members in the order of the tree, the entries passed on, and their vectors."""
        from scipy.linalg import block_diag
        from scipy.spatial.distance import cdist

        whole, width = members.size == len(self._points), max(members.size // _CELLS, 1)
        if members.size <= leaf:
            entries, vectors, width = members, np.eye(members.size), 1
        else:
            points = self._points[members]
            members = members[np.argsort(points[:, np.ptp(points, axis=0).argmax()], kind="stable")]
            halves = zip(
                *(self._split(own, leaf) for own in np.array_split(members, 2)), strict=True
            )
            members, entries = np.concatenate(next(halves)), np.concatenate(next(halves))
            vectors = block_diag(*next(halves))
        # Vectors that were passed on are smooth, so nearby points can stand together.
        starts = np.arange(0, members.size, width)
        sizes = np.diff(starts, append=members.size)[:, None]
        centres = np.add.reduceat(self._points[members], starts) / sizes
        summed, distances = np.add.reduceat(vectors, starts), cdist(centres, centres)
        values, turn = np.linalg.eigh(summed.T @ ((1 + distances) * np.exp(-distances)) @ summed)
        self._values[entries] = values
        self._turns.append((entries, turn))
        return members, entries[-_PASSED:], vectors if whole else vectors @ turn[:, -_PASSED:]

    def analyze(self, v: Array) -> Array:
        v = v.T.copy()
        for entries, turn in self._turns:
            v[entries] = turn.T @ v[entries]
        return v.T

    def filter(self, v: Array, gains: Array, adjoint: bool) -> Array:
        v = (gains * self.analyze(v)).T
        for entries, turn in reversed(self._turns):
            v[entries] = turn @ v[entries]
        return v.T
