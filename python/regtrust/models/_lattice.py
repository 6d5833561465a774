"""The fast sum for a regular grid of prisms, at any stations.

The field is convolved onto a lattice that continues the grid, and interpolated to the stations.
That is too coarse for shallow cells near a station off the lattice, so their part is taken out and
summed exactly (the precorrected FFT of Phillips and White 1997).
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from regtrust import _core
from regtrust._base.arrays import Array
from regtrust._base.operators import Operator, sparse_rows
from regtrust.models._columns import Columns
from regtrust.models._expansion import Expansion, depth_range
from regtrust.models._rim import Rim

_STENCIL = np.arange(-2, 4)
_NEAR = 6  # In cells: the reach of the exact part, and the depth below which none is needed.
_CHUNK = 2048  # Stations.


class Lattice:
    """Positions are (row, column) in cells from the lattice's corner."""

    @classmethod
    def fitting(
        cls, axes: tuple[Array, Array], targets: Array, columns: Columns, reach: float
    ) -> Lattice | None:
        """None unless the axes are evenly spaced and the stations are over or near the grid."""
        steps = np.array([(axis[-1] - axis[0]) / (axis.size - 1) for axis in axes])
        for axis, step in zip(axes, steps, strict=True):
            if np.abs(axis - axis[0] - step * np.arange(axis.size)).max() > 1e-6 * abs(step):
                return None
        positions = ((targets[:2] - [[axes[0][0]], [axes[1][0]]]) / steps[:, None])[::-1]
        cells = np.array([axes[1].size, axes[0].size])
        span = np.maximum(positions.max(axis=1), cells) - np.minimum(positions.min(axis=1), 0)
        if span.prod() > 16 * cells.prod() + 1e5:
            return None
        return cls(cells, np.abs(steps[::-1]), positions, targets[2], columns, reach)

    def __init__(
        self,
        cells: Array,
        steps: Array,
        positions: Array,
        heights: Array,
        columns: Columns,
        reach: float,
    ) -> None:
        self.steps, self.heights, self.columns = (steps[0], steps[1]), heights, columns
        self.cell, self.size = steps.min(), int(cells.prod())
        self.on_nodes = bool(np.abs(positions - positions.round()).max() < 1e-6)
        stencil = np.zeros(1, int) if self.on_nodes else _STENCIL
        home = (positions.round() if self.on_nodes else np.floor(positions)).astype(int)
        used = np.array([home.min(axis=1) + stencil[0], home.max(axis=1) + stencil[-1]])
        margin = Rim.margin(used) if reach else 0
        corner = np.minimum(used[0], 0) - margin
        rows, cols = np.maximum(used[1] + 1, cells) + margin - corner
        self.shape = (int(rows), int(cols))
        self.home, self.positions = home - corner[:, None], positions - corner[:, None]

        # Extended edges copy the outer cells over the whole lattice; else it is empty there.
        own = [np.arange(n) + first for n, first in zip(self.shape, corner, strict=True)]
        nearest = [np.clip(index, 0, n - 1) for index, n in zip(own, cells, strict=True)]
        self.source = np.add.outer(nearest[0] * cells[1], nearest[1]).ravel()
        inside = np.outer(own[0] == nearest[0], own[1] == nearest[1]).ravel()
        self.filled = np.ones(inside.size) if reach else inside.astype(float)
        self.plain = self.source.size == self.size
        self.rim = Rim(self.shape, self.steps, used - corner, reach) if reach else None
        self.sampler = self._build_sampler(stencil)
        self._expansion: Expansion | None = None

    def _stencil_weights(self, part: slice) -> Array:
        fractions = (self.positions - self.home)[:, part]
        rows, cols = np.stack(
            [
                np.prod([(fractions - b) / (a - b) for b in _STENCIL if b != a], axis=0)
                for a in _STENCIL
            ],
            axis=-1,
        )
        return (rows[:, :, None] * cols[:, None, :]).reshape(len(rows), -1)

    def _build_sampler(self, stencil: Array) -> Any:
        offsets = np.add.outer(stencil * self.shape[1], stencil).ravel()
        nodes = np.add.outer(self.home[0] * self.shape[1] + self.home[1], offsets)
        weights = np.ones(nodes.shape) if self.on_nodes else self._stencil_weights(slice(None))
        return sparse_rows(weights, nodes, self.source.size)

    def _expand(self, x: Array) -> Expansion:
        reference, shift = self.columns.reference, self.heights.min() + self.cell / 2
        limits = depth_range(min(x.min(), reference), max(x.max(), reference), shift, self.cell)
        found = self._expansion
        if found is None or found.limits != limits:
            self._expansion = found = None  # Frees the old spectra first.
            self._expansion = found = Expansion(
                self.shape, self.steps, self.heights, limits, self.columns
            )
        return found

    def _spread(self, values: Array) -> Array:
        return values if self.plain else values[self.source] * self.filled

    def _fold(self, values: Array) -> Array:
        return values if self.plain else np.bincount(self.source, values * self.filled, self.size)

    def _sample(self, expansion: Expansion, fields: list[Array]) -> Array:
        pairs = zip(expansion.height_weights, fields, strict=True)
        return np.sum(
            [weights * (self.sampler @ field.ravel()) for weights, field in pairs], axis=0
        )

    def attraction(self, x: Array) -> Array:
        """The field over Newton's constant."""
        if (x == self.columns.reference).all():
            return np.zeros(self.heights.size)
        expansion, depths = self._expand(x), x[self.source]
        terms = expansion.column_terms(depths)
        terms *= self.filled
        fields = expansion.convolve(terms.reshape(-1, *self.shape))
        if self.rim:
            self.rim.add(fields, self.rim.attraction(depths, expansion.heights, self.columns))
        field = self._sample(expansion, fields)
        if self._is_shallow(min(x.min(), self.columns.reference)):
            levels = list(zip(*self.columns.levels(depths, self.cell), strict=True))
            for part, _, corrections in self._near(expansion, terms, _core.Prism(), levels):
                field[part] += corrections.sum(axis=1)
        return field

    def linearize(self, x: Array, weights: Array) -> Operator:
        """The field of sheets at the depths x, with `weights` times a vector as their masses."""
        from scipy.sparse import vstack

        expansion, depths = self._expand(x), x[self.source]
        terms, near = expansion.sheet_terms(depths), None
        if self._is_shallow(x.min()):
            level = [(depths, np.ones(depths.size))]
            chunks = self._near(expansion, terms * self.filled, _core.Rectangle(), level)
            near = vstack([sparse_rows(values, cells, depths.size) for _, cells, values in chunks])
        rim = self.rim.sheets(depths, expansion.heights) if self.rim else None

        def operator(expansion: Expansion, terms: Array) -> Operator:
            lattices = terms.reshape(-1, *self.shape)

            def forward(v: Array) -> Array:
                masses = self._spread(weights * v)
                grid = masses.reshape(self.shape).astype(terms.dtype, copy=False)
                fields = expansion.convolve(term * grid for term in lattices)
                if self.rim:
                    self.rim.add(fields, rim @ masses[self.rim.cells])
                field = self._sample(expansion, fields)
                return field if near is None else field + near @ masses

            def adjoint(w: Array) -> Array:
                fields = [
                    ((own * w) @ self.sampler).reshape(self.shape)
                    for own in expansion.height_weights
                ]
                grid = np.zeros(self.shape, terms.dtype)
                for term, field in zip(lattices, expansion.correlate(fields), strict=True):
                    grid += term * field
                masses = grid.ravel().astype(float, copy=False)
                if self.rim:
                    masses += np.bincount(
                        self.rim.cells, self.rim.collect(fields) @ rim, masses.size
                    )
                return weights * self._fold(masses if near is None else masses + w @ near)

            return Operator((self.heights.size, self.size), forward, adjoint)

        J = operator(expansion, terms)
        J.rough = lambda: operator(expansion.rough, expansion.rough.sheet_terms(depths))
        return J

    def _is_shallow(self, depth: float) -> bool:
        return not self.on_nodes and depth + self.heights.min() < _NEAR * max(self.steps)

    def _near(
        self, expansion: Expansion, terms: Array, kernel: Any, levels: list[tuple[Array, Array]]
    ) -> Iterator[tuple[slice, Array, Array]]:
        """By chunks of stations: the near cells, and each one's exact less interpolated field."""
        reaches = [math.ceil(_NEAR * max(self.steps) / step) for step in self.steps]
        rows, cols = (np.arange(1 - reach, reach + 1) for reach in reaches)
        apart = [np.subtract.outer(_STENCIL, offsets).ravel() for offsets in (rows, cols)]
        # From a station's weights (height, stencil) to its kernel (near cell, term).
        shape = (
            expansion.heights.size,
            len(terms),
            _STENCIL.size,
            rows.size,
            _STENCIL.size,
            cols.size,
        )
        table = np.array(list(expansion.tables(*apart))).reshape(shape).transpose(0, 2, 4, 3, 5, 1)
        table = table.reshape(-1, rows.size * cols.size * len(terms))
        by_cell = np.ascontiguousarray(terms.T)

        dy, dx = self.steps
        north, east = np.indices(self.shape).reshape(2, -1)
        outlines = [(east - 0.5) * dx, (east + 0.5) * dx, (north - 0.5) * dy, (north + 0.5) * dy]
        sources = [(np.array([*outlines, z]), weights * self.filled) for z, weights in levels]
        for first in range(0, self.heights.size, _CHUNK):
            part = slice(first, first + _CHUNK)
            row, col = self.home[0, part, None] + rows, self.home[1, part, None] + cols
            valid = ((row >= 0) & (row < self.shape[0]))[:, :, None] & (
                (col >= 0) & (col < self.shape[1])
            )[:, None, :]
            cells = np.where(valid, row[:, :, None] * self.shape[1] + col[:, None, :], 0).reshape(
                len(row), -1
            )
            stations = np.array(
                [self.positions[1, part] * dx, self.positions[0, part] * dy, self.heights[part]]
            )
            exact = sum(kernel.assemble_chosen(stations, *source, cells) for source in sources)
            weights = (
                expansion.height_weights[:, part].T[:, :, None]
                * self._stencil_weights(part)[:, None]
            )
            kernels = (weights.reshape(len(row), -1) @ table).reshape(*cells.shape, -1)
            interpolated = np.einsum("sct,sct->sc", kernels, by_cell[cells])
            yield part, cells, (exact - interpolated) * valid.reshape(cells.shape)
