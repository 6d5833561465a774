"""What the data say at one point, whichever method found it. It costs no call of the model."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from regtrust._base.arrays import Array
from regtrust._posterior.base import Choice, Tolerance
from regtrust._posterior.evidence import Search
from regtrust._posterior.posteriors import Posteriors
from regtrust._posterior.refitting import posteriors_for
from regtrust._priors.base import Prior
from regtrust._problem.noise import Noise
from regtrust._problem.problem import Point, Problem

_MOST_PASSES = 20  # Each may quadruple the freedom, which takes any problem to its size in ten.
_STEADY = 0.1  # A smaller change of the log weight changes no deviation by 5%.


class Linearized(NamedTuple):
    posteriors: Posteriors
    choice: Choice
    x: Array  # The minimizer.


def solve_linearized(
    problem: Problem, point: Point, prior: Prior, noise: Noise, key: Any = None
) -> Linearized | None:
    """With this `key`, or else with the likeliest. None if J is zero."""
    posteriors = posteriors_for(problem, prior, noise, passes=0)
    search = Search(prior.start) if key is None else Search(key, math.inf)
    return settle(posteriors, point, posteriors.coordinates(point), search, _MOST_PASSES)


def settle(
    posteriors: Posteriors, point: Point, u: Array, search: Search, passes: int
) -> Linearized | None:
    """Chooses again and again at one iterate, whose modes are u, until the choice is steady."""
    problem, previous = posteriors.problem, math.inf
    for left in reversed(range(passes)):
        choice = posteriors.choose(point, u, search)
        if choice is None:
            return None
        fit, search = choice.fit, search._replace(key=choice.gaussian.key, lead=search.lead + 1)
        x = posteriors.minimize(choice, 0.0, Tolerance(_STEADY * choice.error, _STEADY)).x
        steady = abs(np.log(fit.alpha / previous)) < _STEADY
        steady = steady and not posteriors.is_provisional(choice)
        if steady or posteriors.is_final(choice) or not left:
            return Linearized(posteriors, choice, problem.feasible(x))
        previous = fit.alpha
    return None
