"""The feasible point nearest to a Gaussian's mean, in that Gaussian's own metric.

Violated constraints join a working set of half-spaces, whose multipliers solve a small quadratic
program. A bound is one half-space; a projection yields one for each point that it moves. A smooth x
touches its bounds at few points, so the set stays small.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from regtrust import _core
from regtrust._base.arrays import Array, norm
from regtrust._posterior.base import Iterate
from regtrust._problem.problem import Problem

_ROUNDS = 150  # Bounds take a few; a curved set takes a half-space in each.
_GAP = 1e-5  # Of the range of x: a violation that can be clipped without being seen.
_FIRST_BOUNDS = 32  # So few cost no more than one.
# Past these, iterating is cheaper than the cubic cost, or the memory, of the working set.
_MOST_CONSTRAINTS, _MOST_ENTRIES = 500, 3e7

# Given normals N, returns N·Σ·Nᵀ for the covariance Σ of x, and the covariance of Nx with u.
Covariance = Callable[[Array], tuple[Array, Array]]


class Constrained(NamedTuple):
    u: Array
    x: Array
    gap: Array  # What was clipped from Bu.


def constrain(
    at: Iterate, mean: Array, covariance: Covariance, harmless: float
) -> Constrained | None:
    """For the Gaussian whose mean is u = `mean`; None if the working set grows too large.

    It aims to clip no entry by more than `harmless`.
    """
    problem = at.problem
    scale = 1.0 if problem.x_scale is None else problem.x_scale
    u, centre = mean, at.prior.synthesize(mean)
    offset, tolerance = centre, min(harmless, _GAP * np.abs(centre).max())
    normals, levels = np.empty((0, centre.size)), np.empty(0)
    for _ in range(_ROUNDS):
        x = at.to_x(offset)
        inside = problem.feasible(x)
        gap = (x - inside) / scale
        if np.abs(gap).max() <= tolerance:
            break
        if _is_box(problem, inside, x - inside):
            new = _worst(gap, tolerance, normals)
            if not len(new):  # What is left is the rounding error of the multipliers.
                break
        else:
            new = (normal := scale * (x - inside))[None] / norm(normal)
        normals = np.concatenate([normals, new])
        levels = np.concatenate([levels, new @ (offset - gap)])
        if normals.size > _MOST_ENTRIES or len(normals) > _MOST_CONSTRAINTS:
            return None
        matrix, response = covariance(normals)
        sizes = np.sqrt(matrix.diagonal())
        sizes[sizes == 0] = np.inf  # The prior leaves no room to move that way.
        violations = (normals @ centre - levels) / sizes
        multipliers = _core.multipliers(matrix / np.outer(sizes, sizes), violations) / sizes
        u = mean - multipliers @ response
        offset = at.prior.synthesize(u)
        near = levels - normals @ offset <= 10 * max(tolerance, _GAP * np.abs(offset).max())
        normals, levels = normals[near], levels[near]
    for bound in problem.bounds or ():
        inside = np.where(np.abs(inside - bound) <= tolerance * scale, bound, inside)
    return Constrained(u, inside, gap)


def _is_box(problem: Problem, inside: Array, gap: Array) -> bool:
    """Whether each entry meets a limit of its own, as when `project` clips."""
    if problem.project is None:
        return True
    uneven = inside + gap * np.random.default_rng(0).uniform(0.1, 10, gap.size)
    return bool((problem.feasible(uneven) == inside).all())


def _worst(gap: Array, tolerance: float, held: Array) -> Array:
    """Normals of violated bounds: the worst in each stretch of them, and more as the set grows."""
    bounds = held[np.count_nonzero(held, axis=1) == 1]
    new = (bounds * gap).max(axis=0, initial=0) == 0
    violated = np.flatnonzero(new & (np.abs(gap) > tolerance))
    stretches = np.arange(violated.size) * (_FIRST_BOUNDS + len(held)) // max(violated.size, 1)
    order = np.lexsort((-np.abs(gap[violated]), stretches))
    chosen = violated[order[np.unique(stretches, return_index=True)[1]]]
    normals = np.zeros((chosen.size, gap.size))
    normals[np.arange(chosen.size), chosen] = np.sign(gap[chosen])
    return normals
