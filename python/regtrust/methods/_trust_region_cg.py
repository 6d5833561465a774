"""The trust region with a truncated CG step, which needs only products with J.

Y. Wang and Y. Yuan, On the regularity of a trust region-CG algorithm for nonlinear ill-posed
inverse problems, Algorithms 2.1 and 2.3.
"""

from __future__ import annotations

from dataclasses import dataclass

from regtrust._base.arrays import count, number
from regtrust._iteration.linear import Linear
from regtrust.methods._base import MethodStepper, Setup
from regtrust.methods._classical import Inner
from regtrust.methods._trust_region import RadiusRule, RadiusStepper
from regtrust.subproblem import _cg_step


@dataclass(frozen=True, kw_only=True)
class TrustRegionCG(RadiusRule):
    """Wang and Yuan's trust region, with a truncated CG step: `method="trust-region-cg"`.

    Conjugate gradients run until they reach the radius or lower the linearized residual enough, so
    only products with J and Jᵀ are needed. The radius rule is that of `TrustRegion`, without `c1`.
    The default stop is `Discrepancy(1.1)`.

    Parameters
    ----------
    initial_radius : float, default 0.1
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
    eta : float, default 0.8
        CG stops at ‖r + J·step‖ ≤ `eta`·‖r‖. At least 0 and below 1.
    max_inner : int, optional
        The most CG iterations in one step.

    Raises
    ------
    ValueError
        If a constant is outside its range.
    TypeError
        If a numerical constant is not a number.

    References
    ----------
    Y. Wang and Y. Yuan, *On the regularity of a trust region-CG algorithm for nonlinear ill-posed
    inverse problems*, Algorithms 2.1 and 2.3.

    Examples
    --------
    >>> import regtrust
    >>> problem = regtrust.problems.get("P1")
    >>> method = regtrust.methods.TrustRegionCG(eta=0.9)
    >>> data = problem.noisy(0.01)
    >>> result = regtrust.solve(problem.model, data, problem.x0, delta=0.01, method=method)
    >>> result.success, problem.error(result.x) < 0.2
    (True, True)
    """

    initial_radius: float = 0.1
    eta: float = 0.8
    max_inner: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        number(self.eta, "eta", 0, 1, closed=True)
        if self.max_inner is not None:
            count(self.max_inner, "max_inner")

    def _stepper(self, setup: Setup) -> MethodStepper:
        return _Stepper(setup, self)


class _Stepper(RadiusStepper):
    rule: TrustRegionCG

    def inner_step(self, linear: Linear) -> Inner:
        rule = self.rule
        found = _cg_step(linear.matrix, linear.residual, self.radius, rule.eta, rule.max_inner)
        return Inner(found.step, found.alpha, found.iterations)
