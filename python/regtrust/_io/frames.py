"""Coordinate systems: from a file's own to metres on the ground, and back."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from regtrust._base.arrays import Array
from regtrust._base.extras import need
from regtrust._base.lazy import lazy

# Depths err by no more than lengths do. UTM keeps within this even a zone's width from its middle.
_TRUE_SCALE = 0.005
_SAMPLE = 200  # Points at which the scale is measured; it varies slowly.
_EARTH_RADIUS = 6.371e6


def _pyproj() -> Any:
    return need("pyproj", "a file with longitudes or a coordinate system")


def coordinate_system(given: Any) -> Any:
    """The horizontal system in a text, a code or CF's attributes; None if pyproj finds none."""
    pyproj = _pyproj()
    try:
        crs = (
            pyproj.CRS.from_cf(given)
            if isinstance(given, Mapping)
            else pyproj.CRS.from_user_input(given)
        )
    except (pyproj.exceptions.ProjError, KeyError, TypeError, ValueError):
        return None
    while crs.is_compound or crs.is_bound:
        crs = crs.source_crs if crs.is_bound else crs.sub_crs_list[0]
    crs = crs.to_2d() if len(crs.axis_info) > 2 else crs
    return crs if len(crs.axis_info) == 2 else None


def metres_per_unit(crs: Any) -> float:
    """1 for degrees, which stay as they are."""
    return 1.0 if crs is None or crs.is_geographic else crs.axis_info[0].unit_conversion_factor


def longitudes_of(crs: Any) -> Any:
    """Longitude and latitude in degrees, on the same datum; on WGS 84 if there is none."""
    base = crs and crs.geodetic_crs
    while base and base.is_derived:
        base = base.source_crs
    return _pyproj().crs.GeographicCRS(datum=base.datum) if base else _pyproj().CRS.from_epsg(4326)


@dataclass(frozen=True)
class Frame:
    """How a file's positions, in degrees or in its projection's metres, relate to the work's."""

    metres: float | None = 1.0  # Per unit of the file; None for degrees.
    source_crs: Any = None
    crs: Any = None  # Of the work, if known.
    stated: bool = False  # Whether the file or the user gave the unit.
    longitude: float = 0.0  # One of the file's, which may run from 0 to 360.

    @property
    def reprojected(self) -> bool:
        """Whether the file has a projection that would not do for the work."""
        return self.metres is not None and self.crs is not self.source_crs

    @property
    def output_crs(self) -> Any:
        """That of eastings and northings in the output: the file's, if it has a projection."""
        return self.source_crs if self.reprojected else self.crs

    def project(self, x: Array, y: Array) -> tuple[Array, Array]:
        return self._transform(x, y, self.source_crs, self.crs, "FORWARD")

    def unproject(self, x: Array, y: Array) -> tuple[Array, Array]:
        return self._transform(x, y, self.crs, self.source_crs, "INVERSE")

    def for_output(self, x: Array, y: Array) -> tuple[Array, Array]:
        return self.unproject(x, y) if self.reprojected else (x, y)

    def _transform(self, x: Array, y: Array, old: Any, new: Any, way: str) -> tuple[Array, Array]:
        if old is new:
            return x, y
        moved = self._transformer.transform(
            x / metres_per_unit(old), y / metres_per_unit(old), direction=way
        )
        x, y = np.where(np.isfinite(moved).all(axis=0), moved, np.nan) * metres_per_unit(new)
        return x, y

    @lazy
    def _transformer(self) -> Any:
        return _pyproj().Transformer.from_crs(self.source_crs, self.crs, always_xy=True)


def of_degrees(longitude: Array, latitude: Array, crs: Any) -> Frame:
    """The UTM zone of a survey that fits one, else an equidistant projection about its centre."""
    pyproj = _pyproj()
    crs, own = crs or pyproj.CRS.from_epsg(4326), float(_placed(longitude, latitude)[0][0])
    earthly = abs(crs.ellipsoid.semi_major_metre / _EARTH_RADIUS - 1) < 0.01
    globe = pyproj.CRS.from_epsg(4326) if earthly else longitudes_of(crs)
    longitude, latitude = _placed(*Frame(None, crs, globe).project(longitude, latitude))
    centre, middle, reach = _centre(longitude, latitude)
    if not earthly:
        work = _equidistant(centre, middle, globe)
    elif reach < 4 and abs(middle) < 80:
        work = pyproj.CRS.from_epsg(
            (32601 if middle >= 0 else 32701) + int((centre + 180) // 6) % 60
        )
    else:
        work = pyproj.CRS(
            proj="aeqd", lon_0=round(centre, 2), lat_0=round(middle, 2), datum="WGS84"
        )
    return Frame(None, crs, work, True, own)


def of_lengths(x: Array, y: Array, metres: float, crs: Any, stated: bool) -> Frame:
    """The file's own, unless its projection distorts the survey, as Mercator's does."""
    own = Frame(metres, crs, crs, stated)
    if crs is None or not crs.is_projected:
        return own
    x, y = _placed(x, y)
    ends = [x.argmin(), x.argmax(), y.argmin(), y.argmax()]
    sample = np.append(np.linspace(0, x.size - 1, _SAMPLE).astype(int), ends)
    globe = longitudes_of(crs)
    longitude, latitude = Frame(None, globe, crs).unproject(x[sample], y[sample])
    distortion = _distortion(longitude, latitude, globe, crs)
    if not distortion > _TRUE_SCALE:
        return own
    work = _equidistant(*_centre(longitude, latitude)[:2], globe)
    # No plane fits a continent, and a small gain does not pay for leaving the file's nodes.
    if 2 * _distortion(longitude, latitude, globe, work) > distortion:
        return own
    return Frame(metres, crs, work, stated)


def unwrapped(longitudes: Array) -> Array:
    """A grid's longitudes, rising without the jump at the antimeridian or at Greenwich."""
    rising = np.sort(longitudes)
    gaps = np.diff(rising)
    # Only a gap wider than the way round by the back of the globe lies outside the grid.
    if gaps.size and gaps.max() > max(360 - np.ptp(rising), 1.5 * np.median(gaps)):
        cut = gaps.argmax() + 1
        rising = np.unique(np.append(rising[cut:], rising[:cut] + 360))
        rising -= 360 * (rising[-1] > 360)
    return rising


def _placed(x: Array, y: Array) -> tuple[Array, Array]:
    known = np.isfinite(x) & np.isfinite(y)
    if not known.any():
        raise ValueError("no row has both of its coordinates")
    return x[known], y[known]


def _centre(longitude: Array, latitude: Array) -> tuple[float, float, float]:
    """The middle, and the reach in longitude to either side. Safe across the antimeridian."""
    directions = np.exp(1j * np.radians(longitude))
    mean = directions.mean()
    reach = np.abs(np.angle(directions * mean.conjugate(), deg=True)).max()
    return float(np.angle(mean, deg=True)), float(latitude.mean()), float(reach)


def _equidistant(longitude: float, latitude: float, globe: Any) -> Any:
    conversion = _pyproj().crs.coordinate_operation.AzimuthalEquidistantConversion
    return _pyproj().crs.ProjectedCRS(conversion(latitude, longitude), geodetic_crs=globe)


def _distortion(longitude: Array, latitude: Array, globe: Any, crs: Any) -> float:
    """The most by which short steps on the ground change in length; NaN off the map."""
    frame, step = Frame(None, globe, crs), np.full(longitude.size, 100.0)
    start, errors = np.array(frame.project(longitude, latitude)), []
    for azimuth in (0, 45, 90, 135):
        end = globe.get_geod().fwd(longitude, latitude, azimuth + 0 * step, step)[:2]
        errors.append(np.hypot(*(frame.project(*end) - start)) / step - 1)
    return float(np.abs(errors).max())
