"""How soundings lie on the ground: along a line, over an area, or nowhere in particular."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from regtrust._base.arrays import Array
from regtrust._base.lazy import lazy
from regtrust._io import positions
from regtrust._io.table import Table
from regtrust.surveys._emi.soundings import Soundings
from regtrust.surveys._geometry import Line, neighbours

GPS_ERROR = 2.0  # Metres, of a receiver without corrections.
_STRAY_SHARE = 0.01  # More places than this on one side are a part of the survey.
_FEWEST_FOR_STRAYS = 10  # Places; fewer have no body to stray from.
_SIDE_BY_SIDE = 3.0  # Jitter gives a ratio of 1, and two passes of ten soundings give over 5.


@dataclass
class Plan:
    rows: Array  # The soundings that have a position, strays apart.
    points: Array  # Theirs, as a row of x and a row of y.
    strays: int
    footprint: float

    @classmethod
    def of(cls, soundings: Soundings) -> Plan:
        points = np.array([soundings.x, soundings.y], dtype=float)
        placed = np.flatnonzero(np.isfinite(points).all(axis=0))
        rows = placed[~_strays(points[:, placed])]
        return cls(rows, points[:, rows], placed.size - rows.size, soundings.footprint)

    @property
    def has_extent(self) -> bool:
        return bool(self.rows.size and np.ptp(self.points, axis=1).any())

    @lazy
    def line(self) -> Line | None:
        """That of a straight transect. Where y is constant, the distance along it is x itself."""
        if not self.has_extent:
            return None
        x, y = self.points
        if not np.ptp(y):
            return Line(np.array([0, y[0]]), np.array([1.0, 0]), True)
        line = Line.through(x, y)
        return line if line.narrow and not self._is_strip(line) else None

    @property
    def is_map(self) -> bool:
        return self.has_extent and self.line is None

    @lazy
    def step(self) -> float:
        """The usual distance from a place to the next."""
        if not self.has_extent:
            return 0.0
        places = distinct(self.points)[0]
        return float(np.median(np.hypot(*(places - places[:, neighbours(places)]))))

    @property
    def reach(self) -> float:
        """How far from a sounding another measurement may be, and still be of the same ground."""
        return max(self.footprint, GPS_ERROR, self.step)

    def _is_strip(self, line: Line) -> bool:
        """Whether these are passes side by side, which a section would shuffle together."""
        across = line.across(*self.points)
        shuffled = across[np.argsort(line.along(*self.points), kind="stable")]
        return bool(
            np.ptp(np.quantile(across, [0.05, 0.95])) > 2 * self.footprint
            and np.abs(np.diff(shuffled)).sum() > _SIDE_BY_SIDE * np.abs(np.diff(across)).sum()
        )


def distinct(points: Array) -> tuple[Array, Array]:
    """The different places, in the order in which they first come, and each point's place."""
    import pandas as pd

    place, places = pd.factorize(points[0] + 1j * points[1])
    return np.array([places.real, places.imag]), place


def _strays(points: Array) -> Array:
    """The few that lie further from the body of the survey than that is wide."""
    places = np.sort(distinct(points)[0], axis=1)
    if places.shape[1] < _FEWEST_FOR_STRAYS:
        return np.zeros(points.shape[1], bool)
    few = max(1, int(_STRAY_SHARE * places.shape[1]))
    low, high = places[:, [few]], places[:, [-1 - few]]
    width = (high - low).max()
    return np.any((points < low - width) | (points > high + width), axis=0)


def locate(table: Table, where: list[int], soundings: Soundings, plan: Plan, flag: str) -> Array:
    """The positions of another file's rows, in the soundings' x and y."""
    if soundings.frame is None or not plan.rows.size:
        raise ValueError(
            f"{flag} cannot place the rows of {table.name}, because the soundings have no "
            "positions; name their columns with --x and --y"
        )
    place = positions.read_beside(table, where, soundings.frame)
    north = plan.points[1]
    # A y that never changes, beside a survey without one, only fills a column.
    if place.y is not None and (north.any() or np.unique(place.y[np.isfinite(place.y)]).size > 1):
        return np.array(soundings.frame.for_output(place.x, place.y))
    if not np.ptp(north):
        return np.array([place.x, np.full(place.x.size, north[0])])
    if plan.line is None:
        raise ValueError(f"{flag} needs both x and y in {table.name}, because the survey is a map")
    table.warn(
        f"{table.label(where[0])!r} in {table.name} is taken as the distance along the line from "
        f"its {'western' if abs(plan.line.direction[0]) > 1e-9 else 'southern'} end"
    )
    return plan.line.at(place.x)


def span(points: Array) -> str:
    """Where some points lie, for a message."""
    x, y = points[:, np.isfinite(points).all(axis=0)].round(1)
    if not x.size:
        return "no position"
    along = f"x {x.min():.10g} to {x.max():.10g}"
    return f"{along}, y {y.min():.10g} to {y.max():.10g}" if y.any() else along
