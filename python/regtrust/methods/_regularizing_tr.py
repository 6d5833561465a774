"""A trust region whose radius keeps the q-condition ‖r + J·step‖ ≥ q‖r‖.

S. Bellavia, B. Morini and E. Riccietti, On an adaptive regularization for ill-posed nonlinear
systems and its trust-region implementation (slides, CERFACS 2016).
"""

from __future__ import annotations

import math
from dataclasses import dataclass

from regtrust._base.arrays import choice, norm, number
from regtrust._iteration.linear import Linear
from regtrust._iteration.stepper import Trial
from regtrust.methods._base import Method, MethodStepper, Setup
from regtrust.methods._classical import ClassicalStepper, Inner
from regtrust.stopping import Discrepancy
from regtrust.subproblem import _exact_step


@dataclass(frozen=True, kw_only=True)
class RegularizingTR(Method):
    """Bellavia, Morini and Riccietti's regularizing trust region.

    Parameters
    ----------
    radius : ``"adaptive"`` is μ‖r‖, where μ starts at `mu0`, falls sixfold after a step that
        breaks the q-condition, and doubles after one with ‖r + J·step‖ > nu·q‖r‖.
        ``"theoretical"`` is min(c_max, (1 − q)/‖JᵀJ‖)·‖Jᵀr‖, which the theorems assume.
    tau, q : the discrepancy factor, and q, by default 1.1/tau.
    eta, gamma : a step with a ratio below `eta` is rejected, and the radius shrinks by `gamma`.
    """

    radius: str = "adaptive"
    tau: float = 1.5
    q: float | None = None
    nu: float = 1.1
    mu0: float = 0.1
    eta: float = 0.25
    gamma: float = 0.25
    c_max: float = math.inf

    def __post_init__(self) -> None:
        choice(self.radius, "radius", ("adaptive", "theoretical"))
        number(self.tau, "tau", 0)
        number(self._q, "q (by default 1.1 / tau)", 0, 1)
        number(self.nu, "nu", 1, closed=True)
        number(self.mu0, "mu0", 0)
        number(self.eta, "eta", 0, 1)
        number(self.gamma, "gamma", 0, 1)
        number(min(self.c_max, 1), "c_max", 0)

    @property
    def _q(self) -> float:
        return 1.1 / self.tau if self.q is None else self.q

    @property
    def _max_iterations(self) -> int:  # type: ignore[override]
        return 300 if self.radius == "adaptive" else 20_000

    def _default_stop(self) -> Discrepancy:
        return Discrepancy(self.tau)

    def _stepper(self, setup: Setup) -> MethodStepper:
        return _Stepper(setup, self)


class _Stepper(ClassicalStepper):
    def __init__(self, setup: Setup, method: RegularizingTR) -> None:
        super().__init__(setup)
        self.method, self.mu, self.guess = method, math.nan, 0.0

    def first_radius(self) -> float:
        method, misfit = self.method, self.point.misfit
        if method.radius == "theoretical":
            factor = min(method.c_max, (1 - method._q) / self.linear.norm**2)
            return factor * norm(self.linear.gradient)
        if math.isnan(self.mu):
            return self.visible(method.mu0 * misfit / self.excess_gain())
        return self.mu * misfit

    def inner_step(self, linear: Linear) -> Inner:
        found = _exact_step(linear.matrix, linear.residual, self.radius, 1e-3, self.guess)
        self.guess = found.alpha
        return Inner(found.step, found.alpha, found.iterations)

    def accepts(self, trial: Trial) -> bool:
        method = self.method
        if trial.ratio < method.eta:
            self.radius = method.gamma * min(self.radius, self.length)
            return False
        self.mu = min(self.radius, 2 * self.length) / self.point.misfit
        if trial.q < method._q:
            self.mu /= 6
        elif trial.q > method.nu * method._q:
            self.mu *= 2
        return True
