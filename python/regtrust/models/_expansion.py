"""The attraction of a lattice of sheets at varying depths, as a short sum of convolutions.

A sheet's attraction K(offset, depth + height) is smooth in log(depth + height + cell/2). It is
interpolated there at a few depths zₗ and heights hₖ, so that the field at height hₖ is
Σₗ K(·, zₗ + hₖ) ∗ (ℓₗ(depth)·mass), and each term is an FFT.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import Any

import numpy as np

from regtrust import _core
from regtrust._base.arrays import Array
from regtrust.models import _chebyshev
from regtrust.models._columns import Columns

_TOLERANCE, _ROUGH_TOLERANCE = 2e-5, 2e-3
_RANGE_STEP = 0.25  # Ranges of log depth are rounded outward, so that iterates share an expansion.
_TABLE_INTERVALS = 2**13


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
        shape: tuple[int, int],
        steps: tuple[float, float],
        heights: Array,
        limits: tuple[float, float],
        columns: Columns,
    ) -> None:
        from scipy import fft

        self.shape, self.steps, self.limits, self.columns = shape, steps, limits, columns
        self.half_cell = min(steps) / 2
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

        self.padded = tuple(2 * fft.next_fast_len(n, real=True) for n in shape)
        self.workers = _core.thread_count() if math.prod(shape) > 2**14 else 1
        quadrant = [np.arange(n // 2 + 1) for n in self.padded]
        # K is even, so its spectrum is real and even: a cosine transform of one quadrant.
        self.spectra = np.empty((self.heights.size, count, quadrant[0].size, quadrant[1].size))
        for (k, level), table in zip(
            np.ndindex(self.spectra.shape[:2]), self.tables(*quadrant), strict=True
        ):
            self.spectra[k, level] = fft.dctn(table, type=1, workers=self.workers)

    def _depth(self, logs: Any) -> Any:
        return self.half_cell * np.exp(logs) - self.shift

    def tables(self, rows: Array, columns: Array) -> Iterator[Array]:
        """K at these offsets in cells, for each height and, within it, each depth."""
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
            yield from table.reshape(-1, rows.size, columns.size)

    def _locate(self, x: Array) -> tuple[Array, Array]:
        position = np.log((x + self.shift) / self.half_cell) - self.grid[0]
        position /= self.grid[1] - self.grid[0]
        index = np.clip(position.astype(int), 0, _TABLE_INTERVALS - 1)
        return index, position - index

    def sheet_terms(self, x: Array) -> Array:
        """ℓₗ(x), a row per term."""
        index, fraction = self._locate(x)
        terms = np.empty((len(self.basis), x.size), self.spectra.dtype)
        for term, row in zip(terms, self.basis, strict=True):
            term[:] = row[index] + fraction * np.diff(row)[index]
        return terms

    def column_terms(self, x: Array) -> Array:
        """∫ρ(z)·ℓₗ(z) dz from the reference depth to x, a row per term."""
        depths = self._depth(self.grid)
        slopes = self.basis * self.columns.density(np.maximum(depths, 0)) * (depths + self.shift)
        slopes *= self.grid[1] - self.grid[0]
        index, fraction = self._locate(np.append(x, self.columns.reference))
        terms = np.empty((len(slopes), x.size))
        for term, slope in zip(terms, slopes, strict=True):
            half_bend = np.diff(slope) / 2
            areas = np.append(0, np.cumsum(slope[:-1] + half_bend))
            values = areas[index] + fraction * (slope[index] + fraction * half_bend[index])
            term[:] = values[:-1] - values[-1]
        return terms

    @cached_property
    def rough(self) -> Expansion:
        """The same in float32, with the few combinations of terms that carry nearly all of it."""
        rows, columns = (
            np.unique(np.geomspace(1, n, 24).astype(int)) - 1 for n in self.spectra.shape[2:]
        )
        samples = self.spectra[:, :, rows][..., columns].swapaxes(0, 1).reshape(len(self.basis), -1)
        sizes = np.abs(samples).max(axis=0)
        U, values, _ = np.linalg.svd(samples / np.maximum(sizes, 1e-3 * sizes.max()), False)
        mixing = U[:, values > _ROUGH_TOLERANCE * values[0]].T
        other = copy.copy(self)
        other.basis = mixing @ self.basis
        other.spectra = np.array([np.tensordot(mixing, one, 1) for one in self.spectra], np.float32)
        return other

    def convolve(self, sources: Iterable[Array]) -> list[Array]:
        """From a lattice per term to a lattice per height."""
        return list(self._combine(sources, self.spectra.swapaxes(0, 1)))

    def correlate(self, fields: Iterable[Array]) -> Iterator[Array]:
        """The adjoint of `convolve`."""
        return self._combine(fields, self.spectra)

    def _combine(self, inputs: Iterable[Array], spectra: Array) -> Iterator[Array]:
        """Output j is the sum over i of spectra[i, j] times input i, holding the fewer of them."""
        transforms: Iterable[Array] = map(self._forward, inputs)
        if spectra.shape[0] < spectra.shape[1]:
            held = list(transforms)
            for column in spectra.swapaxes(0, 1):
                products = map(_times, held, column)
                yield self._inverse(sum(products, next(products)))
            return
        totals: list[Array] = []
        for transform, row in zip(transforms, spectra, strict=True):
            for j, spectrum in enumerate(row):
                if j == len(totals):
                    totals.append(_times(transform, spectrum))
                else:
                    totals[j] += _times(transform, spectrum)
        yield from map(self._inverse, totals)

    def _forward(self, lattice: Array) -> Array:
        from scipy import fft

        lattice = lattice.astype(self.spectra.dtype, copy=False)
        rows = fft.rfft(lattice, self.padded[1], workers=self.workers)  # Skips the rows of padding.
        return fft.fft(rows, self.padded[0], axis=0, overwrite_x=True, workers=self.workers)

    def _inverse(self, spectrum: Array) -> Array:
        from scipy import fft

        rows = fft.ifft(spectrum, axis=0, overwrite_x=True, workers=self.workers)[: self.shape[0]]
        return fft.irfft(rows, self.padded[1], workers=self.workers)[:, : self.shape[1]]


def _times(transform: Array, quadrant: Array) -> Array:
    product, half = np.empty_like(transform), len(quadrant)
    np.multiply(transform[:half], quadrant, out=product[:half])
    np.multiply(transform[half:], quadrant[-2:0:-1], out=product[half:])
    return product
