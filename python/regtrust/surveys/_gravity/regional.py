"""A regional field: a constant or a plane, which gravity alone cannot tell from the body's."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from regtrust._base.arrays import Array
from regtrust._base.lazy import lazy

KINDS = ("none", "constant", "plane")
# The linear program takes the stations with least room, and a spread of the rest to keep it
# bounded. Any that it misses are met afterwards by a shift of the level.
_TIGHTEST, _SPREAD = 20_000, 1000


def scaled_to_range(unit: Any, anomaly: Array) -> Any:
    """Times the factor that gives a row of `Regional.basis` the anomaly's range for its RMS."""
    return unit * float(np.ptp(anomaly)) * math.sqrt(anomaly.size)


@dataclass(frozen=True, eq=False)
class Regional:
    kind: str
    stations: Array

    @lazy
    def _terms(self) -> Array:
        """A row for the mean, and for a plane one for each slope per km."""
        offsets = (self.stations - self.stations.mean(axis=1, keepdims=True)) / 1000
        rows = np.vstack([np.ones(offsets.shape[1]), offsets])
        return rows[: {"none": 0, "constant": 1}.get(self.kind, len(rows))]

    @lazy
    def basis(self) -> Array:
        """Orthonormal rows that span those."""
        if not len(self._terms):
            return self._terms
        _, values, rows = np.linalg.svd(self._terms, full_matrices=False)
        return rows[values > 1e-9 * values[0]]

    def part(self, anomaly: Array) -> Array:
        return self.basis.T @ (self.basis @ anomaly)

    def of_least_relief(self, anomaly: Array, slab: float, reference: float) -> Array:
        """The best fit to the anomaly, unless that would lift the interface above the stations.

        Then it is the nearest that does not: over a basin, the lowest above all the data.
        """
        from scipy.optimize import linprog

        sign, fitted = math.copysign(1, slab), self.part(anomaly)
        room = sign * (anomaly - fitted) + abs(slab) * reference
        if self.kind == "none" or room.min() >= 0:
            return fitted
        rows = self.basis * math.sqrt(room.size)
        binding = room < np.quantile(room, min(1.0, _TIGHTEST / room.size)) + np.ptp(room) * 1e-9
        binding[rows.argmin(axis=1)] = binding[rows.argmax(axis=1)] = True
        binding[:: 1 + room.size // _SPREAD] = True
        found = linprog(-rows.mean(axis=1), rows.T[binding], room[binding], bounds=(None, None))
        shift = found.x @ rows if found.success else np.zeros(room.size)
        return fitted + sign * (shift + min((room - shift).min(), 0))

    def report(self, field: Array) -> dict[str, Any]:
        mean, *slopes = np.linalg.lstsq(self._terms.T, field)[0].tolist()
        return {"kind": self.kind, "mean_mgal": mean, "slope_mgal_per_km": slopes}
