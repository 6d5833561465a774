"""Gravity stations from a file, in one order and without blanks or repeats."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from regtrust import _io
from regtrust._base.arrays import Array
from regtrust._io import grids, headers, positions
from regtrust._io.grids import Grid
from regtrust._io.table import Table

_MOST_NODES_TO_THIN = 25 * grids.MOST_NODES


@dataclass
class Stations:
    name: str
    x: Array
    y: Array | None
    anomaly: Array
    height: Array | None
    elevation: Array | None
    frame: positions.Frame
    axes: tuple[Array, Array] | None  # Of a grid, in the file's own coordinates.
    report: dict[str, Any]


def read(source: Any, flags: dict[str, Any], unit: str | None, thin: bool) -> Stations:
    """`flags` maps x, y, value, height and elevation to the user's choice of column, or None."""
    found = _io.read(source, flags["value"], _MOST_NODES_TO_THIN if thin else grids.MOST_NODES)
    grid = _thin(found) if isinstance(found, Grid) else None
    table = found if isinstance(found, Table) else found.to_table()
    names = {"height": "--height-column", "elevation": "--elevation", "value": "--value"}
    columns = {
        k: table.column(flags[k], flag)
        for k, flag in names.items()
        if flags[k] is not None and not (grid and k == "value")
    }
    if grid:
        where, columns["value"] = [0, 1], 2
    else:
        where, columns["value"] = _find_columns(table, flags, columns)
    if len({*where, *columns.values()}) < len(where) + len(columns):
        raise ValueError(
            f"one column of {table.name} is used twice; its columns are {table.listing()}"
        )

    place = positions.read(table, where, unit, grid and grid.crs)
    values = {"x": place.x} if place.y is None else {"x": place.x, "y": place.y}
    for role, k in columns.items():
        units, kind = (
            (headers.GRAVITY, "gravity") if role == "value" else (headers.LENGTHS, "length")
        )
        values[role] = table.values(k, measured=True) * table.headings[k].factor(units, kind)
    rows = np.array(list(values.values()))
    complete = np.isfinite(rows).all(axis=0)
    merged = dict(zip(values, _merge(rows[:, complete], len(where)), strict=True))
    count = merged["x"].size
    if count < 3:
        raise ValueError(
            f"{table.name} has {count} usable station{'s' * (count != 1)}, but at least three "
            "are needed"
        )
    report = {
        "columns": {
            role: table.label(k) for role, k in (*zip("xy", where, strict=False), *columns.items())
        },
        "stations": count,
        "left_out": int((~complete).sum()),
        "repeated": int(complete.sum()) - count,
    }
    axes = (np.sort(grid.x), np.sort(grid.y)) if grid else None
    return Stations(
        table.name, merged["x"], merged.get("y"), merged["value"], merged.get("height"),
        merged.get("elevation"), place.frame, axes, report,
    )  # fmt: skip


def _find_columns(
    table: Table, flags: dict[str, Any], chosen: dict[str, int]
) -> tuple[list[int], int]:
    where = positions.find_columns(table, flags["x"], flags["y"], chosen.values())
    taken, value = [*where, *chosen.values()], chosen.get("value")
    if value is None:
        value = table.only(
            lambda h: h.means(headers.ANOMALY) or (h.unit in headers.GRAVITY and not h.is_error),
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


def _thin(grid: Grid) -> Grid:
    """Keeps every few nodes of a grid past the limit, which --cell-size lets in."""
    step = int(np.ceil(np.sqrt(grid.layers[0].size / grids.MOST_NODES)))
    if step > 1:
        warnings.warn(
            f"{grid.name} is so large that one node in {step} is used along each axis", stacklevel=2
        )
        grid.x, grid.y = grid.x[::step], grid.y[::step]
        grid.layers = [layer[::step, ::step] for layer in grid.layers]
    return grid
