"""Refits the noise to what a linearized fit leaves, and looks for unnamed correlation."""

from __future__ import annotations

import math
from collections.abc import Iterator

from regtrust._base.arrays import Array
from regtrust._likelihoods.groups import Likelihood
from regtrust._posterior.explanation import Explanation
from regtrust._problem.noise import is_concentrated
from regtrust._problem.problem import Problem

_PASSES = 25  # After each run.
# In −2 log likelihood, a constant and a part for each datum. A climb ends at no sign of any gain,
# or at variances that change by 1%. Under 10% moves x by far less than its error.
_STEADY, _WORTH_A_RUN = (0.1, 5e-5), (1.0, 5e-3)
# Where a prior suits x poorly, a field explains the data better than the model, and climbs to their
# own level. True noise grows by less than the first of these, or stays under the second.
_GROWTH, _OF_THE_DATA = 3.0, 0.5
_MOST_UNASKED = 0.7  # Of the data's spread. Past half of their variance, it may as well be signal.
_CLEAR = 3.84  # The charge for a correlation: the 95% point of χ². White noise passes it in 0.3%.
# What a noise gains lies between its lead under the old fit, and that under its own. The second
# also counts signal that its plainer fit leaves, and exact evidence weighs it by about this share.
_OWN_SHARE = 0.25


class _Swallowed(Exception):
    """A field has grown until it stands in for the signal."""


def refit(explanation: Explanation) -> bool:
    """Gives the problem the likelier noise, and says whether that is worth another run."""
    problem, estimate = explanation.problem, explanation.estimate
    if not (first := problem.likelihood).unsettled:
        return False
    try:
        return _climb(explanation) > _for_all(_WORTH_A_RUN, problem.m)
    except _Swallowed:
        problem.set_likelihood(first)
        explanation.estimate = estimate
        return False


def discover(explanation: Explanation, other_kinds: bool) -> bool:
    """Gives the problem a correlation that the data clearly show, if there is one."""
    problem, estimate = explanation.problem, explanation.estimate
    white = problem.likelihood
    try:
        if any(own.tentative for own in white.sets) and (
            found := _suspect(explanation, other_kinds)
        ):
            _climb(found)
            # Noise is everywhere alike. A misfit in a few places is a feature that the fit lost.
            if not is_concentrated(found.leftover().residual):
                return True
    except _Swallowed:
        pass
    problem.set_likelihood(white)
    explanation.estimate = estimate
    return False


def _for_all(gain: tuple[float, float], size: int) -> float:
    return gain[0] + gain[1] * size


def _climb(explanation: Explanation) -> float:
    """Refits until the noise is steady, and returns the gain."""
    problem, limits, total = explanation.problem, list(_limits(explanation)), 0.0
    for _ in range(_PASSES):
        triples = zip(problem.likelihood.used(), _misfits(explanation), limits, strict=True)
        if any(own.coupled and misfit > limit for (own, _), misfit, limit in triples):
            raise _Swallowed
        likelihood, gain = problem.likelihood.refit(explanation.leftover(), correlations=False)
        if not gain >= _for_all(_STEADY, problem.m):
            break
        _adopt(explanation, likelihood)
        total += gain
    return total


def _levels(explanation: Explanation) -> list[float]:
    """Of each set, as the data show it where they reject a given one."""
    likelihood = explanation.problem.likelihood
    common = math.sqrt(explanation.variance) / likelihood.unit
    return [common * own.level for own, _ in likelihood.used()]


def _by_set(problem: Problem, values: Array) -> list[Array]:
    weighted = values if problem.weights is None else values * problem.weights
    return [weighted[problem.likelihood.present][place] for _, place in problem.likelihood.used()]


def _misfits(explanation: Explanation) -> list[float]:
    """What the fit leaves to each set's noise; its level also counts what the fit hides."""
    problem = explanation.problem
    parts = _by_set(problem, explanation.predicted - problem.data.ravel())
    return [math.sqrt((abs(own) ** 2).mean() / (1 + problem.complex)) for own in parts]


def _limits(explanation: Explanation) -> Iterator[float]:
    problem = explanation.problem
    spreads = (float(own.std()) for own in _by_set(problem, problem.data.ravel()))
    for (own, _), level, spread in zip(
        problem.likelihood.used(), _levels(explanation), spreads, strict=True
    ):
        if own.unasked:
            yield min(_GROWTH * (own.level if own.known else level), _MOST_UNASKED * spread)
        else:
            yield max(_GROWTH * level, _OF_THE_DATA * spread)


def _adopt(explanation: Explanation, likelihood: Likelihood) -> None:
    explanation.problem.set_likelihood(likelihood)
    explanation.redo(likelihood.unit if likelihood.known and not likelihood.open_levels else None)


def _suspect(explanation: Explanation, other_kinds: bool) -> Explanation | None:
    """The fit under a correlation that the residual shows, or that has been taken for signal."""
    explanation.relax()
    problem, left = explanation.problem, explanation.leftover()
    white, freedom = problem.likelihood, problem.m - left.all_spare
    shown, other = white.refit(left)[0], white.suspicion(left)
    if any(a.coupled and not b.coupled for a, b in zip(shown.sets, white.sets, strict=True)):
        _adopt(explanation, other if other.coupled else shown)  # What the fit left is too little.
        return explanation
    first = -white.lead(left, other)
    if not first or first + freedom < _CLEAR:  # A plainer fit saves no more than it has.
        return None
    problem.set_likelihood(other)
    explanation.redo(None)
    lead = first + _OWN_SHARE * (other.lead(explanation.leftover(), white) - first)
    if lead > _CLEAR:
        return explanation
    # Spikes need so rough a smooth prior that it takes up the noise too, and hides its correlation.
    found = explanation.of_another_kind() if other_kinds else None
    if not (found and lead + found[1] > _CLEAR):
        return None
    _adopt(explanation, white)
    if explanation.of_another_kind():  # Then the model has already refused it.
        return None
    problem.set_likelihood(other)
    return found[0]
