"""What the outer loop asks of a method."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

from regtrust._base.arrays import Array, norm
from regtrust._iteration.linear import Linear, Metric
from regtrust._iteration.loop import Run
from regtrust._iteration.status import Finished, Status
from regtrust._problem.noise import Noise
from regtrust._problem.problem import Point, Problem
from regtrust.stopping import Converged, _Rule


@dataclass(frozen=True, slots=True)
class Setup:
    problem: Problem
    noise: Noise
    stop: _Rule | None
    norm: Any
    key: Any = None  # The member of a family of norms, if one has been chosen already.


@dataclass(slots=True)
class Trial:
    """A step that has been tried, with reductions of ½‖residual‖²."""

    point: Point
    image: Array  # J·step
    predicted_reduction: float
    ratio: float
    q: float  # ‖residual + J·step‖ / ‖residual‖
    radius: float = math.nan
    alpha: float = math.nan
    iterations: int = 0
    alphas: Array | None = None

    def record(self, accepted: bool) -> tuple[float, ...]:
        norm = self.point.residual_norm
        return (norm, self.radius, self.alpha, self.ratio, self.q, accepted, self.iterations)


class Method:
    """A method's constants. Its `Stepper` holds the state of one solve."""

    _max_iterations = 300

    def _default_stop(self) -> _Rule | None:
        raise NotImplementedError

    def _chooses_norm(self, stop: _Rule | None) -> bool:
        """Whether it needs no earlier solve to settle a norm that is left to the data."""
        return False

    def _stepper(self, setup: Setup) -> Stepper:
        raise NotImplementedError


class Stepper:
    point: Point
    freedom = 0.0  # The effective number of parameters, if the method counts them.

    def __init__(self, setup: Setup) -> None:
        self.setup, self.problem = setup, setup.problem
        self.norm, self.key = setup.norm, setup.key
        self.well_posed = isinstance(setup.stop, Converged)
        self._metric: Metric | None = None
        self._linear: tuple[Point, Linear] | None = None

    def check(self, run: Run) -> None:
        """Raises `Finished` if the method itself is done."""

    def begin(self, point: Point) -> None:
        """Prepares steps from a new iterate."""
        raise NotImplementedError

    def try_step(self) -> Trial:
        raise NotImplementedError

    def judge(self, trial: Trial) -> bool:
        """Whether to accept the step; this is where the radius changes."""
        raise NotImplementedError

    def conclude(self, run: Run, finished: Finished) -> Finished:
        """The last word, when the loop has ended without success."""
        return finished

    def estimate_sigma(self) -> float | None:
        """The noise level that the data support, if the method has found it."""
        return None

    def linearize(self, point: Point) -> Linear:
        if self._linear is None or self._linear[0] is not point:
            self._linear = None
            J = self.problem.jacobian(point)
            if self._metric is None:
                self._metric = self.metric(J)
            self._metric.observe(J)
            self._linear = (point, Linear.at(self.problem, point, J, self._metric))
        return self._linear[1]

    def metric(self, J: Any) -> Metric:
        return Metric(self.problem, self.norm, self.key, J)

    def evaluate(self, x: Array) -> Trial:
        """Tries the feasible point nearest to x."""
        problem, point = self.problem, self.point
        if not math.isfinite(x.dot(x)):
            raise Finished(Status.STALLED, "The step overflowed.")
        if problem.constrained:
            x = problem.feasible(x)
        image = problem.jacobian(point) @ (x - point.x)
        new = problem.evaluate(x)
        # Differences of squares are factored, to keep their digits when they are small.
        linear = point.residual + image
        predicted = -0.5 * float(image.dot(linear + point.residual))
        ratio = -math.inf
        if new.misfit < math.inf and predicted > 0:
            actual = 0.5 * (point.residual - new.residual).dot(point.residual + new.residual)
            ratio = float(actual) / predicted
        return Trial(new, image, predicted, ratio, norm(linear) / (point.misfit or math.inf))
