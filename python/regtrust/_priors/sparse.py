"""The prior for a few spikes: a variance for each entry, refitted to minimize Σ log |x|."""

from __future__ import annotations

import math

import numpy as np

from regtrust._base.arrays import Array, norm
from regtrust._priors.base import Inverse, Prior
from regtrust._priors.reweighting import COLLAPSE, MEMORY, Variances, refit_variances


class Spikes(Prior):
    kind, absolute, adapts = "sparse", True, True

    def __init__(self, x: Array, variances: Variances | None = None) -> None:
        """At first all entries are alike, since a smooth x would lend them its own leanings."""
        super().__init__(x.size)
        if variances is None:
            level = norm(x) ** 2 / x.size
            variances = Variances(np.full(x.size, level), COLLAPSE * level)
        self._variances, self.base = variances, variances.values

    def refit(self, u: Array, freedom: float) -> Prior:
        expected = (squares := u * u) + MEMORY * self._variances.values
        return Spikes(u, refit_variances(squares, expected, 1.0, freedom, self._variances))

    def search_charge(self, freedom: float) -> float:
        return 2 * math.log1p(self.size / freedom)

    def inverse(self, probes: Array, precisions: Array) -> Inverse:
        diagonal = (probes**2).mean(axis=0) + precisions
        return lambda gradient: np.divide(gradient, diagonal)
