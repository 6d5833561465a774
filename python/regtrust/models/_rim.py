"""The long prisms that carry a lattice's outer cells far past it, for ``edges="extend"``.

They start a margin away from every station, so their field is smooth over the survey: it is summed
exactly at a few Chebyshev points and interpolated.
"""

from __future__ import annotations

import numpy as np

from regtrust import _core
from regtrust._base.arrays import Array
from regtrust.models import _chebyshev
from regtrust.models._columns import Columns
from regtrust.models._sheet_sums import Lines

_POINTS = 24  # Per axis; with a margin of a sixteenth of the survey this gives 1e-5.


def outer_ring(rows: Array, cols: Array) -> tuple[Array, Array]:
    """Of a grid with these edges: the outer cells' outlines, and the inner cell next to each."""
    shape = (rows.size - 3, cols.size - 3)
    row, col = np.nonzero(np.pad(np.zeros(shape, bool), 1, constant_values=True))
    outlines = np.array([cols[col], cols[col + 1], rows[row], rows[row + 1]])
    return outlines, np.ravel_multi_index((row - 1, col - 1), shape, mode="clip")


class Rim:
    @staticmethod
    def margin(used: Array) -> Array:
        """In cells, around the nodes from used[0] to used[1]."""
        return np.maximum(6, (used[1] - used[0]) // 16 + 1)

    def __init__(self, lines: Lines, used: Array, reach: float) -> None:
        self.shape = (lines[0][1].size, lines[1][1].size)
        self.cell = min(abs(axis.step) for axis, _ in lines)
        self.window = tuple(slice(first, last + 1) for first, last in used.T)
        self.weights, points, limits = [], [], []
        for (axis, cells), part in zip(lines, self.window, strict=True):
            nodes = abs(axis.step) * axis.nodes(cells[part])
            span = (nodes[0] - self.cell / 2, nodes[-1] + self.cell / 2)
            self.weights.append(_chebyshev.lagrange(_POINTS, *span, nodes))
            points.append(_chebyshev.nodes(_POINTS, *span))
            edges = abs(axis.step) * axis.edges(np.append(cells, cells[-1] + 1))
            limits.append(np.r_[edges[0] - reach, edges, edges[-1] + reach])
        self.north, self.east = (grid.ravel() for grid in np.meshgrid(*points, indexing="ij"))

        self.outlines, self.cells = outer_ring(*limits)

    def _targets(self, heights: Array) -> Array:
        count = heights.size
        return np.array(
            [np.tile(self.east, count), np.tile(self.north, count), heights.repeat(self.east.size)]
        )

    def attraction(self, depths: Array, heights: Array, columns: Columns) -> Array:
        sources, weights = columns.stacked(self.outlines, depths[self.cells], self.cell)
        return _core.Prism().integrate(self._targets(heights), sources, weights)

    def sheets(self, depths: Array, heights: Array) -> Array:
        sources = np.vstack([self.outlines, depths[self.cells]])
        return _core.Rectangle().assemble(self._targets(heights), sources, np.ones(self.cells.size))

    def add(self, fields: Array, values: Array) -> None:
        """Interpolates values at the Chebyshev points into the lattice of each height."""
        for field, own in zip(fields, values.reshape(-1, _POINTS, _POINTS), strict=True):
            field.reshape(self.shape)[self.window] += self.weights[0].T @ own @ self.weights[1]

    def collect(self, fields: Array) -> Array:
        """The adjoint of `add`."""
        return np.ravel(
            [
                self.weights[0] @ field.reshape(self.shape)[self.window] @ self.weights[1].T
                for field in fields
            ]
        )
