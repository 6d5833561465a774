"""The prior for a few unrelated parameters, which may each have a unit of their own."""

from __future__ import annotations

from typing import Any

import numpy as np

from regtrust._base.arrays import Array
from regtrust._priors.base import DECISIVE, Keys, Prior

MOST_PARAMETERS = 100  # Longer lists are fields in practice, and their columns are dear to measure.
SHARED, OWN = "one unit", "own units"


class Parameters(Prior):
    """Independent entries: of one size, or each of the size that has one effect on the data.

    The second is Moré's (1978) scaling. It would let a barely seen entry of a field run wild, so
    the data must favour it decisively.
    """

    start = SHARED
    in_one_unit = False

    def __init__(self, size: int) -> None:
        super().__init__(size)
        self.bands = np.arange(size)

    def rivals(self, key: Any) -> Keys:
        return (SHARED, OWN)

    def factors(self, keys: Keys, effects: Array | None) -> Array:
        factors = super().factors(keys, effects)
        if effects is not None:
            factors[[key == OWN for key in keys]] = 1 / np.where(effects > 0, effects, np.inf)
        return factors

    def charges(self, keys: Keys) -> Array:
        """Akaike's charge for a size fitted to each entry, and a decisive margin."""
        return (DECISIVE + 2 * self.size) * np.array([key == OWN for key in keys])
