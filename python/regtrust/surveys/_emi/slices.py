"""A conductivity map on a grid, for the figure and for GeoTIFF."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from regtrust._base.arrays import Array
from regtrust._base.files import PathLike
from regtrust._io import frames, writing
from regtrust.surveys._emi.coverage import Area, sampled
from regtrust.surveys._emi.layers import Layers
from regtrust.surveys._emi.plan import Plan
from regtrust.surveys._emi.soundings import Soundings
from regtrust.surveys._geometry import axes_under


@dataclass
class Grid:
    x: Array  # Of the cells' centres.
    y: Array
    rows: Array  # The soundings that the sampler takes.
    sampler: Any

    @classmethod
    def under(cls, plan: Plan) -> Grid:
        """The soundings' own nodes if they have them, else about four cells to a sounding."""
        area = Area(plan.points, plan.step)
        if axes := axes_under(plan.points):
            x, y = axes
        else:
            cell = min(math.sqrt(area.size / plan.rows.size), area.margin) / 2 or area.margin / 2
            cell = float(f"{max(cell, area.resolution):.2g}")
            x, y = (
                cell
                * np.arange((own.min() - area.margin) // cell, (own.max() + area.margin) / cell)
                + cell / 2
                for own in plan.points
            )
        centres = np.array(np.meshgrid(x, y)).reshape(2, -1)
        return cls(x, y, plan.rows, area.sampler(centres, area.margin))

    def of(self, values: Array) -> Array:
        """From a value per sounding, with NaN far from them."""
        return sampled(self.sampler, values[self.rows]).reshape(self.y.size, self.x.size)

    def of_conductivity(self, values: Array) -> Array:
        """Interpolated in its logarithm, so that a reading beside metal does not spread."""
        return np.exp(self.of(np.log(values)))


def require_map(soundings: Soundings) -> None:
    """Refuses a survey that no grid would suit, and warns of soundings that it would lack."""
    plan = _map_plan(soundings)
    if plan.strays:
        soundings.warn(f"soundings far from the rest ({plan.strays}) are left out of the GeoTIFF")


def _map_plan(soundings: Soundings) -> Plan:
    plan = Plan.of(soundings)
    if not plan.is_map:
        placed = soundings.frame is not None and plan.rows.size
        lie = "lie along a line" if plan.has_extent else "are all in one place"
        raise ValueError(
            "--out can be a GeoTIFF only for a map, but the soundings "
            f"{lie if placed else 'have no positions'}; write .csv or .nc"
        )
    return plan


def layer_names(layers: Layers) -> list[str]:
    """By their depths, unless those vary."""
    count = layers.conductivity.shape[1]
    known = layers.interfaces[np.isfinite(layers.interfaces).all(axis=1)]
    if count == 1:
        return ["all depths"]
    if layers.sharp or not len(known):
        return [f"layer {k + 1}" for k in range(count)]
    tops = [f"{own:.3g}" for own in (0, *known[0])]
    return [*map("{} to {} m".format, tops, tops[1:]), f"below {tops[-1]} m"]


def write(path: PathLike, soundings: Soundings, layers: Layers, misfit: Array) -> None:
    grid, names = Grid.under(_map_plan(soundings)), layer_names(layers)
    interfaces = [f"interface {k}" for k in range(1, len(names))] * layers.sharp
    bands, units = {}, {}
    for quantity, parts, values, unit in (
        ("conductivity", names, layers.conductivity, "mS/m"),
        ("depth", interfaces, layers.interfaces, "m"),
        ("conductivity_std", names, layers.conductivity_std, "mS/m"),
        ("depth_std", interfaces, layers.interface_std, "m"),
        ("doi", [""], layers.doi, "m"),
        ("misfit", [""], misfit, "percent"),
    ):
        if values is None:
            continue
        gridded = grid.of_conductivity if quantity == "conductivity" else grid.of
        for part, column in zip(parts, values.reshape(len(values), -1).T, strict=False):
            name = f"{quantity} {part}".strip()
            bands[name], units[name] = gridded(column), unit
    metres = frames.metres_per_unit(soundings.crs)
    writing.write_geotiff(path, grid.x / metres, grid.y / metres, bands, soundings.crs, units)
