"""Hanke's regularizing Levenberg–Marquardt scheme, as Bellavia, Morini and Riccietti state it.

The step is −(JᵀJ + λI)⁻¹Jᵀr, with λ from ‖r + J·step‖ = q‖r‖. There is no ratio test.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

from regtrust._base.arrays import Array, norm, number
from regtrust._iteration.linear import Linear
from regtrust._iteration.status import Status, Stop
from regtrust.methods._base import Method, MethodStepper, Setup
from regtrust.methods._classical import ClassicalStepper, Inner
from regtrust.stopping import Discrepancy


@dataclass(frozen=True, kw_only=True)
class LevenbergMarquardt(Method):
    """Hanke's regularizing Levenberg–Marquardt scheme: `method="levenberg-marquardt"`.

    The step is −(JᵀJ + λI)⁻¹Jᵀr, with λ from ‖r + J·step‖ = q‖r‖. There is no ratio test, so it
    needs a near start. The default stop is `Discrepancy(tau)`; under such a stop, the status is
    `"stalled"` where no λ exists.

    Parameters
    ----------
    tau : float, default 1.5
        The discrepancy factor. The slides give none: this one is chosen to match their table.
    q : float, optional
        The share of the residual that each step leaves, between 0 and 1; by default 1.1/`tau`.

    Raises
    ------
    ValueError
        If a constant is outside its range.
    TypeError
        If a numerical constant is not a number.

    References
    ----------
    S. Bellavia, B. Morini and E. Riccietti, *On an adaptive regularization for ill-posed nonlinear
    systems and its trust-region implementation*, slides, CERFACS (2016).

    Examples
    --------
    >>> import regtrust
    >>> problem = regtrust.problems.get("P1")
    >>> method = regtrust.methods.LevenbergMarquardt(q=0.8)
    >>> data = problem.noisy(0.01)
    >>> result = regtrust.solve(problem.model, data, problem.x0, delta=0.01, method=method)
    >>> result.success, problem.error(result.x) < 0.2
    (True, True)
    >>> round(float(result.history["q"][-1]), 3)
    0.8
    """

    tau: float = 1.5  # Not in the slides: chosen to match their iteration counts.
    q: float | None = None

    def __post_init__(self) -> None:
        number(self.tau, "tau", 0)
        number(self._q, "q (by default 1.1 / tau)", 0, 1)

    @property
    def _q(self) -> float:
        return 1.1 / self.tau if self.q is None else self.q

    def _default_stop(self) -> Discrepancy:
        return Discrepancy(self.tau)

    def _stepper(self, setup: Setup) -> MethodStepper:
        return _Stepper(setup, self._q)


class _Stepper(ClassicalStepper):
    def __init__(self, setup: Setup, q: float) -> None:
        super().__init__(setup)
        self.q, self.iterations = q, 0

    def inner_step(self, linear: Linear) -> Inner | Stop:
        inner = Inner(*linear.filtered(self._filter))
        # With no noise level to reach, the Gauss-Newton step is the way on to the minimum.
        if inner.alpha == 0 and linear is self.linear and isinstance(self.setup.stop, Discrepancy):
            reason = "No λ meets the q-condition: the linear model cannot lower the misfit enough."
            return Stop(Status.STALLED, reason)
        return inner._replace(iterations=self.iterations)

    def _filter(self, values: Array, residual: Array, outside: float) -> tuple[Array, float]:
        """Newton's method on 1/‖r + J·step‖, which is concave in 1/λ, from 1/λ = 0."""
        wanted, self.iterations = self.q * self.point.misfit, 0
        if outside >= wanted:
            return -residual / values, 0.0
        squares, inverse = (values / values[0]) ** 2, 0.0
        while self.iterations < 200:
            left = residual / (1 + inverse * squares)
            misfit = math.hypot(norm(left), outside)
            if misfit <= wanted * (1 + 1e-8):
                break
            slope = ((left / misfit) ** 2 * squares / (1 + inverse * squares)).sum()
            inverse += (misfit / wanted - 1) / slope
            self.iterations += 1
        alpha = values[0] ** 2 / inverse if inverse else math.inf
        return -values * residual / (values**2 + alpha), alpha
