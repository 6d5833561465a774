"""Bakushinskii's iteratively regularized Gauss–Newton method.

Each step minimizes ‖r + J·step‖² + αₖ‖x + step − reference‖², with αₖ = α₀qᵏ.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

from regtrust._base.arrays import Array, number
from regtrust._iteration.linear import Linear
from regtrust.methods._base import Method, MethodStepper, Setup
from regtrust.methods._classical import ClassicalStepper, Inner
from regtrust.stopping import Discrepancy


@dataclass(frozen=True, kw_only=True)
class IRGNM(Method):
    """Bakushinskii's iteratively regularized Gauss–Newton method: `method="irgnm"`.

    Step k minimizes ‖r + J·step‖² + αₖ‖x + step − reference‖², with αₖ = α₀qᵏ. There is no ratio
    test, so it needs a near start. The default stop is `Discrepancy(tau)`.

    Parameters
    ----------
    alpha0 : float, optional
        The first regularization weight α₀; by default ‖J‖² at the start.
    q : float, default 2/3
        The factor, between 0 and 1, by which the weight falls at each step.
    tau : float, default 1.5
        The discrepancy factor.

    Raises
    ------
    ValueError
        If a constant is outside its range.
    TypeError
        If a numerical constant is not a number.

    Examples
    --------
    >>> import regtrust
    >>> problem = regtrust.problems.get("P1")
    >>> method = regtrust.methods.IRGNM(q=0.5)
    >>> data = problem.noisy(0.01)
    >>> result = regtrust.solve(problem.model, data, problem.x0, delta=0.01, method=method)
    >>> result.success, problem.error(result.x) < 0.2
    (True, True)
    """

    alpha0: float | None = None
    q: float = 2 / 3
    tau: float = 1.5

    def __post_init__(self) -> None:
        number(self.q, "q", 0, 1)
        number(self.tau, "tau", 0)
        if self.alpha0 is not None:
            number(self.alpha0, "alpha0", 0)

    def _default_stop(self) -> Discrepancy:
        return Discrepancy(self.tau)

    def _stepper(self, setup: Setup) -> MethodStepper:
        return _Stepper(setup, self)


class _Stepper(ClassicalStepper):
    def __init__(self, setup: Setup, method: IRGNM) -> None:
        super().__init__(setup)
        self.method, self.alpha = method, 0.0

    def first_radius(self) -> float:
        self.alpha = self.method.q * self.alpha or self.method.alpha0 or self.linear.norm**2
        return math.nan

    def subproblem(self) -> Linear:
        return self.linear.shifted(self.problem.reference - self.point.x)

    def inner_step(self, linear: Linear) -> Inner:
        return Inner(*linear.filtered(self._filter))

    def _filter(self, values: Array, residual: Array, outside: float) -> tuple[Array, float]:
        return -values * residual / (values**2 + self.alpha), self.alpha
