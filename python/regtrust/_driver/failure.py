"""Finds why a solve did not succeed, and which iterate is still worth returning."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from regtrust._base.arrays import norm
from regtrust._iteration.loop import Run
from regtrust._iteration.status import Finished, Status

_PLATEAU_STEPS, _PLATEAU_GAIN = 8, 0.97
_RUNAWAY_GAIN = 0.4


class Watch:
    """Ends a run that creeps into the noise, toward a level that the data do not support."""

    def __init__(self, estimate: Callable[[], Run], active: bool) -> None:
        self._estimate, self._active, self._suspicious = estimate, active, False

    @cached_property
    def supported(self) -> Run:
        """The default method's solve at the noise level that the data show."""
        return self._estimate()

    @property
    def supported_sigma(self) -> float:
        return self.supported.stepper.estimate_sigma() or 0.0

    def __call__(self, run: Run) -> None:
        if not self._active or run.nit < 2:
            return
        # The estimate costs a solve, so it waits for a sign of noise.
        self._suspicious = self._suspicious or _on_plateau(run) or _running_away(run)
        if self._suspicious:
            supported = self.supported_sigma * math.sqrt(run.noise.size)
            if supported > max(run.point.misfit / 1.1, 1.5 * run.noise.ceiling):
                raise Finished(Status.STALLED, "The noise level is out of reach.")


def _on_plateau(run: Run) -> bool:
    misfits = run.misfits
    slow = run.nit > _PLATEAU_STEPS and misfits[-1] > _PLATEAU_GAIN * misfits[-1 - _PLATEAU_STEPS]
    return slow and misfits[-1] < 0.9 * misfits[0]


def _running_away(run: Run) -> bool:
    """Whether x has gone several times as far as an earlier iterate, for little gain."""
    start, now = run.kept[0], run.point
    similar = (p for k, p in run.kept.items() if k and p.misfit < now.misfit / _RUNAWAY_GAIN)
    earlier = next(similar, now)
    further = norm(now.x - start.x) / (norm(earlier.x - start.x) or math.inf)
    return further > 3 and start.misfit - now.misfit < further / 2 * (start.misfit - earlier.misfit)


def explain(run: Run, finished: Finished, watch: Watch, own_estimate: bool) -> Finished:
    """Adds the cause and what to try. With `own_estimate`, the method found the noise itself."""
    status, message = finished.status, finished.message
    if status is Status.STOPPED:
        return finished
    if status is Status.STALLED and _jacobian_disagrees(run):
        advice = "The Jacobian disagrees with the model; test it with regtrust.check_jacobian."
        return Finished(status, f"{message} {advice}", _first_within(run, 1.0, 0.0))
    if (
        status is Status.STALLED
        and run.nit == 0
        and not run.stepper.linearize(run.point).gradient.any()
    ):
        return Finished(
            status, "The gradient vanishes at x0, or points out of bounds; try another x0."
        )
    if status is Status.MAX_ITERATIONS:
        return finished
    if not run.noise.sigma or run.nit == 0:
        return Finished(
            status, f"{message} Try another x0, or x_scale.", _first_within(run, 1.0, 0.0)
        )

    supported = (run.stepper.estimate_sigma() if own_estimate else watch.supported_sigma) or 0.0
    index = finished.index if own_estimate else _last_sensible(run, watch)
    if supported < 1.1 * run.noise.sigma and not own_estimate:
        advice = "The data do support this noise level; try method='auto', or a nearer x0."
    else:
        advice = (
            f"The data support sigma = {supported * run.problem.typical_sigma:.3g}, which is "
            f"{supported / run.noise.sigma:.3g} times the level given. Raise it or leave it out, "
            "or check the model, the bounds and x0."
        )
    return Finished(status, f"{message} {advice}", index)


def _last_sensible(run: Run, watch: Watch) -> int:
    """The first iterate at the supported level, or an earlier one if that leapt into the noise."""
    index = _first_within(run, 1.1, watch.supported_sigma * math.sqrt(run.noise.size))
    start = run.kept[0].x
    reach = 1.1 * norm(watch.supported.point.x - start)
    return max(k for k, point in run.kept.items() if k <= index and norm(point.x - start) <= reach)


def _first_within(run: Run, factor: float, level: float) -> int:
    """The first iterate within `factor` of this misfit, or of the lowest if that is higher."""
    run.kept[run.nit] = run.point
    enough = factor * max(level, min(point.misfit for point in run.kept.values()))
    return next(index for index, point in run.kept.items() if point.misfit <= enough)


def _jacobian_disagrees(run: Run) -> bool:
    """Compares J with the model along the descent direction at the start, at three step lengths."""
    problem, start = run.problem, run.kept[0]
    if problem.jac is None:
        return False
    J = problem.jacobian(start)
    descent = -(start.residual @ J)
    image = J @ descent
    effect = norm(image)
    if not 0 < effect < math.inf:
        return False
    # An operator's adjoint can be wrong by itself.
    if abs(image @ start.residual + descent @ descent) > 0.01 * (descent @ descent):
        return True
    errors = []
    for share in (1e-3, 1e-5, 1e-7):
        x = problem.feasible(start.x + share * start.misfit / effect * descent)
        image = J @ (x - start.x)
        if not image.any():
            return False
        errors.append(norm(problem.evaluate(x).residual - start.residual - image) / norm(image))
        if errors[-1] < 0.1:
            return False
    return bool(np.isfinite(errors).any())
