"""Differences along smooth directions, for a field whose data fix far fewer numbers than it has.

J is taken as J·QᵀQ, where the rows of Q are the longest cosines of x's grid. They are added in
blocks, until two in a row have lowered the linearized misfit by no more than noise would. What is
left out then moves the data by less than their noise. With all cosines it is J itself.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

import numpy as np

from regtrust._base.arrays import Array, Shape, check_dense_fits, norm
from regtrust._base.differences import FiniteDifferences
from regtrust._base.transforms import cosine_transform

_FIRST, _GROWTH = 12, 1.3  # Of the count. Two blocks then reach well past the last that mattered.
_CHANCE = 3.0  # Standard errors of χ².
_FEWEST_SPARE = 8  # Data. Fewer do not show the noise.
_EXPLAINED = 0.25  # Of the data's variance. Until so little is left, signal may pass for noise.
_ATTEMPTS, _LEAP = 6, 1e6  # Together they span any choice of units.


class Directions:
    def __init__(self, differences: FiniteDifferences, shape: Shape, scale: Array | float) -> None:
        self._differences, self._shape, self._scale = differences, shape, scale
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
            first, last = last, math.ceil(_GROWTH * last)

    def __call__(
        self, x: Array, value: Array, data: Array, central: bool, weigh: Callable[[Array], Array]
    ) -> Array:
        """`weigh` makes the noise alike, along the last axis."""
        check_dense_fits(value.size, x.size)
        along, residual = self._differencer(x, value, central), weigh(value - data)
        self._signal = max(self._signal, float(np.var(weigh(data))), float(np.mean(residual**2)))
        basis, images = np.zeros((0, x.size)), np.zeros((0, value.size))
        rank, rest, quiet = 0, norm(residual) ** 2, 0
        for block in self._blocks():
            basis, images = np.r_[basis, block], np.r_[images, along(block)]
            if not np.isfinite(images).all():
                break
            before, (rank, rest) = (rank, rest), self._fit(weigh(images), residual, central)
            added, gain, spare = rank - before[0], before[1] - rest, residual.size - rank
            if spare >= _FEWEST_SPARE:
                noise = rest / spare
                calm = gain <= (added + 1 + _CHANCE * math.sqrt(2 * added)) * noise
                calm = calm and noise < _EXPLAINED * self._signal
            else:  # They can fit any data, so it is enough that J sees little of the last.
                powers = np.square(weigh(images)).sum(axis=1)
                calm = powers[-len(block) :].mean() < _EXPLAINED**2 * powers[:_FIRST].mean()
            quiet = quiet + 1 if calm else 0
            if quiet >= 2 and len(basis) >= self._count:
                break
        self._count = len(basis)
        J = images.T @ (basis / self._scale)
        self._differences.effects = np.linalg.norm(J, axis=0)
        return J

    def _fit(self, images: Array, residual: Array, central: bool) -> tuple[int, float]:
        """The rank that the differences resolve, and the squared misfit that it leaves."""
        _, values, rows = np.linalg.svd(images, full_matrices=False)
        rows = rows[values > 100 * self._differences.accuracy(central) * values[0]]
        return len(rows), norm(residual - (rows @ residual) @ rows) ** 2

    def _differencer(self, x: Array, value: Array, central: bool) -> Callable[[Array], Array]:
        """J times each of some cosines, by a step that suits the constant one."""
        own, root = self._differences, math.sqrt(x.size)
        share, size = own.precision ** (1 / 3 if central else 1 / 2), own.size(x, value)
        # No cosine is larger than this, and none may cross a bound.
        peak, scale = 2 ** (len(self._shape) / 2), self._scale * np.ones(x.size)
        if math.isnan(self._step):
            self._step = share * (norm(x / scale) / root or 1.0)
        for _ in range(_ATTEMPTS):
            step, room = self._step, (own.upper - own.lower) / 2
            reach = np.where(room >= peak * step * scale, step * scale, 0.0)
            middle = np.clip(x, own.lower + peak * reach, own.upper - peak * reach)
            base = value if (middle == x).all() else own.evaluate([middle])[0]
            change = norm(own.evaluate([middle + reach])[0] - base) / size
            if share / 30 < change < 30 * share:
                break
            self._step *= share / max(change, share / _LEAP) if change < math.inf else 1 / _LEAP

        def along(cosines: Array) -> Array:
            moves = root * reach * cosines
            ahead = np.array(own.evaluate(list(middle + moves)))
            if not central:
                return (ahead - base) / (root * step)
            return (ahead - own.evaluate(list(middle - moves))) / (2 * root * step)

        return along
