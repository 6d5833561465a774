"""What the published methods share: bounds, and knowing when no step helps."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

from regtrust._base.arrays import EPSILON, Array, norm
from regtrust._iteration.linear import Linear
from regtrust._iteration.loop import Run
from regtrust._iteration.status import Finished, Status
from regtrust._problem.problem import Point
from regtrust.methods._base import Setup, Stepper, Trial

_PINNING_ROUNDS = 4
_MOST_REJECTIONS = 100
_MOST_SETBACKS = 15  # Iterations without a new lowest misfit, for methods with no ratio test.
_VISIBLE = 1e-5  # A first step must change the misfit by this share, to rise above rounding.


class Inner(NamedTuple):
    """A step in the coordinates of a `Linear`."""

    u: Array
    alpha: float = math.nan
    iterations: int = 0
    alphas: Array | None = None


class ClassicalStepper(Stepper):
    """A subclass gives `inner_step` and, if it has a radius, `first_radius` and `accepts`."""

    linear: Linear
    projects_plainly = False  # Whether `project` just follows the step, as some papers have it.

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.radius = math.nan
        self.damping = 1.0  # Without a radius, a step that gave NaN is shortened instead.
        self.length = 0.0  # Of the last step, in the norm.
        self._rejections = self._setbacks = 0
        self._lowest = math.inf

    def inner_step(self, linear: Linear) -> Inner:
        raise NotImplementedError

    def first_radius(self) -> float:
        """The radius of the first trial from a new iterate."""
        return math.nan

    def accepts(self, trial: Trial) -> bool:
        finite = trial.point.misfit < math.inf
        self.damping = 1.0 if finite else self.damping / 2
        return finite

    def visible(self, radius: float) -> float:
        """A paper's first radius, unless x is in units so large that it would change nothing."""
        return max(radius, _VISIBLE * self.point.misfit**2 / norm(self.linear.gradient))

    def subproblem(self) -> Linear:
        return self.linear

    def check(self, run: Run) -> None:
        self._setbacks = 0 if run.point.misfit < self._lowest else self._setbacks + 1
        self._lowest = min(self._lowest, run.point.misfit)
        if self._setbacks >= _MOST_SETBACKS or run.point.misfit > 1e6 * run.misfits[0]:
            raise Finished(Status.STALLED, "The misfit has stopped falling.")

    def begin(self, point: Point) -> None:
        self.point, self.linear = point, self.linearize(point)
        if not self.linear.gradient.any():
            raise Finished(Status.STALLED, "No direction lowers the misfit.")
        if self.projects_plainly and self.linear.normals:
            self.linear = replace(self.linear, normals=())
        self._rejections = 0
        self.radius = self.first_radius()

    def try_step(self) -> Trial:
        inner, step = self._feasible_step()
        self.length = norm(inner.u)
        trial = self.evaluate(self.point.x + self.damping * step)
        trial.radius, trial.alpha = self.radius, inner.alpha
        trial.iterations, trial.alphas = inner.iterations, inner.alphas
        return trial

    def judge(self, trial: Trial) -> bool:
        if self.accepts(trial):
            return True
        self._rejections += 1
        rounding = EPSILON * self.point.misfit
        if (
            norm(trial.image) <= rounding
            or self._rejections >= _MOST_REJECTIONS
            or (0 <= trial.predicted_reduction <= 0.1 * rounding * self.point.misfit)
        ):
            raise Finished(Status.STALLED, "No step lowers the misfit.")
        return False

    def _feasible_step(self) -> tuple[Inner, Array]:
        """Holds what crosses a constraint and steps again, where clipping would crawl."""
        problem, linear, x = self.problem, self.subproblem(), self.point.x
        best: tuple[float, Inner, Array] | None = None
        for _ in range(_PINNING_ROUNDS):
            inner = self.inner_step(linear)
            step = linear.to_step(inner.u)
            if not problem.constrained or (problem.project and self.projects_plainly):
                return inner, step
            moved = x + step
            inside = problem.feasible(moved)
            misfit = norm(self.point.residual + linear.J @ (inside - x))
            if best is None or misfit < best[0]:
                best = (misfit, inner, step)
            if (inside == moved).all():
                break
            if problem.project:
                linear = linear.cut(moved - inside, inside - x)
            else:
                linear = linear.pinned(inside != moved, inside - x)
            if not linear.gradient.any():
                break
        assert best is not None
        return best[1:]
