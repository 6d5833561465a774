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

_MOST_LANDWEBER_STEPS = 10_000  # Ends a step whose inner test no iterate can meet.


@dataclass(frozen=True, kw_only=True)
class NewtonCG(Method):
    """Hanke's truncated Newton-CG: `method="newton-cg"`.

    Each step runs conjugate gradients on J·step = −r and stops them early, so only products with J
    and Jᵀ are needed. There is no ratio test. The default stop is `Discrepancy(tau)`.

    Parameters
    ----------
    rho : float, default 0.8
        The inner iteration aims at ‖r + J·step‖ = `rho`·‖r‖. Between 0 and 1.
    tau : float, default 3.2
        The discrepancy factor. The theory needs `rho`²·`tau` > 2, which is not enforced.
    rule : {"backtrack", "residual", "monotone"}, default "backtrack"
        How CG ends. `"backtrack"` meets the inner test with equality (5.5), `"residual"` takes the
        first iterate past it (2.6), and `"monotone"` goes on while the error must fall (6.1).
    max_inner : int, optional
        The most inner iterations in one step, the paper's `k_max`; 1 is steepest descent.
    inner : {"cg", "landweber"}, default "cg"
        The inner iteration. Landweber's ignores `rule`, and ends by (2.6) or, without `max_inner`,
        after 10,000 iterations.

    Raises
    ------
    ValueError
        If a constant is outside its range.
    TypeError
        If a numerical constant is not a number.

    References
    ----------
    M. Hanke, *Regularizing properties of a truncated Newton-CG algorithm for nonlinear inverse
    problems*, Numer. Funct. Anal. Optim. 18 (1997), Algorithm 2.1.

    Examples
    --------
    >>> import regtrust
    >>> problem = regtrust.problems.get("P2")
    >>> method = regtrust.methods.NewtonCG(rho=0.9, tau=2.5)
    >>> data = problem.noisy(0.01)
    >>> result = regtrust.solve(problem.model, data, problem.x0, delta=0.01, method=method)
    >>> result.success, problem.error(result.x) < 0.2
    (True, True)
    """

    rho: float = 0.8
    tau: float = 3.2  # Just meets rho²·tau > 2.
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
