"""Truncated Newton-CG, which needs only products with J.

M. Hanke, Regularizing properties of a truncated Newton-CG algorithm for nonlinear inverse
problems, Numer. Funct. Anal. Optim. 18 (1997), Algorithm 2.1 with (5.5).
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from regtrust._base.arrays import choice, count, norm, number
from regtrust._iteration.linear import Linear
from regtrust.methods._base import Method, MethodStepper, Setup
from regtrust.methods._classical import ClassicalStepper, Inner
from regtrust.stopping import Discrepancy
from regtrust.subproblem import _cg_step

_MOST_LANDWEBER_STEPS = 10_000


@dataclass(frozen=True, kw_only=True)
class NewtonCG(Method):
    """Hanke's inexact Newton method. Its theory needs rho²·tau > 2.

    Parameters
    ----------
    rho, tau : the inner iteration stops at ‖r + J·step‖ = rho·‖r‖, the outer at ‖r‖ ≤ tau·δ.
    rule : ``"backtrack"`` meets the inner test with equality (5.5), ``"residual"`` takes the first
        iterate past it (2.6), and ``"monotone"`` goes on while the error must fall (6.1).
    max_inner : k_max, the most inner iterations in one step; 1 is steepest descent.
    inner : ``"cg"``, or ``"landweber"``, which stops by (2.6).
    """

    rho: float = 0.8
    tau: float = 3.2
    rule: str = "backtrack"
    max_inner: int | None = None
    inner: str = "cg"

    def __post_init__(self) -> None:
        number(self.rho, "rho", 0, 1)
        number(self.tau, "tau", 0)
        choice(self.rule, "rule", ("backtrack", "residual", "monotone"))
        choice(self.inner, "inner", ("cg", "landweber"))
        if self.max_inner is not None:
            count(self.max_inner, "max_inner")

    def _default_stop(self) -> Discrepancy:
        return Discrepancy(self.tau)

    def _stepper(self, setup: Setup) -> MethodStepper:
        return _Stepper(setup, self)


class _Stepper(ClassicalStepper):
    def __init__(self, setup: Setup, method: NewtonCG) -> None:
        super().__init__(setup)
        self.method = method

    def inner_step(self, linear: Linear) -> Inner:
        method, J, residual = self.method, linear.matrix, linear.residual
        if method.inner == "cg":
            found = _cg_step(J, residual, math.inf, method.rho, method.max_inner, method.rule)
            return Inner(found.step, math.nan, found.iterations)
        u, wanted, steps = np.zeros(J.shape[1]), method.rho * norm(residual), 0
        while norm(residual) >= wanted and steps < (method.max_inner or _MOST_LANDWEBER_STEPS):
            u -= (residual @ J) / linear.norm**2
            residual, steps = linear.residual + J @ u, steps + 1
        return Inner(u, math.nan, steps)
