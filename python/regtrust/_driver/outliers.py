"""``loss="huber"``: leaves out the data that the fit cannot explain.

1. Glitches that show in the data themselves are set aside before any fit.
2. A residual is judged against its own scatter, s·√(1 − Hᵢᵢ), where s is the median-based scale of
   them all. Only the wildest go at a time, and a datum returns once the others predict it.
3. A narrow feature is not predicted by the rest. So data that taper like one are tried again, and
   so are all together. They stay if the fit can then explain them at the same level of noise.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from regtrust._base.arrays import Array
from regtrust._driver.abruptness import bystanders, glitches, tapering
from regtrust._likelihoods.base import Leftover
from regtrust._posterior.explanation import Explanation
from regtrust._problem.noise import robust_sigma
from regtrust._problem.problem import Problem

_WILD = 3.7  # Gaussian noise exceeds this twice in 10,000 data.
_AT_ONCE = 0.5  # Of the wildest. What that spreads to other data through the fit is seldom more.
_MOST = 0.4  # Of the data: a median needs the rest.
_PASSES = 40
_RELEASE, _HELD = 4.0, 0.99  # Of the variance: its fall in a pass, and where that limit binds.
_RETRIALS = 6  # Each costs a solve, and real data have few features that the rest cannot predict.
_TAME = 4.0  # The mean square that a feature's data may add to the misfit, in variances.


class Screening:
    def __init__(self, problem: Problem) -> None:
        self._problem, self._given = problem, problem.likelihood.present
        self._vouched = np.zeros(self._given.size, bool)
        self._tried: set[bytes] = set()
        values, present = (problem.data.ravel() * problem.weights_in_use)[self._given], self._given
        wild = [
            glitches(values[place].real) | glitches(values[place].imag)
            for _, place in problem.likelihood.used()
        ]
        (present := present.copy())[present] = ~np.concatenate(wild)
        self._use(present)

    def _use(self, present: Array) -> bool:
        if enough := present.sum() >= (1 - _MOST) * self._given.sum():
            self._problem.set_likelihood(self._problem.likelihood.restricted(present))
        return bool(enough)

    def settle(self, explanation: Explanation) -> bool:
        """Whether it has changed which data are used."""
        before = self._problem.likelihood.present
        self._purge(explanation)
        for _ in range(_RETRIALS):
            data = next(self._doubtful(explanation), None)
            if data is None:
                break
            self._retry(explanation, data)
        return bool((self._problem.likelihood.present != before).any())

    def _purge(self, explanation: Explanation) -> None:
        """The noise is let fall by steps, so that the fit cannot leap to the last wild data."""
        seen, least = {self._problem.likelihood.present.tobytes()}, 0.0
        for _ in range(_PASSES):
            held = explanation.regularized and least >= _HELD * explanation.variance
            present = self._review(explanation, math.sqrt(held * least / _RELEASE))
            if present.tobytes() not in seen and self._use(present):
                seen.add(present.tobytes())
            elif not held:
                return
            explanation.redo(None, least := explanation.variance / _RELEASE)

    def _errors(self, explanation: Explanation) -> Array:
        problem = self._problem
        errors = (explanation.predicted - problem.data.ravel()) * problem.weights_in_use
        return np.where(self._given, errors, 0)

    def _review(self, explanation: Explanation, least_scale: float) -> Array:
        """Which data to use next."""
        used = self._problem.likelihood.present
        sizes, limits = self._wildness(explanation.leftover(), least_scale)
        wildness = np.where(self._vouched[used], 0, sizes / limits[used])
        errors = self._errors(explanation)
        present = self._given & (np.maximum(np.abs(errors.real), np.abs(errors.imag)) <= limits)
        present[used] = wildness <= max(1, _AT_ONCE * wildness.max())
        return present

    def _wildness(self, left: Leftover, least_scale: float) -> tuple[Array, Array]:
        """The standardized residual of each datum in use, and every datum's limit for it."""
        problem, sizes, limits = self._problem, [], []
        unit = problem.likelihood.unit
        for own, place in zip(problem.likelihood.sets, problem.likelihood.places, strict=True):
            part, limit = left.within(place), math.inf
            if count := part.residual.size:
                spare = part.all_spare
                shares = spare / count
                if part.images is None:
                    shares = part.spare(1.0, np.asarray, np.asarray) / len(part.residual)
                standard = unit * own.normal(part.residual / unit) / np.sqrt(shares)
                sizes.append(np.abs(standard).max(axis=0))
                rounding = 100 * problem.precision * problem.data_norm / math.sqrt(count)
                scale = max(robust_sigma(standard), own.known * unit, rounding, least_scale)
                limit = scale * _limit(count, spare) or math.inf
            limits.append(np.full(own.present.size, limit))
        return np.concatenate(sizes), np.concatenate(limits)

    def _doubtful(self, explanation: Explanation) -> Iterator[Array]:
        """Sets of wild data that have not been tried again."""
        problem = self._problem
        wild = np.atleast_1d(problem.wild)
        errors = self._errors(explanation).reshape(wild.shape)
        for find in (tapering, bystanders):
            sets = list(find(errors, wild))
            for data in ([np.concatenate(sets)] if sets else []) + sets:
                if (name := np.sort(data).tobytes()) not in self._tried:
                    self._tried.add(name)
                    yield data

    def _retry(self, explanation: Explanation, data: Array) -> None:
        problem, left, before = self._problem, explanation.leftover(), self._problem.likelihood
        variance, present = np.square(left.residual).sum() / left.all_spare, before.present.copy()
        present[data] = True
        self._use(present)
        explanation.redo(None)
        left = explanation.leftover()
        excess = np.square(left.residual).sum() / (variance or 1e-300) - left.all_spare
        if excess <= _TAME * data.size + _WILD * math.sqrt(2 * left.all_spare):
            self._vouched[data] = True
        else:
            problem.set_likelihood(before)
            explanation.redo(None)


def _limit(count: int, spare: float) -> float:
    """Among many data the largest is larger; from few, the scale is as unsure as Student's."""
    limit = max(_WILD, math.sqrt(2 * math.log(count)) + 0.4)
    return limit * (1 + (limit**2 + 1) / (2 * spare))
