"""The default method: a trust region on a Tikhonov functional that the data choose.

At each iterate the linearized data d = J(x − reference) − r are treated as a Gaussian prior plus
noise. The norm, its weight α and the noise level are those of highest marginal likelihood, and the
step goes toward the minimizer of ‖r + Jp‖² + α‖x + p − reference‖². A few unrelated parameters need
no prior, and get plain least squares.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

from regtrust._iteration.linear import FEW_UNKNOWNS
from regtrust._priors import is_chosen
from regtrust.methods._auto.least_squares import LeastSquares
from regtrust.methods._auto.stepper import AutoStepper
from regtrust.methods._base import Method, Setup, Stepper
from regtrust.methods._regularizing_tr import RegularizingTR
from regtrust.stopping import Converged, Discrepancy, _Rule


@dataclass(frozen=True)
class Auto(Method):
    """The most accurate method, with nothing to tune.

    With a stopping rule other than `Discrepancy` or `Converged`, it chooses only the norm, and
    offers the rule ever closer fits in that norm.
    """

    _max_iterations = 2000  # For hard well-posed fits; a regularized one gives up far sooner.

    def _default_stop(self) -> None:
        return None

    def _chooses_norm(self, stop: _Rule | None) -> bool:
        return stop is None or isinstance(stop, Discrepancy | Converged)

    def _stepper(self, setup: Setup) -> Stepper:
        if isinstance(setup.stop, Converged) and setup.problem.x0.size <= FEW_UNKNOWNS:
            return LeastSquares(replace(setup, norm="l2") if is_chosen(setup.norm) else setup)
        if self._chooses_norm(setup.stop):
            return AutoStepper(setup)
        return RegularizingTR(q=0.7, mu0=1.0)._stepper(setup)
