"""White noise plus a Matérn field. A mode of wavenumbers kᵢ has a variance in proportion to

    1 + a·(1 + Σ ℓᵢ²kᵢ²)⁻ᵖ,

which on a line is an autoregression for a large a and p = 1. The logarithms of a, p and each ℓ
maximize Whittle's likelihood of the residual, in which each band of modes counts its spare data.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from weakref import WeakKeyDictionary

import numpy as np

from regtrust._base.arrays import Array
from regtrust._base.lazy import lazy
from regtrust._core import DECISIVE
from regtrust._likelihoods.base import Independent, Leftover
from regtrust._likelihoods.scales import Scales

_PER_PARAMETER = 0.1  # What a prior of the wrong shape may leave in the residual, as if correlated.
FEWEST = 12  # Spare data. Fewer show no spectrum.
_HEIGHTS = (1e-3, 1e8)  # Of a: from no field, to a white part of a ten-thousandth of it.
_ORDERS = (1.0, 8.0)  # Of p: from an autoregression to nearly a Gaussian filter.
_TYPICAL = 2.8  # Of ℓ: a coefficient of 0.7, which is nearly as likely as any from 0.5 to 0.9.
_SHORTEST = 0.02  # Of ℓ, in spacings: no correlation along that axis.
# Charges on log p and log ℓ. A high order levels off just where the data cease to show it, and then
# halves the error bars; a great length would grow without end.
_PER_ORDER, _PER_LENGTH = 4.0, 0.3
_known_fields: WeakKeyDictionary[Scales, tuple[Array, Array]] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False, kw_only=True)
class Field(Independent):
    """The level is the standard deviation of both parts together."""

    modes_of: Callable[[Array], Scales]  # Given which data are present.
    optional: bool
    logs: Array | None = None  # None while it is white.
    made: Scales | None = None

    adapts = True

    @lazy
    def scales(self) -> Scales:
        return self.made or self.modes_of(self.present)

    @property
    def coupled(self) -> bool:
        return self.logs is not None

    @property
    def tentative(self) -> bool:
        return self.optional and self.logs is None

    @property
    def unasked(self) -> bool:
        return self.optional and self.coupled

    @lazy
    def gains(self) -> Array:
        assert self.logs is not None
        height, order, *lengths = np.exp(self.logs)
        squares = sum(own**2 * k for own, k in zip(lengths, self.scales.squares, strict=True))
        return np.sqrt(
            _band_variances(self.scales, self.logs)[1] / (1 + height * (1 + squares) ** -order)
        ).ravel()

    def decorrelate(self, v: Array) -> Array:
        return v if self.logs is None else self.scales.filter(v, self.gains, adjoint=False)

    def adjoint(self, v: Array) -> Array:
        return v if self.logs is None else self.scales.filter(v, self.gains, adjoint=True)

    def restricted(self, present: Array) -> Independent:
        if (present == self.present).all():
            return self
        return replace(self, present=present, made=None)

    @lazy
    def _variances(self) -> Array:
        """Of each band."""
        if self.logs is None:
            return np.ones(self.scales.sizes.size)
        return _band_variances(self.scales, self.logs)[0]

    def _whittle(self, left: Leftover) -> _Whittle:
        scales = self.scales
        if (spare := left.spares.get(scales)) is None:
            spare = left.spare(scales.share * scales.sizes, scales.analyze, scales.sums)
            left.spares[scales] = spare
        powers = scales.sums(np.square(scales.analyze(left.residual)).sum(axis=0))
        return _Whittle(powers * self._variances, spare)

    def guessed(self) -> Field:
        """A white start would take the field for signal, and then find none left."""
        return (
            self if self.optional or self.present.sum() < 2 * FEWEST else self._autoregression(True)
        )

    def _autoregression(self, axes: Array | bool) -> Field:
        lengths = np.where(axes, _TYPICAL, np.full(len(self.scales.squares), _SHORTEST))
        return replace(self, logs=np.log([1e4, 1, *lengths]), made=self.scales)

    def suspicion(self, left: Leftover) -> Independent:
        """An autoregression, since that is rough, and so cannot stand in for blurred detail."""
        if not self.tentative or left.residual.size < 2 * FEWEST or not left.residual.any():
            return self
        likelihood = self._whittle(left)
        fields = map(self._autoregression, _patterns(len(self.scales.squares)))
        return min(fields, key=lambda own: float(likelihood.free(own._variances)))

    def lead(self, left: Leftover, other: Independent) -> float:
        assert isinstance(other, Field)
        score = self._whittle(left).free
        return float(score(other._variances) - score(self._variances))

    def refit(self, left: Leftover) -> tuple[Independent, float]:
        if left.residual.size < FEWEST or not left.residual.any():
            return super().refit(left)
        scales, likelihood, before = self.scales, self._whittle(left), self._variances
        spare = likelihood.spare
        starts, variances = _first_fields(scales)
        scores = likelihood.free(variances)
        if self.logs is None:
            margin = DECISIVE + _PER_PARAMETER * (left.residual.size - spare.sum())
            gain = likelihood.free(before) - scores.min()
            if spare.sum() < FEWEST or gain < (margin if self.optional else 2.0):
                return super().refit(left)
        start = starts[scores.argmin()] if self.logs is None else self.logs
        logs, score = self._likeliest(likelihood.free, start)
        measure = likelihood.free
        if self.known:  # It stands unless the data reject it decisively.
            held, worse = self._likeliest(likelihood.held, logs)
            if worse < score + DECISIVE:
                logs, measure = held, likelihood.held
        after = _band_variances(self.scales, logs)[0]
        level = self.level * (1.0 if self.known else math.sqrt(likelihood.variance(after)))
        found = replace(self, logs=logs, level=level, made=scales)
        return found, abs(float(measure(before) - measure(after)))

    def _likeliest(self, measure: Callable[[Array], Array], start: Array) -> tuple[Array, float]:
        from scipy.optimize import minimize

        def with_slope(logs: Array, step: float = 1e-6) -> tuple[float, Array]:
            near = logs + step * np.eye(logs.size + 1, logs.size, -1)
            scores = measure(_band_variances(self.scales, near)[0]) + _penalty(near)
            return scores[0], (scores[1:] - scores[0]) / step

        lengths = [(_SHORTEST, _longest(self.scales))] * (start.size - 2)
        found = minimize(with_slope, start, jac=True, bounds=np.log([_HEIGHTS, _ORDERS, *lengths]))
        return found.x, float(found.fun)


class _Whittle:
    """−2 log likelihood of the bands' `powers`, for rows of variances."""

    def __init__(self, powers: Array, spare: Array) -> None:
        self._powers, self.spare, self._count = powers, spare, float(spare.sum())

    def variance(self, relative: Array) -> Array:
        return (1 / relative).dot(self._powers) / self._count

    def held(self, relative: Array) -> Array:
        return np.log(relative).dot(self.spare) + self._count * self.variance(relative)

    def free(self, relative: Array) -> Array:
        return np.log(relative).dot(self.spare) + self._count * (
            np.log(self.variance(relative)) + 1
        )


def _penalty(logs: Array) -> Array:
    """The fit hides the longest wavelengths, so a prior must say how the spectrum goes on there."""
    return _PER_ORDER * logs[..., 1] + _PER_LENGTH * np.logaddexp(0, logs[..., 2:]).mean(axis=-1)


def _band_variances(scales: Scales, logs: Array) -> tuple[Array, Array]:
    """Each band's variance, over the mean of all; and that mean."""
    bends = np.log1p((np.exp(2 * logs[..., None, 2:]) * scales.middles.T).sum(axis=-1))
    variances = 1 + np.exp(logs[..., :1] - np.exp(logs[..., 1:2]) * bends)
    mean = variances.dot(scales.sizes) / scales.bands.size
    return variances / mean[..., None], mean


def _first_fields(scales: Scales) -> tuple[Array, Array]:
    """Those to start a search from, and their variances."""
    if scales not in _known_fields:
        starts = _starts(len(scales.squares), math.log(_longest(scales)))
        _known_fields[scales] = starts, _band_variances(scales, starts)[0]
    return _known_fields[scales]


def _longest(scales: Scales) -> float:
    """Of ℓ: a field that is longer than the data is no more than a trend."""
    return float(scales.middles[scales.middles > 0].min(initial=1.0) ** -0.5)


@cache
def _patterns(axes: int) -> Array:
    """Each axis alone, and all together."""
    return np.unique(np.r_[np.eye(axes), np.ones((1, axes))], axis=0) > 0


def _starts(axes: int, longest: float) -> Array:
    """A few fields of each length, along all axes and along each alone."""
    shapes = np.log([(1e4, 1), (10, 1), (1e4, 4), (30, 4), (3, 4)])
    lengths = [
        np.where(own, length, math.log(_SHORTEST))
        for length in np.arange(-0.7, longest, 0.9)
        for own in _patterns(axes)
    ]
    return np.array([[*shape, *own] for shape in shapes for own in lengths])
