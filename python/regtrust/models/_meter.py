"""What a conductivity meter shows for the quadrature in each of its coils."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from regtrust import _core
from regtrust._base.arrays import Array
from regtrust._base.lazy import lazy
from regtrust.models._base import Model
from regtrust.models._coils import Coil, hankel_weights

_CALIBRATION_HEIGHTS = {"F-0m": 0.0, "F-1m": 1.0}
_CALIBRATION_GROUND = 50.0  # mS/m
# In mS/m, from dry rock to past brine, and so dense that interpolation errs by under 1e-5.
UNIFORM_GROUNDS = np.geomspace(1e-2, 1e5, 4000)
READINGS = ("lin", "halfspace", *_CALIBRATION_HEIGHTS)


@dataclass(eq=False)
class Meter(Model):
    """`reading` is as for `Conductivity`. Layers thinner than `thinnest` lose some accuracy."""

    coils: list[Coil]
    reading: str
    thinnest: float = math.inf

    @lazy
    def earth(self) -> _core.LayeredEarth:
        wavenumbers, inductions, weights = hankel_weights(self.coils, self.thinnest)
        weights *= scales(self.coils, self.reading)[:, None]
        return _core.LayeredEarth(wavenumbers, inductions, weights, self.reading == "halfspace")

    @lazy
    def most_conductive(self) -> float:
        """Uniform ground that is safe to start from, since "halfspace" readings end at a peak."""
        if self.reading != "halfspace":
            return math.inf
        shown = Meter(self.coils, "lin").over_uniform(UNIFORM_GROUNDS)
        return float(UNIFORM_GROUNDS[shown.argmax(axis=0).min()] / 2)

    def over_uniform(self, conductivities: Any) -> Array:
        """A row of readings for uniform ground of each conductivity."""
        return self.respond(np.reshape(conductivities, (-1, 1)), np.empty(0))[0]

    def respond(
        self, conductivity: Array, thickness: Array, by_thickness: bool = False
    ) -> tuple[Array, Array]:
        """Readings by sounding and coil, from layers by sounding; and their derivatives.

        Those have a last axis of each conductivity, followed `by_thickness` by each thickness.
        """
        thickness = np.broadcast_to(thickness, (len(conductivity), np.shape(thickness)[-1]))
        rows = [np.ascontiguousarray(own, dtype=float) for own in (conductivity, thickness)]
        readings, slopes = self.earth.respond_many(rows[0], rows[1], by_thickness)
        return readings, slopes.reshape(*readings.shape, -1)


def scales(coils: list[Coil], reading: str) -> Array:
    """Each coil's reading over 4Q/(ωμ₀s²), for the definitions that are in proportion to Q."""
    if reading not in _CALIBRATION_HEIGHTS:
        return np.ones(len(coils))
    held = Meter([coil._replace(height=_CALIBRATION_HEIGHTS[reading]) for coil in coils], "lin")
    return _CALIBRATION_GROUND / held.over_uniform(_CALIBRATION_GROUND)[0]
