"""The prior for a few spikes: a variance for each entry, refitted to minimize Σ log |x|."""

from __future__ import annotations

import math

import numpy as np

from regtrust._base.arrays import Array
from regtrust._priors.base import Inverse, Prior
from regtrust._priors.reweighting import MEMORY, Variances, reweighted


class Spikes(Prior):
    kind, absolute, adapts = "sparse", True, True

    def __init__(self, x: Array, freedom: float, last: Variances | None = None) -> None:
        """For a solution x with so much freedom, which was found under the `last` variances."""
        super().__init__(x.size)
        squares = x**2
        expected = squares + MEMORY * (last.values if last else squares.mean())
        self._variances = reweighted(squares, expected, 1.0, freedom, last)
        self.base = self._variances.values

    def refit(self, u: Array, freedom: float) -> Prior:
        return Spikes(u, freedom, self._variances)

    def search_charge(self, freedom: float) -> float:
        return 2 * math.log1p(self.size / freedom)

    def inverse(self, probes: Array, precisions: Array) -> Inverse:
        diagonal = (probes**2).mean(axis=0) + precisions
        return lambda gradient: np.divide(gradient, diagonal)
