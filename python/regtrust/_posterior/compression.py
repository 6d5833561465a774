"""Reduces ‖r + Jp‖² to ‖residual + rows·p‖² + rest, with as few rows as the noise allows."""

from __future__ import annotations

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from regtrust import _core
from regtrust._base.arrays import Array, norm
from regtrust._base.operators import Jacobian, Operator, to_dense

# The cost of choosing a norm grows as the cube of the rows, so past these a Krylov method takes
# over. It is as accurate for a convolution, and so takes over sooner there.
MOST_ROWS = 1300
MOST_CONVOLUTION_ROWS = 300
_MOST_ENTRIES = 4e7
_SMALL = 100  # Up to this size a sketch saves nothing.
_SPARE = 6  # Random probes that must find nothing new.


class Compressed(NamedTuple):
    rows: Array
    residual: Array
    rest: float


def compress(J: Jacobian, residual: Array, tolerance: float, rank: int) -> Compressed | None:
    """Drops directions weaker than `tolerance` times the strongest; None if too many remain.

    `rank` is how many were needed last time.
    """
    if isinstance(J, Operator) and J.factors:
        left, mixing, right = J.factors
        inside = left @ residual
        shape = (len(left), J.shape[1])
        inner = Operator(
            shape, lambda v: mixing @ (right @ v), lambda w: w @ mixing @ right, blocks=True
        )
        found = compress(inner, inside, tolerance, rank)
        return found and found._replace(rest=found.rest + norm(residual - inside @ left) ** 2)
    m, n = J.shape
    size = min(m, n)
    if m <= 16:
        return Compressed(to_dense(J), residual, 0.0)
    convolutional = isinstance(J, Operator) and J.convolutional
    most = min(MOST_CONVOLUTION_ROWS if convolutional else MOST_ROWS, _MOST_ENTRIES / max(m, n))
    basis: Array | None
    if n <= _SMALL:
        J = to_dense(J)
        # Equal columns keep a parameter in tiny units from looking like no parameter at all.
        sizes = np.abs(J).max(axis=0) if n <= 32 else np.ones(1)
        basis = _core.row_basis((J / np.where(sizes > 0, sizes, 1)).T, tolerance * (n > 32) + 1e-14)
        return _project(J, residual, basis)
    if not convolutional and rank < size:
        basis = _sketch(J, tolerance, rank, int(min(size if m <= 2 * _SMALL else size / 2, most)))
        if basis is not None:
            return _project(J, residual, basis)
    if size > most:
        return None
    if m <= n:
        return Compressed(to_dense(J), residual, 0.0)
    R: Any = np.linalg.qr(np.column_stack([to_dense(J), residual]), mode="r")
    return Compressed(R[:n, :n], R[:n, n].copy(), float(R[n, n]) ** 2)


def _project(J: Jacobian, residual: Array, basis: Array) -> Compressed:
    inside = basis @ residual
    return Compressed(basis @ J, inside, norm(residual - inside @ basis) ** 2)


def _sketch(J: Jacobian, tolerance: float, rank: int, most: int) -> Array | None:
    """The range of J from its action on random vectors (Halko, Martinsson and Tropp 2011)."""
    m, n = J.shape
    images, wanted = np.empty((0, m)), min(8 * max(rank // 8 + 2, 3), most)
    while len(images) < wanted:
        probes = (_cached_probes if n <= 2**14 else _probes)(len(images), wanted, n)
        new = probes @ J.T if isinstance(J, np.ndarray) else (J @ probes.T).T
        images = np.concatenate([images, new])
        basis = _core.row_basis(images, tolerance)
        if len(basis) + _SPARE <= wanted or len(basis) == m:
            return basis
        if wanted >= 48:
            # Stop early if the spectrum's decay so far could not reach the tolerance in time.
            left = np.abs(images @ basis[-_SPARE]).max() / np.abs(images @ basis[0]).max()
            if left ** (1.5 * most / wanted) > tolerance:
                break
        wanted = min(2 * wanted, most)
    return None


def _probes(first: int, last: int, n: int) -> Array:
    return np.random.default_rng(first).integers(-128, 128, (last - first, n), np.int8) + 0.5


_cached_probes = lru_cache(maxsize=8)(_probes)
