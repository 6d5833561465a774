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
from regtrust.methods._classical import LARGEST_RADIUS, ClassicalStepper, Inner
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
    """Wang and Yuan's trust region, with the exact step: `method="trust-region"`.

    Each step minimizes ‖r + J·step‖ within the radius, by Newton's method on the multiplier α with
    Cholesky factors. The default stop is `Discrepancy(1.1)`.

    Parameters
    ----------
    initial_radius : float, default 0.001
        The first radius Δ₀. It is raised if x is in units so large that it would change nothing.
    tau0 : float, default 0
        A step is accepted if its ratio of actual to predicted reduction is above this. From 0 to
        `tau2`.
    tau1 : float, default 2
        The factor, above 1, by which the radius grows.
    tau2 : float, default 0.25
        The radius shrinks after a ratio below this, which is between 0 and 1.
    tau3 : float, default 0.25
        The radius shrinks to `tau3`·‖step‖ if `tau4` is 0, or if `tau4` would repeat the step.
        Between 0 and 1.
    tau4 : float, default 0.5
        Otherwise it shrinks by this factor, which is at least 0 and below 1.
    grow_above : float, optional
        The least ratio after which the radius grows; by default `tau2`.
    max_radius : float, default inf
        The radius grows no further than this.
    min_predicted_reduction : float, default 0
        Also stop after a step that predicts no more than this reduction of ½‖r‖². That counts as
        success only for exact data.
    residual_tolerance : float, default 0
        Also stop, with success, once ‖r‖ is within this: a test for exact data.
    c1 : float, default 0.97
        The radius grows only after a step with ‖r + J·step‖ ≥ `c1`·‖r‖, which is (34), the
        assumption under which the method regularizes. The first radius is cut to meet it too. At
        least 0 and below 1: a lower value takes fewer steps, and 0 can leap past the noise level
        to a rough x. The paper gives no value.
    alpha0 : float, default 0.01
        The first α that Newton's method tries. Later steps start from the last α.
    rtol : float, default 0.001
        The relative tolerance within which ‖step‖ meets the radius.

    Raises
    ------
    ValueError
        If a constant is outside its range.
    TypeError
        If a numerical constant is not a number.

    References
    ----------
    Y. Wang and Y. Yuan, *Convergence and regularity of trust region methods for nonlinear
    ill-posed inverse problems*, Inverse Problems 21 (2005), Algorithms 1.1 and 4.1.

    Examples
    --------
    >>> import regtrust
    >>> problem = regtrust.problems.get("P1")
    >>> method = regtrust.methods.TrustRegion(c1=0.9)
    >>> data = problem.noisy(0.01)
    >>> result = regtrust.solve(problem.model, data, problem.x0, delta=0.01, method=method)
    >>> result.success, problem.error(result.x) < 0.2
    (True, True)
    """

    # Ours, not fitted to the paper's counts, which 0.9 comes nearer. Over the accuracy suite the
    # error falls up to this value, and past it only the cost rises: see docs/papers.md.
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
        """The textbook trust region that Bellavia and Riccietti compare with.

        Its radius starts at 1, doubles from the ratio ¾, and becomes ‖step‖/4 below ¼. Nothing
        keeps its steps short, so it can fit the noise before it stops.

        Returns
        -------
        TrustRegion
            The method with those constants.

        Examples
        --------
        >>> from regtrust.methods import TrustRegion
        >>> TrustRegion.standard().c1
        0
        """
        return cls(initial_radius=1.0, tau0=0.1, tau4=0.0, grow_above=0.75, max_radius=1e4, c1=0)

    def _stepper(self, setup: Setup) -> MethodStepper:
        return _Stepper(setup, self)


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
            self.radius = min(rule.tau1 * self.radius, rule.max_radius, LARGEST_RADIUS)
        self.predicted_reduction = trial.predicted_reduction
        return trial.ratio > rule.tau0


class _Stepper(RadiusStepper):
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
