"""What is known about the noise in the weighted residuals."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from regtrust._base.arrays import Array

_NORMAL_999 = 3.090232306167813  # The 99.9% point of the standard normal distribution.
_SIGMA_PER_MEDIAN = 1.4826  # One over the median of its absolute value.


class Noise(NamedTuple):
    sigma: float | None  # None if unknown, and 0 for exact data.
    size: int  # The number of real data.
    tau: float | None = None  # If given, the misfit is to be this many times the noise's norm.
    tails: float = 0.0  # Of counts: the squared misfit's variance over Gaussian noise's, less 2m.

    @property
    def delta(self) -> float:
        """The norm to expect of the noise."""
        return (self.sigma or 0.0) * math.sqrt(self.size)

    @property
    def ceiling(self) -> float:
        """The largest misfit that this noise explains: by default, the 99.9% point of χ²."""
        if self.tau:
            return self.tau * self.delta
        size = max(round(self.size / (1 + self.tails / (2 * self.size))), 1)  # Satterthwaite's.
        return (self.sigma or 0.0) * math.sqrt(chi_square_999(size) * (self.size / size))


def robust_sigma(residual: Array) -> float:
    """The standard deviation that the median residual implies, whatever a few large ones do."""
    return _SIGMA_PER_MEDIAN * float(np.median(np.abs(residual)))


def is_concentrated(residual: Array) -> bool:
    """Whether a few entries hold far more of the misfit than noise would put there.

    The kurtosis of noise is 3 ± √(24/m), with a long upper tail, so the limit is doubled.
    """
    squares = (residual / (np.abs(residual).max() or 1)) ** 2
    limit = 3 + 2 * _NORMAL_999 * math.sqrt(24 / residual.size)
    return bool(np.mean(squares**2) > limit * np.mean(squares) ** 2)


@lru_cache(maxsize=64)
def chi_square_999(m: int) -> float:
    """Computed here because importing SciPy's would take longer than most solves."""
    if m > 200:  # Wilson and Hilferty's formula, good to 1e-4 from here on.
        return m * (1 - 2 / (9 * m) + _NORMAL_999 * math.sqrt(2 / (9 * m))) ** 3
    low, high = float(m), 2.0 * m + 20
    for _ in range(40):
        half = (low + high) / 4
        powers = (k / 2 for k in range(m % 2, m, 2))
        tail = sum(math.exp(k * math.log(half) - half - math.lgamma(k + 1)) for k in powers)
        tail += math.erfc(math.sqrt(half)) * (m % 2)
        low, high = (2 * half, high) if tail > 1e-3 else (low, 2 * half)
    return low
