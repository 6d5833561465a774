"""Which columns say where a row is, and those positions in metres."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from regtrust._base.arrays import Array
from regtrust._base.extras import need
from regtrust._io import headers
from regtrust._io.table import Table

UNITS = {"m": 1.0, "km": 1e3, "degrees": None}
_PAIRS = (
    (headers.EASTING, headers.NORTHING),
    ({"x"}, {"y"}),
    (headers.LONGITUDE, headers.LATITUDE),
)


@dataclass
class Frame:
    """How a file's coordinates relate to the metres in which the work is done."""

    metres: float | None = 1.0  # Per unit of the file; None for degrees.
    source_crs: Any = None
    crs: Any = None  # Of the metres, if known.
    stated: bool = False  # Whether the file or the user gave the unit.

    def to_metres(self, x: Array, y: Array) -> tuple[Array, Array]:
        if self.metres:
            return x * self.metres, y * self.metres
        return self._transformer().transform(x, y)

    def from_metres(self, x: Array, y: Array) -> tuple[Array, Array]:
        if self.metres:
            return x / self.metres, y / self.metres
        return self._transformer().transform(x, y, direction="INVERSE")

    def _transformer(self) -> Any:
        return _pyproj().Transformer.from_crs(self.source_crs, self.crs, always_xy=True)


@dataclass
class Positions:
    x: Array
    y: Array | None  # None for distances along a line.
    columns: list[int]
    frame: Frame


def _pyproj() -> Any:
    return need("pyproj", "a file with longitudes or a coordinate system")


def find_columns(table: Table, x: Any = None, y: Any = None, taken: Any = ()) -> list[int]:
    """The columns of x and, if there is one, y; empty if the headings do not tell."""
    first = None if x is None else table.column(x, "--x")
    second = None if y is None else table.column(y, "--y")
    if first is not None and second is not None:
        return [first, second]

    def named(words: Any, flag: str) -> int | None:
        return table.only(lambda h: h.means(words) and h.unit not in headers.GRAVITY, flag, taken)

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
            headers.LONGITUDE | headers.LATITUDE,
        )
        first = next((k for words in alone if (k := named(words, "--x")) is not None), None)
    if first is None and second is not None:
        raise ValueError(
            f"name the column of x in {table.name} with --x; its columns are {table.listing()}"
        )
    return [k for k in (first, second) if k is not None]


def read(
    table: Table,
    columns: list[int],
    unit: str | None = None,
    crs: Any = None,
    like: Frame | None = None,
) -> Positions:
    """`unit` overrides the headings. With `like`, the positions join another file's frame."""
    headings = [table.headings[k] for k in columns]
    angular = headers.LONGITUDE | headers.LATITUDE
    degrees = any(h.unit in headers.DEGREES or (h.means(angular) and not h.unit) for h in headings)
    stated = bool(unit or crs or degrees or any(h.unit for h in headings))
    factors: list[Any] = (
        [None] * len(columns)
        if degrees
        else [h.factor(headers.LENGTHS, "length") for h in headings]
    )
    if crs is not None:
        try:
            crs = _pyproj().CRS.from_user_input(crs)
        except RuntimeError:
            raise ValueError(
                f"{table.name} has a coordinate system that pyproj does not know"
            ) from None
        if crs.is_geographic or not any(h.unit for h in headings):
            factors = [None if crs.is_geographic else crs.axis_info[0].unit_conversion_factor] * 2
    if unit:
        factors = [UNITS[unit]] * len(columns)
    elif like and not stated and (like.metres or _could_be_degrees(table, columns)):
        factors = [like.metres] * len(columns)
    values = [table.values(k, degrees=factors[0] is None) for k in columns]
    if factors[0] is not None:
        scaled = [own * factor for own, factor in zip(values, factors, strict=True)]
        return Positions(
            scaled[0],
            scaled[1] if scaled[1:] else None,
            columns,
            Frame(factors[0], crs, crs, stated),
        )

    if len(values) < 2:
        raise ValueError(
            f"{table.name} needs both a longitude and a latitude; name them with --x and --y"
        )
    if headings[0].means(headers.LATITUDE):
        values.reverse()
    longitude, latitude = values
    if (np.abs(latitude) > 90).any() or (np.abs(longitude) > 360).any():
        raise ValueError(
            f"the longitudes or latitudes of {table.name} are out of range; if they are "
            "metres, pass --coordinates m"
        )
    if like and like.crs is None:
        raise ValueError(
            f"{table.name} is in degrees, but the survey has no coordinate system to project it to"
        )
    frame = Frame(
        None, crs or "EPSG:4326", like.crs if like else _projection(longitude, latitude), True
    )
    east, north = frame.to_metres(longitude, latitude)
    placed = np.isfinite(east) & np.isfinite(north)
    return Positions(
        np.where(placed, east, np.nan), np.where(placed, north, np.nan), columns, frame
    )


def _could_be_degrees(table: Table, columns: list[int]) -> bool:
    return len(columns) == 2 and not any((np.abs(table.values(k)) > 360).any() for k in columns)


def _projection(longitude: Array, latitude: Array) -> Any:
    """The UTM zone of a survey that fits one, else an equidistant projection about its centre."""
    known = np.isfinite(longitude) & np.isfinite(latitude)
    if not known.any():
        raise ValueError("no row has both a longitude and a latitude")
    directions = np.exp(1j * np.radians(longitude[known]))  # Safe across the date line.
    centre, middle = float(np.angle(directions.mean(), deg=True)), float(latitude[known].mean())
    if np.abs(np.angle(directions / directions.mean(), deg=True)).max() < 4 and abs(middle) < 80:
        return _pyproj().CRS.from_epsg(
            (32601 if middle >= 0 else 32701) + int((centre + 180) // 6) % 60
        )
    return _pyproj().CRS(proj="aeqd", lon_0=round(centre, 2), lat_0=round(middle, 2), datum="WGS84")
