"""Plain least squares, for exact data and for fits that need no prior."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from regtrust._base.arrays import Array, norm
from regtrust._base.rank import Resolved
from regtrust._iteration.linear import Linear
from regtrust._iteration.metric import Metric
from regtrust._iteration.run import Linearization, Run
from regtrust._iteration.status import AT_NOISE_LEVEL, OUT_OF_REACH, Status, Stop
from regtrust._iteration.stepper import Step, Stepper, Trial
from regtrust._posterior import posedness
from regtrust._posterior.evidence import Estimate
from regtrust._priors import is_chosen, reweighted
from regtrust.methods._base import Setup
from regtrust.methods._classical import ClassicalStepper, Inner
from regtrust.stopping import Converged
from regtrust.subproblem import _exact_step

_INSIGNIFICANT, _HARMLESS = 0.01, 0.2  # Of an error bar: along each entry, and in all.
_CHANCES = 12  # A plateau looks like a minimum, but a radius that doubles soon leaves it.
_ACCEPTABLE, _POOR, _GOOD = 1e-4, 0.25, 0.75  # Moré's ratios of actual to predicted reduction.


class LeastSquares(ClassicalStepper):
    """Levenberg–Marquardt, as a trust region in which J's columns have unit length.

    J. J. Moré, The Levenberg–Marquardt algorithm: implementation and theory (1978).
    """

    def __init__(self, setup: Setup) -> None:
        super().__init__(replace(setup, norm="l2") if is_chosen(setup.norm) else setup)
        problem = self.problem
        self.metric = Metric(problem, self.setup.gaussian(), equilibrate=True)
        self.guess, self.well_posed, problem.exact = 0.0, True, True

    def first_radius(self) -> float:
        if not math.isnan(self.radius):
            return self.radius
        # No further than x's own size, unless that is less than the steepest descent step.
        gradient, metric = self.linear.gradient, self.linear.metric
        descent = norm(gradient) / (norm(self.linear.matrix @ gradient) / norm(gradient)) ** 2
        size = 0.0 if metric.largest is None else norm(metric.largest * self.point.x)
        return size if size > 1e-3 * descent else descent

    def inner_step(self, linear: Linear) -> Inner:
        basis = self._resolved(linear)
        matrix = linear.matrix if basis is None else linear.matrix @ basis
        found = _exact_step(matrix, linear.residual, self.radius, 1e-2, self.guess)
        self.guess, step = found.alpha, found.step if basis is None else basis @ found.step
        return Inner(step, found.alpha, found.iterations)

    def _resolved(self, linear: Linear) -> Array | None:
        """The directions that J shows, if not all. Along the others x would run away."""
        if self.metric.largest is None or not isinstance(matrix := linear.matrix, np.ndarray):
            return None
        if linear.unconstrained and not self.problem.resolved(linear.J).unseen.size:
            return None  # The metric only scales its columns.
        seen = Resolved.of(matrix, self.problem.errors)
        return np.linalg.qr(seen.effects.T)[0] if seen.unseen.size and seen.values.size else None

    def accepts(self, trial: Trial) -> bool:
        if trial.ratio < _POOR:
            self.radius = (0.5 if trial.ratio > 0 else 0.25) * min(self.radius, self.length)
        elif trial.ratio > _GOOD:
            self.radius = max(self.radius, 2 * self.length)
        return trial.ratio > _ACCEPTABLE


class Finish(LeastSquares):
    """It completes a fit to exact data, once a prior has decided what they leave open."""

    def __init__(self, setup: Setup, kind: Any) -> None:
        super().__init__(setup)
        self.kind, self._applies_rule = kind, reweighted(setup.norm)  # Otherwise the loop does.

    def arrive(self, local: Linearization) -> Stop | None:
        stop = Converged._reached(self.problem, local) if self._applies_rule else None
        return stop or super().arrive(local)


class WellPosedFit(LeastSquares):
    """Least squares on noisy data, which stops at the minimum and judges the misfit there."""

    def arrive(self, local: Linearization) -> Stop | None:
        self.point = local.point
        if Converged._reached(self.problem, local):
            return self._verdict()
        return super().arrive(local)

    def conclude(self, run: Run, stop: Stop) -> Stop:
        """Rounding in the model may block the last steps, which are far within the noise."""
        slack = _INSIGNIFICANT / math.sqrt(self.problem.m)
        if Converged._at_minimum(run, stop, slack):
            return self._verdict()
        near = Converged._at_minimum(run, stop, 1.0) and self._is_within(run.local, _HARMLESS)
        return self._verdict() if near else stop

    def _is_within(self, local: Linearization, share: float) -> bool:
        """Of its error bars: what is left to gain is no more than such noise would offer."""
        fit = posedness.Regression.at(self.problem, local.point)
        if fit is None:
            return False
        return fit.gain * max(self.problem.m - fit.size, 1) < share**2 * fit.rest * fit.size

    def estimate(self) -> Estimate:
        free = int(self.problem.free.sum())
        return Estimate(self.point.misfit / math.sqrt(max(self.problem.m - free, 1)), free)

    def _verdict(self) -> Stop:
        noise = self.setup.noise
        if noise.sigma is None:
            if posedness.inseparable(self.problem, self.point, self.problem.jacobian(self.point)):
                return Stop(Status.CONVERGED, "x minimizes the misfit, but so do others.")
            return Stop(Status.CONVERGED, "The fit is well posed, and x minimizes the misfit.")
        return AT_NOISE_LEVEL if self.point.misfit <= noise.ceiling else OUT_OF_REACH


class TentativeFit(WellPosedFit):
    """It gives way to `otherwise`, which starts afresh, unless the fit proves to be well posed."""

    def __init__(self, setup: Setup, otherwise: Stepper) -> None:
        self.otherwise, self.exact, self.proven = otherwise, setup.problem.exact, False
        self.chances = _CHANCES
        super().__init__(setup)

    def propose(self, local: Linearization) -> Step | Stop | Stepper:
        step, problem = super().propose(local), self.problem
        if self.proven or not (isinstance(step, Stop) or self._is_within(local, 1.0)):
            return step
        self.proven = posedness.is_well_posed(problem, local.point, self.setup.noise, None)
        self.chances -= 1
        if self.proven or (self.chances and not isinstance(step, Stop)):
            return step
        problem.exact, self.otherwise.starts_afresh = self.exact, True
        return self.otherwise
