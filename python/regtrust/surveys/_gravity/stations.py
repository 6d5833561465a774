"""Gravity stations from a file, in one order and without blanks or repeats."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from regtrust import _io
from regtrust._base.arrays import Array
from regtrust._io import frames, headers, numbers, positions, units
from regtrust._io.frames import Frame
from regtrust._io.grids.grid import MOST_NODES, MOST_NODES_TO_THIN, Grid, Request
from regtrust._io.table import Table
from regtrust.surveys._gravity import plausibility

_COLUMN_FLAGS = {"height": "--height-column", "elevation": "--elevation", "value": "--value"}


@dataclass(frozen=True)
class Flags:
    """What the user says of the file."""

    x: str | int | None = None
    y: str | int | None = None
    value: str | int | None = None
    height: str | int | None = None  # The column.
    elevation: str | int | None = None
    coordinates: str | None = None
    unit: str | None = None
    nodata: Any = None
    has_height: bool = False  # Whether one height is given for all.
    thin: bool = False  # Whether a grid past the limit may keep only some of its nodes.


@dataclass
class Stations:
    name: str
    x: Array
    y: Array | None
    anomaly: Array
    height: Array | None
    elevation: Array | None
    frame: Frame
    axes: tuple[Array, Array] | None  # Of a grid, rising, in the file's degrees or metres.
    report: dict[str, Any]
    warnings: list[str]


def read_stations(source: Any, flags: Flags) -> Stations:
    length_unit = positions.unit_of_flag(flags.coordinates)
    unit = units.of_flag(flags.unit, "--unit", (units.GRAVITY,), "mGal, uGal or '0.1 mGal'")
    table, grid = _open(source, flags)
    columns = {
        role: table.column(wanted, flag)
        for role, flag in _COLUMN_FLAGS.items()
        if (wanted := getattr(flags, role)) is not None and not (grid and role == "value")
    }
    if grid:
        where, columns["value"] = [0, 1], 2
    else:
        where, columns["value"] = _find_columns(table, flags, columns)
    if len({*where, *columns.values()}) < len(where) + len(columns):
        raise ValueError(
            f"one column of {table.name} is used twice; its columns are {table.listing()}"
        )

    place = positions.read(table, where, length_unit, [columns["value"]])
    values = {"x": place.x} if place.y is None else {"x": place.x, "y": place.y}
    values |= {
        role: table.values(k, measured=True, keep_zero=role != "value")
        for role, k in columns.items()
    }
    complete = np.isfinite(list(values.values())).all(axis=0)
    factors = {
        role: (unit.factor if unit else table.factor(k, units.GRAVITY, "--unit"))
        if role == "value"
        else table.factor(k, units.LENGTH)
        for role, k in columns.items()
    }
    rows = np.array([own[complete] * factors.get(role, 1.0) for role, own in values.items()])
    merged = dict(zip(values, _merge(rows, len(where)), strict=True))
    count = merged["x"].size
    if count < 3:
        raise ValueError(
            f"{table.name} has {count} usable station{'s' * (count != 1)}, but at least three "
            "are needed"
        )
    stated = bool(unit or table.headings[columns["value"]].unit)
    raw = np.where(complete, values["value"], np.nan)
    plausibility.check_anomaly(table, columns["value"], raw, factors["value"], stated)
    if "height" in values and (below := complete & (values["height"] < 0)).any():
        raise ValueError(
            f"{table.where(int(below.argmax()))} has a height of {values['height'][below][0]:g}, "
            "which is below the model's top; --height-column is the height above it"
        )
    if flags.height is None and not flags.has_height:
        plausibility.warn_of_unused_height(table, [*where, *columns.values()])
    report = {
        "columns": {
            role: table.label(k) for role, k in (*zip("xy", where, strict=False), *columns.items())
        },
        "stations": count,
        "left_out": int((~complete).sum()),
        "repeated": int(complete.sum()) - count,
    }
    return Stations(
        table.name, merged["x"], merged.get("y"), merged["value"], merged.get("height"),
        merged.get("elevation"), place.frame, _axes(grid, place), report, table.warnings,
    )  # fmt: skip


def _open(source: Any, flags: Flags) -> tuple[Table, Grid | None]:
    """A grid past the limit, which --cell-size lets in, keeps every few of its nodes."""
    codes = numbers.codes_of_flag(flags.nodata)
    found = _io.read(source, Request(flags.value, MOST_NODES_TO_THIN if flags.thin else MOST_NODES))
    grid = None
    if isinstance(found, Grid):
        step, grid = found.stride, found.thinned()
        found = grid.to_table()
        if step > 1:
            found.warn(f"{grid.name} is so large that one node in {step} is used along each axis")
    found.no_data, found.flags = codes, (*positions.FLAGS, "--unit", *_COLUMN_FLAGS.values())
    return found, grid


def _axes(grid: Grid | None, place: positions.Positions) -> tuple[Array, Array] | None:
    if grid is None or not grid.has_axes:
        return None
    x, y = (
        np.unique(own[np.isfinite(own)]) * k
        for own, k in zip((grid.x, grid.y), place.factors, strict=True)
    )
    return (frames.unwrapped(x) if place.frame.metres is None else x), y


def _find_columns(table: Table, flags: Flags, chosen: dict[str, int]) -> tuple[list[int], int]:
    where = positions.find_columns(table, flags.x, flags.y, chosen.values())
    taken, value = [*where, *chosen.values()], chosen.get("value")
    if value is None:
        value = table.only(
            lambda h: h.means(headers.ANOMALY) or (h.kind == units.GRAVITY and not h.is_error),
            "--value",
            taken,
        )
    spare = [k for k in table.numeric_columns() if k not in taken and k != value]
    spare = [k for k in spare if not table.headings[k].is_error]
    anonymous = not any(
        table.headings[k].words & {"id", "station", "elevation", "height", "depth"} for k in spare
    )
    if value is None and anonymous and 0 < len(spare) <= (1 if where else 3):
        value = spare.pop()  # Without names, a table is x and value, or x, y and value.
    elif (
        value is None
        and len(where) == 2
        and not spare
        and table.headings[where[1]].name.lower() == "y"
    ):
        value = where.pop()
    if value is None:
        raise ValueError(
            f"name the column of the anomaly in {table.name} with --value; its columns are "
            f"{table.listing()}"
        )
    if not where and not (anonymous and 0 < len(spare) <= 2):
        raise ValueError(
            f"name the positions in {table.name} with --x and --y; its columns are "
            f"{table.listing()}"
        )
    return where or spare, value


def _merge(rows: Array, dimensions: int) -> Array:
    """Sorts the columns by position, drops copies, and averages the rest at one position."""
    rows = rows[:, np.lexsort(rows[::-1])]
    rows = rows[:, (np.diff(rows, prepend=np.nan) != 0).any(axis=0)]
    firsts = np.flatnonzero((np.diff(rows[:dimensions], prepend=np.nan) != 0).any(axis=0))
    if firsts.size == rows.shape[1]:
        return rows
    means = np.add.reduceat(rows, firsts, axis=1) / np.diff(firsts, append=rows.shape[1])
    means[:dimensions] = rows[:dimensions, firsts]
    return means
