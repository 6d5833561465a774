"""Norms as Gaussian priors, the form that the methods compute with.

A norm xᵀMx is held as M⁻¹ = Φ diag(c) Φᵀ: a basis Φ, and a variance c for each of its modes. A
norm that is chosen from the data is a family of variances on one basis, each named by a key.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import cached_property, lru_cache, reduce
from typing import Any

import numpy as np

from regtrust import _core
from regtrust._base.arrays import Array, Shape, finite_array
from regtrust.norms import Blocks, Sobolev

_ORDERS = {"l2": 0, "h1": 1, "h2": 2, "auto": None}
_HIGHEST_ORDER = 4
_LENGTH_RATIO = 3.0  # Between neighbouring correlation lengths.
_DENSE_BASIS_ENTRIES = 2**16  # Up to here a matrix product is faster than an FFT.


class Prior:
    """The plain L2 norm, and the interface of the others. Transforms act on the last axis."""

    start: Any = None
    identity = True

    def __init__(self, size: int) -> None:
        self.modes = size

    @cached_property
    def _means(self) -> dict[Any, float]:
        return {}

    def synthesize(self, u: Array) -> Array:
        """Φu"""
        return u

    def analyze(self, v: Array) -> Array:
        """Φᵀv"""
        return v

    def coordinates(self, v: Array) -> Array:
        """Φ⁻¹v, for a square Φ."""
        return self.analyze(v)

    def variances(self, key: Any) -> Array:
        return np.ones(self.modes)

    def mean_variance(self, key: Any) -> float:
        if key not in self._means:
            self._means[key] = float(self.variances(key).mean())
        return self._means[key]

    def neighbours(self, key: Any) -> Iterator[Any]:
        return iter(())

    def bands(self, ratio: float) -> Array:
        """A label for each mode, shared by those whose frequencies lie within this ratio."""
        return np.zeros(self.modes, dtype=int)


class Cosines(Prior):
    """Matérn variances (1 + ℓ²λ)⁻ᵖ on the cosine modes of a grid; a key is (p, k), ℓ = L/3ᵏ.

    Cosines have zero slope at the ends of their domain. When `padded`, that domain reaches a
    quarter past each end of the grid, which leaves x free to slope there.
    """

    identity = False

    def __init__(self, shape: Shape, order: float | None, spacing: Any, padded: bool) -> None:
        if spacing is not None and len(spacing) not in (1, len(shape)):
            raise ValueError(f"norm has {len(spacing)} spacings, but x has shape {shape}")
        steps = np.broadcast_to(spacing or 1.0, len(shape))
        self.shape, self.chosen = shape, order is None
        self.start = (2, 1) if order is None else (order, 0)
        self.domain = tuple(_fast_size(1.5 * n) if padded and n > 1 else n for n in shape)
        self.modes = math.prod(self.domain)
        self.inside: Any = (
            ...,
            *(slice((N - n) // 2, (N + n) // 2) for n, N in zip(shape, self.domain, strict=True)),
        )
        self.axes = tuple(range(-len(shape), 0))
        side = max(steps * shape)
        self.eigenvalues = reduce(
            np.add.outer,
            [
                (2 * side / step * np.sin(np.pi / 2 * np.arange(N) / N)) ** 2
                for N, step in zip(self.domain, steps, strict=True)
            ],
        ).ravel()
        self.shortest = int(math.log(max(shape), _LENGTH_RATIO))
        self.basis = None
        if self.modes * math.prod(shape) <= _DENSE_BASIS_ENTRIES:
            axes = zip(self.domain, self.inside[1:], strict=True)
            self.basis = reduce(np.kron, [_cosine_matrix(N)[part] for N, part in axes])
        self._variances: dict[Any, Array] = {}

    def synthesize(self, u: Array) -> Array:
        if self.basis is not None:
            return u.dot(self.basis.T)
        return self._transform("idctn", u.reshape(-1, *self.domain))[self.inside].reshape(
            *u.shape[:-1], -1
        )

    def analyze(self, v: Array) -> Array:
        if self.basis is not None:
            return v.dot(self.basis)
        grid = np.zeros((math.prod(v.shape[:-1]), *self.domain))
        grid[self.inside] = v.reshape(-1, *self.shape)
        return self._transform("dctn", grid, overwrite=True).reshape(*v.shape[:-1], -1)

    def _transform(self, name: str, grids: Array, overwrite: bool = False) -> Array:
        import scipy.fft

        workers = _core.thread_count() if grids.size > 2**17 else 1
        transform = getattr(scipy.fft, name)
        return transform(
            grids, axes=self.axes, norm="ortho", workers=workers, overwrite_x=overwrite
        )

    def variances(self, key: Any) -> Array:
        values = self._variances.get(key)
        if values is None:
            order, level = key
            knee = _LENGTH_RATIO ** (2 * level)
            values = knee / (knee + self.eigenvalues)
            # NumPy squares quickly, but calls pow for any other exponent.
            values = values**2 * values ** (order - 2) if order in (3, 4) else values**order
            if self.modes <= 2**15:
                self._variances[key] = values
        return values

    def neighbours(self, key: Any) -> Iterator[Any]:
        if not self.chosen:
            return
        order, level = key
        # Likely keys lie along a ridge: smoother with a shorter length, or rougher with a longer.
        for p, k in ((1, 1), (-1, -1), (1, 0), (-1, 0), (0, 1), (0, -1)):
            if 1 <= order + p <= _HIGHEST_ORDER and 0 <= level + k <= self.shortest:
                yield (order + p, level + k)
        if order == 1 or level == self.shortest:
            yield (0, self.shortest)

    def bands(self, ratio: float) -> Array:
        labels = np.zeros((), dtype=int)
        for N in self.domain:
            band = np.unique(
                np.floor(np.log(np.arange(N) + 3.0) / math.log(ratio)), return_inverse=True
            )[1]
            labels = np.add.outer(labels * (band[-1] + 1), band)
        return labels.ravel()


class Factored(Prior):
    """A user's matrix M = RᵀR, as Φ = R⁻¹."""

    identity = False

    def __init__(self, matrix: Any, size: int) -> None:
        import scipy.sparse as sp
        from scipy.linalg import solve_triangular
        from scipy.sparse.linalg import splu

        super().__init__(size)
        sparse = sp.issparse(matrix)
        M = sp.csc_array(matrix, dtype=float) if sparse else finite_array(matrix, "norm")
        if M.shape != (size, size):
            raise ValueError(f"norm has shape {M.shape}, but x needs shape {(size, size)}")
        if not abs(M - M.T).max() <= 1e-10 * abs(M).max():
            raise ValueError("norm must be a finite, symmetric matrix")
        indefinite = ValueError("norm must be positive definite; add a multiple of the identity")
        self._solve: Callable[[Array, str], Array]
        try:
            if sparse:
                lu = splu(M, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
                pivots = lu.U.diagonal()
                self.R = (sp.diags_array(pivots**-0.5) @ lu.U).tocsc()[:, lu.perm_c]
                self._solve = lambda v, trans: (
                    self.R @ lu.solve(v) if trans == "T" else lu.solve(self.R.T @ v)
                )
            else:
                self.R = np.linalg.cholesky(M).T
                pivots = self.R.diagonal() ** 2
                self._solve = lambda v, trans: solve_triangular(
                    self.R, v, trans, check_finite=False
                )
        except (RuntimeError, np.linalg.LinAlgError):
            raise indefinite from None
        if not pivots.min() > 1e-14 * M.diagonal().min() > 0:
            raise indefinite

    def synthesize(self, u: Array) -> Array:
        return self._solve(u.T, "N").T

    def analyze(self, v: Array) -> Array:
        return self._solve(v.T, "T").T

    def coordinates(self, v: Array) -> Array:
        return self.R @ v


class Stacked(Prior):
    """Independent priors on consecutive parts of x; a key holds each part's key and log size."""

    identity = False

    def __init__(self, parts: list[Prior], sizes: list[int]) -> None:
        self.parts = parts
        self.modes = sum(part.modes for part in parts)
        self.start = tuple((part.start, 0) for part in parts)
        self._entry_cuts = np.cumsum(sizes)[:-1]
        self._mode_cuts = np.cumsum([part.modes for part in parts])[:-1]

    def _each(self, name: str, array: Array, cuts: Array) -> Array:
        pieces = zip(self.parts, np.split(array, cuts, axis=-1), strict=True)
        return np.concatenate([getattr(part, name)(piece) for part, piece in pieces], axis=-1)

    def synthesize(self, u: Array) -> Array:
        return self._each("synthesize", u, self._mode_cuts)

    def analyze(self, v: Array) -> Array:
        return self._each("analyze", v, self._entry_cuts)

    def coordinates(self, v: Array) -> Array:
        return self._each("coordinates", v, self._entry_cuts)

    def variances(self, key: Any) -> Array:
        pairs = zip(self.parts, key, strict=True)
        return np.concatenate([10.0**size * part.variances(own) for part, (own, size) in pairs])

    def neighbours(self, key: Any) -> Iterator[Any]:
        for k, (own, size) in enumerate(key):
            moves = [(other, size) for other in self.parts[k].neighbours(own)]
            moves += [(own, size + step) for step in (1, -1, 4, -4) if abs(size + step) <= 40]
            yield from ((*key[:k], move, *key[k + 1 :]) for move in moves)

    def bands(self, ratio: float) -> Array:
        labels = [part.bands(ratio) for part in self.parts]
        offsets = np.cumsum([0] + [own.max() + 1 for own in labels[:-1]])
        return np.concatenate([own + offset for own, offset in zip(labels, offsets, strict=True)])


def is_chosen(norm: Any) -> bool:
    """Whether the norm, or a part of it, is left to the data."""
    if isinstance(norm, Blocks):
        return any(is_chosen(b[1] if isinstance(b, tuple) else b) for b in norm._blocks)
    return norm == "auto" if isinstance(norm, str) else getattr(norm, "order", 0) is None


def build_prior(norm: Any, shape: Shape, *, spectral: bool = False, padded: bool = False) -> Prior:
    """With `spectral`, even L2 uses cosines; `padded` applies to norms chosen from the data."""
    size = math.prod(shape)
    if isinstance(norm, str):
        if norm not in _ORDERS:
            raise ValueError(f"norm must be one of {list(_ORDERS)} or a matrix, not {norm!r}")
        norm = Sobolev(_ORDERS[norm])
    if isinstance(norm, Sobolev):
        if size == 1 or (norm.order == 0 and not spectral):
            return Prior(size)
        build = _small_cosines if size <= 2**14 else Cosines
        return build(shape, norm.order, norm.spacing, padded and norm.order is None)
    if isinstance(norm, Blocks):
        parts = norm._parts(shape)
        sizes = [math.prod(part) for part, _ in parts]
        if sum(sizes) != size:
            raise ValueError(f"norm has blocks of {sum(sizes)} entries in all, but x has {size}")
        priors = [build_prior(own, part, spectral=spectral, padded=padded) for part, own in parts]
        return Stacked(priors, sizes)
    return Factored(norm, size)


_small_cosines = lru_cache(maxsize=8)(Cosines)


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
