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
from regtrust.methods._classical import LARGEST_RADIUS, ClassicalStepper, Inner
from regtrust.stopping import Discrepancy
from regtrust.subproblem import _exact_step


@dataclass(frozen=True, kw_only=True)
class RegularizingTR(Method):
    """Bellavia, Morini and Riccietti's trust region: `method="regularizing-tr"`.

    The radius shrinks with the residual, and aims at the q-condition ‖r + J·step‖ ≥ q‖r‖, which
    keeps a step from fitting the noise. The default stop is `Discrepancy(tau)`.

    Parameters
    ----------
    radius : {"adaptive", "theoretical"}, default "adaptive"
        `"adaptive"` is μ‖r‖. μ falls sixfold after an accepted step that breaks the q-condition,
        and doubles after one with ‖r + J·step‖ > `nu`·q‖r‖; rejected steps leave it alone.
        `"theoretical"` is min(`c_max`, (1 − q)/‖JᵀJ‖)·‖Jᵀr‖, which the theorems assume, and which
        takes far more steps.
    tau : float, default 1.5
        The discrepancy factor. The slides give none: this one is chosen to match their table.
    q : float, optional
        The share of the residual that a step should leave, between 0 and 1; by default 1.1/`tau`.
    nu : float, default 1.1
        The margin over q, at least 1, past which μ doubles.
    mu0 : float, default 0.1
        The first μ, also chosen to match the table. It is divided by ‖J‖ if that is over 6, and
        raised if x is in units so large that the first step would change nothing.
    eta : float, default 0.25
        A step is rejected if its ratio of actual to predicted reduction is below this, which is
        between 0 and 1.
    gamma : float, default 0.25
        After a rejection the radius is this share, between 0 and 1, of the step's length.
    c_max : float, default inf
        The largest ratio of the theoretical radius to ‖Jᵀr‖.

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
    >>> method = regtrust.methods.RegularizingTR(tau=1.3)
    >>> data = problem.noisy(0.01)
    >>> result = regtrust.solve(problem.model, data, problem.x0, delta=0.01, method=method)
    >>> result.success, problem.error(result.x) < 0.2
    (True, True)
    """

    radius: str = "adaptive"
    tau: float = 1.5  # Not in the slides: chosen, with mu0, to match their iteration counts.
    q: float | None = None
    nu: float = 1.1
    mu0: float = 0.1
    eta: float = 0.25  # Nor are eta and gamma, which have the textbook values.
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
            self.mu = self.visible(method.mu0 * misfit / self.excess_gain()) / misfit
        return min(self.mu * misfit, LARGEST_RADIUS)

    def inner_step(self, linear: Linear) -> Inner:
        found = _exact_step(linear.matrix, linear.residual, self.radius, 1e-3, self.guess)
        self.guess = found.alpha
        return Inner(found.step, found.alpha, found.iterations)

    def accepts(self, trial: Trial) -> bool:
        method = self.method
        if trial.ratio < method.eta:
            # From the step's length, since a radius above an interior step would repeat it.
            self.radius = method.gamma * min(self.radius, self.length)
            return False
        # The slides update μ from the last μ alone: rejections shrink only this iterate's radius.
        if trial.q < method._q:
            self.mu /= 6
        elif trial.q > method.nu * method._q:
            self.mu = min(2 * self.mu, LARGEST_RADIUS)
        return True
