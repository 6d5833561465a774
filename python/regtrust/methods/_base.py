"""What every method is given, and what it reports besides x."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from regtrust._iteration.stepper import Stepper
from regtrust._posterior.evidence import Estimate
from regtrust._priors import build_prior
from regtrust._priors.base import Gaussian, Prior
from regtrust._problem.noise import Noise
from regtrust._problem.problem import Point, Problem
from regtrust.stopping import Converged, _Rule


@dataclass(frozen=True, slots=True)
class Setup:
    problem: Problem
    noise: Noise
    stop: _Rule | None
    norm: Any
    chosen: Gaussian | None = None  # The member of a family of norms, if it is chosen already.
    quadratic: bool = False  # Whether the norm must stay so, for a method that takes no other.
    start: Point | None = None  # In place of x0.
    resume: Estimate | None = None  # What the run that ended there had found.

    def prior(self, spectral: bool = False) -> Prior:
        return build_prior(self.norm, self.problem.shape, self.problem.units, spectral=spectral)

    def gaussian(self) -> Gaussian:
        return self.chosen or self.prior().first()


class Method:
    """A method's constants. Its stepper holds the state of one run."""

    _max_iterations = 300

    def _default_stop(self) -> _Rule | None:
        raise NotImplementedError

    def _chooses_norm(self, stop: _Rule | None) -> bool:
        """Whether it needs no earlier run to settle a norm that is left to the data."""
        return False

    def _stepper(self, setup: Setup) -> MethodStepper:
        raise NotImplementedError


class MethodStepper(Stepper):
    kind: Any = "none"  # What to report of the prior, if the fit is well posed.

    def __init__(self, setup: Setup) -> None:
        self.setup, self.problem = setup, setup.problem
        self.well_posed = isinstance(setup.stop, Converged)  # x has no prior.

    def estimate(self) -> Estimate | None:
        """What the data say of the noise and the prior, if the method has asked them."""
        return None
