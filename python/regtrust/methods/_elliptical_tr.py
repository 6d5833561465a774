"""An elliptical trust region, for problems whose residual does not vanish at the solution.

S. Bellavia and E. Riccietti, On an elliptical trust-region procedure for ill-posed nonlinear
least-squares problems, Algorithms 3.1 and 5.1 and section 6.

With B = JᵀJ and g = Jᵀr, the step is p = B^½·z, where (B² + λI)z = −B^½·g and ‖z‖ ≤ radius. The
paper takes B^½ from the SVD of J; large problems here take it in a Golub–Kahan subspace.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

from regtrust._base.arrays import Array, choice, norm, number
from regtrust._iteration.linear import Linear
from regtrust._iteration.stepper import Trial
from regtrust.methods._base import Method, MethodStepper, Setup
from regtrust.methods._classical import ClassicalStepper, Inner
from regtrust.stopping import GradientDiscrepancy


@dataclass(frozen=True, kw_only=True)
class EllipticalTR(Method):
    """Bellavia and Riccietti's elliptical trust region: `method="elliptical-tr"`.

    It suits data that no x fits. With B = JᵀJ and g = Jᵀr, the step is p = B^½·z, and the radius
    bounds ‖z‖. The q-condition is ‖Bp + g‖ ≥ q‖g‖, and the default stop is
    `GradientDiscrepancy(0.1)`. With `bounds` or `project`, no step with a finite misfit is
    rejected, as in Algorithm 5.1.

    Parameters
    ----------
    radius : {"adaptive", "theoretical"}, default "adaptive"
        `"adaptive"` is μ‖B^½·g‖. μ falls sixfold after an accepted step that breaks the q-condition
        or has a ratio below `eta2`, and otherwise doubles if ‖Bp + g‖ > `nu`·q‖g‖.
        `"theoretical"` is (33), with μ = (1 − q)/‖B‖² and none of the limits below.
    q : float, default 0.8
        The share of the gradient that a step should leave, between 0 and 1.
    eta : float, default 0.1
        A step is rejected if its ratio of actual to predicted reduction is below this, which is
        between 0 and 1.
    eta2 : float, default 0.25
        μ falls after an accepted step with a ratio below this, which is between 0 and 1.
    gamma : float, default 0.25
        After a rejection the radius is this share, between 0 and 1, of ‖z‖.
    nu : float, default 1.1
        The margin over q, at least 1, past which μ doubles.
    mu0 : float, default 0.1
        The first μ. It is divided by ‖J‖⁴ if ‖J‖ is over 6, and raised to at least 1e-8/‖J‖⁴.
    mu_max : float, optional
        μ doubles no further than this. By default 1e5/min(1, ‖J‖)⁴ at the start, which widens the
        paper's 1e5 for a small Jacobian.
    min_radius : float, default 1e-12
        The least radius of the first trial from an iterate.
    max_radius : float, optional
        The largest radius. By default 1e4·max(1, ‖r‖/‖J‖²) at the start, which widens the paper's
        1e4.

    Raises
    ------
    ValueError
        If a constant is outside its range.
    TypeError
        If a numerical constant is not a number.

    References
    ----------
    S. Bellavia and E. Riccietti, *On an elliptical trust-region procedure for ill-posed nonlinear
    least-squares problems*, Algorithms 3.1 and 5.1, and section 6.

    Examples
    --------
    No conductivity fits these data, so the residual stays far above the noise.

    >>> import regtrust
    >>> problem = regtrust.problems.get("6.3", 20)
    >>> method = regtrust.methods.EllipticalTR()
    >>> data = problem.noisy(0.01)
    >>> result = regtrust.solve(problem.model, data, problem.x0, delta=0.01, method=method)
    >>> result.success, round(result.residual_norm, 1)
    (True, 0.5)
    """

    radius: str = "adaptive"
    q: float = 0.8
    eta: float = 0.1
    eta2: float = 0.25
    gamma: float = 0.25  # The textbook value: the paper gives none.
    nu: float = 1.1
    mu0: float = 0.1
    mu_max: float | None = None
    min_radius: float = 1e-12
    max_radius: float | None = None

    def __post_init__(self) -> None:
        choice(self.radius, "radius", ("adaptive", "theoretical"))
        for name in ("q", "eta", "eta2", "gamma"):
            number(getattr(self, name), name, 0, 1)
        number(self.nu, "nu", 1, closed=True)
        number(self.mu0, "mu0", 0)
        if self.mu_max is not None:
            number(min(self.mu_max, 1), "mu_max", 0)
        largest = math.inf if self.max_radius is None else self.max_radius
        number(self.min_radius, "min_radius", 0, largest, closed=True)

    @property
    def _max_iterations(self) -> int:  # type: ignore[override]
        return 1000 if self.radius == "adaptive" else 20_000

    def _default_stop(self) -> GradientDiscrepancy:
        return GradientDiscrepancy(0.1)

    def _stepper(self, setup: Setup) -> MethodStepper:
        return _Stepper(setup, self)


class _Stepper(ClassicalStepper):
    projects_plainly = True

    def __init__(self, setup: Setup, method: EllipticalTR) -> None:
        super().__init__(setup)
        self.method, self.mu = method, method.mu0
        self.z_length = self.gradient_share = self.mu_max = self.max_radius = math.nan

    def first_radius(self) -> float:
        method, linear = self.method, self.linear
        slope = norm(linear.matrix @ linear.gradient)  # ‖B^½·g‖
        if method.radius == "theoretical":
            return (1 - method.q) / linear.norm**4 * slope
        if math.isnan(self.mu_max):
            self.mu /= self.excess_gain() ** 4
            self.mu = max(self.mu, 1e-8 / linear.norm**4)  # Less would be lost in rounding.
            # Ours: the paper's limits are widened, as μ scales with 1/‖J‖⁴ and z with ‖r‖/‖J‖².
            # Problem 6.1 matches its Figure 5 only so; with μ ≤ 1e5 it crawls short of the stop.
            self.mu_max = method.mu_max or 1e5 / min(linear.norm, 1) ** 4
            self.max_radius = method.max_radius or 1e4 * max(1, self.point.misfit / linear.norm**2)
        return min(max(self.mu * slope, method.min_radius), self.max_radius)

    def inner_step(self, linear: Linear) -> Inner:
        return Inner(*linear.filtered(self._filter))

    def _filter(self, values: Array, residual: Array, outside: float) -> tuple[Array, float]:
        """(23) and (24), with Newton's method on 1/‖z‖ = 1/radius from the left of its root."""
        squares, shift = (values / values[0]) ** 2, 0.0
        bound = self.radius * values[0] ** 2
        for _ in range(200):
            z = -squares * residual / (squares**2 + shift)
            length = norm(z)
            if length <= bound * (1 + 1e-10):
                break
            shift += (length / bound - 1) / ((z / length) ** 2 / (squares**2 + shift)).sum()
        self.z_length = length / values[0] ** 2
        left = shift / (squares**2 + shift)
        self.gradient_share = norm(left * values * residual) / norm(values * residual)
        return values * z / values[0] ** 2, shift * values[0] ** 4

    def accepts(self, trial: Trial) -> bool:
        method = self.method
        trial.q = self.gradient_share
        untested = self.problem.constrained and trial.point.misfit < math.inf
        if trial.ratio < method.eta and not untested:
            self.radius = method.gamma * min(self.radius, self.z_length)
            return False
        if trial.q < method.q or trial.ratio < method.eta2:
            self.mu /= 6
        elif trial.q > method.nu * method.q:
            self.mu = min(2 * self.mu, self.mu_max)
        return True
