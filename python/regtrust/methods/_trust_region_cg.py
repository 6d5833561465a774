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
    """Wang and Yuan's trust region with Steihaug's step. The radius rule is `TrustRegion`'s.

    Parameters
    ----------
    eta : CG also stops at ‖r + J·step‖ ≤ eta·‖r‖.
    max_inner : the most CG iterations in one step.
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
