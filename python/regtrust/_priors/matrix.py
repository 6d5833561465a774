"""The prior of a norm that is given as a matrix."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from regtrust._base.arrays import Array, finite_array
from regtrust._priors.base import Prior


class Factored(Prior):
    """A user's matrix M = RᵀR, as B = R⁻¹."""

    identity = in_one_unit = False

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

    def smooths(self, key: Any) -> bool:
        return True
