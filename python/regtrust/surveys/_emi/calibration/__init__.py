"""A gain and an offset for each coil, so that it reads what known profiles predict."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np

from regtrust._base.arrays import Array
from regtrust._io.table import Table
from regtrust.models._meter import Meter
from regtrust.surveys._emi.calibration.gain import FEWEST, Fit, fit_gain
from regtrust.surveys._emi.calibration.profiles import Profiles, read_profiles
from regtrust.surveys._emi.plan import Plan, span
from regtrust.surveys._emi.soundings import Soundings
from regtrust.surveys._geometry import neighbours

_AS_NEAR = 1.2  # A profile about midway between two soundings takes both.
_THINNEST = 0.01  # Metres. Thinner layers add too little to a reading to need more accuracy.
_UNSEEN = 1 / 3  # Of a coil's sensitivity. Ground there that is 30% off then costs 10%.
_LATE_START = 0.5  # Of a coil's spacing. The ground above gives 30% to 70% of its reading.
_POOR_R2, _POOR_RMS = 0.7, 0.2  # The second is of the mean reading, and four times usual noise.
_ODD_GAIN = 3.0  # More than a wrong height or definition of the readings explains.
_WRONG_UNIT = 30.0  # No meter is so far off, but S/m for mS/m is 1,000.
_NEGATIVE = 0.05  # Of the readings; noise over resistive ground may take a few below zero.


def calibrate_coils(
    soundings: Soundings, source: Any, nodata: Any = None
) -> tuple[Soundings, list[dict[str, Any]]]:
    """A copy with ``gain * reading + offset`` for each reading, and the fit of each coil."""
    plan = Plan.of(soundings)
    profiles = read_profiles(source, soundings, plan, nodata)
    table = profiles.table
    table.warnings[:0] = soundings.warnings
    which, readings, points = _matched(profiles, soundings, plan)
    modelled, unseen = _modelled(soundings, *profiles.layers(which))
    _check_units(readings, modelled, table)

    start = float(np.median([profiles.samples[k][0].min() for k in which]))
    calibrated, report = soundings.readings.copy(), []
    remarks: dict[str, list[str]] = defaultdict(list)
    for k, coil in enumerate(map(str, soundings.coils)):
        both = np.isfinite(readings[:, k]) & np.isfinite(modelled[:, k])
        if not both.any():
            remarks["no reading lies near a profile, so nothing is calibrated"].append(coil)
            report.append(
                {"coil": coil, "gain": 1.0, "offset": 0.0, "r2": None, "rms": None, "count": 0}
            )
            continue
        shown, due = readings[both, k], modelled[both, k]
        fit = fit_gain(shown, due, _beside(points[:, both], shown))
        calibrated[:, k] = fit.gain * calibrated[:, k] + fit.offset
        report.append(
            {"coil": coil}
            | {key: getattr(fit, key) for key in ("gain", "offset", "r2", "rms", "count")}
        )
        lost = np.mean((calibrated[:, k] <= 0) & (soundings.readings[:, k] > 0))
        for remark, detail in _remarks(fit, float(np.abs(due).mean()), unseen[k], float(lost)):
            remarks[remark].append(f"{coil} ({detail})" if detail else coil)
        if start > _LATE_START * soundings.coils[k].spacing:
            remarks[
                f"much of the reading comes from above the profiles, which start {start:.3g} m "
                "down; check the unit of their depths"
            ].append(coil)
    for remark, coils in remarks.items():
        table.warn(f"--calibrate, for {', '.join(coils)}: {remark}")
    return replace(soundings, readings=calibrated, warnings=table.warnings), report


def _matched(profiles: Profiles, soundings: Soundings, plan: Plan) -> tuple[Array, Array, Array]:
    """Which profiles are used, the readings above them, and their positions."""
    from scipy.spatial import KDTree

    table, filled = profiles.table, np.array([own.size > 0 for own in profiles.samples])
    if profiles.points is None:
        which = np.flatnonzero(filled)
        return which, soundings.readings[which], np.array([which, 0 * which], dtype=float)
    which = np.flatnonzero(filled & np.isfinite(profiles.points).all(axis=0))
    tree = KDTree(plan.points.T)
    distances, nearest = tree.query(profiles.points[:, which].T)
    near = np.flatnonzero(distances <= plan.reach)
    if not near.size:
        raise ValueError(
            f"no profile in {table.name} ({span(profiles.points)}) lies within {plan.reach:.3g} m "
            f"of a sounding ({span(plan.points)}); --calibrate needs both in the same coordinates, "
            "and along the same lines"
        )
    if near.size < filled.size:
        table.warn(
            f"{filled.size - near.size} of the {filled.size} profiles in {table.name} are blank or "
            f"over {plan.reach:.3g} m from any sounding, and are left out"
        )
    # A sounding counts once, with its nearest profile, however fine the mesh.
    near = near[np.argsort(distances[near], kind="stable")]
    near = np.sort(near[np.unique(nearest[near], return_index=True)[1]])
    points = profiles.points[:, which[near]]
    # Soundings that crowd around a profile are averaged, over no more than any coil does itself.
    narrowest = min(coil.spacing for coil in soundings.coils)
    apart = np.hypot(*(points - points[:, neighbours(points)])) if near.size > 1 else np.inf
    radii = np.maximum(_AS_NEAR * distances[near], np.minimum(apart, narrowest) / 2)
    readings = [
        _mean(soundings.readings[plan.rows[own]]) for own in tree.query_ball_point(points.T, radii)
    ]
    return which[near], np.array(readings), points


def _mean(rows: Array) -> Array:
    counts = np.isfinite(rows).sum(axis=0)
    return np.nansum(rows, axis=0) / np.where(counts, counts, np.nan)


def _beside(points: Array, readings: Array) -> Array:
    """The mean reading at the two nearest other points."""
    from scipy.spatial import KDTree

    if readings.size < FEWEST:
        return np.full(readings.size, np.nan)
    return readings[KDTree(points.T).query(points.T, [2, 3])[1]].mean(axis=1)


def _modelled(soundings: Soundings, conductivity: Array, thickness: Array) -> tuple[Array, Array]:
    """The readings, and the share of each coil's sensitivity that lies below the profiles."""
    thinnest = max(float(thickness[thickness > 0].min(initial=np.inf)), _THINNEST)
    meter = Meter(soundings.coils, soundings.reading, thinnest)
    readings, slopes = meter.respond(conductivity, thickness)
    shares = np.abs(slopes[..., -1]) / np.abs(slopes).sum(axis=-1)
    return readings, np.median(np.nan_to_num(shares), axis=0)


def _check_units(readings: Array, modelled: Array, table: Table) -> None:
    both = np.isfinite(readings) & np.isfinite(modelled)
    if not both.any():
        raise ValueError(f"--calibrate finds no reading near the profiles in {table.name}")
    shown, due = np.median(np.abs(readings[both])), np.median(np.abs(modelled[both]))
    if max(shown, due) > _WRONG_UNIT * min(shown, due):
        raise ValueError(
            f"the profiles in {table.name} would read about {due:.3g} mS/m, but the meter read "
            f"{shown:.3g}; --calibrate needs their unit in the heading, like S/m or ohm m"
        )


def _remarks(fit: Fit, level: float, unseen: float, lost: float) -> list[tuple[str, str]]:
    """What to warn of, each with this coil's figures."""
    loose = not fit.obstacle and (fit.r2 or 0) < _POOR_R2
    remarks = [
        (fit.obstacle, f"only an offset is fitted, because {fit.obstacle}", ""),
        (
            loose or fit.rms > _POOR_RMS * level,
            "the fit is poor; check the positions, or leave such a coil out with --coils",
            f"r2 {fit.r2 or 0:.2f}, RMS {fit.rms:.2g} mS/m",
        ),
        (
            not 1 / _ODD_GAIN <= fit.gain <= _ODD_GAIN,
            "the gain is far from 1; check --height, --reading and the units",
            f"{fit.gain:.2g}",
        ),
        (fit.wild, "wild points are left out of the fit", f"{fit.wild} of {fit.count + fit.wild}"),
        (
            unseen > _UNSEEN,
            "much of the reading comes from below the profiles, where their deepest value is "
            "taken to continue",
            f"{unseen:.0%}",
        ),
        (lost > _NEGATIVE, "the calibration takes readings below zero", f"{lost:.0%}"),
    ]
    return [(remark, detail) for applies, remark, detail in remarks if applies]
