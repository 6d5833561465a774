"""The one outer loop, which every method and stopping rule shares."""

from __future__ import annotations

import math
from collections.abc import Callable

from regtrust._base.arrays import Array, dot, norm
from regtrust._iteration.history import State
from regtrust._iteration.roughness import Roughness
from regtrust._iteration.run import Run
from regtrust._iteration.status import Status, Stop
from regtrust._iteration.stepper import Step, Stepper, Trial

Check = Callable[[Run], Stop | None]


def iterate(run: Run, stepper: Stepper, checks: list[Check]) -> tuple[Stop, Stepper]:
    """Steps until something says stop. Returns that, and the stepper that was then at work."""
    history, roughness = run.history, Roughness(run.problem)
    stop = _first_stop(run, checks)
    if stop is None and not history.limit and not run.point.misfit <= run.noise.ceiling:
        stop = _at_limit(history.limit)  # And no Jacobian need be paid for.
    while stop is None:
        step = stepper.propose(run.local)
        if isinstance(step, Stepper):
            stepper = step
            (run.restart if stepper.starts_afresh else run.measure_by)(stepper.metric)
        elif isinstance(step, Stop):
            stop = step
        elif history.nit >= history.limit:
            stop = _at_limit(history.limit)
        elif not math.isfinite(norm(step.x)):
            stop = Stop(Status.STALLED, "The step overflowed.")
        elif _attempt(run, stepper, step, roughness):
            stop = _observe(run) or _first_stop(run, checks)
    return stop, stepper


def _at_limit(limit: int) -> Stop:
    advice = "raise max_iterations, or start nearer the solution"
    return Stop(Status.MAX_ITERATIONS, f"No stop in {limit} iterations; {advice}.")


def _first_stop(run: Run, checks: list[Check]) -> Stop | None:
    for check in checks:
        if stop := check(run):
            return stop
    return None


def _observe(run: Run) -> Stop | None:
    history = run.history
    if history.observe is None:
        return None
    return history.observe(State(run.problem, run.point, history.nit, history))


def _attempt(run: Run, stepper: Stepper, step: Step, roughness: Roughness) -> bool:
    trial = _evaluate(run, step.x)
    accepted = stepper.update(trial)
    size, radius, alpha = trial.point.residual_norm, step.radius, step.alpha
    run.history.trials.append(
        (size, radius, alpha, trial.ratio, trial.q, accepted, step.iterations)
    )
    run.history.inner_alphas.append(step.alphas)
    if accepted:
        run.advance(trial.point)
    else:
        roughness.observe(run.point, trial)
    return accepted


def _evaluate(run: Run, x: Array) -> Trial:
    """Tries the feasible point nearest to x."""
    problem, point = run.problem, run.point
    if problem.constrained:
        x = problem.feasible(x)
    image = run.local.J @ (x - point.x)
    new = problem.evaluate(x)
    # Differences of squares are factored, to keep their digits when they are small.
    linear = point.residual + image
    predicted, actual = -0.5 * dot(image, linear + point.residual), -math.inf
    if new.misfit < math.inf:
        actual = 0.5 * dot(point.residual - new.residual, point.residual + new.residual)
    ratio = actual / predicted if predicted > 0 else -math.inf
    return Trial(new, image, predicted, actual, ratio, norm(linear) / (point.misfit or math.inf))
