"""Finds what the user left open about the noise, in turn with the default method's fit.

After each run the noise, and the set of wild data, are refitted to the linearized problem until
they are steady. If they have changed, another run follows. They are settled under a smooth prior
before any other kind is tried, since correlated or wild noise would pass for jumps and spikes.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from regtrust._base.arrays import Array
from regtrust._driver.cautions import pull_on_bounds
from regtrust._driver.outliers import Screening
from regtrust._iteration.run import Run
from regtrust._iteration.status import Status, Stop
from regtrust._likelihoods.groups import Likelihood
from regtrust._likelihoods.poisson import Counts
from regtrust._posterior.evidence import Estimate
from regtrust._posterior.explanation import Explanation
from regtrust._problem.noise import is_concentrated
from regtrust.methods._base import MethodStepper, Setup

_RUNS = 8  # Most need three. With a limit, two noises that are equally likely cannot cycle.
_PASSES = 25  # After each run.
# In −2 log likelihood: no sign of any gain, or else variances that change by under 3%.
_STEADY, _STEADY_EACH = 0.1, 5e-4
_WORTH_A_RUN = 10  # Times that. A smaller change of the weights moves x by far less than its error.
_MOSTLY = 0.8  # Without bounds, the ripples beside a peak take up to a fifth of it.
# Where a prior suits x poorly, a field explains the data better than the model, and climbs to their
# own level. True noise grows by less than the first of these, or stays under the second.
_GROWTH, _OF_THE_DATA = 3.0, 0.5
_CLEAR = 3.84  # The charge for a correlation: the 95% point of χ². White noise passes it in 0.3%.
# What a noise gains lies between its lead under the old fit, and that under its own. The second
# also counts signal that its plainer fit leaves, and exact evidence weighs it by about this share.
_OWN_SHARE = 0.25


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
    problem, screening = setup.problem, Screening(setup.problem) if robust else None
    counted = all(isinstance(own, Counts) for own in problem.likelihood.sets)

    def stage(final: bool, weighted: bool = False) -> Setup:
        """A given level holds only once the weights are about right."""
        sigma = problem.likelihood.unit if (final or weighted) and setup.noise.sigma else None
        return replace(setup, noise=problem.noise(sigma), quadratic=setup.quadratic or not final)

    final = not (robust or problem.likelihood.unsettled)
    found, white = run(stage(final)), None
    for k in range(_RUNS):
        before, point = problem.likelihood, found.run.point
        if found.interrupted or found.estimate is None or not point.misfit:
            break
        explanation = Explanation(problem, point, found.estimate)
        screened = screening is not None and screening.settle(explanation)
        # A misfit that is mostly the bounds' doing says nothing of the noise.
        search = final and explanation.regularized and pull_on_bounds(problem, point)[1] < 1 / 2
        changed = _refit(explanation, search) > _WORTH_A_RUN * _steady(problem.m) or screened
        start = problem.point(point.x, point.predicted)
        if final and not changed:
            if not counted or (scale := _proportion(setup, found)) is None:
                problem.set_likelihood(before)
                break
            problem.x_scale, setup = scale, replace(setup, quadratic=True)
            found = run(replace(stage(True), start=start))
            continue
        # A fit that took noise for signal is a worse start than the user's.
        misled = (problem.likelihood.coupled and not before.coupled) or (screened and not final)
        afresh = misled or (robust and (screened or not final)) or (counted and k == 0)
        white = white or ((found, before) if misled and final and not screened else None)
        final = not (changed and (misled or (k == 0 and not final))) or k >= _RUNS - 2
        own = stage(final, counted and not robust)
        found = run(own if afresh else replace(own, start=start, resume=explanation.estimate))
    if white and white[0].stop.status.success and not found.stop.status.success:
        problem.set_likelihood(white[1])  # The correlation that it showed was not borne out.
        return white[0]
    return found


def _proportion(setup: Setup, found: Outcome) -> Array | None:
    """An x_scale for a smooth, positive source of counts, which varies most where it is strong."""
    problem, x, choice = setup.problem, found.run.point.x, found.estimate and found.estimate.choice
    if not (problem.units is None and choice and found.stop.status.success):
        return None
    positive = np.maximum(x, 0)
    if choice.gaussian.prior.kind != "smooth" or x.sum() <= _MOSTLY * positive.sum():
        return None
    return positive + positive.mean()


def _steady(size: int) -> float:
    return _STEADY + _STEADY_EACH * size


def _refit(explanation: Explanation, search: bool) -> float:
    """Changes the problem's likelihood, and returns what that gains.

    With `search`, correlation that the user has not named is sought too.
    """
    problem = explanation.problem
    gain = (problem.likelihood.unsettled and _climb(explanation)) or 0.0
    if not (search and any(own.tentative for own in problem.likelihood.sets)):
        return gain
    white, estimate = problem.likelihood, explanation.estimate
    # Noise is everywhere alike. A misfit in a few places is a feature that the fit has lost.
    if (
        _finds_correlation(explanation)
        and _climb(explanation) is not None
        and not is_concentrated(explanation.leftover().residual)
    ):
        return math.inf
    problem.set_likelihood(white)
    explanation.estimate = estimate
    return gain


def _climb(explanation: Explanation) -> float | None:
    """What refitting gains. None, with nothing changed, if a field would swallow the signal."""
    problem, first, total = explanation.problem, explanation.problem.likelihood, 0.0
    estimate, limits = explanation.estimate, list(_limits(explanation))
    for _ in range(_PASSES):
        likelihood, gain = problem.likelihood.refit(explanation.leftover(), correlations=False)
        if not gain >= _steady(problem.m):
            break
        _adopt(explanation, likelihood)
        total += gain
        triples = zip(likelihood.used(), _levels(explanation), limits, strict=True)
        if any(own.coupled and level > limit for (own, _), level, limit in triples):
            problem.set_likelihood(first)
            explanation.estimate = estimate
            return None
    return total


def _levels(explanation: Explanation) -> list[float]:
    """Of each set, as the data show it where they reject a given one."""
    likelihood = explanation.problem.likelihood
    common = math.sqrt(explanation.variance) / likelihood.unit
    return [common * own.level for own, _ in likelihood.used()]


def _limits(explanation: Explanation) -> Iterator[float]:
    problem, likelihood = explanation.problem, explanation.problem.likelihood
    data = problem.data.ravel() * (1 if problem.weights is None else problem.weights)
    for (own, place), level in zip(likelihood.used(), _levels(explanation), strict=True):
        if own.unasked and own.known:
            yield _GROWTH * own.level
        else:
            yield max(_GROWTH * level, _OF_THE_DATA * data[likelihood.present][place].std())


def _adopt(explanation: Explanation, likelihood: Likelihood) -> None:
    explanation.problem.set_likelihood(likelihood)
    explanation.redo(likelihood.unit if likelihood.known and not likelihood.open_levels else None)


def _finds_correlation(explanation: Explanation) -> bool:
    """Whether the residual shows one, or the fit has hidden one by taking it for signal."""
    explanation.relax()
    problem, left = explanation.problem, explanation.leftover()
    white, freedom = problem.likelihood, problem.m - left.all_spare
    shown = white.refit(left)[0]
    if any(a.coupled > b.coupled for a, b in zip(shown.sets, white.sets, strict=True)):
        _adopt(explanation, shown)
        return True
    other = white.suspicion(left)
    first = -white.lead(left, other)
    if not first or first + freedom < _CLEAR:  # A plainer fit saves no more than it has.
        return False
    problem.set_likelihood(other)
    explanation.redo(None)
    return first + _OWN_SHARE * (other.lead(explanation.leftover(), white) - first) > _CLEAR
