"""Finite-difference Jacobians that need neither the units of x nor the model's precision.

A step starts as a share of its entry, and is rescaled until it changes the data well above their
rounding. If the data change wholly over a length L that is less than the entry, as for a peak in
Unix time, then rounding x is the larger error, and the step is L·(ε|x|/L)^p, with p = 1/2 forward
and 1/3 central. The rounding ε is measured, by a fourth difference along a line (after Moré and
Wild 2011), so a model that computes in float32 gets longer, central steps.

Each column is a generator that asks for points, so that many can be evaluated at once.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Generator, Iterable
from typing import Any, NamedTuple, TypeVar

import numpy as np

from regtrust._base.arrays import EPSILON, Array, check_dense_fits, norm

_T = TypeVar("_T")
Task = Generator[list[Array], list[Array], _T]
Evaluate = Callable[[list[Array]], list[Array]]

_ATTEMPTS = 8
_GROWTH = 1e6  # When a step changes nothing at all.
_SLACK = 10.0  # A step this much too long costs one digit of the eight.
_BENT = 0.1  # Of the change. A central difference is then off by about its square.
_AT_ONCE = 256  # Columns: enough for most clusters, and few enough to hold their points.


class _Difference(NamedTuple):
    column: Array
    change: float  # How far the data moved.
    bend: float = 0.0  # The second difference, as a share of the first.


def complete(tasks: Iterable[Task[Any]], evaluate: Evaluate) -> list[Any]:
    """Their results. In each round, all that they ask for is evaluated together."""
    tasks = list(tasks)
    results: list[Any] = [None] * len(tasks)
    answers: dict[int, Any] = dict.fromkeys(range(len(tasks)))
    while answers:
        asked = {}
        for k, answer in answers.items():
            try:
                asked[k] = tasks[k].send(answer)
            except StopIteration as end:
                results[k] = end.value
        values = iter(evaluate([x for own in asked.values() for x in own]) if asked else ())
        answers = {k: [next(values) for _ in own] for k, own in asked.items()}
    return results


def is_singular(columns: Array, accuracy: float) -> bool:
    """Whether the columns that have an effect are dependent, as far as their errors can tell."""
    sizes = np.linalg.norm(columns, axis=1, keepdims=True)
    columns = (columns / np.where(sizes > 0, sizes, 1))[sizes[:, 0] > 0]
    if not 1 < len(columns) <= min(columns.shape[1], _AT_ONCE):
        return len(columns) > 1
    values = np.linalg.svd(columns, compute_uv=False)
    return bool(values[-1] < accuracy * values[0])


class FiniteDifferences:
    def __init__(self, evaluate: Evaluate, lower: Array, upper: Array, data_norm: float) -> None:
        self.evaluate, self.lower, self.upper, self.data_norm = evaluate, lower, upper, data_norm
        self.precision = math.nan  # The model's relative rounding error, once it is measured.
        self.effects = np.zeros(lower.size)  # The norms of the last Jacobian's columns.
        self._typical = np.zeros(lower.size)  # Sizes found for entries that were too near zero,
        self._lengths = np.full(lower.size, np.inf)  # and L for those that were too far from it.
        self._idle = np.zeros(lower.size, bool)  # No step had any effect, so none is sought again.
        self._terms = 0.0  # What cancels in a model of residuals, whose data are all zero.

    def accuracy(self, central: bool) -> float:
        """The relative error of a column."""
        return self.precision ** (2 / 3 if central else 1 / 2)

    def size(self, x: Array, value: Array) -> float:
        """That of the data. It is first asked for where the precision is to be measured."""
        size = max(norm(value), self.data_norm or self._terms) or 1.0
        if math.isnan(self.precision):
            self.precision = self._measure_precision(x, value, size)
        return size

    def __call__(self, x: Array, value: Array, central: bool) -> Array:
        check_dense_fits(value.size, x.size)
        size, columns = self.size(x, value), np.zeros((x.size, value.size))
        free, guess = np.flatnonzero(self.lower < self.upper), 1.0
        # An entry of zero has no size, and is likely to have that of the first such.
        lost = free[(x[free] == 0) & (self._typical[free] == 0)]
        first = lost[:1] if lost.size > 2 else lost[:0]
        rest = np.setdiff1d(free, first) if first.size else free
        for batch in (first, *(rest[k : k + _AT_ONCE] for k in range(0, rest.size, _AT_ONCE))):
            if batch.size:
                tasks = (self._column(x, value, j, size, central, guess) for j in batch.tolist())
                columns[batch] = complete(tasks, self.evaluate)
                guess = self._typical[batch[-1]] or guess
        self.effects = np.linalg.norm(columns, axis=1)
        if not self.data_norm:
            self._terms = float(np.quantile(self.effects * np.abs(x), 0.5, method="lower"))
        return columns.T

    def _column(
        self, x: Array, value: Array, j: int, size: float, central: bool, guess: float
    ) -> Task[Array]:
        power, entry = 1 / 3 if central else 1 / 2, abs(x[j])
        share = self.precision**power

        def longest(length: float) -> float:
            if length >= entry:
                return math.inf
            return max(share * length * (entry / length) ** power, 4 * math.ulp(entry))

        own = max(entry, self._typical[j])
        step = min(share * (own or guess), longest(self._lengths[j]))
        least, most = self.precision**0.7 * size, math.sqrt(share) * size
        if entry and 0 < step * self.effects[j] < least < step * self.effects[j] * _GROWTH**2:
            step = math.sqrt(least * most) / self.effects[j]
        found, bent = np.zeros(value.size), False
        for attempt in range(_ATTEMPTS):
            # Guessed steps are central, so that a gradient that vanishes by symmetry is seen to.
            column, change, bend = yield from self._difference(
                x, value, j, step, central or attempt > 0
            )
            if not math.isfinite(change):
                if attempt and own and np.isfinite(found).all():
                    break
                found, step = column, step / _GROWTH
                continue
            found = column
            if change < least:
                if bent or (self._idle[j] and not change) or step >= self.upper[j] - self.lower[j]:
                    break
                self._lengths[j] = math.inf
                step *= min(math.sqrt(least * most) / change, _GROWTH) if change else _GROWTH
                continue
            length = size * step / change
            if bent := bend > _BENT and change > _SLACK**2 * least:
                length = min(length, step / min(bend, _SLACK))
            if length < entry and step > (2 if bent else _SLACK) * longest(length):
                self._lengths[j], step = length, longest(length)
            elif change > most and step > share * entry:
                step *= math.sqrt(least * most) / change
            else:
                # A step that suits only the curvature would hide a gradient that vanishes.
                if step > share * entry and (attempt or not own) and bend < 1:
                    self._typical[j] = step / share
                break
        self._idle[j] = not found.any() and (self._idle[j] or not change)
        return found

    def _difference(
        self, x: Array, value: Array, j: int, step: float, central: bool
    ) -> Task[_Difference]:
        """From points inside the bounds."""

        def moved(by: float) -> Array:
            point = x.copy()
            point[j] = min(max(x[j] + by, self.lower[j]), self.upper[j])
            return point

        above, below = self.upper[j] - x[j], x[j] - self.lower[j]
        if above < step and below > above:
            step = -step
        points = [
            moved(step),
            *([moved(-step)] if central and min(above, below) >= abs(step) else []),
        ]
        values = yield points
        if len(points) == 1 and min(above, below) > 0 and not math.isfinite(norm(values[0])):
            values = yield (points := [moved(-step)])
        sides = [(own - value, at[j] - x[j]) for own, at in zip(values, points, strict=True)]
        sides = [own for own in sides if math.isfinite(norm(own[0]))] or sides[:1]
        (ahead, length), (behind, back) = sides[0], sides[-1]
        if len(sides) == 1:
            return _Difference(ahead / length, norm(ahead))
        bend = norm(ahead + behind) / (norm(ahead - behind) or math.ulp(0))
        return _Difference((ahead - behind) / (length - back), max(norm(ahead), norm(behind)), bend)

    def _measure_precision(self, x: Array, value: Array, size: float) -> float:
        signs = np.where(self.upper - x >= x - self.lower, 1.0, -1.0)
        direction = signs * np.random.default_rng(0).uniform(0.5, 1, x.size)
        # Entries next to zero give no length to go by, so a second try moves all alike.
        for lengths in (np.abs(x), np.ones(x.size)):
            step = 1e-4 * direction * lengths
            for _ in range(_ATTEMPTS if step.any() else 0):
                even = (x + step) - x  # So that rounding leaves the points evenly spaced.
                (ahead,) = self.evaluate([np.clip(x + even, self.lower, self.upper)])
                change = norm(ahead - value) / size
                if 1e-6 < change < 1e-3:
                    line = x + np.arange(2, 5)[:, None] * even
                    if (line < self.lower).any() or (line > self.upper).any():
                        step = np.where((line[2] < self.lower) | (line[2] > self.upper), 0, step)
                        continue
                    values = np.array([value, ahead, *self.evaluate(list(line))])
                    noise = norm([1, -4, 6, -4, 1] @ values) / math.sqrt(70)
                    noise /= max(norm(value), norm(values[-1]))
                    return min(4 * noise, 1e-4) if noise > 1e-10 else EPSILON
                if change < 1e-6 and lengths.min() < 1 and np.abs(step).max() > np.abs(x).max():
                    break
                usable = 0 < change < math.inf
                step *= 3e-5 / change if usable else _GROWTH if change == 0 else 1 / _GROWTH
        return EPSILON
