"""The files of one conductivity survey, as one set of soundings.

Files with the same coils are more soundings. Those with other coils are more channels of the
soundings that lie near theirs. Every reading ends in exactly one sounding.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np

from regtrust._base.arrays import Array
from regtrust.models._coils import Coil
from regtrust.surveys._emi.files import pairing

Key = tuple[Coil, int]  # A file may have measured with one coil more than once.
Warn = Callable[[str], None]


@dataclass
class Walk:
    """The rows of one file, or of several together."""

    name: str
    points: Array  # East + i·north, in metres on the ground; NaN where unknown.
    elevation: Array
    readings: dict[Key, Array]
    coils: frozenset[Coil]  # Also those that were left out.
    raw: bool = False  # Whether only --orientation says how its coils were held.

    @property
    def is_placed(self) -> bool:
        return bool(np.isfinite(self.points).any())

    def rows(self, chosen: Array) -> Walk:
        readings = {key: values[chosen] for key, values in self.readings.items()}
        return replace(
            self, points=self.points[chosen], elevation=self.elevation[chosen], readings=readings
        )


def join(walks: list[Walk], warn: Warn) -> tuple[Walk, list[dict[str, Any]]]:
    """The whole survey, and a report of each join."""
    for one, other in combinations(walks, 2):
        if _are_copies(one, other):
            raise ValueError(
                f"{one.name} and {other.name} hold the same readings; give each file once"
            )
    alike: dict[frozenset[Coil], Walk] = {}
    for walk in walks:
        earlier = alike.get(walk.coils)
        alike[walk.coils] = walk if earlier is None else _extended(earlier, walk, warn)
    survey, *others = alike.values()
    reports = []
    for walk in others:
        survey, report = _joined(survey, walk, warn)
        reports.append(report)
    return survey, reports


def _are_copies(one: Walk, other: Walk) -> bool:
    if not np.array_equal(one.points, other.points, equal_nan=True):
        return False
    ours, theirs = (np.array(list(own.readings.values())) for own in (one, other))
    return np.array_equal(ours, theirs, equal_nan=True)


def _extended(earlier: Walk, later: Walk, warn: Warn) -> Walk:
    """With the rows of another file of the same coils."""
    if (copied := _copied_rows(earlier, later)).any():
        warn(f"{copied.sum()} rows of {later.name} are also in {earlier.name}, and are used once")
        later = later.rows(~copied)
    if earlier.is_placed != later.is_placed and later.points.size:
        warn(f"{(later if earlier.is_placed else earlier).name} has no positions")
    unplaced = not (earlier.is_placed or later.is_placed)
    if pairing.share_revisited(earlier.points, later.points) > 0.5:
        _warn_of_repeat(earlier, later, "at the same places", warn)
    elif unplaced and later.raw and earlier.points.size == later.points.size:
        _warn_of_repeat(earlier, later, "in as many rows", warn)
    return _merged(earlier, later, np.empty(0, int), np.empty(0, int))


def _copied_rows(earlier: Walk, later: Walk) -> Array:
    """As where a second download of a logger begins with the rows of the first."""
    import pandas as pd

    keys = [key for key in later.readings if key in earlier.readings]

    def hashes(walk: Walk) -> Array:
        columns = [walk.points.real, walk.points.imag, *(walk.readings[key] for key in keys)]
        return pd.util.hash_pandas_object(pd.DataFrame(np.array(columns).T), index=False).to_numpy()

    revisited = pd.Index(later.points).isin(earlier.points) & np.isfinite(later.points)
    copied = revisited & np.isin(hashes(later), hashes(earlier))
    # A second visit to the same pegs reads the same at a few of them, by chance.
    return copied & bool(keys and 2 * copied.sum() > revisited.sum())


def _warn_of_repeat(earlier: Walk, later: Walk, how: str, warn: Warn) -> None:
    advice = "; if they are Hi and Lo, give --orientation a value per file, as in HCP,VCP"
    warn(
        f"{earlier.name} and {later.name} hold the same coils {how}, and stay separate soundings"
        + advice * later.raw
    )


def _joined(survey: Walk, walk: Walk, warn: Warn) -> tuple[Walk, dict[str, Any]]:
    """With the channels of a walk that has other coils."""
    names, counts = f"{survey.name} and {walk.name}", (survey.points.size, walk.points.size)
    # A sounding has room for one reading of each channel.
    shared = [np.isfinite(survey.readings[key]) for key in walk.readings if key in survey.readings]
    free = ~np.any([np.zeros(counts[0], bool), *shared], axis=0)
    report: dict[str, Any]
    if survey.is_placed and walk.is_placed:
        footprint = max(coil.spacing for coil, _ in (*survey.readings, *walk.readings))
        a, b, reach = pairing.pair(np.where(free, survey.points, np.nan), walk.points, footprint)
        distances = np.abs(survey.points[a] - walk.points[b])
        report = {
            "by": "position",
            "reach": reach,
            "median_distance": float(np.median(distances)) if a.size else None,
            "largest_distance": float(distances.max()) if a.size else None,
        }
        why = f"have a partner within {reach:.3g} m"
    else:
        lacking = " and ".join(own.name for own in (survey, walk) if not own.is_placed)
        if counts[0] != counts[1]:
            raise ValueError(
                f"{names} have {counts[0]} and {counts[1]} rows, and cannot be joined without "
                f"positions in {lacking}; name their columns with --x and --y"
            )
        a = b = np.flatnonzero(free)
        report, why = {"by": "row"}, "are joined"
        if a.size:
            warn(f"{names} are joined row by row, for want of positions in {lacking}")
    if 2 * a.size < max(counts):
        warn(
            f"only {a.size} of the {counts[0]} and {counts[1]} rows of {names} {why}"
            + ", since some of their coils are the same" * (not free.all())
            + "; the rest are soundings with fewer channels"
        )
    counted = {"file": walk.name, "matched": a.size, "unmatched": [n - a.size for n in counts]}
    return _merged(survey, walk, a, b), counted | report


def _merged(first: Walk, second: Walk, a: Array, b: Array) -> Walk:
    """Rows `b` of the second fill in rows `a` of the first, and its other rows follow."""
    alone = np.ones(second.points.size, bool)
    alone[b] = False

    def merge(own: Array | None, other: Array | None) -> Array:
        own = np.full(first.points.size, np.nan) if own is None else own.copy()
        other = np.full(alone.size, np.nan) if other is None else other
        own[a] = np.where(np.isnan(own[a]), other[b], own[a])
        return np.append(own, other[alone])

    keys = first.readings | second.readings
    return Walk(
        f"{first.name} + {second.name}",
        merge(first.points, second.points),
        merge(first.elevation, second.elevation),
        {key: merge(first.readings.get(key), second.readings.get(key)) for key in keys},
        first.coils | second.coils,
    )
