"""The elevation of the ground, from the stations or from an elevation model."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from regtrust import _io
from regtrust._base.arrays import Array
from regtrust._io import numbers, positions, units
from regtrust._io.frames import Frame
from regtrust._io.grids.grid import MOST_NODES_TO_THIN, Grid, Request
from regtrust._io.table import Table
from regtrust.surveys._depth_columns import ELEVATION
from regtrust.surveys._geometry import Line
from regtrust.surveys._gravity.layout import Layout

_NAMES = ELEVATION | {"z", "height", "topography", "topo", "dem", "surface"}
_ON_NODE = 0.01  # Of a cell: as near as the same place.
_COVERED = 3  # Spacings of the model. A station further from its nearest node is off it.


@dataclass(frozen=True)
class Ground:
    points: Array  # A row per axis: the layout's, or those of a map that holds its `line`.
    elevations: Array
    step: float  # Of the cells.
    line: Line | None = None

    def at(self, points: Array) -> Array:
        """Linear between its own points, and the nearest outside them."""
        from scipy.interpolate import griddata
        from scipy.spatial import KDTree

        points = self.line.at(points[0]) if self.line else points
        if len(points) == 1:
            order = np.argsort(self.points[0])
            return np.interp(points[0], self.points[0, order], self.elevations[order])
        distances, nearest = KDTree(self.points.T).query(points.T)
        found, apart = self.elevations[nearest], distances > _ON_NODE * self.step
        if (
            apart.any()
            and np.linalg.matrix_rank(self.points - self.points[:, :1], _ON_NODE * self.step) > 1
        ):
            corner = self.points.min(axis=1)
            linear = griddata(self.points.T - corner, self.elevations, points.T[apart] - corner)
            found[apart] = np.where(np.isnan(linear), found[apart], linear)
        return found


def cell_tops(ground: Ground, layout: Layout) -> Array:
    """Of the cells. Each station stands on its own cell, which is therefore at its level.

    At the level of its centre, the cell would bury some stations and leave others in the air.
    """
    found, cells = ground.at(layout.centres), layout.cell_of(layout.stations)
    sums = np.bincount(cells, ground.at(layout.stations))
    found[cells] = sums[cells] / np.bincount(cells)[cells]
    return found


def read_ground(source: Any, frame: Frame, layout: Layout, nodata: Any) -> Ground:
    """From a grid or a table, averaged over areas the size of a cell."""
    table, where, column = _open(source)
    table.no_data = numbers.codes_of_flag(nodata)
    place = positions.read_beside(table, where, frame)
    if (place.y is None) != (len(layout.axes) == 1) and not layout.line:
        raise ValueError(f"--dem {table.name} needs the same coordinates as the survey has")
    elevations = table.values(column, measured=True) * table.factor(column, units.LENGTH)
    rows = np.array([place.x, *([] if place.y is None else [place.y]), elevations])
    rows = rows[:, np.isfinite(rows).all(axis=0)]
    if rows.shape[1] < 2:
        raise ValueError(f"--dem {table.name} has no elevations")
    step, line = min(layout.steps), layout.line if len(rows) == 3 else None
    stations = line.at(layout.stations[0]) if line else layout.stations
    extent = np.ptp(rows[:-1], axis=1)
    spacing = max(
        (extent.prod() / rows.shape[1]) ** (1 / extent.size), extent.max() / rows.shape[1], step
    )
    # The cells may yet be extended, by less than the survey's width.
    near = (
        np.abs(rows[:-1] - stations.mean(axis=1)[:, None]).max(axis=0)
        < 2 * layout.width + _COVERED * spacing
    )
    rows = rows[:, near]
    _check_cover(table, rows[:-1], stations, _COVERED * spacing)
    cells = ((rows[:-1] - stations.min(axis=1)[:, None]) / step).round()
    group = np.unique(cells[0] + 1j * cells[-1], return_inverse=True)[1]
    means = np.array([np.bincount(group, own) for own in rows]) / np.bincount(group)
    return Ground(means[:-1], means[-1], step, line)


def _open(source: Any) -> tuple[Table, list[int], int]:
    """With the columns of the position and of the elevation."""
    found = _io.read(source, Request(None, MOST_NODES_TO_THIN, _NAMES, flags=()))
    if isinstance(found, Grid):
        return found.thinned().to_table(), [0, 1], 2
    where, column = positions.find_columns_beside(found, found.only(lambda h: h.means(_NAMES)))
    if column is None or not where:
        raise ValueError(
            "--dem needs a grid, or columns named for the position and the elevation, but "
            f"{found.name} has {found.listing()}"
        )
    return found, where, column


def _check_cover(table: Table, points: Array, stations: Array, reach: float) -> None:
    from scipy.spatial import KDTree

    off = (
        KDTree(points.T).query(stations.T)[0] > reach
        if points.size
        else np.ones(stations.shape[1], bool)
    )
    if off.any():
        raise ValueError(
            f"{off.sum()} of {off.size} stations lie outside --dem {table.name}; check its "
            "coordinates"
        )
