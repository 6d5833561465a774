"""The prior of a norm that is given as a matrix."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from regtrust._base.arrays import Array, finite_array, norm, signs
from regtrust._priors.base import Prior

_ASYMMETRY = 1e-6  # Of the largest entry: what a matrix made in single precision may have.
_SINGULAR = 1e-14  # Of the diagonal: a smaller pivot or eigenvalue is rounding.
# Of the least eigenvalue that is not zero. A free direction may then go 100,000 times as far as any
# other, at no cost to speak of.
_FREE = 1e-10
_BAND_DECADES = 2  # Of the pivots.
_PROJECTIONS = 8  # Each leaves a few percent of a vector's null part, of which 1e-8 may remain.


class Factored(Prior):
    """A user's matrix M = RᵀR, as B = R⁻¹. A semidefinite one is shifted.

    Its null space is `free` as a prior. As a measure of steps, it counts like the softest other
    direction, or a trust region would allow no other.
    """

    identity = in_one_unit = False

    def __init__(self, matrix: Any, size: int, free: bool) -> None:
        import scipy.sparse as sp

        super().__init__(size)
        sparse = sp.issparse(matrix)
        M = sp.csc_array(matrix, dtype=float) if sparse else finite_array(matrix, "norm")
        if M.shape != (size, size):
            raise ValueError(f"norm has shape {M.shape}, but x needs shape {(size, size)}")
        if not abs(M - M.T).max() <= _ASYMMETRY * abs(M).max() > 0:
            raise ValueError("norm must be a finite, symmetric matrix that is not zero")
        if not self._factor(M := (M + M.T) / 2):
            self._shift(M, free)
        # The evidence of a large problem takes a band's modes to be alike, and free ones are not.
        sizes = np.log10(np.maximum(self._shares, 1e-300)) // -_BAND_DECADES
        self.bands = np.unique(np.maximum(sizes, 0), return_inverse=True)[1]

    def _shift(self, M: Any, free: bool) -> None:
        import scipy.sparse as sp

        sparse, size = sp.issparse(M), self.size
        identity = sp.eye_array(size, format="csc") if sparse else np.eye(size)
        for precision in (_SINGULAR, _ASYMMETRY):
            if self._factor(M + (rounding := precision * abs(M).sum(axis=0).max()) * identity):
                break
        else:
            raise ValueError("norm must be positive definite or semidefinite")
        shift = (_FREE if free else 1.0) * self._least_eigenvalue(M)
        self._factor(M + max(shift, rounding) * identity)

    def _factor(self, M: Any) -> bool:
        """Whether it is definite."""
        from scipy.linalg import solve_triangular
        from scipy.sparse import diags_array
        from scipy.sparse.linalg import splu

        self._solve: Callable[[Array, str], Array]
        try:
            if isinstance(M, np.ndarray):
                self.R = np.linalg.cholesky(M).T
                self._shares = shares = self.R.diagonal() ** 2 / M.diagonal()
                self._solve = lambda v, trans: solve_triangular(
                    self.R, v, trans, check_finite=False
                )
            else:
                options = {"SymmetricMode": True}
                lu = splu(M.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options)
                pivots = lu.U.diagonal()
                if not (pivots.min() > 0 and (lu.perm_r == lu.perm_c).all()):
                    return False
                shares = pivots[lu.perm_c] / M.diagonal()
                self._shares = shares[np.argsort(lu.perm_c)]
                self.R = (diags_array(pivots**-0.5) @ lu.U).tocsc()[:, lu.perm_c]
                self._solve = lambda v, trans: (
                    self.R @ lu.solve(v) if trans == "T" else lu.solve(self.R.T @ v)
                )
        except (RuntimeError, np.linalg.LinAlgError):
            return False
        # A pivot is the rounding of many entries, so the softest direction is tested too.
        v = self._relaxed(np.random.default_rng(0).standard_normal(self.size))
        v /= np.abs(v).max()
        return bool(
            shares.min() > 0 and norm(self.R @ v) ** 2 > 0.1 * _SINGULAR * v**2 @ M.diagonal()
        )

    def _relaxed(self, v: Array) -> Array:
        return self.synthesize(self.analyze(v))

    def _least_eigenvalue(self, M: Any) -> float:
        """Of those above rounding, roughly: one over the trace of the pseudo-inverse."""
        v = signs(0, self.size)
        for _ in range(_PROJECTIONS):
            v = M @ self._relaxed(v)
        return 1 / norm(self.analyze(v)) ** 2

    def synthesize(self, u: Array) -> Array:
        return self._solve(u.T, "N").T

    def analyze(self, v: Array) -> Array:
        return self._solve(v.T, "T").T

    def coordinates(self, v: Array) -> Array:
        return self.R @ v

    def smooths(self, key: Any) -> bool:
        return True
