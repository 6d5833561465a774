"""Noise whose covariance is known."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from regtrust._base.arrays import EPSILON, Array
from regtrust._likelihoods.base import Independent


@dataclass(frozen=True, eq=False, kw_only=True)
class Given(Independent):
    correlations: Array
    _factor: Array = field(init=False)

    def __post_init__(self) -> None:
        try:
            factor = np.linalg.cholesky(self.correlations[np.ix_(self.present, self.present)])
        except np.linalg.LinAlgError:
            factor = np.zeros((1, 1))
        if factor.diagonal().min() ** 2 <= len(factor) * EPSILON:
            raise ValueError(
                "the noise covariance must be positive definite; if it is only singular, add the "
                "variance of the data's own rounding or white noise to its diagonal"
            )
        object.__setattr__(self, "_factor", factor)

    @property
    def coupled(self) -> bool:
        return True

    def _solve(self, v: Array, transposed: int) -> Array:
        from scipy.linalg import solve_triangular

        return solve_triangular(self._factor, v.T, transposed, lower=True, check_finite=False).T

    def decorrelate(self, v: Array) -> Array:
        return self._solve(v, 0)

    def adjoint(self, v: Array) -> Array:
        return self._solve(v, 1)
