"""Finds what the user left open about the noise, in turn with the default method's fit.

After each run the noise, and the set of wild data, are refitted to the linearized problem. If they
have changed, another run follows.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from regtrust._driver import correlation
from regtrust._driver.outliers import Screening
from regtrust._driver.warnings import pull_on_bounds
from regtrust._iteration.run import Run
from regtrust._iteration.status import Status, Stop
from regtrust._likelihoods.poisson import Counts
from regtrust._posterior.evidence import Estimate
from regtrust._posterior.explanation import Explanation
from regtrust.methods._base import MethodStepper, Setup

_RUNS = 5  # Of each phase. Most need two, and with a limit two likely noises cannot cycle.
_MOSTLY = 0.8  # Without bounds, the ripples beside a peak take up to a fifth of it.
_FLOOR = 2.0  # Times the mean. With less, the first fit's ripples would be built into the prior.


class Outcome(NamedTuple):
    run: Run
    stop: Stop
    stepper: MethodStepper
    estimate: Estimate | None

    @property
    def interrupted(self) -> bool:
        return self.stop.status in (Status.STOPPED, Status.MAX_ITERATIONS)


def adapt(setup: Setup, robust: bool, run: Callable[[Setup], Outcome]) -> Outcome:
    """The last run, which has the noise that the problem is left with."""
    search, likelihood = _Search(setup, robust, run), setup.problem.likelihood
    counted = all(isinstance(own, Counts) for own in likelihood.sets)
    if robust or counted or likelihood.open_levels:
        search.weigh()
    else:
        search.fit()
    search.settle()
    if counted and search.scale_to_source():
        search.settle()
    return search.found


class _Search:
    found: Outcome

    def __init__(self, setup: Setup, robust: bool, run: Callable[[Setup], Outcome]) -> None:
        self._setup, self._run, self._problem = setup, run, setup.problem
        self._screening = Screening(setup.problem, not setup.quadratic) if robust else None

    def fit(self, after: Explanation | None = None, **changes: Any) -> None:
        """From the user's start, or else on from the last run."""
        setup, problem = self._setup, self._problem
        changes.setdefault("noise", problem.noise(setup.noise.sigma and problem.likelihood.unit))
        if after:
            point = self.found.run.point
            changes |= {"start": problem.point(point.x, point.predicted), "resume": after.estimate}
        self.found = self._run(replace(setup, **changes))

    def _explain(self) -> Explanation | None:
        found = self.found
        if found.interrupted or found.estimate is None or not found.run.point.misfit:
            return None
        return Explanation(self._problem, found.run.point, found.estimate)

    def _screens(self, explanation: Explanation) -> bool:
        return self._screening is not None and self._screening.settle(explanation)

    def weigh(self) -> None:
        """Under a smooth prior at first, since data that weigh too much would pass for spikes.

        A given level holds only once the weights are about right.
        """
        self.fit(quadratic=True, noise=self._problem.noise(None))
        for k in range(_RUNS):
            if (explanation := self._explain()) is None:
                if self._setup.noise.sigma and not self.found.interrupted:
                    self.fit()
                return
            screened, changed = self._screens(explanation), correlation.refit(explanation)
            if k == _RUNS - 1 or not (screened or (changed and k == 0)):
                if self._screening:
                    self._screening.reconsider(explanation)
                self.fit(None if self._screening else explanation)
                return
            if self._screening:
                self.fit(quadratic=True, noise=self._problem.noise(None))
            else:
                self.fit(quadratic=True)

    def settle(self) -> None:
        problem, white = self._problem, None
        if not (self._screening or problem.likelihood.adapts or problem.likelihood.open_levels):
            return
        for k in range(_RUNS):
            before, last = problem.likelihood, self.found
            if (explanation := self._explain()) is None:
                break
            screened, changed = self._screens(explanation), correlation.refit(explanation)
            # A misfit that is mostly the bounds' doing says nothing of the noise.
            free = explanation.regularized and pull_on_bounds(problem, last.run.point)[1] < 1 / 2
            discovered = free and correlation.discover(explanation, not self._setup.quadratic)
            if not (screened or changed or discovered):
                problem.set_likelihood(before)
                break
            if discovered and not screened:
                white = (last, before)
            # A fit that took noise for signal is a worse start than the user's.
            misled = k == 0 and before.coupled and explanation.sharp
            self.fit(None if screened or discovered or misled else explanation)
        if white and white[0].stop.status.success and not self.found.stop.status.success:
            self.found = white[0]  # The correlation that it showed was not borne out.
            problem.set_likelihood(white[1])

    def scale_to_source(self) -> bool:
        """A smooth, positive source of counts varies most where it is strong."""
        problem, found = self._problem, self.found
        choice, point = found.estimate and found.estimate.choice, found.run.point
        if not (problem.units is None and choice and found.stop.status.success):
            return False
        positive = np.maximum(point.x, 0)
        if choice.gaussian.prior.kind != "smooth" or point.x.sum() <= _MOSTLY * positive.sum():
            return False
        problem.x_scale = positive + _FLOOR * positive.mean()
        self._setup = replace(self._setup, quadratic=True)
        self.fit(start=problem.point(point.x, point.predicted))
        return True
