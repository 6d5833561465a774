"""Differences along smooth directions, for a field whose data fix far fewer numbers than it has.

J is taken as J·QᵀQ, where the rows of Q are the longest cosines of x's grid. They are added in
blocks, until two in a row have lowered the linearized misfit by no more than noise would, and
what is left looks like noise. With all cosines it is J itself.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from regtrust._base.arrays import Array, Shape, check_dense_fits, norm, signs
from regtrust._base.differences import FiniteDifferences, Scale
from regtrust._base.rounding import ATTEMPTS, GROWTH
from regtrust._base.transforms import cosine_transform

# Of cosines, and its growth. Two blocks then reach well past the last that mattered.
_FIRST, _BLOCK_RATIO = 12, 1.3
_CHANCE = 3.0  # Standard errors of χ².
_FEWEST_SPARE = 8  # Data. Fewer do not show the noise.
_EXPLAINED = 0.25  # Of the data's variance. Until so little is left, signal may pass for noise.
_FINER = 8  # Cosines for each datum. A smooth x has little that is so much finer than the data.
_BLIND = 1e-6  # Of J's power. x would need ripples a thousand times its own size to show there.
_BAND, _LOUD = 8, 4.5  # The mean of so many squares passes that once in 50,000.
_LOOSE = 30.0  # A step may be off by this much, and still leave six digits.


class _Fit(NamedTuple):
    rank: int  # That the differences resolve.
    left: Array  # Of the residual.

    @classmethod
    def of(cls, images: Array, residual: Array, scale: Scale) -> _Fit:
        _, values, rows = np.linalg.svd(images, full_matrices=False)
        rows = rows[values > min(_LOOSE * scale.error / scale.share, _EXPLAINED) * values[0]]
        return cls(len(rows), residual - (rows @ residual) @ rows)


class Directions:
    def __init__(self, differences: FiniteDifferences, shape: Shape, units: Array | float) -> None:
        self._differences, self._shape, self._units = differences, shape, units
        squares = sum(own**2 for own in np.ix_(*map(np.arange, shape)))
        self._order = np.argsort(np.ravel(squares), kind="stable")
        self._count, self._step, self._signal = 0, math.nan, 0.0

    @property
    def partial(self) -> bool:
        return self._count < self._order.size

    def _cosines(self, first: int, last: int) -> Array:
        units = np.zeros((last - first, self._order.size))
        units[np.arange(last - first), self._order[first:last]] = 1
        grids = cosine_transform(units.reshape(-1, *self._shape), len(self._shape), True)
        return grids.reshape(units.shape)

    def _blocks(self) -> Iterator[Array]:
        first, last = 0, _FIRST
        while first < self._order.size:
            yield self._cosines(first, last := min(last, self._order.size))
            first, last = last, math.ceil(_BLOCK_RATIO * last)

    def __call__(
        self, x: Array, value: Array, data: Array, scale: Scale, weigh: Callable[[Array], Array]
    ) -> Array:
        """`weigh` makes the noise alike, along the last axis."""
        check_dense_fits(value.size, x.size)
        along, residual = self._differencer(x, value, scale), weigh(value - data)
        self._signal = max(self._signal, float(np.var(weigh(data))), float(np.mean(residual**2)))
        basis, images = np.zeros((0, x.size)), np.zeros((0, value.size))
        fit, quiet = _Fit(0, residual), 0
        for block in self._blocks():
            basis, images = np.r_[basis, block], np.r_[images, along(block)]
            if not np.isfinite(images).all():
                break
            weighted = weigh(images)
            before, fit = fit, _Fit.of(weighted, residual, scale)
            powers = np.square(weighted).sum(axis=1)
            seen = powers[-len(block) :].mean() / (powers[:_FIRST].mean() or math.inf)
            quiet = quiet + 1 if self._is_calm(before, fit, seen, len(basis)) else 0
            if quiet >= 2 and len(basis) >= self._count:
                break
        self._count = len(basis)
        J = images.T @ (basis / self._units)
        self._differences.effects = np.linalg.norm(J, axis=0)
        return J

    def _is_calm(self, before: _Fit, fit: _Fit, seen: float, count: int) -> bool:
        """Whether the last block added nothing. J sees this share of it, beside the first."""
        spare, added = fit.left.size - fit.rank, max(fit.rank - before.rank, 0)
        if spare < _FEWEST_SPARE:  # They can fit any data, so only J or the prior can tell.
            return seen < _EXPLAINED**2 or count > _FINER * fit.left.size
        noise, gain = norm(fit.left) ** 2 / spare, norm(before.left) ** 2 - norm(fit.left) ** 2
        if gain > (added + 1 + _CHANCE * math.sqrt(2 * added)) * noise:
            return False
        return noise < _EXPLAINED * self._signal and (seen < _BLIND or _is_white(fit.left, noise))

    def _differencer(self, x: Array, value: Array, scale: Scale) -> Callable[[Array], Array]:
        """J times each of some cosines, by a step that suits a mixture of the first."""
        own, root, share = self._differences, math.sqrt(x.size), scale.share
        # No cosine is larger than this, and none may cross a bound.
        peak, units = 2 ** (len(self._shape) / 2), self._units * np.ones(x.size)
        mixture = signs(0, _FIRST) @ self._cosines(0, _FIRST)
        mixture *= peak / np.abs(mixture).max()
        if math.isnan(self._step):
            self._step = share * (norm(x / units) / root or 1.0)
        for _ in range(ATTEMPTS):
            step, room = self._step, (own.upper - own.lower) / 2
            reach = np.where(room >= peak * step * units, step * units, 0.0)
            middle = np.clip(x, own.lower + peak * reach, own.upper - peak * reach)
            base = value if (middle == x).all() else own.evaluate([middle])[0]
            change = norm(own.evaluate([middle + reach * mixture])[0] - base) / scale.signal
            if max(share / _LOOSE, scale.error**0.7) < change < min(_LOOSE * share, share**0.5):
                break
            self._step *= share / max(change, share / GROWTH) if change < math.inf else 1 / GROWTH

        def along(cosines: Array) -> Array:
            moves = root * reach * cosines
            ahead = np.array(own.evaluate(list(middle + moves)))
            if not scale.central:
                return (ahead - base) / (root * step)
            return (ahead - own.evaluate(list(middle - moves))) / (2 * root * step)

        return along


def _is_white(residual: Array, noise: float) -> bool:
    """Whether no band of its spectrum stands out, as that of ripples beyond a gap would."""
    powers = cosine_transform(residual, 1) ** 2
    bands = powers[: powers.size // _BAND * _BAND].reshape(-1, _BAND).mean(axis=1)
    return bool(bands.max(initial=0) < _LOUD * noise)
