"""The feasible point nearest to a Gaussian's mean, in that Gaussian's own metric.

Violated constraints join a working set of half-spaces, whose multipliers solve a nonnegative
least-squares problem. A bound is one half-space; a projection yields one for each point that it
moves. A smooth x touches its bounds at few points, so the set stays small.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from regtrust._arrays import Array, norm
from regtrust._problem import Problem

_ROUNDS = 150
_TOLERANCE = 1e-6  # Of the range of x.
_MOST_ENTRIES = 3e7

# Given normals N, returns N·Σ·Nᵀ and the map from multipliers to Σ·Nᵀ·multipliers.
Covariance = Callable[[Array], tuple[Array, Callable[[Array], Array]]]


class TooManyConstraints(Exception):
    """The working set has outgrown dense algebra."""


def constrain(problem: Problem, mean: Array, covariance: Covariance) -> Array:
    """Returns `mean` itself if that is feasible."""
    x, inside = mean, problem.feasible(mean)
    if (inside == mean).all():
        return mean
    from scipy.linalg import solve_triangular
    from scipy.optimize import nnls

    tolerance = _TOLERANCE * np.abs(mean - problem.reference).max()
    normals, levels = np.empty((0, x.size)), np.empty(0)
    for _ in range(_ROUNDS):
        gap = x - inside
        if np.abs(gap).max() <= tolerance:
            break
        new = gap[None] / norm(gap) if problem.project else _worst(gap, tolerance, len(normals))
        normals, levels = np.concatenate([normals, new]), np.concatenate([levels, new @ inside])
        if normals.size > _MOST_ENTRIES or len(normals) > 2500:
            raise TooManyConstraints
        matrix, correction = covariance(normals)
        sizes = np.sqrt(matrix.diagonal())
        lower = np.linalg.cholesky(matrix / np.outer(sizes, sizes) + 1e-11 * np.eye(sizes.size))
        violations = (normals @ mean - levels) / sizes
        unit = np.abs(violations).max()
        right = solve_triangular(lower, violations / unit, lower=True)
        multipliers = nnls(lower.T, right, maxiter=30 * sizes.size)[0] * unit / sizes
        x = mean - correction(multipliers)
        inside = problem.feasible(x)
        normals, levels = normals[multipliers > 0], levels[multipliers > 0]
    if problem.bounds:
        for bound in problem.bounds:
            inside = np.where(np.abs(inside - bound) <= tolerance, bound, inside)
    return inside


def _worst(gap: Array, tolerance: float, held: int) -> Array:
    """Normals of violated bounds: the worst in each stretch of them, and more as the set grows."""
    violated = np.flatnonzero(np.abs(gap) > tolerance)
    stretches = np.array_split(violated, min(violated.size, 16 + held))
    chosen = np.array([part[np.argmax(np.abs(gap[part]))] for part in stretches])
    normals = np.zeros((chosen.size, gap.size))
    normals[np.arange(chosen.size), chosen] = np.sign(gap[chosen])
    return normals
