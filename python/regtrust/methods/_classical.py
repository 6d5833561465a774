"""What the published methods share: bounds, and knowing when no step helps."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from regtrust._base.arrays import EPSILON, Array, norm
from regtrust._iteration.linear import Linear
from regtrust._iteration.metric import Metric
from regtrust._iteration.run import Linearization
from regtrust._iteration.status import Status, Stop
from regtrust._iteration.stepper import Step, Stepper, Trial
from regtrust._problem.problem import Point
from regtrust.methods._base import MethodStepper, Setup

LARGEST_RADIUS = 1e300  # Doubling stops short of infinity, from which nothing shrinks.
_PINNING_ROUNDS = 4  # Each costs a subproblem, and the next iterate pins what is left.
_MOST_REJECTIONS = 100  # Even halvings shrink a step by 1e-30 in that many.
_DIVERGED = 1e6  # Times the first misfit: far past any overshoot that a method recovers from.
_MOST_SETBACKS = 15  # Iterations without a new lowest misfit, for methods with no ratio test.
_VISIBLE = 1e-5  # A first step must change the misfit by this share, to rise above rounding.
_PAPERS_NORM = 6.0  # Chosen to match the papers: their examples keep the first radius as printed.


class Inner(NamedTuple):
    """A step in the coordinates of a `Linear`."""

    u: Array
    alpha: float = math.nan
    iterations: int = 0
    alphas: Array | None = None


class ClassicalStepper(MethodStepper):
    """A subclass gives `inner_step` and, if it has a radius, `first_radius` and `accepts`."""

    point: Point
    linear: Linear
    projects_plainly = False  # Whether `project` just follows the step, as some papers have it.

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.radius = math.nan
        self.damping = 1.0  # Without a radius, a step that gave NaN is shortened instead.
        self.length = 0.0  # Of the last step, in the norm.
        self._rejections = self._setbacks = 0
        self._lowest = self._first = math.inf
        self._arrived, self._hopeless = True, False
        self.metric = Metric(self.problem, setup.gaussian())

    def inner_step(self, linear: Linear) -> Inner | Stop:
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

    def excess_gain(self) -> float:
        """J's norm, if units or weights lift it past those that a paper's first radius suits."""
        return self.linear.norm if self.linear.norm > _PAPERS_NORM else 1.0

    def subproblem(self) -> Linear:
        return self.linear

    def arrive(self, local: Linearization) -> Stop | None:
        """Prepares steps from a new iterate."""
        point = self.point = local.point
        self._setbacks = 0 if point.misfit < self._lowest else self._setbacks + 1
        self._lowest = min(self._lowest, point.misfit)
        self._first = point.misfit if self._first == math.inf else self._first
        if self._setbacks >= _MOST_SETBACKS or point.misfit > _DIVERGED * self._first:
            return Stop(Status.STALLED, "The misfit has stopped falling.")
        self.linear = local.linear
        if not np.count_nonzero(self.linear.gradient):
            return Stop(Status.STALLED, "No direction lowers the misfit.")
        if self.projects_plainly and self.linear.normals:
            self.linear = replace(self.linear, normals=())
        self._rejections = 0
        self.radius = self.first_radius()
        return None

    def propose(self, local: Linearization) -> Step | Stop | Stepper:
        if self._hopeless:
            return Stop(Status.STALLED, "No step lowers the misfit.")
        if self._arrived and (stop := self.arrive(local)):
            return stop
        found = self._feasible_step()
        if isinstance(found, Stop):
            return found
        inner, step = found
        self.length = norm(inner.u)
        x = self.point.x + self.damping * step
        return Step(x, self.radius, inner.alpha, inner.iterations, inner.alphas)

    def update(self, trial: Trial) -> bool:
        self._arrived = self.accepts(trial)
        if not self._arrived:
            self._rejections += 1
            rounding = EPSILON * self.point.misfit
            self._hopeless = (
                norm(trial.image) <= rounding
                or self._rejections >= _MOST_REJECTIONS
                or (0 <= trial.predicted_reduction <= 0.1 * rounding * self.point.misfit)
            )
        return self._arrived

    def _feasible_step(self) -> tuple[Inner, Array] | Stop:
        """Holds what crosses a constraint and steps again, where clipping would crawl."""
        problem, linear, x = self.problem, self.subproblem(), self.point.x
        best: tuple[float, Inner, Array] | None = None
        for _ in range(_PINNING_ROUNDS):
            inner = self.inner_step(linear)
            if isinstance(inner, Stop):
                return inner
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
