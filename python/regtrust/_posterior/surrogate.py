"""The evidence of a problem too large to factor, from three converged solves.

Let A = JB·diag(c/α)^½ for one choice of c and α, and R = (AᵀA + I)⁻¹AᵀA, the resolution. The
score's slope in the log variance of a band is Σ Rᵢᵢ − Σ αuᵢ²/(cᵢσ²) over its modes (MacKay 1992).
One solve gives the minimizer u. Two more, with random signs ξ and z, give a = Rξ and
b = (AᵀA + I)⁻¹Aᵀz, for which a² + b² has the mean Rᵢᵢ, and a² that of (R²)ᵢᵢ (Girard 1989).

Each band is then replaced by equal, independent modes with the same three sums. The evidence of
those has the true slope in every band at that choice, so a choice that repeats itself is a peak of
the true evidence. Further away it is a guess, and so has a trust region of its own.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from regtrust._base.arrays import Array
from regtrust._core import Spectrum

RANGE = 1e-26  # Of the eigenvalues, as for a factored posterior.
_FEW = 10  # A change by so few parameters is always within reach.
_SCATTER = 10  # One probe's square exceeds its mean by more than this once in 600.
_POOLED_MODES = 12  # Enough for a ratio of two mean squares within a factor of about two.


class Sums(NamedTuple):
    """Over each band."""

    modes: Array  # Their number.
    diagonal: Any  # Of AᵀA.
    penalty: Array  # αu²/c
    a: Array  # Squared, as is b.
    b: Array


class Surrogate:
    """`weights` is α/c for each band; `misfit2` is the squared misfit of the minimizer."""

    def __init__(self, sums: Sums, weights: Array, misfit2: float, size: int) -> None:
        pools = np.unique(np.cumsum(sums.modes) // _POOLED_MODES, return_inverse=True)[1]
        values = (np.bincount(pools, sums.a) / np.bincount(pools, sums.b))[pools]
        # What leaks from strong modes into a weak band must not pass for that band's strength.
        values = np.fmax(np.fmin(values, sums.diagonal / sums.modes), RANGE)
        counts = np.minimum((sums.a + sums.b) * (1 + values) / values, _SCATTER * sums.modes)
        self._gains, self._counts = values * weights, counts
        self._data = np.sqrt(sums.penalty / values) * (1 + values)
        self._rest = misfit2 - float((sums.penalty / values).sum())
        self._size, self.freedom = size, float((sums.a + sums.b).sum())

    def growth(self, freedom: float) -> float:
        return (freedom + _FEW) / (self.freedom + _FEW)

    def log_determinant(self, factors: Array, alpha: float) -> float:
        return float(self._counts @ np.log1p(factors * self._gains / alpha))

    def spectrum(self, factors: Array, reach: float) -> Spectrum:
        """It holds while the `growth` is between 1/reach and reach."""
        values, data = factors * self._gains, self._data
        lowest = RANGE * values.max()
        found = Spectrum(values, data, 0 * data, self._counts, self._rest, self._size, lowest)
        limits = (growth * (self.freedom + _FEW) - _FEW for growth in (reach, 1 / reach))
        found.lowest, found.highest = map(found.alpha_for_freedom, limits)
        return found
