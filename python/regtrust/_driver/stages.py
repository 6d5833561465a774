"""The runs of the loop that make up a solve. They share one history, one limit and one observer.

Before the method's own run, runs of the default method may find the noise or the norm.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any, cast

from regtrust._base.arrays import NoJacobian
from regtrust._driver import failure, recovery
from regtrust._driver.adaptation import Outcome, adapt
from regtrust._iteration.history import History
from regtrust._iteration.loop import Check, iterate
from regtrust._iteration.run import Run
from regtrust._iteration.status import OUT_OF_REACH, Again, Status
from regtrust._priors import is_chosen, reweighted
from regtrust.methods import Auto
from regtrust.methods._base import Method, MethodStepper, Setup
from regtrust.stopping import Converged, Discrepancy, _is_exact


def run_stages(
    method: Method, setup: Setup, default_norm: Any, robust: bool, history: History
) -> Outcome:
    problem, stop = setup.problem, setup.stop
    family = setup.norm if is_chosen(setup.norm) else default_norm

    def by_default(own: Setup) -> Outcome:
        return _run(Auto(), own, history, family)

    if isinstance(method, Auto) and stop is None:
        return adapt(setup, robust, by_default)

    estimates = setup.noise.sigma is None and stop is not None and stop._needs_noise
    chooses = is_chosen(setup.norm) and not method._chooses_norm(stop)
    adapts = robust or problem.likelihood.open_levels or problem.likelihood.adapts
    if estimates or chooses or adapts:
        noise, quadratic = problem.noise(setup.noise.sigma or None), not method._chooses_norm(stop)
        found = adapt(Setup(problem, noise, None, family, quadratic=quadratic), robust, by_default)
        estimate = found.estimate
        if found.interrupted:
            stage = f"the estimate of the {'noise' if estimates or adapts else 'norm'}"
            return _during(found, "the search for wild data" if robust else stage)
        sigma = setup.noise.sigma
        if estimates:
            if not (estimate and found.stop.status.success):  # Its misfit is no measure of noise.
                message = f"The noise could not be estimated. {found.stop.message}"
                return found._replace(stop=found.stop._replace(message=message))
            sigma = estimate.sigma
            if _is_exact(problem, found.run.point):  # No method could stop at a level of rounding.
                sigma, problem.exact, setup = 0.0, True, replace(setup, stop=Converged())
        setup = replace(setup, noise=problem.noise(sigma))
        if chooses:
            chosen = estimate.choice.gaussian if estimate and estimate.choice else None
            setup = replace(setup, norm=found.stepper.setup.norm, chosen=chosen)
    return _run(method, setup, history, family)


def _during(found: Outcome, stage: str) -> Outcome:
    return found._replace(stop=found.stop.adding(f"It ended during {stage}."))


def _run(method: Method, setup: Setup, history: History, family: Any) -> Outcome:
    problem, rule, restarts = setup.problem, setup.stop, 0
    while True:
        first, keep_all = method._stepper(setup), bool(rule and rule._looks_back)
        start = setup.start or problem.start()
        run = Run(problem, setup.noise, first.metric, history, keep_all, start)
        try:
            return _iterate(method, setup, run, first, family)
        except NoJacobian as error:
            if (last := history.linearized) is None:
                raise
            point = recovery.retreat(run, last) if restarts < recovery.MOST_RESTARTS else None
            if point is None:
                return Outcome(run, recovery.without_jacobian(run, last, error), first, None)
        except Again:
            point = run.point
        setup, restarts = replace(setup, start=point, resume=None), restarts + 1


def _iterate(method: Method, setup: Setup, run: Run, first: MethodStepper, family: Any) -> Outcome:
    rule = setup.stop
    watch = failure.Watch(family)
    checks: list[Check] = [rule._check] if rule else []
    if isinstance(rule, Discrepancy) and not isinstance(method, Auto):
        checks.insert(0, watch)
    elif reweighted(setup.norm):
        checks = []  # The smooth fit would meet the rule first, so the method applies it itself.
    stop, last = iterate(run, first, checks)
    stepper = cast(MethodStepper, last)
    if not stop.status.success:
        stop = stepper.conclude(run, rule._conclude(run, stop) if rule else stop)
    if stop.status is Status.STALLED and run.problem.difference_fully():
        raise Again
    if stop.status is Status.STALLED and stop is not OUT_OF_REACH:
        recovery.look_closer(run)
    if not stop.status.success:
        stop = failure.explain(run, stop, watch, stepper.estimate())
    return Outcome(run, stop, stepper, stepper.estimate())
