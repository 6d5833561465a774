"""The record of a whole solve, which may take several runs of the loop."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from regtrust._base.arrays import Array
from regtrust._iteration.status import Stop
from regtrust._problem.problem import Point, Problem

HISTORY = {
    "residual_norm": float,
    "radius": float,
    "alpha": float,
    "ratio": float,
    "q": float,
    "accepted": bool,
    "inner_iterations": int,
}


def history_of(trials: list[tuple[float, ...]]) -> dict[str, Array]:
    table = np.array(trials, dtype=float).reshape(-1, len(HISTORY))
    return {name: table[:, k].astype(kind) for k, (name, kind) in enumerate(HISTORY.items())}


@dataclass(eq=False)
class History:
    """Every run counts toward the one `limit`, and shows its iterates to the one observer."""

    limit: int
    observe: Callable[[State], Stop | None] | None = None
    nit: int = 0
    trials: list[tuple[float, ...]] = field(default_factory=list)
    inner_alphas: list[Array | None] = field(default_factory=list)
    linearized: Point | None = None  # The last iterate that a step was taken from.
    latest: Point | None = None


class State:
    """What a callback or a user's stopping rule sees of the current iterate. It is read-only."""

    __slots__ = ("_nit", "_point", "_problem", "_rows", "_trials")

    def __init__(
        self, problem: Problem, point: Point, nit: int, history: History, first_trial: int = 0
    ) -> None:
        self._problem, self._point, self._nit = problem, point, nit
        self._trials, self._rows = history.trials, slice(first_trial, len(history.trials))

    @property
    def x(self) -> Array:
        return _read_only(self._problem.to_user(self._point.x))

    @property
    def predicted(self) -> Array:
        return _read_only(self._point.predicted.copy())

    @property
    def residual_norm(self) -> float:
        return self._point.residual_norm

    @property
    def nit(self) -> int:
        return self._nit

    @property
    def history(self) -> dict[str, Array]:
        return {k: _read_only(row) for k, row in history_of(self._trials[self._rows]).items()}


def _read_only(array: Array) -> Array:
    array.flags.writeable = False
    return array
