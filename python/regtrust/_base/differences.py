"""Finite-difference Jacobians that need neither the units of x nor the model's precision.

A step starts as a share of its entry, and is rescaled until it changes the data well above their
error, and well below their signal, which leaves out any baseline. If the data change wholly over a
length L that is less than the entry, as for a peak in Unix time, the step is L·eᵖ, with p = 1/2
forward and 1/3 central. There e is the model's relative error or the rounding of x/L, if larger.

Each column is a generator that asks for points, so that many can be evaluated at once.
"""

from __future__ import annotations

import math
from collections.abc import Generator, Iterable
from typing import Any, NamedTuple, TypeVar

import numpy as np

from regtrust._base.arrays import EPSILON, Array, check_dense_fits, mean, norm
from regtrust._base.rounding import ATTEMPTS, GROWTH, Evaluate, model_error

_T = TypeVar("_T")
Task = Generator[list[Array], list[Array], _T]

_SLACK = 10.0  # A step this much too long costs one digit of the eight.
_BENT = 0.1  # Of the change. A central difference is then off by about its square.
_NOISIEST = 0.03  # Of the signal. Steps to suit more would span a third of it.
_FAR = 0.1  # Of an entry: a step that a model which is linear in it will surely bear.
_AT_ONCE = 256  # Columns: enough for most clusters, and few enough to hold their points.


class _Difference(NamedTuple):
    column: Array
    change: float  # How far the data moved.
    bend: float = 0.0  # The second difference, as a share of the first.
    lost: bool = False  # Whether the model failed on one side.

    def error(self, noise: float) -> float:
        """Relative, as far as it shows. Above 1 it only ranks the useless."""
        if not math.isfinite(self.change):
            return math.inf
        return noise / max(self.change, noise / 2) + min(self.bend, 1) ** 2


class Scale:
    """Of the data at one point, given their signal and their error as a share of that."""

    def __init__(self, signal: float, error: float, central: bool) -> None:
        self.signal, self.error, self.central, self.noise = signal, error, central, error * signal
        self.power = 1 / 3 if central else 1 / 2
        self.share = error**self.power  # Of the signal, that a step had best change.
        # The changes that will do, and the one to aim at if a step's does not.
        self.least, self.most = error**0.7 * signal, math.sqrt(self.share) * signal
        self.aim = math.sqrt(self.least * self.most)


def _shows(change: float, bend: float, scale: Scale) -> bool:
    """Whether the second difference stands out from the noise."""
    return min(bend, 1) * change > _SLACK**2 * scale.noise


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


class FiniteDifferences:
    def __init__(
        self, evaluate: Evaluate, lower: Array, upper: Array, data: Array, unit: float
    ) -> None:
        """`unit` is the precision of the numbers that the model returns."""
        self.evaluate, self.lower, self.upper = evaluate, lower, upper
        self._units = [unit] * lower.size  # To which it may round each entry,
        self._asked = [unit == EPSILON] * lower.size  # and whether that is known.
        self._data_norm, self._data_spread = norm(data), norm(data - mean(data))
        self.precision = math.nan  # The model's error over the data's norm, once it is measured.
        self.effects = np.zeros(lower.size)  # The norms of the last Jacobian's columns,
        self.errors = np.zeros(lower.size)  # and their relative errors.
        self._typical = np.zeros(lower.size)  # Sizes found for entries that were too near zero,
        self._lengths = [math.inf] * lower.size  # and L for those that were too far from it.
        self._idle = np.zeros(lower.size)  # The longest step, where none had any effect.
        self._straight = np.zeros(lower.size)  # Long steps, along which the model was linear.
        self._terms = 0.0  # What cancels in a model of residuals, whose data are all zero.

    def scale(self, x: Array, value: Array, central: bool) -> Scale:
        """The precision is measured where this is first asked for."""
        size = max(norm(value), self._data_norm or self._terms) or 1.0
        signal = max(norm(value - mean(value)), self._data_spread) if self._data_spread else size
        if math.isnan(self.precision):
            error = model_error(self.evaluate, x, value, signal, self.lower, self.upper)
            error = min(error, _NOISIEST * signal)
            self.precision = error / size if error > _SLACK * EPSILON * size else EPSILON
        error = min(self.precision * size / signal, _NOISIEST)
        return Scale(signal, error, central or self.precision > EPSILON)

    def __call__(self, x: Array, value: Array, scale: Scale, lengthen: bool = False) -> Array:
        """With `lengthen`, entries in which the model is linear get nearly exact columns."""
        check_dense_fits(value.size, x.size)
        known: dict[bytes, Array] = {}
        J = None if lengthen or scale.central else self._at_once(x, value, scale, known)
        J = self._by_tasks(x, value, scale, lengthen, known) if J is None else J
        if not self._data_norm:
            self._terms = sorted((self.effects * np.abs(x)).tolist())[(x.size - 1) // 2]
        return J

    def _by_tasks(
        self, x: Array, value: Array, scale: Scale, lengthen: bool, known: dict[bytes, Array]
    ) -> Array:
        columns, guess = np.zeros((x.size, value.size)), 1.0
        free, rounding = np.flatnonzero(self.lower < self.upper), self._rounding(x, scale)

        def evaluate(points: list[Array]) -> list[Array]:
            if known and all(own.tobytes() in known for own in points):
                return [known.pop(own.tobytes()) for own in points]
            return self.evaluate(points)

        def column(j: int) -> Task[Array]:
            found = (yield from self._if_straight(x, value, j, rounding)) if lengthen else None
            if found is None:
                found = yield from self._column(x, value, j, scale, guess)
                if lengthen and found.bend * found.change < _SLACK * rounding:
                    found = yield from self._lengthened(x, value, j, rounding, found)
            self.errors[j] = min(found.error(rounding) + scale.share * (not scale.central), 1.0)
            return found.column

        # An entry of zero has no size, and is likely to have that of the first such.
        lost = free[(x[free] == 0) & (self._typical[free] == 0)]
        first = lost[:1] if lost.size > 2 else lost[:0]
        rest = np.setdiff1d(free, first) if first.size else free
        for batch in (first, *(rest[k : k + _AT_ONCE] for k in range(0, rest.size, _AT_ONCE))):
            if batch.size:
                columns[batch] = complete(map(column, batch.tolist()), evaluate)
                guess = self._typical[batch[-1]] or guess
        self.effects = np.linalg.norm(columns, axis=1)
        return columns.T

    def _at_once(
        self, x: Array, value: Array, scale: Scale, known: dict[bytes, Array]
    ) -> Array | None:
        """What the columns' own tasks would find, if each is content with its first step.

        Otherwise None, and what was evaluated is left in `known` for those.
        """
        entries, effects = np.abs(x).tolist(), self.effects.tolist()
        if not (min(entries) > 0 and x.size <= _AT_ONCE and all(self._asked)):
            return None
        steps = [
            self._first_step(*own, scale, 0.0)
            for own in zip(range(x.size), entries, effects, strict=True)
        ]
        if np.count_nonzero(self.upper - x <= steps):
            return None
        points = np.repeat(x[None], x.size, axis=0)
        points.ravel()[:: x.size + 1] += steps
        values = self.evaluate(list(points))
        columns = np.array(values) - value
        changes = np.sqrt(np.add.reduce(columns * columns, 1))
        for j, (entry, step, change) in enumerate(
            zip(entries, steps, changes.tolist(), strict=True)
        ):
            length = scale.signal * step / change if 0 < change < math.inf else 0.0
            if not length or self._revised(j, entry, step, change, 0.0, length, scale):
                known.update(zip(map(np.ndarray.tobytes, points), values, strict=True))
                return None
        rounding, lengths = self._rounding(x, scale), points.diagonal() - x
        self.errors = np.minimum(rounding / np.maximum(changes, rounding / 2) + scale.share, 1.0)
        self.effects, self._idle[:] = changes / lengths, 0
        return (columns / lengths[:, None]).T

    def _rounding(self, x: Array, scale: Scale) -> float:
        return scale.noise + EPSILON * norm(self.effects * x)

    def _longest(self, j: int, entry: float, effect: float, length: float, scale: Scale) -> float:
        """The step to suit data that change wholly over this length."""
        if length == math.inf:
            return length
        signal, unit = min(effect * length or math.inf, scale.signal), self._units[j] * entry
        error = min(max(scale.noise / signal, unit / length), _NOISIEST)
        return max(length * error**scale.power, 4 * unit)

    def _first_step(self, j: int, entry: float, effect: float, scale: Scale, guess: float) -> float:
        step = scale.share * (max(entry, self._typical.item(j)) or guess)
        if entry and 0 < step * effect < scale.least < step * effect * GROWTH**2:
            step = scale.aim / effect
        return min(step, self._longest(j, entry, effect, self._lengths[j], scale))

    def _revised(
        self,
        j: int,
        entry: float,
        step: float,
        change: float,
        bend: float,
        length: float,
        scale: Scale,
    ) -> tuple[float, float] | None:
        """A better step, and the entry's length as it is then known; None if this one will do."""
        shows = _shows(change, bend, scale)
        # Where the even part is the larger, an entry of zero is at a stationary point.
        bent = shows and bend > _BENT and (length < entry or bend <= 1)
        if bent or length < entry:
            longest = self._longest(j, entry, change / step, length, scale)
            if step > (2 if bent else _SLACK) * longest:
                return longest, length
        if change < scale.least and not (shows or self._is_spent(j, step, change)):
            return step * scale.aim / max(change, scale.aim / GROWTH), math.inf
        if change > scale.most:
            longest = self._longest(j, entry, change / step, length, scale)
            if step > min(scale.share * entry, 2 * longest):
                return step * scale.aim / change, self._lengths[j]
        return None

    def _column(
        self, x: Array, value: Array, j: int, scale: Scale, guess: float
    ) -> Task[_Difference]:
        entry, share, sized = abs(x[j]), scale.share, x[j] or self._typical[j]
        step = self._first_step(j, entry, self.effects[j], scale, guess)
        short, long, tries = 0.0, math.inf, []
        for attempt in range(ATTEMPTS):
            # Guessed steps are central, so that a gradient that vanishes by symmetry is seen to.
            tried = yield from self._difference(x, value, j, step, scale.central or attempt > 0)
            _, change, bend, lost = tried
            if not math.isfinite(change) or (lost and step > entry > 0):
                tried, wanted = tried._replace(bend=1.0), step / GROWTH
            else:
                length = scale.signal * step / (change or math.nan)
                if _shows(change, bend, scale):
                    length = min(length, step / min(bend, _SLACK))
                if _SLACK * length < entry and not self._asked[j]:
                    yield from self._ask_for_unit(x, value, j)
                if not (revised := self._revised(j, entry, step, change, bend, length, scale)):
                    if step > share * entry and (attempt or not sized) and change and bend < 1:
                        self._typical[j] = step / share
                    break
                wanted, self._lengths[j] = revised
            tries.append(tried)
            short, long = (step, long) if wanted > step else (short, step)
            step = wanted if short < wanted < long else math.sqrt(short * long)
        else:
            tried = min(tries, key=lambda own: own.error(scale.noise))
        far = 0.0 if tried.change else self._idle[j]
        # An amplitude that has left zero may have woken it.
        if far and (yield from self._difference(x, value, j, far, False)).change:
            self._idle[j] = 0
            return (yield from self._column(x, value, j, scale, guess))
        self._idle[j] = 0 if tried.change else far or short or step
        return tried

    def _ask_for_unit(self, x: Array, value: Array, j: int) -> Task[None]:
        """A model that returns 32 bits may yet tell apart two x that are the same in those."""
        single, other = np.float32(x[j]), x.copy()
        aside = math.copysign(float(np.spacing(single)) / 5, float(single) - x[j])
        other[j] = min(max(float(single) + aside, self.lower[j]), self.upper[j])
        self._asked[j] = True
        if ((yield [other])[0] != value).any():
            self._units[j] = EPSILON

    def _is_spent(self, j: int, step: float, change: float) -> bool:
        """Whether no longer step is worth trying."""
        return (self._idle[j] > 0 and not change) or step >= self.upper[j] - self.lower[j]

    def _if_straight(
        self, x: Array, value: Array, j: int, rounding: float
    ) -> Task[_Difference | None]:
        step = max(self._straight[j], _FAR * abs(x[j]))
        if self._straight[j] and self.lower[j] <= x[j] - step and x[j] + step <= self.upper[j]:
            found = yield from self._difference(x, value, j, step, True)
            if not found.lost and found.bend * found.change < _SLACK * rounding < found.change:
                return found
        self._straight[j] = 0
        return None

    def _lengthened(
        self, x: Array, value: Array, j: int, rounding: float, short: _Difference
    ) -> Task[_Difference]:
        if not (effect := norm(short.column)) > 0:
            return short
        self._straight[j] = _FAR * max(abs(x[j]), norm(value) / effect)
        found = yield from self._if_straight(x, value, j, rounding)
        if found and norm(found.column - short.column) < _SLACK * effect * rounding / short.change:
            return found
        self._straight[j] = 0
        return short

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
        lost = not all(math.isfinite(norm(own)) for own in values)
        if lost and len(points) == 1 and min(above, below) > 0:
            values = yield (points := [moved(-step)])
        sides = [(own - value, at[j] - x[j]) for own, at in zip(values, points, strict=True)]
        sides = [own for own in sides if math.isfinite(norm(own[0]))] or sides[:1]
        (ahead, length), (behind, back) = sides[0], sides[-1]
        if len(sides) == 1:
            return _Difference(ahead / length, norm(ahead), lost=lost)
        bend = norm(ahead + behind) / (norm(ahead - behind) or math.ulp(0))
        return _Difference((ahead - behind) / (length - back), max(norm(ahead), norm(behind)), bend)
