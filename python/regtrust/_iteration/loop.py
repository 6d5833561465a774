"""The one outer loop, which every method and stopping rule shares."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from regtrust._base.arrays import Array
from regtrust._iteration.status import Finished, Status
from regtrust._problem.noise import Noise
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


def iterate(
    run: Run, checks: list[Callable[[Run], None]], limit: int, observe: Callable[[Run], None] | None
) -> Finished:
    """Steps until one of the `checks`, the method or the observer raises `Finished`."""
    stepper = run.stepper
    try:
        while True:
            for check in checks:
                check(run)
            if run.nit >= limit:
                advice = "raise max_iterations, or start nearer the solution"
                return Finished(Status.MAX_ITERATIONS, f"No stop in {limit} iterations; {advice}.")
            stepper.begin(run.point)
            accepted = False
            while not accepted:
                trial = stepper.try_step()
                try:
                    accepted = stepper.judge(trial)
                finally:
                    run.trials.append(trial.record(accepted))
                    run.inner_alphas.append(trial.alphas)
            run.advance(trial.point)
            if observe:
                observe(run)
    except Finished as finished:
        return finished.with_traceback(None)


@dataclass(eq=False)
class Run:
    """What a solve has done so far."""

    problem: Problem
    noise: Noise
    stepper: Any
    point: Point
    keep_all: bool = False  # Whether a stopping rule may ask for any iterate.
    nit: int = 0
    trials: list[tuple[float, ...]] = field(default_factory=list)
    inner_alphas: list[Array | None] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.misfits = [self.point.misfit]
        self.kept = {0: self.point}
        self._lowest_kept = self.point.misfit

    def advance(self, point: Point) -> None:
        self.point = point
        self.nit += 1
        self.misfits.append(point.misfit)
        # A failed solve falls back on an earlier iterate; one per 5% of misfit is enough for that.
        if self.keep_all or point.misfit < 0.95 * self._lowest_kept:
            self.kept[self.nit] = point
            self._lowest_kept = point.misfit


class State:
    """What a callback or a user's stopping rule sees of the current iterate. It is read-only."""

    __slots__ = ("_nit", "_point", "_run", "_trials")

    def __init__(self, run: Run) -> None:
        self._run, self._point, self._nit, self._trials = run, run.point, run.nit, len(run.trials)

    @property
    def x(self) -> Array:
        return _read_only(self._run.problem.to_user(self._point.x))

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
        return {
            k: _read_only(row) for k, row in history_of(self._run.trials[: self._trials]).items()
        }


def _read_only(array: Array) -> Array:
    array.flags.writeable = False
    return array
