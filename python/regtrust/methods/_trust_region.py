"""The standard trust region as a regularization.

Y. Wang and Y. Yuan, Convergence and regularity of trust region methods for nonlinear ill-posed
inverse problems, Inverse Problems 21 (2005), Algorithms 1.1 and 4.1.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

from regtrust._base.arrays import norm, number
from regtrust._iteration.linear import Linear
from regtrust._iteration.run import Linearization
from regtrust._iteration.status import Status, Stop
from regtrust._iteration.stepper import Trial
from regtrust.methods._base import Method, MethodStepper, Setup
from regtrust.methods._classical import ClassicalStepper, Inner
from regtrust.stopping import Discrepancy
from regtrust.subproblem import _exact_step


@dataclass(frozen=True, kw_only=True)
class RadiusRule(Method):
    """The constants of rule (21), which both of Wang and Yuan's methods use."""

    initial_radius: float = 1e-3
    tau0: float = 0.0
    tau1: float = 2.0
    tau2: float = 0.25
    tau3: float = 0.25
    tau4: float = 0.5
    grow_above: float | None = None
    max_radius: float = math.inf
    min_predicted_reduction: float = 0.0
    residual_tolerance: float = 0.0

    def __post_init__(self) -> None:
        number(self.initial_radius, "initial_radius", 0)
        number(self.tau1, "tau1", 1)
        number(self.tau2, "tau2", 0, 1)
        number(self.tau0, "tau0", 0, math.nextafter(self.tau2, 1), closed=True)
        number(self.tau3, "tau3", 0, 1)
        number(self.tau4, "tau4", 0, 1, closed=True)
        number(min(self.max_radius, 1), "max_radius", 0)
        number(self.min_predicted_reduction, "min_predicted_reduction", 0, closed=True)
        number(self.residual_tolerance, "residual_tolerance", 0, closed=True)

    def _default_stop(self) -> Discrepancy:
        return Discrepancy(1.1)


@dataclass(frozen=True, kw_only=True)
class TrustRegion(RadiusRule):
    """Wang and Yuan's trust region, with the exact step by the Cholesky α-Newton iteration.

    Parameters
    ----------
    initial_radius : Δ₀.
    tau0 : accept a step whose ratio of actual to predicted reduction is above this.
    tau1 : the radius grows by this factor, up to `max_radius`, when the ratio is at least
        `grow_above` (by default `tau2`).
    tau2, tau3, tau4 : below the ratio `tau2`, the radius becomes ``tau4 * radius``, or
        ``tau3 * ‖step‖`` if `tau4` is 0 or the step was so short that it would repeat.
    min_predicted_reduction : also stop when a step predicts no more than this (section 5).
    residual_tolerance : also stop at this residual norm: the test for exact data (section 2).
    c1 : the radius grows only after a step with ‖r + J·step‖ ≥ c1·‖r‖, which is (34), the
        assumption under which the method regularizes; 0 always grows it. The last step spends its
        whole radius on noise, and the default holds that to about 5% of the way from x0.
    alpha0, rtol : the first α that Newton's method tries, and its tolerance on ‖step‖.
    """

    c1: float = 0.97
    alpha0: float = 0.01
    rtol: float = 1e-3

    def __post_init__(self) -> None:
        super().__post_init__()
        number(self.c1, "c1", 0, 1, closed=True)
        number(self.alpha0, "alpha0", 0)
        number(self.rtol, "rtol", 0, 1)

    @classmethod
    def standard(cls) -> TrustRegion:
        """The textbook constants that Bellavia and Riccietti compare with."""
        return cls(initial_radius=1.0, tau0=0.1, tau4=0.0, grow_above=0.75, max_radius=1e4, c1=0)

    def _stepper(self, setup: Setup) -> MethodStepper:
        return ExactStepper(setup, self)


class RadiusStepper(ClassicalStepper):
    def __init__(self, setup: Setup, rule: RadiusRule) -> None:
        super().__init__(setup)
        self.rule = rule
        self.predicted_reduction = math.inf

    def arrive(self, local: Linearization) -> Stop | None:
        if local.point.misfit <= self.rule.residual_tolerance:
            return Stop(Status.CONVERGED, "The residual is within residual_tolerance.")
        if self.predicted_reduction <= self.rule.min_predicted_reduction:
            status = Status.CONVERGED if self.setup.noise.sigma == 0 else Status.STALLED
            return Stop(status, "The predicted reduction is within min_predicted_reduction.")
        return super().arrive(local)

    def first_radius(self) -> float:
        return self.visible(self.rule.initial_radius) if math.isnan(self.radius) else self.radius

    def may_grow(self, trial: Trial) -> bool:
        rule = self.rule
        return trial.ratio >= (rule.tau2 if rule.grow_above is None else rule.grow_above)

    def accepts(self, trial: Trial) -> bool:
        rule = self.rule
        if trial.ratio < rule.tau2:
            shrunk = rule.tau4 * self.radius
            self.radius = shrunk if 0 < shrunk < self.length else rule.tau3 * self.length
        elif self.may_grow(trial):
            self.radius = min(rule.tau1 * self.radius, rule.max_radius, 1e300)
        self.predicted_reduction = trial.predicted_reduction
        return trial.ratio > rule.tau0


class ExactStepper(RadiusStepper):
    def __init__(self, setup: Setup, method: TrustRegion) -> None:
        super().__init__(setup, method)
        self.c1, self.rtol, self.guess = method.c1, method.rtol, method.alpha0

    def visible(self, radius: float) -> float:
        """Nor may x be in units so small that the first radius already breaks (34)."""
        most = (1 - self.c1**2) / 2 * self.point.misfit**2 / norm(self.linear.gradient)
        return min(super().visible(radius), most if self.c1 else math.inf)

    def may_grow(self, trial: Trial) -> bool:
        return trial.q >= self.c1 and super().may_grow(trial)

    def inner_step(self, linear: Linear) -> Inner:
        found = _exact_step(linear.matrix, linear.residual, self.radius, self.rtol, self.guess)
        self.guess = found.alpha
        return Inner(found.step, found.alpha, found.iterations, found.alphas)
