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
_UNSEEN = 0.1  # Of the error, for what a solve ignores. The diagonal can be some times too low.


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


class _Start(NamedTuple):
    """A step in the modes that are not iterated on, and the gradient that it leaves."""

    gradient: Array
    u: Any = 0.0
    change: Any = 0.0
    image: Any = 0.0


class Equations:
    """Errors are squared, and in the norm of the matrix, which bounds their effect on the data."""

    def __init__(
        self, at: Iterate, J: Jacobian, precisions: Array, inverse: Preconditioner, effort: Effort
    ) -> None:
        self._at, self._J, self._inverse, self._effort = at, J, inverse, effort
        first = self._leading = inverse.leading
        self._stiffen = at.prior.stiffen if at.prior.coupled else None
        self._system = (core_map(J), first.prior.core_basis(), inverse, precisions[first.modes])
        self._precisions = precisions
        self._started: tuple[Array, _Start] | None = None

    def _descend(
        self, gradient: Array, guess: Array | None, accuracy: _core.Accuracy, penalty: Any = None
    ) -> _core.Descent:
        """On the leading modes."""
        return _core.penalized_cg(*self._system, gradient, guess, accuracy, penalty, self._stiffen)

    def _first(self, modes: Array | None) -> Any:
        return None if modes is None else modes[self._leading.modes]

    def _start(self, gradient: Array, error: float, weight: float = 0) -> _Start:
        """The prior's own step, unless the data and a penalty of this weight would miss it."""
        first, prior = self._leading, self._at.prior
        if not first.partial:
            return _Start(gradient)
        if self._started and self._started[0] is gradient:
            return self._started[1]
        u = -gradient / self._precisions
        u[first.modes] = 0
        if np.einsum("i,i,i", first.diagonal, u, u) + weight * norm(u) ** 2 <= _UNSEEN * error:
            return _Start(gradient)
        image = self._J @ (change := prior.synthesize(u))
        left = prior.analyze(image @ self._J)
        left[first.modes] += gradient[first.modes]
        self._started = (gradient, _Start(left, u, change, image))
        return self._started[1]

    def _finish(self, start: _Start, u: Array, image: Array) -> tuple[Array, Array]:
        """The whole solution and its image, from those of the leading modes."""
        if not self._leading.partial:
            return u, image
        whole = self._at.prior.analyze(-image @ self._J)
        whole -= start.gradient
        whole /= self._precisions
        whole += start.u
        whole[self._leading.modes] = u
        return whole, image + start.image

    def solve(self, gradient: Array, guess: Array | None, error: float, share: float = 0) -> Solved:
        """To this `error`, or else to this `share` of the solution's own square."""
        effort, start = self._effort, self._start(gradient, error)
        accuracy = _core.Accuracy(error, share, effort.softest, effort.budget)
        found = self._descend(self._first(start.gradient), self._first(guess), accuracy)
        effort.softest = found.softest
        effort.iterations += found.iterations
        effort.converged &= found.converged
        u = found.u - self._inverse.where_stiff(found.gradient)
        return Solved(*self._finish(start, u, found.image))

    def attempt(self, gradient: Array, guess: Array | None, error: float) -> Solved:
        """The same under a prior that may not be taken, whose difficulty is not the run's."""
        effort = self._effort
        softest, converged = effort.softest, effort.converged
        solved = self.solve(gradient, guess, error)
        effort.softest, effort.converged = softest, converged
        return solved

    def confirmed(self, gradient: Array, solved: Solved, error: float) -> Solved:
        """The same, unless solving on for a while shows that it was not within its `error`.

        A direction that the data barely see hides behind the others until those are well solved.
        """
        effort = self._effort
        slopes, guess = map(self._first, (self._start(gradient, error).gradient, solved.u))
        accuracy = _core.Accuracy(_FURTHER * error, 0, effort.softest, _FURTHER_ITERATIONS)
        found = self._descend(slopes, guess, accuracy)
        effort.iterations += found.iterations
        if found.gain + slopes @ guess <= error:
            return solved
        effort.softest, better = found.softest, solved.u.copy()
        better[self._leading.modes] = found.u
        return self.solve(gradient, better, error)

    def solve_feasibly(
        self, gradient: Array, guess: Array | None, error: float, share: float
    ) -> Solved:
        """The same for a step from the iterate, by the augmented Lagrangian (Rockafellar 1973).

        The gap is what the next change of the multipliers would do to x, in the same norm.
        """
        at, effort = self._at, self._effort
        weight = _CONTRACTION * self._inverse.middle
        start = self._start(gradient, error, weight)
        offset = at.prior.synthesize(at.u) + start.change
        shift = 0 * offset if effort.multipliers is None else effort.multipliers / weight
        slopes, guess = self._first(start.gradient), self._first(guess)
        u, image = np.zeros(slopes.size), np.zeros(at.problem.m)
        spent, gain, gap = 0, 0.0, 0.0
        feasible: Any = [at.outside]
        if at.problem.bounds and at.problem.project is None:
            feasible = [at.problem.offset(own) for own in at.problem.bounds]
        while True:
            loose = max(error, share * gain, _INEXACT * gap)
            accuracy = _core.Accuracy(loose, share, effort.softest, effort.budget - spent)
            found = self._descend(slopes, guess, accuracy, (weight, offset + shift, *feasible))
            u, image, offset = u + found.u, image + found.image, offset + found.change
            slopes, guess = found.gradient, None
            spent, gain = spent + max(found.iterations, 1), gain + found.gain
            move = at.outside(offset + shift) - shift
            last, gap = gap or math.inf, weight * norm(move) ** 2
            gap += norm(self._J @ move) ** 2 if gap else 0.0
            shift += move
            done = max(gap, loose) <= max(error, share * gain)
            if done or not found.converged or spent >= effort.budget:
                effort.iterations += spent
                effort.converged &= done and found.converged
                return Solved(*self._finish(start, u, image), weight * shift)
            if gap > last / _CONTRACTION and weight < _HEAVIEST * self._inverse.stiffest:
                weight, shift = _CONTRACTION * weight, shift / _CONTRACTION
