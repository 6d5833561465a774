"""Which columns say where a row is, and those positions in metres."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from regtrust._base.arrays import Array
from regtrust._io import frames, headers, strays, units
from regtrust._io.declarations import Declarations
from regtrust._io.frames import Frame
from regtrust._io.table import Table
from regtrust._io.units import Unit

FLAGS = ("--x", "--y", "--coordinates")
_ANGULAR = headers.LONGITUDE | headers.LATITUDE
_PAIRS = (
    (headers.EASTING, headers.NORTHING),
    ({"x"}, {"y"}),
    (headers.LONGITUDE, headers.LATITUDE),
)


@dataclass
class Positions:
    x: Array
    y: Array | None  # None for distances along a line.
    frame: Frame
    factors: list[float]  # From each column to the degrees or metres that the frame projects.


def unit_of_flag(text: str | None) -> Unit | None:
    return units.of_flag(text, "--coordinates", (units.LENGTH, units.ANGLE), "m, km, ft or degrees")


def find_columns(table: Table, x: Any = None, y: Any = None, taken: Any = ()) -> list[int]:
    """The columns of x and, if there is one, y; empty if the headings do not tell."""
    first = None if x is None else table.column(x, "--x")
    second = None if y is None else table.column(y, "--y")
    if first is not None and second is not None:
        return [first, second]

    def named(words: Any, flag: str) -> int | None:
        return table.only(lambda h: h.means(words) and h.kind != units.GRAVITY, flag, taken)

    for east, north in _PAIRS:
        if first is not None and not table.headings[first].means(east):
            continue
        if second is not None and not table.headings[second].means(north):
            continue
        pair = (
            named(east, "--x") if first is None else first,
            named(north, "--y") if second is None else second,
        )
        if pair[0] is not None and pair[1] is not None and pair[0] != pair[1]:
            return [pair[0], pair[1]]
    if first is None:
        alone = (
            headers.DISTANCE | {"x"},
            headers.EASTING | headers.NORTHING,
            _ANGULAR,
        )
        first = next((k for words in alone if (k := named(words, "--x")) is not None), None)
    if first is None and second is not None:
        raise ValueError(
            f"name the column of x in {table.name} with --x; its columns are {table.listing()}"
        )
    return [k for k in (first, second) if k is not None]


def find_columns_beside(table: Table, value: int | None) -> tuple[list[int], int | None]:
    """Those of the position, and that of the value, which is the last if none has a name."""
    where, numeric = find_columns(table, taken=[value]), table.numeric_columns()
    if not any(h.text for h in table.headings) and len(numeric) in (2, 3):
        return numeric[:-1], numeric[-1]
    return where, value


def read(table: Table, columns: list[int], unit: Unit | None, measured: list[int]) -> Positions:
    """A survey's positions, with NaN for strays. `unit` overrides what the file says."""
    degrees, factors, crs = _units(table, columns, unit)
    values = _values(table, columns, degrees, factors)
    if table.row_word != "node":
        stray = strays.find(table, values, degrees, measured)
        values = [np.where(stray, np.nan, own) for own in values]
    stated = bool(unit or crs or _states_unit(table, columns))
    if len(values) < 2:
        return Positions(values[0], None, Frame(factors[0], stated=stated), factors)
    if (degrees or crs) and not np.isfinite(values).all(axis=0).any():
        raise ValueError(f"no {table.row_word} of {table.name} has both of its coordinates")
    x, y = values
    frame = (
        frames.of_degrees(x, y, crs)
        if degrees
        else frames.of_lengths(x, y, factors[0], crs, stated)
    )
    return Positions(*frame.project(x, y), frame, factors)


def read_beside(table: Table, columns: list[int], survey: Frame) -> Positions:
    """Another file's positions in a survey's frame. What they leave unsaid is as in the survey."""
    degrees, factors, crs = _units(table, columns, None)
    if not (crs or _states_unit(table, columns)):
        small = not any((np.abs(table.values(k)) > 360).any() for k in columns)
        degrees = survey.metres is None and len(columns) == 2 and small
        factors = [survey.metres or 1.0] * len(columns)
    values = _values(table, columns, degrees, factors)
    if len(values) < 2:
        return Positions(values[0], None, survey, factors)
    if degrees and survey.crs is None:
        raise ValueError(
            f"{table.name} is in degrees, but the survey has no coordinate system to project it to"
        )
    if degrees:
        crs = crs or (
            survey.source_crs if survey.metres is None else frames.longitudes_of(survey.crs)
        )
    frame = replace(survey, source_crs=crs if crs and survey.crs else survey.output_crs)
    return Positions(*frame.project(*values), frame, factors)


def _states_unit(table: Table, columns: list[int]) -> bool:
    headings = [table.headings[k] for k in columns]
    return table.crs is not None or any(h.unit or h.means(_ANGULAR) for h in headings)


def _units(table: Table, columns: list[int], unit: Unit | None) -> tuple[bool, list[float], Any]:
    """Whether the positions are degrees, the factor of each column, and their coordinate system."""
    headings = [table.headings[k] for k in columns]
    crs = (
        _named_system(table, columns) if table.crs is None else frames.coordinate_system(table.crs)
    )
    if table.crs is not None and crs is None and unit is None:
        given = table.crs.get("grid_mapping_name") if isinstance(table.crs, dict) else table.crs
        raise ValueError(
            f"{table.name} has a coordinate system that pyproj does not know, {str(given)[:60]!r}; "
            + table.remedy("--coordinates", "to do without it, give {}", "save it with another")
        )
    if unit:
        degrees, factors = unit.kind == units.ANGLE, [unit.factor] * len(columns)
    else:
        degrees = any(h.kind == units.ANGLE or (h.means(_ANGULAR) and not h.unit) for h in headings)
        degrees |= bool(crs and crs.is_geographic) and not any(h.unit for h in headings)
        # People write a unit once for a pair of columns. Programs write one per axis of a grid.
        stating = [k for k in columns if table.headings[k].unit]
        shared = len(stating) == 1 and table.row_word != "node"
        factors = [
            frames.metres_per_unit(crs)
            if crs and not (degrees or table.headings[k].unit)
            else table.factor(k, units.ANGLE if degrees else units.LENGTH, "--coordinates")
            for k in (stating * len(columns) if shared else columns)
        ]
    if crs and crs.is_geographic != degrees:  # It describes other columns than these.
        crs = frames.longitudes_of(crs) if degrees else None
    return degrees, factors, crs


def _named_system(table: Table, columns: list[int]) -> Any:
    """The one projection that the headings of a pair name, or else the remarks above them."""
    headings = Declarations.of([table.headings[k].text for k in columns], named=True)
    names = headings.systems() or table.declarations.systems()
    if len(columns) < 2 or not names:
        return None
    try:
        found = [own for own in map(frames.coordinate_system, names) if own and own.is_projected]
    except ImportError as error:
        table.warn(f"the coordinate system that {table.name} names is ignored: {error}")
        return None
    return found[0] if len(found) == 1 else None


def _values(table: Table, columns: list[int], degrees: bool, factors: list[float]) -> list[Array]:
    """In metres, or as longitude and latitude."""
    values = [
        table.values(k, degrees=degrees) * factor
        for k, factor in zip(columns, factors, strict=True)
    ]
    if not degrees:
        return values
    if len(values) < 2:
        raise ValueError(
            f"{table.name} needs both a longitude and a latitude"
            + table.remedy("--x", "; name them with --x and --y", "")
        )
    if table.headings[columns[0]].means(headers.LATITUDE):
        values.reverse()
    if (outside := (np.abs(values[0]) > 360) | (np.abs(values[1]) > 90)).any():
        row = int(outside.argmax())
        advice = table.remedy("--coordinates", "; if the positions are metres, give {} m", "")
        raise ValueError(
            f"{table.where(row)} has a longitude of {values[0][row]:g} and a latitude of "
            f"{values[1][row]:g}, which are out of range{advice if outside.mean() > 0.5 else ''}"
        )
    return values
