"""Goes on where a run has met a fault of the model's, by starting the method again nearby."""

from __future__ import annotations

import math

from regtrust._base.arrays import norm
from regtrust._iteration.roughness import probe
from regtrust._iteration.run import Run
from regtrust._iteration.status import Again, Status, Stop
from regtrust._problem.problem import Point

MOST_RESTARTS = 12  # Each halves a step, and a region that is so near is where the fit wants to be.


def look_closer(run: Run) -> None:
    """Raises `Again` if poor differences, or noise in the model, may be why no step helps."""
    problem, point, start = run.problem, run.point, run.kept[0]
    if point.misfit > 2 * min(run.misfits):  # It has run away, which is no fault of the model's.
        return
    if problem.exact and problem.refine():
        raise Again
    probe(problem, point, start.x - point.x, norm(start.residual - point.residual))


def retreat(run: Run, last: Point) -> Point | None:
    """Half way back from an iterate that has no Jacobian, or further if the model fails there."""
    problem, share = run.problem, 1.0
    for _ in range(MOST_RESTARTS):
        share /= 2
        point = problem.evaluate(problem.feasible(last.x + share * (run.point.x - last.x)))
        if point.misfit < math.inf:
            return point
    return None


def without_jacobian(run: Run, last: Point, error: Exception) -> Stop:
    run.point = run.problem.point(last.x, last.predicted)
    advice = "x is the last iterate that had one. Keep x away from there, with bounds or log."
    return Stop(Status.STALLED, f"The Jacobian fails further on: {error}. {advice}")
