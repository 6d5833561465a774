"""The unknowns under one sounding, and what is expected of them before any reading.

The logarithms of the conductivities, and of any free thicknesses, are centre + R·g(u). The entries
of u are independent, with variance 1. g leaves an entry as it is, unless that is a jump between
blocky layers: then it is u·√(u² + ε²), so that ‖u‖² is about the total variation.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from regtrust._base.arrays import Array
from regtrust.models._conductivity import SPREAD
from regtrust.models._meter import Meter
from regtrust.surveys._emi.layers import Layers
from regtrust.surveys._emi.soundings import Soundings

# Deviations of logarithms. Two of them span soils from 1/20 to 20 times the apparent conductivity,
# and boundaries from the shallowest to the deepest that a meter can find.
_CONDUCTIVITY_SPREAD, _THICKNESS_SPREAD = 1.5, 1.0
_ROUNDING = 0.2  # ε. Jumps under ε², or 4%, are as good as none.
_THINNEST = 0.02  # Of the least coil spacing: a thinner layer shows only its conductance.
_THICKEST = 10.0  # Of the widest spacing: no coil sees through more.
_WIDEST = 30.0  # Of a logarithm, so that a wild trial step does not overflow.


@dataclass(frozen=True)
class Earth:
    meter: Meter
    thickness: Array | None  # None if they are unknowns, after the conductivities.
    centre: Array
    root: Array
    doubling: Array  # The u that doubles every free conductivity.
    jumps: Array  # Whether each entry of u is a jump.
    fixed: Mapping[int, float]  # By layer, from 0.

    @classmethod
    def gridded(
        cls, soundings: Soundings, interfaces: Array, fixed: Mapping[int, float], blocky: bool
    ) -> Earth:
        """Smooth layers have the prior of `Conductivity`: the H1 norm."""
        count, thickness = interfaces.size + 1, np.diff(interfaces, prepend=0)
        if blocky:
            root = np.tri(count) - np.tri(count).mean(axis=0)
            root[:, 0] = _CONDUCTIVITY_SPREAD
        else:
            steps = np.diff(np.eye(count), axis=0) * count
            values, vectors = np.linalg.eigh(np.eye(count) + steps.T @ steps)
            root = vectors * SPREAD * np.sqrt(count / values)
        meter = Meter(soundings.coils, soundings.reading, thickness.min(initial=math.inf))
        jumps = blocky & (np.arange(count) > 0)
        return cls._with(fixed, meter, thickness, np.zeros(count), root, jumps)

    @classmethod
    def sharp(cls, soundings: Soundings, count: int, fixed: Mapping[int, float]) -> Earth:
        """Boundaries are expected at even ratios, between the depths that the coils see best."""
        spacings = [coil.spacing for coil in soundings.coils]
        interfaces = np.geomspace(min(spacings) / 4, max(spacings), count + 1)[1:-1]
        centre = np.append(np.zeros(count), np.log(np.diff(interfaces, prepend=0)))
        root = np.diag([_CONDUCTIVITY_SPREAD] * count + [_THICKNESS_SPREAD] * (count - 1))
        meter = Meter(soundings.coils, soundings.reading, _THINNEST * min(spacings))
        return cls._with(fixed, meter, None, centre, root, np.zeros(len(root), bool))

    @classmethod
    def _with(
        cls,
        fixed: Mapping[int, float],
        meter: Meter,
        thickness: Array | None,
        centre: Array,
        root: Array,
        jumps: Array,
    ) -> Earth:
        """A fixed layer, such as water, says nothing of its neighbours."""
        count = len(root) if thickness is not None else (len(root) + 1) // 2
        doubling = np.linalg.solve(root, math.log(2) * (np.arange(len(root)) < count))
        root[list(fixed)] = 0
        used = root.any(axis=0)
        return cls(meter, thickness, centre, root[:, used], doubling[used], jumps[used], fixed)

    @property
    def count(self) -> int:
        """The number of layers."""
        return self.centre.size if self.thickness is not None else (self.centre.size + 1) // 2

    @property
    def size(self) -> int:
        """The number of entries of u."""
        return self.root.shape[1]

    @property
    def groups(self) -> Array:
        """A column for each set of entries that vary alike along the ground.

        A boundary may wander between uniform layers. The entries of a grid are too many to tell
        apart, except for the first, which is the mean.
        """
        if self.thickness is None:
            return np.eye(self.size)
        return np.eye(min(self.size, 2))[np.minimum(np.arange(self.size), 1)]

    def about(self, readings: Array) -> Earth:
        """With u = 0 for the uniform ground of a typical one of these soundings."""
        level = np.median(self._levels(readings[(readings > 0).any(axis=1)]))
        is_conductivity = np.arange(self.centre.size) < self.count
        return replace(self, centre=np.where(is_conductivity, math.log(level), self.centre))

    def uniform(self, readings: Array) -> Array:
        """The u of the uniform ground that gives about each sounding's readings."""
        return np.log2(self._levels(readings) / math.exp(self.centre[0]))[:, None] * self.doubling

    def _levels(self, readings: Array) -> Array:
        """In proportion to the readings, as they are at low induction numbers."""
        level, positive = math.exp(self.centre[0]), readings > 0
        response = self.meter.over_uniform(level)[0] / level
        response = np.where(response > 0, response, 1.0)
        total = positive @ response**2
        fitted = np.where(positive, readings, 0) @ response
        levels = np.divide(fitted, total, out=np.full(len(total), level), where=total > 0)
        return np.minimum(levels, self.meter.most_conductive)

    def coordinates(self, conductivity: Array) -> Array:
        """The u of smooth layers with these conductivities, a row per sounding."""
        return (np.log(conductivity) - self.centre) @ np.linalg.inv(self.root).T

    def _values(self, u: Array) -> Array:
        logs = self.centre + np.where(self.jumps, u * np.hypot(u, _ROUNDING), u) @ self.root.T
        values = np.exp(logs.clip(-_WIDEST, _WIDEST))
        thickest = _THICKEST * max(coil.spacing for coil in self.meter.coils)
        values[:, self.count :] = np.minimum(values[:, self.count :], thickest)
        values[:, list(self.fixed)] = list(self.fixed.values())
        return values

    def _stretch(self, u: Array) -> Array:
        """The derivative of g."""
        return np.where(self.jumps, (2 * u**2 + _ROUNDING**2) / np.hypot(u, _ROUNDING), 1)

    def _split(self, values: Array) -> tuple[Array, Array]:
        thickness = values[:, self.count :] if self.thickness is None else self.thickness
        return values[:, : self.count], np.broadcast_to(thickness, (len(values), self.count - 1))

    def respond(self, u: Array) -> tuple[Array, Array]:
        """Readings by sounding and coil, and their derivatives by u along a last axis."""
        values = self._values(u)
        readings, slopes = self.meter.respond(*self._split(values), self.thickness is None)
        slopes *= values[:, None]
        slopes = (slopes.reshape(-1, values.shape[1]) @ self.root).reshape(*readings.shape, -1)
        return readings, slopes * self._stretch(u)[:, None] if self.jumps.any() else slopes

    def layers(self, u: Array) -> Layers:
        conductivity, thickness = self._split(self._values(u))
        predicted, _ = self.meter.respond(conductivity, thickness)
        return Layers(conductivity, thickness.cumsum(axis=1), predicted, self.thickness is None)

    def variances(self, u: Array, errors: Array) -> Array:
        """Of the logarithm of each conductivity, then of each interface's depth.

        `errors` has a matrix E for each sounding, for which EEᵀ is the covariance of its u.
        """
        # The slope of g vanishes where there is no jump, though one may well be there.
        logs = self.root @ (np.maximum(self._stretch(u), 1)[..., None] * errors)
        thickness = self._split(self._values(u))[1][..., None]
        depths = np.zeros(thickness.shape[:2])
        if self.thickness is None:
            moved = (thickness * logs[:, self.count :]).cumsum(axis=1) / thickness.cumsum(axis=1)
            depths = (moved**2).sum(axis=2)
        return np.hstack([(logs[:, : self.count] ** 2).sum(axis=2), depths])
