"""One member of a family, beside priors that are refitted. Only its level can still change."""

from __future__ import annotations

import numpy as np

from regtrust._base.arrays import Array, dot
from regtrust._base.graph import Graph
from regtrust._priors.base import Inverse, Prior
from regtrust._priors.reweighting import CHARGE

_FEW = 4  # A level, a slope along each axis, and a bend.
_FASTEST = 100.0  # Change of the level in one pass, beyond which its freedom is mostly rounding.


class Scaled(Prior):
    """`variances` are those of u itself. Each refit takes the likeliest level (MacKay 1992)."""

    absolute, identity = True, False
    base: Array

    def __init__(self, family: Prior, variances: Array) -> None:
        self.family, self.base = family, variances
        self.size, self.modes, self.kind = family.size, family.modes, family.kind
        self.lattice = family.lattice

    def synthesize(self, u: Array) -> Array:
        return self.family.synthesize(u)

    def analyze(self, v: Array) -> Array:
        return self.family.analyze(v)

    def coordinates(self, v: Array) -> Array:
        return self.family.coordinates(v)

    def graph(self) -> Graph:
        return self.family.graph()

    def _charge(self, freedom: float) -> float:
        return 1.0

    def refit(self, u: Array, freedom: float) -> Prior:
        growth = dot(u, u / np.where(self.base > 0, self.base, np.inf)) / (
            self._charge(freedom) * freedom
        )
        return type(self)(self.family, min(max(growth, 1 / _FASTEST), _FASTEST) * self.base)

    def inverse(self, probes: Array, precisions: Array) -> Inverse | None:
        return self.family.inverse(probes, precisions)


class Trend(Scaled):
    """What lies between edges. With many parameters it is charged as they are, or it would win."""

    def __init__(self, family: Prior, variances: Array) -> None:
        super().__init__(family, variances)
        self.kind = "blocky"

    def graph(self) -> Graph:
        """The edges beside it have the links."""
        return Prior.graph(self)

    def _charge(self, freedom: float) -> float:
        return min(1 + freedom / _FEW, CHARGE)

    def search_charge(self, freedom: float) -> float:
        """That charge keeps its freedom low, which must not count in its favour."""
        return self._charge(freedom) - 1
