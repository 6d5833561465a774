"""Stopping rules. For an ill-posed problem, when to stop is half of the regularization."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from regtrust._base.arrays import Array, norm, number
from regtrust._iteration.loop import Run, State
from regtrust._iteration.status import Finished, Status

__all__ = ["Converged", "Discrepancy", "GradientDiscrepancy", "LCurve", "QuasiOptimality"]


class _Rule:
    _needs_noise = False
    _looks_back = False  # It may return an earlier iterate.

    def _check(self, run: Run) -> None:
        """Raises `Finished` to stop."""

    def _conclude(self, run: Run, finished: Finished) -> Finished:
        """The last word, when the loop has ended without success."""
        return finished


@dataclass(frozen=True)
class Discrepancy(_Rule):
    """Morozov's principle: stop at the first iterate with ‖F(x) − y‖ ≤ τδ."""

    tau: float = 1.1
    _needs_noise = True

    def __post_init__(self) -> None:
        number(self.tau, "tau", 0)

    def _check(self, run: Run) -> None:
        if run.point.misfit <= self.tau * run.noise.delta:
            message = f"The misfit is within {self.tau:g} times the noise level."
            raise Finished(Status.NOISE_LEVEL, message)


@dataclass(frozen=True)
class GradientDiscrepancy(_Rule):
    """Stop at ‖Jᵀ(F(x) − y)‖ ≤ τ‖J‖δ, which allows for a residual that no x removes.

    This is (37) of Bellavia and Riccietti, with the adaptive factor of their section 6.
    """

    tau: float = 0.1
    _needs_noise = True

    def __post_init__(self) -> None:
        number(self.tau, "tau", 0)

    def _check(self, run: Run) -> None:
        linear = run.stepper.linearize(run.point)
        slope, level = norm(linear.gradient), self.tau * linear.norm * run.noise.delta
        # A start at a stationary point, such as a saddle, has not been fitted to anything.
        stuck = run.nit == 0 and slope == 0 and run.point.misfit > run.noise.ceiling
        if slope <= level and not stuck:
            raise Finished(Status.NOISE_LEVEL, "The gradient is within the noise level.")


@dataclass(frozen=True)
class Converged(_Rule):
    """Run to the least-squares minimum: for exact data, or a well-posed fit."""

    def _check(self, run: Run) -> None:
        if run.point.misfit <= 1e-14 * run.problem.data_norm:
            raise Finished(Status.CONVERGED, "The model fits the data to rounding.")
        if run.nit and self._is_minimum(run, 1e-11, 1.0):
            raise Finished(Status.CONVERGED, "The gradient vanishes: x minimizes the misfit.")

    def _conclude(self, run: Run, finished: Finished) -> Finished:
        # No step can be seen to help once the gradient nears the root of the model's rounding.
        tolerance = max(1e-5, 10 * math.sqrt(run.problem.precision))
        if finished.status is Status.STALLED and self._is_minimum(run, tolerance, 1e3):
            return Finished(Status.CONVERGED, "No step lowers the misfit: x minimizes it.")
        return finished

    @staticmethod
    def _is_minimum(run: Run, tolerance: float, roundings: float) -> bool:
        rounding = roundings * run.problem.precision * run.problem.data_norm
        reducible = run.stepper.linearize(run.point).reducible()
        return reducible is not None and reducible <= tolerance * run.point.misfit + rounding


class _Heuristic(_Rule):
    """A rule that needs no noise level: it iterates into the noise, then looks back.

    Noise shows as a long move of x that barely lowers the misfit. A problem so mildly ill-posed
    that its noise is cheap to fit gives no such sign, and is fitted closely.
    """

    _looks_back = True
    _STAGE = 1.02  # Iterates are compared once the misfit or the distance moves by this ratio.
    _PATIENCE = 10.0  # Stop when |dx / d log misfit| is this far above its least.
    _PLATEAU = 2.0  # The iterate returned has a misfit within this ratio of the lowest.

    def _choose(self, products: Array, sensitivities: Array, m: int) -> int:
        raise NotImplementedError

    def _curve(self, run: Run) -> tuple[list[int], Array, Array, Array]:
        """Iterates on the plateau: index, misfit, distance from the start, and sensitivity."""
        start, lowest = run.kept[0], min(run.misfits)
        rows, last, reach = [], start, 0.0
        for index, point in run.kept.items():
            if point.misfit >= last.misfit:
                continue
            moved = norm(point.x - last.x)
            if point.misfit * self._STAGE < last.misfit or moved > (self._STAGE - 1) * reach:
                reach = norm(point.x - start.x)
                if point.misfit <= self._PLATEAU * lowest:
                    gain = math.log(last.misfit / max(point.misfit, 1e-300))
                    rows.append((index, point.misfit, reach, moved / gain))
                last = point
        table = np.array(rows).reshape(-1, 4).T
        return table[0].astype(int).tolist(), table[1], table[2], table[3]

    def _check(self, run: Run) -> None:
        # Looking back costs a pass over the iterates, so long runs do it at growing intervals.
        if run.nit % (1 + run.nit // 25) == 0:
            self._decide(run, final=run.point.misfit <= 1e-12 * run.misfits[0])

    def _decide(self, run: Run, final: bool) -> None:
        indices, misfits, distances, sensitivities = self._curve(run)
        if not indices:
            return
        # A plateau at the very start is a slow first few steps, not noise.
        settled = sensitivities[-1] > self._PATIENCE * sensitivities.min()
        if final or (settled and len(indices) > 3 and misfits[-1] > 0.97 * misfits[-3]):
            index = indices[self._choose(misfits * distances, sensitivities, run.problem.m)]
            raise Finished(Status.CONVERGED, f"{type(self).__name__} chose iterate {index}.", index)

    def _conclude(self, run: Run, finished: Finished) -> Finished:
        flat = run.misfits[-1] > 0.9 * run.misfits[run.nit // 2]
        ended = finished.status is Status.STALLED or (
            finished.status is Status.MAX_ITERATIONS and flat
        )
        try:
            if ended and min(run.misfits) < 0.9 * run.misfits[0]:
                self._decide(run, final=True)
        except Finished as chosen:
            return chosen
        return finished


@dataclass(frozen=True)
class QuasiOptimality(_Heuristic):
    """Return the iterate at which x changes least: the least ‖Δx‖ per change of log misfit.

    Dividing by the change of misfit makes the rule independent of a method's step lengths.
    """

    def _choose(self, products: Array, sensitivities: Array, m: int) -> int:
        # The sensitivity falls until the misfit levels off; take the last iterate before it rises.
        calm = np.flatnonzero(sensitivities <= 2 * sensitivities.min())
        return int(calm[-1])


@dataclass(frozen=True)
class LCurve(_Heuristic):
    """Return the corner of log ‖x − x0‖ against log misfit: where their product levels off."""

    def _choose(self, products: Array, sensitivities: Array, m: int) -> int:
        # Past the corner the product still creeps down, by about as much as noise varies.
        return int(np.argmax(products <= (1 + 1.5 / math.sqrt(m)) * products.min()))


class _UserRule(_Rule):
    _looks_back = True

    def __init__(self, function: Callable[[State], Any]) -> None:
        self.function = function

    def _check(self, run: Run) -> None:
        answer = self.function(State(run))
        if answer is None:
            return
        if isinstance(answer, bool | np.bool_) or not hasattr(answer, "__index__"):
            raise TypeError(f"stop must return None or the index of an iterate, not {answer!r}")
        index = operator.index(answer)
        if not -run.nit - 1 <= index <= run.nit:
            raise ValueError(f"stop returned {index}, but the iterates run from 0 to {run.nit}")
        index %= run.nit + 1
        raise Finished(Status.CONVERGED, f"The stopping rule chose iterate {index}.", index)


def _as_rule(stop: Any) -> _Rule:
    if isinstance(stop, _Rule):
        return stop
    if isinstance(stop, type) or not callable(stop):
        raise TypeError(
            f"stop must be a rule such as Discrepancy(1.1), or a function, not {stop!r}"
        )
    return _UserRule(stop)
