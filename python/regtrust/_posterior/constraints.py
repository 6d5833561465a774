"""The feasible point nearest to a Gaussian's mean, in that Gaussian's own metric.

Violated constraints join a working set of half-spaces, whose multipliers solve a small quadratic
program. A bound is one half-space; a projection yields one for each point that it moves. A smooth x
touches its bounds at few points, so the set stays small.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from regtrust import _core
from regtrust._base.arrays import Array, norm
from regtrust._problem.problem import Problem

_ROUNDS = 150
_TOLERANCE = 1e-5  # Of the range of x.
_MOST_ENTRIES, _MOST_CONSTRAINTS = 3e7, 500

# Given normals N, returns N·Σ·Nᵀ and the map from multipliers to Σ·Nᵀ·multipliers.
Covariance = Callable[[Array], tuple[Array, Callable[[Array], Array]]]


class TooManyConstraints(Exception):
    """The working set has outgrown dense algebra."""


def constrain(problem: Problem, mean: Array, covariance: Covariance) -> Array:
    """Returns `mean` itself if that is feasible."""
    x, inside = mean, problem.feasible(mean)
    if (inside == mean).all():
        return mean
    tolerance = _TOLERANCE * np.abs(mean - problem.reference).max()
    normals, levels = np.empty((0, x.size)), np.empty(0)
    for _ in range(_ROUNDS):
        gap = x - inside
        if np.abs(gap).max() <= tolerance:
            break
        new = (
            _worst(gap, tolerance, len(normals))
            if _is_box(problem, inside, gap)
            else gap[None] / norm(gap)
        )
        normals, levels = np.concatenate([normals, new]), np.concatenate([levels, new @ inside])
        if normals.size > _MOST_ENTRIES or len(normals) > _MOST_CONSTRAINTS:
            raise TooManyConstraints
        matrix, correction = covariance(normals)
        sizes = np.sqrt(matrix.diagonal())
        multipliers = (
            _multipliers(matrix / np.outer(sizes, sizes), (normals @ mean - levels) / sizes) / sizes
        )
        x = mean - correction(multipliers)
        inside = problem.feasible(x)
        near = levels - normals @ x <= 10 * tolerance
        normals, levels = normals[near], levels[near]
    if problem.bounds:
        for bound in problem.bounds:
            inside = np.where(np.abs(inside - bound) <= tolerance, bound, inside)
    return inside


def _is_box(problem: Problem, inside: Array, gap: Array) -> bool:
    """Whether each entry meets a limit of its own, as when `project` clips."""
    if problem.project is None:
        return True
    uneven = inside + gap * np.random.default_rng(0).uniform(0.1, 10, gap.size)
    return bool((problem.feasible(uneven) == inside).all())


def _multipliers(S: Array, violations: Array) -> Array:
    """Minimizes ½μᵀSμ − violationsᵀμ over μ ≥ 0, by Mehrotra's interior-point method.

    Unlike an active-set method, it is not slowed by a nearly singular S or by many constraints.
    """
    unit = np.abs(violations).max()
    goal, mu, slack = violations / unit, np.ones(len(S)), np.ones(len(S))
    for _ in range(80):
        defect, products = S @ mu - goal - slack, mu * slack
        if products.mean() < 1e-18 * max(1, mu.max()) or np.minimum(mu, slack).max() < 1e-10:
            break
        factor = _core.Cholesky(S, slack / mu + 1e-11)
        aim, both = -products, np.append(mu, slack)
        for corrector in (False, True):
            change = factor.solve((aim / mu - defect)[None])[0]
            changes = np.append(change, (aim - slack * change) / mu)
            moved = both + changes * (0.995 / max(0.995, (-changes / both).max()))
            if not corrector:
                gap = np.prod(np.split(moved, 2), axis=0).mean()
                aim += gap**3 / products.mean() ** 2 - np.prod(np.split(changes, 2), axis=0)
        mu, slack = np.split(moved, 2)
    return unit * mu


def _worst(gap: Array, tolerance: float, held: int) -> Array:
    """Normals of violated bounds: the worst in each stretch of them, and more as the set grows."""
    violated = np.flatnonzero(np.abs(gap) > tolerance)
    stretches = np.array_split(violated, min(violated.size, 32 + held))
    chosen = np.array([part[np.argmax(np.abs(gap[part]))] for part in stretches])
    normals = np.zeros((chosen.size, gap.size))
    normals[np.arange(chosen.size), chosen] = np.sign(gap[chosen])
    return normals
