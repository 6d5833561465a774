"""How a solve ends."""

from __future__ import annotations

from enum import StrEnum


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


class Finished(Exception):
    """Raised by a method or a stopping rule to end the loop, on iterate `index` if not the last."""

    def __init__(self, status: Status, message: str, index: int = -1) -> None:
        self.status, self.message, self.index = status, message, index
