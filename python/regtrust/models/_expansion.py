"""The attraction of a lattice of sheets at varying depths, as a short sum of convolutions.

A sheet's attraction K(offset, depth + height) is smooth in log(depth + height + cell/2). It is
interpolated there at a few depths zₗ and heights hₖ, so that the field at height hₖ is
Σₗ K(·, zₗ + hₖ) ∗ (ℓₗ(depth)·mass), and each term is an FFT.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from regtrust import _core
from regtrust._base.arrays import Array
from regtrust.models import _chebyshev
from regtrust.models._axis import Axis
from regtrust.models._columns import Columns

_TOLERANCE, _ROUGH_TOLERANCE = 2e-5, 2e-3
_RANGE_STEP = 0.25  # Ranges of log depth are rounded outward, so that iterates share an expansion.
_TABLE_INTERVALS = 2**13
_FAINT = 1e-3  # Of a spectrum's peak. The rough form errs by a share of a wave, or else of this.
_DEAD = 1e-7  # Of a spectrum's peak: nothing beside the tolerance.
_LONG_WAVES = 0.5  # Of the highest frequency. Interpolation still follows these to 2%.
_WORTH_THREADS = 2**12  # Cells.


def depth_range(
    shallowest: float, deepest: float, shift: float, cell: float
) -> tuple[float, float]:
    """The interval of log((depth + shift) / (cell/2)) that holds these depths."""
    low, high = (math.log(2 * (z + shift) / cell) / _RANGE_STEP for z in (shallowest, deepest))
    first = max(math.floor(low + 1e-9), 0)
    return first * _RANGE_STEP, max(math.ceil(high), first + 1) * _RANGE_STEP


def _term_count(low: float, high: float) -> int:
    # In log depth, K's singularities lie about pi/2 from the real axis.
    return 1 + _chebyshev.points_needed(math.pi / (high - low), _TOLERANCE) if high > low else 1


class Expansion:
    def __init__(
        self,
        lines: list[tuple[Axis, Array]],
        heights: Array,
        limits: tuple[float, float],
        columns: Columns,
    ) -> None:
        """`lines` has each axis, north and then east, with the cells of the lattice along it."""
        from scipy import fft

        self.shape, self.steps = zip(*((own.size, abs(axis.step)) for axis, own in lines), strict=True)
        self.limits, self.columns, self.half_cell = limits, columns, min(self.steps) / 2
        self.shift = heights.min() + self.half_cell
        count = _term_count(*limits)
        self.depths = self._depth(_chebyshev.nodes(count, *limits))
        self.grid = np.linspace(*limits, _TABLE_INTERVALS + 1)
        self.basis = _chebyshev.lagrange(count, *limits, self.grid)

        clearance = self._depth(limits[0]) + self.half_cell
        logs = np.log(heights + clearance)
        span = (logs.min(), logs.max() if np.ptp(logs) > 1e-12 else logs.min())
        self.heights = np.exp(_chebyshev.nodes(_term_count(*span), *span)) - clearance
        self.height_weights = _chebyshev.lagrange(self.heights.size, *span, logs)

        self._padded = tuple(2 * fft.next_fast_len(n, real=True) for n in self.shape)
        self._resampling = [None if axis.even else axis.resampling(own) for axis, own in lines]
        self._kind: Any = _core.Convolution
        spectra = self._spectra()
        self.rough = self._roughened(spectra)
        self._sums = self._exact_sums(spectra, [axis for axis, _ in lines])

    def _spectra(self) -> Array:
        """K is even, so its spectrum is real and even: a cosine transform of one quadrant."""
        from scipy import fft

        quadrant = [np.arange(n // 2 + 1) for n in self._padded]
        workers = _core.thread_count() if math.prod(self.shape) > _WORTH_THREADS else 1
        spectra = np.empty((self.heights.size, self.depths.size, *map(len, quadrant)))
        for own, tables in zip(spectra, self.tables(*quadrant), strict=True):
            own[:] = fft.dctn(tables, 1, axes=(1, 2), overwrite_x=True, workers=workers)
        return spectra

    def _exact_sums(self, spectra: Array, axes: list[Axis]) -> list[Any]:
        """Interpolation fails for short waves once cells drift far from their even places.

        But those waves reach only near cells, among which any drift is small. So they are
        convolved apart, as if the cells were even.
        """
        rows, columns = (
            np.exp(-((np.linspace(0, 1 / _LONG_WAVES, n) * (axis.drift**2 > axis.unevenness)) ** 8))
            for axis, n in zip(axes, spectra.shape[2:], strict=True)
        )
        parts = [(spectra, self._resampling)]
        if rows[-1] * columns[-1] < 1:
            long = spectra * np.outer(rows, columns)
            parts = [(long, self._resampling), (spectra - long, [None, None])]
        least = _DEAD * spectra[..., 0, 0].max()
        return [self._kind(self.shape, self._padded, _trimmed(a, least), b) for a, b in parts]

    def _depth(self, logs: Any) -> Any:
        return self.half_cell * np.exp(logs) - self.shift

    def tables(self, rows: Array, columns: Array) -> Iterator[Array]:
        """For each height, K at each depth and at these offsets in cells."""
        north, east = (grid.ravel() for grid in np.meshgrid(rows, columns, indexing="ij"))
        dy, dx = self.steps
        sheets = np.array(
            [
                (east - 0.5) * dx,
                (east + 0.5) * dx,
                (north - 0.5) * dy,
                (north + 0.5) * dy,
                0.0 * east,
            ]
        )
        for height in self.heights:
            stations = np.array([0 * self.depths, 0 * self.depths, self.depths + height])
            table = _core.Rectangle().assemble(stations, sheets, np.ones(east.size))
            yield table.reshape(-1, rows.size, columns.size)

    def _places(self, x: Array) -> Array:
        """In the tables."""
        places = np.log((x + self.shift) / self.half_cell) - self.grid[0]
        return places / (self.grid[1] - self.grid[0])

    @cached_property
    def _sheet_table(self) -> Array:
        rises = np.diff(self.basis)
        return np.stack([self.basis[:, :-1], rises, 0 * rises], axis=-1)

    @cached_property
    def _column_table(self) -> Array:
        depths = self._depth(self.grid)
        slopes = self.basis * self.columns.density(np.maximum(depths, 0)) * (depths + self.shift)
        slopes *= self.grid[1] - self.grid[0]
        half_bends, slopes = np.diff(slopes) / 2, slopes[:, :-1]
        areas = np.cumsum(slopes + half_bends, axis=1) - (slopes + half_bends)
        table = np.stack([areas, slopes, half_bends], axis=-1)
        table[..., 0] -= self._kind.terms(table, self._places(np.array([self.columns.reference])))
        return table

    def sheet_terms(self, x: Array) -> Array:
        """ℓₗ(x), a row per term."""
        return self._kind.terms(self._sheet_table, self._places(x))

    def column_terms(self, x: Array) -> Array:
        """∫ρ(z)·ℓₗ(z) dz from the reference depth to x, a row per term."""
        return self._kind.terms(self._column_table, self._places(x))

    def _roughened(self, spectra: Array) -> Expansion:
        """In float32, with the few combinations of terms that carry nearly all of it.

        Those that short waves need come first, so that the others can leave those waves out.
        """
        rows, columns = (np.unique(np.geomspace(1, n, 24).astype(int)) - 1 for n in spectra.shape[2:])
        samples = spectra[:, :, rows[:, None], columns].swapaxes(0, 1)
        sizes = np.abs(samples).max(axis=0)
        samples = samples / np.maximum(sizes, _FAINT * sizes.max())
        U, values, _ = np.linalg.svd(samples.reshape(len(samples), -1), False)
        left, least = U[:, values > _ROUGH_TOLERANCE * values[0]].T, _ROUGH_TOLERANCE * values[0]
        mixing, ends = left[:0], []
        for k in reversed(range(rows.size)):
            # All that shorter waves lack by this much, if it went on so over all the rows.
            U, values, _ = np.linalg.svd(left @ samples[:, :, k].reshape(len(samples), -1))
            count = np.count_nonzero(values > least / math.sqrt(rows.size)) if k else len(left)
            left = U.T @ left
            mixing, left = np.vstack([mixing, left[:count]]), left[count:]
            ends += [rows[min(k + 1, rows.size - 1)] + 1] * count
        other = copy.copy(self)
        other.basis, other._kind = mixing @ self.basis, _core.SingleConvolution
        mixed = [np.einsum("l,hlij->hij", a, spectra[:, :, :b]) for a, b in zip(mixing, ends)]
        other._sums = [other._kind(self.shape, self._padded, mixed, self._resampling)]
        return other

    def convolve(self, terms: Array, masses: Array) -> Array:
        """From a flattened lattice of masses to one of the field at each height."""
        first, *others = (own.convolve(terms, masses) for own in self._sums)
        return sum(others, first)

    def correlate(self, terms: Array, fields: Array) -> Array:
        """The adjoint of `convolve`."""
        first, *others = (own.correlate(terms, fields) for own in self._sums)
        return sum(others, first)


def _trimmed(spectra: Array, least: float) -> list[Array]:
    """Those of each term, without the last rows where a deep one has died away."""
    sizes = np.maximum(spectra.max(axis=(0, 3)), -spectra.min(axis=(0, 3)))
    ends = (np.flatnonzero(own >= least).max(initial=0) + 1 for own in sizes)
    return [spectra[:, k, :end] for k, end in enumerate(ends)]
