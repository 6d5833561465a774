"""Scores the layers that were found against depths that the inversion never saw."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from regtrust import _io
from regtrust._base.arrays import Array
from regtrust.surveys._depth_columns import depth_columns
from regtrust.surveys._emi.coverage import Area, Transect, sampled
from regtrust.surveys._emi.layers import Layers
from regtrust.surveys._emi.plan import GPS_ERROR, Plan, locate, span
from regtrust.surveys._emi.soundings import Soundings

_DECISIVE = 0.5  # Of the first interface's RMS. The best of several is a little better by chance.
_UNSEEN = 5.0  # Coil spacings: over twice any depth of investigation.
_UNIFORM = 1e-6  # A change in log conductivity that is only rounding.


@dataclass
class Checks:
    points: Array  # A row of x and a row of y, as the soundings have them.
    depths: Array
    plan: Plan

    def score(self, layers: Layers) -> dict[str, Any]:
        """In metres; None where no boundary was found at any of the points."""
        interface, errors = self.compare(layers)
        scored = np.isfinite(errors)
        errors, count = errors[scored], int(scored.sum())
        return {
            "rms": float(np.sqrt(np.mean(errors**2))) if count else None,
            "bias": float(errors.mean()) if count else None,
            "count": count,
            "guessing_the_mean": float(self.depths[scored].std()) if count else None,
            "boundary": "steepest change" if interface is None else f"interface {interface + 1}",
        }

    def compare(self, layers: Layers) -> tuple[int | None, Array]:
        """The sharp interface that is meant, if any, and the depths found less those known."""
        sharp = layers.sharp and layers.interfaces.shape[1] > 0
        found = layers.interfaces if sharp else steepest_change(layers)[:, None]
        found = np.where(np.isfinite(layers.conductivity[:, :1]), found, np.nan)
        errors = _at(self.plan, found, self.points) - self.depths[:, None]
        sizes = np.sqrt(np.nansum(errors**2, axis=0))
        best = int(sizes.argmin()) if sizes.min() < _DECISIVE * sizes[0] else 0
        return best if sharp else None, errors[:, best]


def read_checks(source: Any, soundings: Soundings, nodata: Any = None) -> Checks:
    """The known depths within the survey. Its warnings join those of the soundings."""
    table, plan = _io.read_table(source, nodata), Plan.of(soundings)
    where, column, is_elevation = depth_columns(table, "--check")
    points = locate(table, where, soundings, plan, "--check")
    depths = table.lengths(column)
    ground = soundings.elevation if is_elevation else np.zeros(soundings.x.size)
    if ground is None or not np.isfinite(ground).any():
        raise ValueError(
            f"{table.name} gives elevations, but the soundings have none; --check needs depths"
        )
    if not np.isfinite(depths).any():
        raise ValueError(f"--check finds no number in {table.label(column)!r} of {table.name}")
    surface = _at(plan, ground[:, None], points)[:, 0]
    rows = np.flatnonzero(np.isfinite(depths) & np.isfinite(surface))
    if not rows.size:
        raise ValueError(
            f"no known depth in {table.name} ({span(points)}) lies within the survey "
            f"({span(plan.points)}); --check needs both in the same coordinates"
        )
    left_out = depths.size - rows.size
    depths = (surface - depths if is_elevation else depths)[rows]
    if depths.min() < 0 and not (is_elevation and np.median(depths) > 0):
        raise ValueError(
            f"{table.where(rows[depths.argmin()])} lies {-depths.min():g} m above the ground; "
            + ("check its datum" if is_elevation else "--check takes depth as positive down")
        )
    if np.median(depths) > _UNSEEN * plan.footprint:
        table.warn(
            f"the depths of {table.name} are about {np.median(depths):.0f} m, far past what these "
            "coils see; put their unit in the heading"
        )
    if left_out:
        table.warn(
            f"{left_out} of the {len(table.lines)} rows of {table.name} are blank or outside the "
            "survey, and are left out"
        )
    soundings.warnings.extend(table.warnings)
    return Checks(points[:, rows], np.maximum(depths, 0), plan)


def steepest_change(layers: Layers) -> Array:
    """The depth at which log conductivity changes fastest; NaN where it does not change."""
    depths = layers.interfaces
    if not depths.shape[1]:
        return np.full(len(depths), np.nan)
    thickness = np.diff(depths, axis=1, prepend=0)
    # From the middle of a layer to that of the next. The last counts as thick as the one above.
    apart = (thickness + np.column_stack([thickness[:, 1:], thickness[:, -1]])) / 2
    changes = np.diff(np.log(layers.conductivity), axis=1)
    slopes = np.pad(changes / apart, ((0, 0), (1, 1)))
    three = np.abs(slopes).argmax(axis=1)[:, None].clip(1) + np.arange(-1, 2)
    slopes = np.take_along_axis(slopes, three, axis=1)
    # The centroid of the peak, so that the depth does not jump from one interface to the next.
    weights = np.maximum(slopes * np.sign(slopes[:, [1]]), 0)
    weights -= (1 - _UNIFORM) * weights.min(axis=1, keepdims=True)
    depths = np.take_along_axis(np.pad(depths, ((0, 0), (1, 1))), three, axis=1)
    changing = np.abs(changes).max(axis=1) > _UNIFORM
    return (weights * depths).sum(axis=1) / np.where(changing, weights.sum(axis=1), np.nan)


def _at(plan: Plan, values: Array, points: Array) -> Array:
    """Interpolates between the soundings that have values; NaN outside them."""
    values = values[plan.rows]
    usable, placed = np.isfinite(values).all(axis=1), np.isfinite(points).all(axis=0)
    result = np.full((placed.size, values.shape[1]), np.nan)
    if not usable.any():
        return result
    if plan.line is None:
        area = Area(plan.points[:, usable], plan.step)
        sampler = area.sampler(points[:, placed], max(area.margin, GPS_ERROR))
    else:
        # The line is straight only on the whole.
        placed &= np.abs(plan.line.across(*points)) <= (
            plan.reach + np.abs(plan.line.across(*plan.points)).max()
        )
        transect = Transect(plan.line.along(*plan.points[:, usable]), plan.footprint)
        sampler = transect.sampler(plan.line.along(*points[:, placed]))
    result[placed] = sampled(sampler, values[usable])
    return result
