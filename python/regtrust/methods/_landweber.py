"""The nonlinear Landweber iteration, step = −ω·Jᵀr: slow, but the simplest baseline."""

from __future__ import annotations

from dataclasses import dataclass

from regtrust._base.arrays import number
from regtrust._iteration.linear import Linear
from regtrust._iteration.stepper import Trial
from regtrust.methods._base import Method, MethodStepper, Setup
from regtrust.methods._classical import ClassicalStepper, Inner
from regtrust.stopping import Discrepancy


@dataclass(frozen=True, kw_only=True)
class Landweber(Method):
    """The nonlinear Landweber iteration: `method="landweber"`.

    The step is −ω·Jᵀr: gradient descent, slow but the simplest baseline. The default stop is
    `Discrepancy(tau)`.

    Parameters
    ----------
    omega : float, optional
        The first step size ω; by default 1/‖J‖² at the start. It is halved whenever a step would
        not lower the misfit.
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
    >>> method = regtrust.methods.Landweber(tau=1.2)
    >>> data = problem.noisy(0.01)
    >>> result = regtrust.solve(problem.model, data, problem.x0, delta=0.01, method=method)
    >>> result.success, problem.error(result.x) < 0.2
    (True, True)
    """

    omega: float | None = None
    tau: float = 1.5
    _max_iterations = 20_000

    def __post_init__(self) -> None:
        number(self.tau, "tau", 0)
        if self.omega is not None:
            number(self.omega, "omega", 0)

    def _default_stop(self) -> Discrepancy:
        return Discrepancy(self.tau)

    def _stepper(self, setup: Setup) -> MethodStepper:
        return _Stepper(setup, self.omega)


class _Stepper(ClassicalStepper):
    def __init__(self, setup: Setup, omega: float | None) -> None:
        super().__init__(setup)
        self.omega = omega or 0.0

    def inner_step(self, linear: Linear) -> Inner:
        self.omega = self.omega or 1 / linear.norm**2
        return Inner(-self.omega * linear.gradient, iterations=1)

    def accepts(self, trial: Trial) -> bool:
        if trial.ratio <= 0:
            self.omega /= 2
        return trial.ratio > 0
