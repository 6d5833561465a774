"""Solves (BᵀJᵀJB + precisions·K)·u = −gradient by products with J, within the constraints."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from regtrust import _core
from regtrust._base.arrays import Array, norm
from regtrust._base.operators import Jacobian, core_map
from regtrust._posterior.base import Iterate
from regtrust._posterior.preconditioner import Preconditioner

_CONTRACTION = 4.0  # The usual rule: a penalty grows this much unless its gap falls this much.
_HEAVIEST = 10  # Times the data's largest term. Past it, a penalty only slows the iterations.
_FIRST_BUDGET = 100  # Well preconditioned solves take a tenth of this.
_FURTHER, _FURTHER_ITERATIONS = 0.01, 40  # A tenth of the error, or a few more solves' worth.
_INEXACT = 0.1  # Of the gap, for the error of the solve that is to close it.


@dataclass(eq=False)
class Effort:
    """What the solves of one run have cost, and have learnt of their own difficulty.

    While the iterate is still far off, a solve is cut short at the `budget`, and the next goes on
    from there. The budget grows up to the `limit` once the iterate waits for the solves.
    """

    limit: int
    budget: int = _FIRST_BUDGET
    iterations: int = 0
    converged: bool = True
    softest: float = 1.0  # The least Ritz value, which shows how slow the slowest errors are.
    multipliers: Array | None = None

    def __post_init__(self) -> None:
        self.budget = min(self.budget, self.limit)

    @property
    def exhausted(self) -> bool:
        return not self.converged and self.budget >= self.limit

    def renew(self, waited: bool) -> None:
        if waited and not self.converged:
            self.budget = min(2 * self.budget, self.limit)
        self.converged = True


class Solved(NamedTuple):
    u: Array
    image: Array  # JBu
    multipliers: Array | None = None


class Equations:
    """Errors are squared, and in the norm of the matrix, which bounds their effect on the data."""

    def __init__(
        self, at: Iterate, J: Jacobian, precisions: Array, inverse: Preconditioner, effort: Effort
    ) -> None:
        prior = at.prior
        self._at, self._J, self._inverse, self._effort = at, J, inverse, effort
        self._stiffen = prior.stiffen if prior.coupled else None
        self._system = (core_map(J), prior.core_basis(), inverse, precisions)

    def solve(self, gradient: Array, guess: Array | None, error: float, share: float = 0) -> Solved:
        """To this `error`, or else to this `share` of the solution's own square."""
        effort = self._effort
        accuracy = _core.Accuracy(error, share, effort.softest, effort.budget)
        found = _core.penalized_cg(*self._system, gradient, guess, accuracy, None, self._stiffen)
        effort.softest = found.softest
        effort.iterations += found.iterations
        effort.converged &= found.converged
        return Solved(found.u - self._inverse.where_stiff(found.gradient), found.image)

    def attempt(self, gradient: Array, guess: Array | None, error: float) -> Solved:
        """The same under a prior that may not be taken, whose difficulty is not the run's."""
        effort = self._effort
        accuracy = _core.Accuracy(error, 0, effort.softest, effort.budget)
        found = _core.penalized_cg(*self._system, gradient, guess, accuracy, None, self._stiffen)
        effort.iterations += found.iterations
        return Solved(found.u, found.image)

    def confirmed(self, gradient: Array, solved: Solved, error: float) -> Solved:
        """The same, unless solving on for a while shows that it was not within its `error`.

        A direction that the data barely see hides behind the others until those are well solved.
        """
        effort, guess = self._effort, solved.u
        accuracy = _core.Accuracy(_FURTHER * error, 0, effort.softest, _FURTHER_ITERATIONS)
        found = _core.penalized_cg(*self._system, gradient, guess, accuracy, None, self._stiffen)
        effort.iterations += found.iterations
        if found.gain + gradient @ guess <= error:
            return solved
        effort.softest = found.softest
        return self.solve(gradient, found.u, error)

    def solve_feasibly(
        self, gradient: Array, guess: Array | None, error: float, share: float
    ) -> Solved:
        """The same for a step from the iterate, by the augmented Lagrangian (Rockafellar 1973).

        The gap is what the next change of the multipliers would do to x, in the same norm.
        """
        at, effort = self._at, self._effort
        weight, offset = _CONTRACTION * self._inverse.middle, at.prior.synthesize(at.u)
        shift = 0 * offset if effort.multipliers is None else effort.multipliers / weight
        u, image = np.zeros(gradient.size), np.zeros(at.problem.m)
        spent, gain, gap = 0, 0.0, 0.0
        feasible: Any = [at.outside]
        if at.problem.bounds and at.problem.project is None:
            feasible = [at.problem.offset(own) for own in at.problem.bounds]
        while True:
            loose = max(error, share * gain, _INEXACT * gap)
            accuracy = _core.Accuracy(loose, share, effort.softest, effort.budget - spent)
            penalty: Any = (weight, offset + shift, *feasible)
            found = _core.penalized_cg(
                *self._system, gradient, guess, accuracy, penalty, self._stiffen
            )
            u, image, offset = u + found.u, image + found.image, offset + found.change
            gradient, guess = found.gradient, None
            spent, gain = spent + max(found.iterations, 1), gain + found.gain
            move = at.outside(offset + shift) - shift
            last, gap = gap or math.inf, weight * norm(move) ** 2
            gap += norm(self._J @ move) ** 2 if gap else 0.0
            shift += move
            done = max(gap, loose) <= max(error, share * gain)
            if done or not found.converged or spent >= effort.budget:
                effort.iterations += spent
                effort.converged &= done and found.converged
                return Solved(u, image, weight * shift)
            if gap > last / _CONTRACTION and weight < _HEAVIEST * self._inverse.stiffest:
                weight, shift = _CONTRACTION * weight, shift / _CONTRACTION
