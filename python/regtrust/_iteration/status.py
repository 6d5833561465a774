"""How a solve ends."""

from __future__ import annotations

from enum import StrEnum
from typing import NamedTuple


class Status(StrEnum):
    """Why a solve ended: the string enum of `Result.status`.

    Attributes
    ----------
    NOISE_LEVEL : str
        `"noise-level"`, a success: the misfit is what noise explains.
    CONVERGED : str
        `"converged"`, a success: a least-squares minimum, or the iterate that a rule chose.
    STALLED : str
        `"stalled"`: no step helps, or the noise level is out of reach.
    MAX_ITERATIONS : str
        `"max-iterations"`: the limit was reached.
    STOPPED : str
        `"stopped"`: the callback or Ctrl-C ended it.
    FAILED : str
        `"failed"`: the problem raised an exception, in `solve_many` or as an exception's
        `regtrust_result`.

    Examples
    --------
    >>> from regtrust import Status
    >>> Status.NOISE_LEVEL == "noise-level"
    True
    >>> [str(status) for status in Status if status.success]
    ['noise-level', 'converged']
    """

    NOISE_LEVEL = "noise-level"
    CONVERGED = "converged"
    STALLED = "stalled"
    MAX_ITERATIONS = "max-iterations"
    STOPPED = "stopped"
    FAILED = "failed"

    @property
    def success(self) -> bool:
        """Whether this is `"noise-level"` or `"converged"`."""
        return self is Status.NOISE_LEVEL or self is Status.CONVERGED


class Again(Exception):
    """More is known of the model, and the run is worth starting again from where it is."""


class Stop(NamedTuple):
    """What a method or a stopping rule returns to end the loop."""

    status: Status
    message: str
    iterate: int = -1  # The one to return, if not the last.

    def adding(self, sentence: str) -> Stop:
        return self._replace(message=f"{self.message} {sentence}")


AT_NOISE_LEVEL = Stop(Status.NOISE_LEVEL, "The misfit is at the noise level.")
OUT_OF_REACH = Stop(Status.STALLED, "The noise level is out of reach.")
