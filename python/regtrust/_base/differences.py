"""Finite-difference Jacobians that need neither the units of x nor the model's precision.

A step starts as a share of its entry, and is rescaled until it changes the data well above their
rounding and well below their size. The rounding is measured, by a fourth difference along a line
(after Moré and Wild 2011), so a model that computes in float32 gets longer, central steps.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from regtrust._base.arrays import EPSILON, Array, check_dense_fits, norm

_ATTEMPTS = 6
_GROWTH = 1e6  # When a step changes nothing at all.


class FiniteDifferences:
    def __init__(
        self, function: Callable[[Array], Array], lower: Array, upper: Array, data_norm: float
    ) -> None:
        self.function, self.lower, self.upper, self.data_norm = function, lower, upper, data_norm
        self.precision: float | None = None
        self.typical = np.zeros(lower.size)  # Sizes found for entries that were too near zero.

    def __call__(self, x: Array, value: Array, central: bool) -> Array:
        check_dense_fits(value.size, x.size)
        size = max(norm(value), self.data_norm) or 1.0
        if self.precision is None:
            self.precision = self._measure_precision(x, value, size)
        central = central or self.precision > EPSILON
        columns = np.zeros((x.size, value.size))
        for j in np.flatnonzero(self.lower < self.upper).tolist():
            columns[j] = self._column(x, value, j, size, self.precision, central)
        return columns.T

    def _column(
        self, x: Array, value: Array, j: int, size: float, precision: float, central: bool
    ) -> Array:
        share = precision ** (1 / 3 if central else 1 / 2)
        own = max(abs(x[j]), self.typical[j])
        step = share * (own or self.typical[j - 1] or 1.0)
        least, most = precision**0.7 * size, math.sqrt(share) * size
        found = np.zeros(value.size)
        for attempt in range(_ATTEMPTS):
            # Guessed steps are central, so that a gradient that vanishes by symmetry is seen to.
            column, change = self._difference(x, value, j, step, central or attempt > 0 or not own)
            if not math.isfinite(change):
                if attempt and own:
                    break
                found, step = column, step / _GROWTH
                continue
            found = column
            if least <= change and (change <= most or (x[j] and not attempt)):
                if attempt or not own:
                    self.typical[j] = step / share
                break
            if change < least and step >= self.upper[j] - self.lower[j]:
                break
            step *= min(math.sqrt(least * most) / change, _GROWTH) if change else _GROWTH
        return found

    def _difference(
        self, x: Array, value: Array, j: int, step: float, central: bool
    ) -> tuple[Array, float]:
        """A column of J from points inside the bounds, and how far the data moved."""

        def change_at(entry: float) -> tuple[Array, float]:
            moved = x.copy()
            moved[j] = min(max(entry, self.lower[j]), self.upper[j])
            return self.function(moved) - value, moved[j] - x[j]

        above, below = self.upper[j] - x[j], x[j] - self.lower[j]
        if above < step and below > above:
            step = -step
        ahead, length = change_at(x[j] + step)
        finite = math.isfinite(norm(ahead))
        if (central and min(above, below) >= abs(step)) or (not finite and min(above, below) > 0):
            behind, back = change_at(x[j] - step)
            if not finite:
                ahead, length = behind, back
            elif math.isfinite(norm(behind)):
                return (ahead - behind) / (length - back), norm(ahead)
        return ahead / length, norm(ahead)

    def _measure_precision(self, x: Array, value: Array, size: float) -> float:
        """The model's relative rounding error."""
        signs = np.where(self.upper - x >= x - self.lower, 1.0, -1.0)
        direction = signs * np.random.default_rng(0).uniform(0.5, 1, x.size)
        # Entries next to zero give no length to go by, so a second try moves all alike.
        for lengths in (np.abs(x), np.ones(x.size)):
            step = 1e-4 * direction * lengths
            for _ in range(_ATTEMPTS if step.any() else 0):
                ahead = self.function(np.clip(x + step, self.lower, self.upper))
                change = norm(ahead - value) / size
                if 1e-6 < change < 1e-3:
                    line = x + np.arange(2, 5)[:, None] * step
                    if (line < self.lower).any() or (line > self.upper).any():
                        step = np.where((line[2] < self.lower) | (line[2] > self.upper), 0, step)
                        continue
                    values = np.array([value, ahead, *map(self.function, line)])
                    noise = norm([1, -4, 6, -4, 1] @ values) / math.sqrt(70)
                    noise /= max(norm(value), norm(values[-1]))
                    return min(4 * noise, 1e-4) if noise > 1e-10 else EPSILON
                if change < 1e-6 and lengths.min() < 1 and np.abs(step).max() > np.abs(x).max():
                    break
                usable = 0 < change < math.inf
                step *= 3e-5 / change if usable else _GROWTH if change == 0 else 1 / _GROWTH
        return EPSILON
