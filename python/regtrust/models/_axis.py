"""An axis of cells that are nearly even, beside the even cells that cover the same span."""

from __future__ import annotations

import numpy as np

from regtrust._base.arrays import Array

# Row i of a matrix has the weights [1][i] in the columns from [0][i] on.
Band = tuple[Array, Array]

EVEN = 1e-5  # Of a cell. So small a shift changes even a rough field by less than that share.
# Of a step. A basin's field errs by a hundredth of the unevenness, and a thin, rough layer's by
# nearly all of it. What float32 has rounded off was never known, so more of that is allowed.
_MOST_UNEVEN, _MOST_ROUNDED = 0.02, 0.25
_POINTS = 8  # Of an interpolation. So many follow a wave of six cells to 0.1%.
_END_POINTS = 4  # A cubic.


def cell_edges(centres: Array) -> Array:
    """Cells meet halfway between their centres, and the outer ones are symmetric about theirs."""
    middles = (centres[1:] + centres[:-1]) / 2
    return np.concatenate([2 * centres[:1] - middles[0], middles, 2 * centres[-1:] - middles[-1]])


class Axis:
    """Places are counted in even cells, from the middle of the first."""

    def __init__(self, centres: Array) -> None:
        edges = cell_edges(centres)
        self.size, self.step = centres.size, float(edges[-1] - edges[0]) / centres.size
        self._origin = edges[0] + self.step / 2
        shifts = self.places(centres) - np.arange(self.size)
        # The first nodes past each end mirror the last, so that each edge lies midway between two.
        self._shifts = np.r_[0, -shifts[0], shifts, -shifts[-1], 0]
        self._cells = np.arange(-2, self.size + 2)
        self._edge_shifts = self.places(edges) + 0.5 - np.arange(self.size + 1)
        self.even = bool(np.abs(shifts).max() <= EVEN)
        steps, single = np.diff(centres), centres.astype(np.float32)
        misstep = np.abs(steps - steps.mean()).max()
        rounded = (single == centres).all() and misstep <= np.spacing(np.abs(single).max())
        self.nearly_even = misstep <= abs(self.step) * (_MOST_ROUNDED if rounded else _MOST_UNEVEN)

    def places(self, positions: Array) -> Array:
        return (positions - self._origin) / self.step

    def nodes(self, cells: Array) -> Array:
        """The places of these cells' centres. Past its ends the axis goes on evenly."""
        return cells + np.interp(cells, self._cells, self._shifts)

    def edges(self, cells: Array) -> Array:
        """The places where these cells begin."""
        return cells - 0.5 + np.interp(cells, np.arange(self.size + 1), self._edge_shifts)

    def cells(self, positions: Array) -> Array:
        """The inverse of `nodes`, for the user's positions."""
        places = self.places(positions)
        return places - np.interp(places, self._cells + self._shifts, self._shifts)

    def resampling(self, cells: Array) -> tuple[Band, Band] | None:
        """Masses from these consecutive cells to even ones, and fields back from those.

        The mass up to each even edge is interpolated from that up to the true ones, so that none is
        lost, and a uniform sheet stays so. None if the cells are even.
        """
        if self.even:
            return None
        bounds = np.append(cells, cells[-1] + 1)
        edges = self.edges(bounds)
        first, weights = _interpolation(edges, bounds - 0.5)
        knots = first[:, None, None] + np.arange(weights.shape[1])
        width = min(np.diff(first).max() + weights.shape[1] - 1, cells.size)
        starts = np.minimum(first[:-1], cells.size - width)
        sources = starts[:, None] + np.arange(width)

        def before(rows: slice) -> Array:
            return np.einsum("ik,ijk->ij", weights[rows], 1.0 * (knots[rows] > sources[..., None]))

        shares = (before(slice(1, None)) - before(slice(-1))) * np.diff(edges)[sources]
        return (starts, shares), _interpolation(1.0 * cells, self.nodes(cells))


def _interpolation(knots: Array, places: Array) -> Band:
    """Lagrange's, from the nearest knots; fewer near an end, where many would amplify roughness."""
    width, after = min(_POINTS, knots.size), np.searchsorted(knots, places)
    first = np.clip(after - width // 2, 0, knots.size - width)
    counts = np.clip(2 * np.minimum(after, knots.size - after), min(_END_POINTS, width), width)
    weights = np.zeros((places.size, width))
    for count in np.unique(counts):
        rows = np.flatnonzero(counts == count)
        used = np.clip(after[rows, None] - count // 2, 0, knots.size - count) + np.arange(count)
        weights[rows[:, None], used - first[rows, None]] = lagrange_weights(
            knots[used], places[rows]
        )
    return first, weights


def lagrange_weights(knots: Array, places: Array) -> Array:
    """For a row of knots at each place."""
    weights = np.ones(knots.shape)
    for k in range(knots.shape[1]):
        gaps = knots - knots[:, k, None]
        gaps[:, k] = 1
        factors = (places - knots[:, k])[:, None] / gaps
        factors[:, k] = 1
        weights *= factors
    return weights
