"""The likeliest covariance C = F + Σ θᵢ·Cᵢ of some data, for given matrices F and Cᵢ.

Newton's method in log θ, with the average information for the Hessian (Gilmour, Thompson and
Cullis, Biometrics 51, 1995). Each step costs one inverse.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from regtrust._base.arrays import Array

_STEPS = 30  # Most fits need under ten.
_STEADY = 0.1  # In −2 log likelihood, where a difference of 4 is the least that counts.
_LONGEST_STEP = 2.5  # In log θ. The quadratic model holds no further.
_DAMPING = 0.05  # A component that the data do not see has no curvature at all.
_MEDIAN_SQUARE = 0.455  # Of a standard normal number.
_JITTER = 1e-11  # Of each variance, which keeps C definite through rounding.


class Covariance(NamedTuple):
    weights: Array  # θ
    inverse: Array
    score: float  # −2 log likelihood, less a constant.


def typical(squares: Array) -> Array:
    """Their mean along the last axis, if they were normal, by the median."""
    return np.median(squares, axis=-1) / _MEDIAN_SQUARE


def inverse(matrix: Array) -> tuple[Array, float]:
    """With the logarithm of the determinant."""
    from scipy.linalg import cho_factor, lapack

    lower = cho_factor(matrix + np.diag(_JITTER * matrix.diagonal()), True, True, False)[0]
    logarithm = 2 * float(np.log(lower.diagonal()).sum())
    half = np.tril(lapack.dpotri(lower, lower=True, overwrite_c=True)[0])
    return half + np.tril(half, -1).T, logarithm


def likeliest(fixed: Array, parts: Array, data: Array, start: Array) -> Covariance:
    def at(weights: Array) -> Covariance:
        found, logarithm = inverse(fixed + np.tensordot(weights, parts, 1))
        return Covariance(weights, found, float(data @ found @ data) + logarithm)

    best, damping = at(start), _DAMPING
    for _ in range(_STEPS):
        pulls = best.inverse @ data
        images = best.weights[:, None] * (parts @ pulls)
        traces = best.weights * (parts.reshape(len(parts), -1) @ best.inverse.ravel())
        slope, curvature = traces - images @ pulls, images @ best.inverse @ images.T
        step = -np.linalg.solve(curvature + damping * np.eye(len(parts)), slope)
        step = np.clip(step, -_LONGEST_STEP, _LONGEST_STEP)
        if abs(slope @ step) < _STEADY:
            break
        trial = at(best.weights * np.exp(step))
        if trial.score < best.score:
            best, damping = trial, max(damping / 3, _DAMPING)
        else:
            damping = 10 * damping + 1
    return best


def score(matrix: Array, data: Array) -> float:
    """−2 log likelihood, less a constant."""
    from scipy.linalg import cholesky, solve_triangular

    lower = cholesky(matrix + np.diag(_JITTER * matrix.diagonal()), True, True, False)
    white = solve_triangular(lower, data, lower=True, check_finite=False)
    return float(white @ white + 2 * np.log(lower.diagonal()).sum())
