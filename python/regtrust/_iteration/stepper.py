"""What the outer loop asks of a method."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

from regtrust._base.arrays import Array
from regtrust._iteration.metric import Metric
from regtrust._iteration.run import Linearization, Run
from regtrust._iteration.status import Stop
from regtrust._problem.problem import Point


class Step(NamedTuple):
    """Where a method wants to go, and what the history records of how it chose."""

    x: Array
    radius: float = math.nan
    alpha: float = math.nan
    iterations: int = 0
    alphas: Array | None = None


@dataclass(slots=True)
class Trial:
    """A step that has been tried. A method with its own `ratio` or `q` overwrites them."""

    point: Point
    image: Array  # J·step
    predicted_reduction: float  # Of ½‖residual‖², as is the next.
    actual_reduction: float
    ratio: float
    q: float  # ‖residual + J·step‖ / ‖residual‖


class Stepper:
    """The state of a method during one run."""

    metric: Metric
    starts_afresh = False  # Whether it takes over from x0, and not from the last iterate.

    def propose(self, local: Linearization) -> Step | Stop | Stepper:
        """The next step to try, the end, or another method to go on with."""
        raise NotImplementedError

    def update(self, trial: Trial) -> bool:
        """Whether to accept the step; this is where the radius changes."""
        raise NotImplementedError

    def conclude(self, run: Run, stop: Stop) -> Stop:
        """The last word, when the loop has ended without success."""
        return stop
