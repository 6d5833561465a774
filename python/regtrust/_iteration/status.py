"""How a solve ends."""

from __future__ import annotations

from enum import StrEnum
from typing import NamedTuple


class Status(StrEnum):
    """Why a solve ended. Only ``"noise-level"`` and ``"converged"`` are successes."""

    NOISE_LEVEL = "noise-level"
    CONVERGED = "converged"
    STALLED = "stalled"
    MAX_ITERATIONS = "max-iterations"
    STOPPED = "stopped"
    FAILED = "failed"

    @property
    def success(self) -> bool:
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
