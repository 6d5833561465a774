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

_POINTS = 24  # Per axis; with a margin of a sixteenth of the survey this gives 1e-5.


class Rim:
    @staticmethod
    def margin(used: Array) -> Array:
        """In cells, around the nodes from used[0] to used[1]."""
        return np.maximum(6, (used[1] - used[0]) // 16 + 1)

    def __init__(
        self, shape: tuple[int, int], steps: tuple[float, float], used: Array, reach: float
    ) -> None:
        self.cell = min(steps)
        self.window = tuple(slice(first, last + 1) for first, last in used.T)
        spans = [(first - 0.5, last + 0.5) for first, last in used.T]
        self.weights = [
            _chebyshev.lagrange(_POINTS, *span, np.arange(part.start, part.stop))
            for span, part in zip(spans, self.window, strict=True)
        ]
        points = [
            step * _chebyshev.nodes(_POINTS, *span) for span, step in zip(spans, steps, strict=True)
        ]
        self.north, self.east = (grid.ravel() for grid in np.meshgrid(*points, indexing="ij"))

        ring = np.pad(np.zeros(shape, bool), 1, constant_values=True)
        row, col = np.nonzero(ring)
        rows, cols = (
            np.r_[-reach, (np.arange(n + 1) - 0.5) * step, n * step + reach]
            for n, step in zip(shape, steps, strict=True)
        )
        self.outlines = np.array([cols[col], cols[col + 1], rows[row], rows[row + 1]])
        self.cells = np.ravel_multi_index((row - 1, col - 1), shape, mode="clip")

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

    def add(self, fields: list[Array], values: Array) -> None:
        """Interpolates values at the Chebyshev points into the lattice of each height."""
        for field, own in zip(fields, values.reshape(-1, _POINTS, _POINTS), strict=True):
            field[self.window] += self.weights[0].T @ own @ self.weights[1]

    def collect(self, fields: list[Array]) -> Array:
        """The adjoint of `add`."""
        return np.ravel(
            [self.weights[0] @ field[self.window] @ self.weights[1].T for field in fields]
        )
