"""Chooses the norm, its weight and the noise level by marginal likelihood."""

from __future__ import annotations

import math
from typing import Any, NamedTuple, Protocol

from regtrust._base.arrays import Array
from regtrust._core import Fit, Spectrum
from regtrust._priors import Prior
from regtrust._problem.noise import Noise
from regtrust._problem.problem import Problem

# Scores are −2 log likelihood. This gap is the 99.9% point of χ² with one degree of freedom.
DECISIVE = 10.83
# A given sigma is a floor on the misfit. A correct one leaves room for chance and for the noise
# that a fit absorbs; one that the data show to be generous (at the 97.5% level) is landed on.
_FLOOR, _GENEROUS_FLOOR, _GENEROUS = 0.85, 0.98, 1.96
# An estimate of the noise needs data left over: at most this share may go into the fit.
MOST_FREEDOM = 0.75
_SPREAD_PASSES = 8
_MOST_MOVES, _INEXACT_MOVES = 100, 2


class Posterior(Protocol):
    """The linearized problem under a family of priors."""

    problem: Problem
    prior: Prior
    exact: bool  # Whether its spectra are the problem's own, or only fit it near the iterate.
    provisional: bool  # Whether a second look might change the choice, even if J did not change.
    variance: float  # The noise variance to assume when none is given; NaN to estimate it.
    excess: float  # What the constraints added to the last step's squared misfit.
    iterations: int

    def spectrum(self, key: Any) -> Spectrum: ...
    def limits(self, key: Any) -> tuple[float, float]: ...
    def step(self, key: Any, alpha: float, damping: float, tolerance: float) -> Array: ...
    def deviations(self, key: Any, alpha: float) -> Array: ...


class Choice(NamedTuple):
    key: Any
    score: float
    fit: Fit  # The likeliest, with the user's sigma unless the data show more noise.
    free: Fit  # The likeliest when sigma is left to the data.


def assess(posterior: Posterior, key: Any, noise: Noise) -> Choice:
    spectrum = posterior.spectrum(key)
    lowest, highest = posterior.limits(key)
    free = spectrum.likeliest(posterior.variance, lowest, highest)
    most = MOST_FREEDOM * noise.size + (1 - MOST_FREEDOM) * posterior.problem.point_rows
    least = lowest
    if free.freedom > most:
        least = spectrum.alpha_for_freedom(most, lowest, highest)
        free = spectrum.likeliest(posterior.variance, least, highest)
    spread = posterior.problem.spread
    if spread:
        # The prior's variance is sigma²/alpha times the norm's own, so alpha has a limit.
        limit = posterior.prior.mean_variance(key) / spread**2
        free = _within_spread(spectrum, free, limit, least, noise.size)
        highest = min(highest, max(lowest, limit * (noise.sigma or math.inf) ** 2))
    if noise.sigma and (posterior.exact or noise.trusted):
        given = spectrum.likeliest(noise.sigma**2, lowest, highest)
        if given.score < free.score + DECISIVE or noise.trusted:
            return Choice(key, given.score, given, free)
        if free.variance < given.variance:
            return Choice(key, free.score + DECISIVE, given, free)
    return Choice(key, free.score + DECISIVE, free, free)


def _within_spread(spectrum: Spectrum, fit: Fit, limit: float, least: float, size: int) -> Fit:
    """Lowers alpha to `limit` times the noise variance, which falls as the fit tightens."""
    for _ in range(_SPREAD_PASSES):
        variance = fit.misfit**2 / max(size - fit.freedom, 1)
        if max(limit * variance, least) > 0.9 * fit.alpha:
            break
        fit = spectrum.at(max(limit * variance, least), variance)
    return fit


def choose(posterior: Posterior, key: Any, noise: Noise, margin: float) -> Choice:
    """Climbs from `key` to neighbours that are likelier by `margin`."""
    best, seen = assess(posterior, key, noise), {key}
    # An inexact spectrum holds only near the last norm.
    for _ in range(0 if margin == math.inf else _MOST_MOVES if posterior.exact else _INEXACT_MOVES):
        for other in posterior.prior.neighbours(best.key):
            if other not in seen:
                seen.add(other)
                candidate = assess(posterior, other, noise)
                if candidate.score < best.score - margin:
                    best = candidate
                    break
        else:
            break
    return best


def floor(posterior: Posterior, choice: Choice, noise: Noise) -> float:
    """The least misfit that the user's sigma allows."""
    if not noise.sigma or posterior.problem.spread:
        return 0.0
    spread = math.sqrt(2 / max(noise.size - choice.free.freedom, 1))  # Of a log variance.
    generous = choice.free.variance < noise.sigma**2 * math.exp(-_GENEROUS * spread)
    delta = noise.sigma * math.sqrt(noise.size - posterior.problem.point_rows)
    return delta * (_GENEROUS_FLOOR if generous else _FLOOR)


def land(posterior: Posterior, choice: Choice, floor: float, ceiling: float, noise: Noise) -> Fit:
    """The chosen fit, moved so that its misfit lies between the limits if that is sensible.

    A ceiling is out of reach if the data show twice the given noise, or if it would take over twice
    the parameters that they support. The fit is then the one for the noise that they do show.
    """
    fit = choice.fit
    # Far from the noise level, an inexact spectrum cannot tell where a fit will land.
    far = not posterior.exact and choice.free.variance * noise.size > (1.5 * ceiling) ** 2
    if far or floor <= fit.misfit <= ceiling:
        return fit
    spectrum = posterior.spectrum(choice.key)
    lowest, highest = posterior.limits(choice.key)
    if fit.misfit < floor:
        return spectrum.at(spectrum.alpha_for_misfit(floor, fit.alpha, highest), fit.variance)
    aim = max(floor, ceiling - 0.2 * abs(ceiling - noise.delta))
    closer = spectrum.at(spectrum.alpha_for_misfit(aim, lowest, fit.alpha), fit.variance)
    if noise.trusted:
        return closer if closer.misfit <= ceiling else fit
    plausible = (
        choice.free.variance * noise.size <= (2 * noise.delta) ** 2 or fit is not choice.free
    )
    if plausible and closer.misfit <= ceiling and closer.freedom <= 2 * choice.free.freedom + 2:
        return closer
    return choice.free
