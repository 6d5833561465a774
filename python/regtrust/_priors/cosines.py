"""Smooth priors on a grid: Matérn variances (1 + ℓ²λ)⁻ᵖ on the eigenvectors of its Laplacian."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property, reduce
from typing import Any

import numpy as np

from regtrust import _core
from regtrust._base.arrays import Array, Shape
from regtrust._priors.base import Keys, Lattice, Prior

_HIGHEST_ORDER = 4  # Higher orders barely change the filter, which is then nearly a cut-off.
_FIRST_ORDER = 2  # The middle of what is usually chosen.
_LENGTH_RATIO = 3.0  # Between neighbouring correlation lengths; the weight makes up the rest.
_SMOOTH_CHARGE = 2.0  # Akaike's, for the correlation length that the white member does without.
_PADDING = 1.5  # The domain over the grid, along each axis.
_BAND_RATIO = 1.1  # Of 1 + L²λ within a band: a twentieth in wavelength, finer than data can tell.
_DENSE_BASIS_ENTRIES = 2**16  # Up to here a matrix product is faster than an FFT.
_WORTH_THREADS = 2**17  # Entries, whose transform takes a millisecond.


class Cosines(Prior):
    """The Sobolev norm of this `order`, with ℓ = L, the grid's longest side; or else a family.

    The family's keys are (p, k), for ℓ = L/3ᵏ. Cosines have zero slope at the ends of their domain,
    so the family's domain reaches a quarter past each end of the grid, which leaves x free to slope
    there. Its λ are those of each band's middle.
    """

    identity = False

    def __init__(self, shape: Shape, order: float | None, spacing: Any) -> None:
        if spacing is not None and len(spacing) not in (1, len(shape)):
            raise ValueError(f"norm has {len(spacing)} spacings, but x has shape {shape}")
        steps = np.broadcast_to(spacing or 1.0, len(shape))
        self.shape, self.size, self.order = shape, math.prod(shape), order
        self.domain = tuple(
            _fast_size(_PADDING * n) if order is None and n > 1 else n for n in shape
        )
        self.modes = math.prod(self.domain)
        self.inside: Any = (
            ...,
            *(slice((N - n) // 2, (N + n) // 2) for n, N in zip(shape, self.domain, strict=True)),
        )
        side = max(steps * shape)
        along = [
            (2 * side / step * np.sin(np.pi / 2 * np.arange(N) / N)) ** 2
            for N, step in zip(self.domain, steps, strict=True)
        ]
        eigenvalues = reduce(np.add.outer, along).ravel()
        levels = (np.log1p(eigenvalues) / math.log(_BAND_RATIO)).astype(np.intp)
        self.bands = (np.cumsum(np.bincount(levels) > 0) - 1)[levels]
        self.eigenvalues = np.bincount(self.bands, eigenvalues) / self.band_sizes
        if order is None:
            lengths = range(int(math.log(max(shape), _LENGTH_RATIO)) + 1)
            self.start = (_FIRST_ORDER, min(1, lengths[-1]))
            self.keys: Keys = (
                (0, 0),
                *((p + 1, k) for p in range(_HIGHEST_ORDER) for k in lengths),
            )
        elif order:
            self.base = (1 + eigenvalues) ** -order
        self.basis = None
        if self.modes * self.size <= _DENSE_BASIS_ENTRIES:
            axes = zip(self.domain, self.inside[1:], strict=True)
            self.basis = reduce(np.kron, [_cosine_matrix(N)[part] for N, part in axes])

    def synthesize(self, u: Array) -> Array:
        if self.basis is not None:
            return u.dot(self.basis.T)
        grids = cosine_transform(u.reshape(-1, *self.domain), len(self.shape), inverse=True)
        return grids[self.inside].reshape(*u.shape[:-1], -1)

    def analyze(self, v: Array) -> Array:
        if self.basis is not None:
            return v.dot(self.basis)
        grid = np.zeros((math.prod(v.shape[:-1]), *self.domain))
        grid[self.inside] = v.reshape(-1, *self.shape)
        return cosine_transform(grid, len(self.shape), overwrite=True).reshape(*v.shape[:-1], -1)

    def rivals(self, key: Any) -> Keys:
        return self.keys if self.order is None else (key,)

    @cached_property
    def _table(self) -> Array:
        orders, levels = np.array(self.keys, dtype=float).T[:, :, None]
        return (1 + self.eigenvalues / _LENGTH_RATIO ** (2 * levels)) ** -orders

    def factors(self, keys: Keys, effects: Array | None) -> Array:
        if self.order is not None:
            return super().factors(keys, effects)
        return self._table if keys == self.keys else self._table[list(map(self.keys.index, keys))]

    def charges(self, keys: Keys) -> Array:
        if self.order is not None:
            return super().charges(keys)
        return _SMOOTH_CHARGE * np.array([order > 0 for order, _ in keys])

    def smooths(self, key: Any) -> bool:
        return bool(key[0] if self.order is None else self.order)

    def is_rough(self, key: Any) -> bool:
        return self.order is None and key[0] < _FIRST_ORDER

    def lattices(self) -> Iterator[Lattice]:
        yield Lattice(slice(0, self.size), slice(0, self.modes), self.shape, self.domain)


def cosine_transform(
    grids: Array, dimensions: int, inverse: bool = False, overwrite: bool = False
) -> Array:
    """The orthonormal DCT over the last axes."""
    import scipy.fft

    workers = _core.thread_count() if grids.size > _WORTH_THREADS else 1
    transform, axes = scipy.fft.idctn if inverse else scipy.fft.dctn, range(-dimensions, 0)
    return transform(grids, axes=axes, norm="ortho", workers=workers, overwrite_x=overwrite)


def _cosine_matrix(n: int) -> Array:
    matrix = math.sqrt(2 / n) * np.cos(np.pi / n * np.outer(np.arange(n) + 0.5, np.arange(n)))
    matrix[:, 0] /= math.sqrt(2)
    return matrix


def _fast_size(least: float) -> int:
    """The next length with no prime factor above 5, for which FFTs are fast."""
    size = math.ceil(least)
    while size > 256 and 30**20 % size:
        size += 1
    return size
