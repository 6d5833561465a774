"""Depths known from boreholes or seismic lines."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from regtrust import _io
from regtrust._base.arrays import Array
from regtrust._io import positions, units
from regtrust._io.frames import Frame
from regtrust._io.table import Table
from regtrust.surveys._depth_columns import depth_columns
from regtrust.surveys._gravity.ground import Ground
from regtrust.surveys._gravity.layout import Layout

# Of the greatest depth, and in metres: how far the ground between stations may be off.
_ABOVE, _LEVELLING = 0.1, 2.0
_OFF_PROFILE = 0.1  # Of its length. A body so short across the line is no longer two-dimensional.


@dataclass
class Known:
    points: Array  # A row per axis of the layout.
    depths: Array
    errors: Array  # As given; 0 where they are not.
    exact: bool  # Whether they are to be honoured whatever the gravity says.
    rows: Array  # Of the table.
    table: Table

    @property
    def left_out(self) -> int:
        return len(self.table.lines) - self.depths.size

    def by_cell(self, layout: Layout) -> tuple[Array, Array]:
        """One mean point and depth per cell, since a cell cannot honour two."""
        _, group, counts = np.unique(layout.cell_of(self.points), False, True, True)
        means = [np.bincount(group, row) / counts for row in (*self.points, self.depths)]
        return np.array(means[:-1]), means[-1]

    def name(self, which: Array) -> str:
        """Some of them, by their lines."""
        lines = [str(own) for own in self.table.lines[self.rows[which]]]
        listed = ", ".join(lines[:10]) + f" and {len(lines) - 10} more" * (len(lines) > 10)
        return f"{self.table.row_word}{'s' * (len(lines) > 1)} {listed} of {self.table.name}"


@dataclass(frozen=True)
class Reader:
    frame: Frame
    layout: Layout
    ground: Ground | None
    nodata: Any

    def read(self, source: Any, flag: str, reach: float, error: float | None = None) -> Known:
        """Those within `reach` of the cells. `error` is for any that have none in the table."""
        table, layout = _io.read_table(source, self.nodata), self.layout
        where, column, is_elevation = depth_columns(table, flag)
        points, offsets = self._points(table, where)
        depths = table.lengths(column)
        errors = _errors(table, column, where, is_elevation)
        near = (layout.beyond(points) <= reach) & (offsets <= layout.width)
        rows = np.flatnonzero(near & np.isfinite(depths))
        if not rows.size:
            raise ValueError(
                f"no known depth in {table.name} lies within the survey; check its coordinates"
            )
        if rows.size < depths.size:
            table.warn(
                f"{depths.size - rows.size} rows of {table.name} are blank or outside the "
                "survey, and are left out"
            )
        points, depths = points[:, rows], depths[rows]
        if is_elevation:
            if self.ground is None:
                raise ValueError(
                    f"{table.name} gives elevations, so name the ground's elevation with "
                    "--elevation or --dem"
                )
            depths = self.ground.at(points) - depths
            if (raised := -depths > _ABOVE * max(depths.max(), 0) + _LEVELLING).any():
                table.warn(
                    f"{raised.sum()} elevations in {table.name} lie above the ground, by up to "
                    f"{-depths.min():,.0f} m, and are taken as outcrops; check their datum"
                )
            depths = np.maximum(depths, 0)
        elif (depths < 0).any():
            raise ValueError(
                f"{table.name} has a depth of {depths.min():g} m, but depth is positive down"
            )
        exact = error == 0 and not (errors[rows] > 0).any()
        known = Known(
            points, depths, np.nan_to_num(errors[rows], nan=error or 0), exact, rows, table
        )
        if (far := offsets[rows] > _OFF_PROFILE * layout.width).any():
            table.warn(
                f"the depths in {known.name(far)} lie up to {offsets[rows].max():,.0f} m off the "
                "profile, but are taken to be on it"
            )
        return known

    def _points(self, table: Table, where: list[int]) -> tuple[Array, Array]:
        """With their distances from a profile."""
        place, layout = positions.read_beside(table, where, self.frame), self.layout
        if len(layout.axes) == 2 and place.y is None:
            raise ValueError(
                f"{table.name} needs an easting and a northing, because the survey is a map"
            )
        if layout.line and place.y is not None:
            along = layout.line.along(place.x, place.y)
            return along[None], np.hypot(*(layout.line.at(along) - [place.x, place.y]))
        if (
            len(layout.axes) == 1
            and place.y is not None
            and np.nanmax(place.y) > np.nanmin(place.y)
        ):
            raise ValueError(
                f"{table.name} has map positions, but the survey has only distances along a profile"
            )
        return np.array([place.x, place.y][: len(layout.axes)]), np.zeros(place.x.size)


def _errors(table: Table, depth: int, where: list[int], is_elevation: bool) -> Array:
    """NaN where there is none. Without a unit of its own, an error has that of the depth."""
    placed = set().union(*(table.headings[k].words for k in where))
    column = table.only(lambda h: h.is_error and not h.words & placed)
    if column is None:
        return np.full(len(table.lines), np.nan)
    errors = table.values(column, measured=True, keep_zero=True)
    if table.headings[column].spelling == "%":
        if is_elevation:
            raise ValueError(f"{table.name} gives elevations, so its errors must be lengths, not %")
        errors *= np.abs(table.values(depth, measured=True)) / 100
        column = depth
    if (errors < 0).any():
        raise ValueError(f"{table.where(int(np.argmax(errors < 0)))} has a negative error")
    return errors * table.factor(column if table.headings[column].unit else depth, units.LENGTH)
