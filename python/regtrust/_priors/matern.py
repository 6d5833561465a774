"""What the families of smooth priors share: a few orders, each with a ladder of lengths."""

from __future__ import annotations

from typing import Any

import numpy as np

from regtrust._base.arrays import Array
from regtrust._base.lazy import lazy
from regtrust._priors.base import Keys, Prior

LENGTH_RATIO = 3.0  # Between neighbouring correlation lengths; the weight makes up the rest.
_HIGHEST_ORDER = 4  # Higher orders barely change the filter, which is then nearly a cut-off.
_FIRST_ORDER = 2  # The middle of what is usually chosen.
_SMOOTH_CHARGE = 2.0  # Akaike's, for the correlation length that the white member does without.


class Matern(Prior):
    """A key starts with the order p, which is 0 for white, and the rung k of the length."""

    kind = asked = "smooth"

    def _set_keys(self, lengths: int) -> None:
        self.start: Any = (_FIRST_ORDER, min(1, lengths - 1))
        orders = range(1, _HIGHEST_ORDER + 1)
        self.keys: Keys = ((0, 0), *((p, k) for p in orders for k in range(lengths)))
        self._charges = _charged(self.keys)

    def _variances(self, keys: Keys) -> Array:
        raise NotImplementedError

    @lazy
    def _table(self) -> Array:
        return self._variances(self.keys)

    def rivals(self, key: Any) -> Keys:
        return self.keys

    def factors(self, keys: Keys, effects: Array | None) -> Array:
        return self._table if keys == self.keys else self._variances(keys)

    def charges(self, keys: Keys) -> Array:
        return self._charges if keys == self.keys else _charged(keys)

    def smooths(self, key: Any) -> bool:
        return bool(key[0])

    def orders(self, key: Any) -> tuple[float, ...]:
        return (key[0],)

    def is_rough(self, key: Any) -> bool:
        return bool(key[0] < _FIRST_ORDER)

    @property
    def trend(self) -> Any:
        return (_HIGHEST_ORDER, *self.start[1:])


def _charged(keys: Keys) -> Array:
    return _SMOOTH_CHARGE * np.array([key[0] > 0 for key in keys])
