"""Conductivity against depth, known at some places from resistivity tomography."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from regtrust import _io
from regtrust._base.arrays import Array
from regtrust._io import positions, units
from regtrust._io.headers import Heading
from regtrust._io.table import Table
from regtrust.surveys._emi.plan import Plan, distinct, locate
from regtrust.surveys._emi.soundings import Soundings
from regtrust.surveys._geometry import neighbours

# A depth, its unit, and the values' unit in brackets: d0.5, d50cm or depth 0.5 m (ohm m).
_AT_DEPTH = re.compile(
    r"d(?:epth)?[ _]?(\d+[.,]?\d*|[.,]\d+)[ _]?(m|cm|ft)?(?: ?[(\[].*)?", re.IGNORECASE
)
_RESISTIVITY = frozenset(["resistivity", "res", "rho", "ρ", "resist"])
_CONDUCTIVITY = frozenset(["conductivity", "cond", "ec", "σ"])
_OHMS = re.compile(r"(?<![a-z])(k?)(?:ohms?|ω)[\s.*·⋅_-]*(cm|ft|m(?:et(?:er|re)s?)?)?(?![a-z/])")
_MOST_LEVELS = 60  # Of depth, for scattered cells: more than tomography resolves.
_TIDY = 0.9  # The share of cells in whole columns. The rest may be a section's ragged ends.


@dataclass
class Profiles:
    points: Array | None  # A row of x and one of y; None if there is a profile per sounding.
    samples: list[Array]  # For each, a row of depths and one of mS/m, which may be empty.
    table: Table

    def layers(self, which: Array) -> tuple[Array, Array]:
        """Conductivities and thicknesses. The last layer continues the deepest sample downward."""
        columns = [_layered(*self.samples[k]) for k in which]
        most = max(own.size for own, _ in columns)
        conductivity, thickness = np.empty((which.size, most + 1)), np.zeros((which.size, most))
        for k, (values, bottoms) in enumerate(columns):
            conductivity[k] = values[-1]
            conductivity[k, : values.size] = values
            thickness[k, : values.size] = np.diff(bottoms, prepend=0)
        return conductivity, thickness


def read_profiles(source: Any, soundings: Soundings, plan: Plan, nodata: Any) -> Profiles:
    table = _io.read_table(source, nodata)
    depths = _depths_in_headings(table)
    profiles = (
        _by_row(table, depths, soundings, plan) if depths else _by_cell(table, soundings, plan)
    )
    if not any(own.size for own in profiles.samples):
        raise ValueError(f"--calibrate finds no conductivity or resistivity in {table.name}")
    return profiles


def _depths_in_headings(table: Table) -> dict[int, float]:
    """By column; empty if the depths have a column of their own."""
    depths = {}
    for k, heading in enumerate(table.headings):
        if match := _AT_DEPTH.fullmatch(heading.text.strip()):
            depths[k] = float(match[1].replace(",", ".")) * _metres(match[2])
    others = [heading for k, heading in enumerate(table.headings) if k not in depths]
    if any(h.means({"depth"}) for h in others) and any(
        _is_resistivity(h) or _is_conductivity(h) for h in others
    ):
        return {}
    levels = list(depths.values())
    if repeated := [k for k, depth in depths.items() if levels.count(depth) > 1]:
        raise ValueError(
            f"{table.name} has several columns for one depth ({table.listing(repeated)}); "
            "--calibrate needs one each, so rename the others"
        )
    return depths


def _metres(name: str | None) -> float:
    unit = units.named(name or "m")
    return unit.factor if unit else 1.0


def _by_row(table: Table, depths: dict[int, float], soundings: Soundings, plan: Plan) -> Profiles:
    values = np.column_stack([_conductivity(table, k) for k in depths])
    levels = np.array(list(depths.values()))
    samples = [np.array([levels, row])[:, np.isfinite(row)] for row in values]
    where, count = positions.find_columns(table, taken=depths), len(soundings.readings)
    if where and (soundings.frame is not None or len(samples) != count):
        return Profiles(locate(table, where, soundings, plan, "--calibrate"), samples, table)
    if len(samples) != count:
        raise ValueError(
            f"{table.name} has {len(samples)} profiles and no positions, but there are {count} "
            "soundings; --calibrate needs a row for each, or a column of x"
        )
    return Profiles(None, samples, table)


def _by_cell(table: Table, soundings: Soundings, plan: Plan) -> Profiles:
    depth = table.only(lambda h: h.means({"depth"}))
    # Programs that write both give resistivity in ohm m, but conductivity in S/m or mS/m.
    value = table.only(lambda h: _is_resistivity(h) and not _is_logarithm(h))
    if value is None:
        value = table.only(lambda h: _is_conductivity(h) and not _is_logarithm(h))
    where = positions.find_columns(table, taken=[depth, value])
    if depth is None or value is None or not where:
        raise ValueError(
            "--calibrate needs columns named for the position, the depth and the conductivity or "
            f"resistivity, or a column per depth like d0.5, but {table.name} has {table.listing()}"
        )
    points = locate(table, where, soundings, plan, "--calibrate")
    cells = np.array([*points, _depths(table, depth), _conductivity(table, value)])
    cells = cells[:, np.isfinite(cells).all(axis=0)]
    if not cells.size:
        return Profiles(None, [], table)
    places, place = distinct(cells[:2])
    if not _in_columns(places, place, cells[2]):
        return Profiles(*_gathered(cells), table)
    order = np.argsort(place, kind="stable")
    return Profiles(places, np.split(cells[2:, order], np.bincount(place).cumsum()[:-1], 1), table)


def _is_resistivity(heading: Heading) -> bool:
    return heading.means(_RESISTIVITY) or (
        bool(_OHMS.search(units.normal(heading.text))) and not heading.is_error
    )


def _is_conductivity(heading: Heading) -> bool:
    return heading.means(_CONDUCTIVITY) or (
        heading.kind == units.CONDUCTIVITY and not heading.is_error
    )


def _is_logarithm(heading: Heading) -> bool:
    return bool(re.search(r"(?<![a-z])(log|ln\b)", heading.text.lower()))


def _conductivity(table: Table, column: int) -> Array:
    """In mS/m, from a column of that or of resistivity."""
    heading = table.headings[column]
    if _is_logarithm(heading) or heading.means({"apparent", "app", "rhoa"}):
        raise ValueError(
            f"{table.label(column)!r} in {table.name} holds logarithms or apparent values, but "
            "--calibrate needs the conductivity or resistivity of the inverted section"
        )
    values = table.values(column, measured=True)
    resistive = _is_resistivity(heading)
    if (impossible := values <= 0 if resistive else values < 0).any():
        row = int(impossible.argmax())
        raise ValueError(
            f"{table.where(row)} has {values[row]:g} in {table.label(column)!r}, which no ground "
            f"has; if it means no data, give --nodata {values[row]:g}"
        )
    if not resistive:
        return values * table.factor(column, units.CONDUCTIVITY)
    if ohms := _OHMS.search(units.normal(heading.text)):
        return 1e3 / (values * _metres(ohms[2]) * (1e3 if ohms[1] else 1))
    # The Ω of "Ω m" is often lost to an encoding.
    if heading.unit and not re.fullmatch(r"\W*m", heading.spelling):
        raise ValueError(
            f"{heading.text!r} in {table.name} says {heading.spelling!r}, which is not a unit of "
            "resistivity that regtrust knows; --calibrate takes ohm m"
        )
    return 1e3 / values


def _depths(table: Table, column: int) -> Array:
    """Positive down, though tomography programs often write them all as negative."""
    depths = table.values(column, measured=True, keep_zero=True)
    if (depths < 0).any() and (depths > 0).any():
        raise ValueError(
            f"{table.label(column)!r} in {table.name} runs from {np.nanmin(depths):g} to "
            f"{np.nanmax(depths):g}, but --calibrate needs depths below the ground, of one sign"
        )
    return np.abs(depths) * table.factor(column, units.LENGTH)


def _in_columns(places: Array, place: Array, depths: Array) -> bool:
    """Whether each place has a profile of its own, unlike in a triangular or staggered mesh."""
    tops = np.full(places.shape[1], np.inf)
    np.minimum.at(tops, place, depths)
    apart = np.median(np.hypot(*(places - places[:, neighbours(places)])))
    return bool(
        places.shape[1] == 1 or apart > depths.max() or np.mean(tops[place] == tops.min()) >= _TIDY
    )


def _gathered(cells: Array) -> tuple[Array, list[Array]]:
    """A profile under each of the top cells, from the nearest cell at each level of depth."""
    from scipy.spatial import KDTree

    depths = cells[2]
    levels = np.unique(depths)
    if levels.size > _MOST_LEVELS:
        # As many levels as leave the cells of one about as far apart as it is thick.
        length = np.hypot(*np.ptp(cells[:2], axis=1))
        count = math.sqrt(depths.size * np.ptp(depths) / max(length, np.ptp(depths)))
        shares = np.linspace(0, 1, min(math.ceil(2 * count), _MOST_LEVELS), endpoint=False)
        levels = np.unique(np.quantile(depths, shares, method="lower"))
    level = np.searchsorted(levels, depths, side="right") - 1
    places = distinct(cells[:2, level == 0])[0]
    nearest = [
        own[2:, KDTree(own[:2].T).query(places.T)[1]]
        for own in (cells[:, level == k] for k in range(levels.size))
    ]
    return places, list(np.transpose(nearest, (2, 1, 0)))


def _layered(depths: Array, conductivity: Array) -> tuple[Array, Array]:
    """The conductivity and the bottom of a layer around each depth."""
    depths, layer, counts = np.unique(depths, return_inverse=True, return_counts=True)
    conductivity = np.bincount(layer, conductivity) / counts
    # If they are the middles of a stack of cells, each bottom mirrors the one above.
    signs = (-1.0) ** np.arange(depths.size)
    bottoms = 2 * signs * np.cumsum(signs * depths)
    shares = (bottoms[:-1] - depths[:-1]) / np.diff(depths)
    # No mesh has a cell nine times as thick as the next.
    if ((shares > 0.1) & (shares < 0.9)).all():
        return conductivity, bottoms
    middles = (depths[1:] + depths[:-1]) / 2
    return conductivity, np.append(middles, 2 * depths[-1] - middles[-1])
