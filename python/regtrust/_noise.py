"""What is known about the noise in the weighted residuals."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import NamedTuple

_NORMAL_999 = 3.090232306167813


class Noise(NamedTuple):
    sigma: float | None  # None if unknown, and 0 for exact data.
    size: int  # The number of real data.

    @property
    def delta(self) -> float:
        """The norm to expect of the noise."""
        return (self.sigma or 0.0) * math.sqrt(self.size)

    @property
    def ceiling(self) -> float:
        """The largest misfit that this noise explains: the 99.9% point of χ²."""
        return (self.sigma or 0.0) * math.sqrt(chi_square_999(self.size))


@lru_cache(maxsize=64)
def chi_square_999(m: int) -> float:
    """The Cornish-Fisher series, within 1% for m = 1 and 0.1% from m = 3, without SciPy's import."""
    z, root = _NORMAL_999, math.sqrt(2 * m)
    return (
        m
        + z * root
        + 2 * (z**2 - 1) / 3
        + (z**3 - 7 * z) / (9 * root)
        - (6 * z**4 + 14 * z**2 - 32) / (405 * m)
        + (9 * z**5 + 256 * z**3 - 433 * z) / (4860 * m * root)
    )
