"""The runs of the loop that make up a solve. They share one history, one limit and one observer.

Before the method's own run, runs of the default method may find the wild data, the noise level or
the norm.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple, cast

from regtrust._driver import failure
from regtrust._driver.outliers import Reweighting
from regtrust._iteration.history import History
from regtrust._iteration.loop import Check, iterate
from regtrust._iteration.run import Run
from regtrust._iteration.status import Status, Stop
from regtrust._priors import is_chosen, reweighted
from regtrust._problem.noise import Noise
from regtrust.methods import Auto
from regtrust.methods._base import Method, MethodStepper, Setup
from regtrust.stopping import Discrepancy


class Outcome(NamedTuple):
    run: Run
    stop: Stop
    stepper: MethodStepper

    @property
    def interrupted(self) -> bool:
        return self.stop.status in (Status.STOPPED, Status.MAX_ITERATIONS)


def run_stages(
    method: Method, setup: Setup, default_norm: Any, robust: bool, history: History
) -> Outcome:
    problem, stop = setup.problem, setup.stop
    family = setup.norm if is_chosen(setup.norm) else default_norm

    def explore(sigma: float | None) -> Outcome:
        quadratic = not method._chooses_norm(stop)
        own = Setup(problem, Noise(sigma, problem.m), None, family, quadratic=quadratic)
        return _run(Auto(), own, history, family)

    wild = 0
    if robust:
        with Reweighting(problem) as passes:
            while passes.reweight():
                found = explore(None)
                if found.interrupted:
                    return _during(found, "the search for wild data")
                passes.observe(found.run.point, found.stepper.estimate())
        wild = passes.omit()
        setup = replace(setup, noise=setup.noise._replace(size=problem.m))

    estimates = setup.noise.sigma is None and stop is not None and stop._needs_noise
    chooses = is_chosen(setup.norm) and not method._chooses_norm(stop)
    if estimates or chooses:
        found = explore(setup.noise.sigma or None)
        estimate = found.stepper.estimate()
        if found.interrupted:
            return _during(found, f"the estimate of the {'noise' if estimates else 'norm'}")
        if estimates:
            if not (estimate and found.stop.status.success):  # Its misfit is no measure of noise.
                message = f"The noise could not be estimated. {found.stop.message}"
                return found._replace(stop=found.stop._replace(message=message))
            setup = replace(setup, noise=Noise(estimate.sigma, problem.m))
        if chooses:
            chosen = estimate.choice.gaussian if estimate and estimate.choice else None
            setup = replace(setup, norm=found.stepper.setup.norm, chosen=chosen)

    found = _run(method, setup, history, family)
    return (
        found._replace(stop=found.stop.adding(f"{wild} wild data were left out."))
        if wild
        else found
    )


def _during(found: Outcome, stage: str) -> Outcome:
    return found._replace(stop=found.stop.adding(f"It ended during {stage}."))


def _run(method: Method, setup: Setup, history: History, family: Any) -> Outcome:
    rule, first = setup.stop, method._stepper(setup)
    run = Run(setup.problem, setup.noise, first.metric, history, bool(rule and rule._looks_back))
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
    if not stop.status.success:
        stop = failure.explain(run, stop, watch, stepper.estimate())
    return Outcome(run, stop, stepper)
