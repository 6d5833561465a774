"""Gridded data: netCDF and xarray, GeoTIFF, and Surfer."""

from __future__ import annotations

import math
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from regtrust._base.arrays import Array
from regtrust._base.extras import need
from regtrust._io import headers, numbers, text
from regtrust._io.headers import Heading
from regtrust._io.table import Table

MOST_NODES = 4_000_000


@dataclass
class Grid:
    name: str
    x: Array
    y: Array
    layers: list[Array]  # Each of shape (y, x); the first is the data.
    headings: list[Heading]  # Of x, y and each layer.
    crs: Any = None  # Anything that pyproj takes.

    def to_table(self) -> Table:
        import pandas as pd

        columns = [*np.meshgrid(self.x, self.y), *self.layers]
        frame = pd.DataFrame({k: column.ravel() for k, column in enumerate(columns)})
        return Table(self.name, self.headings, frame, np.arange(len(frame)), row_word="node")


def _check_size(name: Any, shape: tuple[int, ...], most: int) -> None:
    if math.prod(shape) > most:
        advice = (
            "invert a coarser grid with --cell-size"
            if most == MOST_NODES
            else "crop it, as --cell-size cannot thin one so large"
        )
        raise ValueError(
            f"{name} has {shape[-1]} x {shape[0]} nodes, over the limit of {most:,}; {advice}"
        )


def read_surfer(path: Path, most: int) -> Grid:
    """Surfer's ASCII grid: DSAA, the counts, three ranges, then the rows from south to north."""
    with path.open("rb") as file:
        head = text.decode(file.read(4096), path, whole=False).replace(",", ".").split()
    try:
        shape, (west, east, south, north) = (int(head[2]), int(head[1])), map(float, head[3:7])
    except (ValueError, IndexError):
        raise ValueError(
            f"the header of the Surfer grid {path}, lines 2 to 5, is damaged"
        ) from None
    _check_size(path, shape, most)
    content = text.decode(path.read_bytes(), path).replace(",", ".").replace("−", "-")
    try:
        values = np.array(content.split()[9:], dtype=float)
    except ValueError:
        for number, line in enumerate(text.split_lines(content), 1):
            for word in line.split():
                if word.upper() not in ("DSAA", "NAN") and not numbers.looks_numeric(word):
                    raise ValueError(
                        f"line {number} of {path} has {word[:40]!r}, which is not a number"
                    ) from None
        raise
    if values.size != math.prod(shape) or min(shape) < 1:
        last = len(text.split_lines(content.rstrip()))
        raise ValueError(
            f"{path} ends at line {last} with {values.size} values, but its header promises "
            f"{shape[1]} x {shape[0]}"
        )
    x, y = np.linspace(west, east, shape[1]), np.linspace(south, north, shape[0])
    return Grid(
        str(path), x, y, [values.reshape(shape)], [Heading(name) for name in ("x", "y", "value")]
    )


def read_raster(path: Path, band: Any, most: int) -> Grid:
    rasterio = need("rasterio", "reading GeoTIFF")
    try:
        with warnings.catch_warnings(action="ignore"), rasterio.open(path) as raster:
            _check_size(path, raster.shape, most)
            bands = [str(k) for k in raster.indexes]
            if str(band or 1) not in bands or (band is None and len(bands) > 1):
                raise ValueError(f"{path} has the bands {', '.join(bands)}; choose with --value")
            k, shift = int(band or 1) - 1, raster.transform
            if shift.b or shift.d or shift.is_identity:
                raise ValueError(
                    f"{path} is rotated or has no coordinates; save it north up, with them"
                )
            values = raster.read(k + 1, masked=True).astype(float).filled(np.nan)
            values = values * raster.scales[k] + raster.offsets[k]
            unit = raster.units[k] or raster.tags(k + 1).get("units") or raster.tags().get("units")
            crs = raster.crs.to_wkt() if raster.crs else None
    except rasterio.errors.RasterioError as error:
        raise ValueError(f"{path} cannot be read as a raster: {error}") from error
    x = shift.c + shift.a * (np.arange(values.shape[1]) + 0.5)
    y = shift.f + shift.e * (np.arange(values.shape[0]) + 0.5)
    return Grid(
        str(path), x, y, [values], [Heading("x"), Heading("y"), _heading("value", unit)], crs
    )


def read_netcdf(path: Path, value: Any, most: int) -> Grid | Table:
    xarray = need("xarray", "reading netCDF")
    need("netCDF4", "reading netCDF")
    try:
        dataset = xarray.open_dataset(path, engine="netcdf4", decode_times=False)
    except (OSError, ValueError) as error:
        raise ValueError(f"{path} cannot be read as netCDF: {error}") from error
    with dataset:
        return from_xarray(dataset, str(path), value, most)


def from_xarray(source: Any, name: str, value: Any, most: int) -> Grid | Table:
    import pandas as pd

    dataset = (
        source if hasattr(source, "data_vars") else source.to_dataset(name=source.name or "value")
    )
    dataset = dataset.squeeze()
    headings = {
        key: _heading(key, item.attrs.get("units")) for key, item in dataset.variables.items()
    }
    layers = [key for key, item in dataset.data_vars.items() if item.ndim == 2]
    if not layers:  # Stations along one dimension.
        columns = {headings[k].text: v.values for k, v in dataset.variables.items() if v.ndim == 1}
        if len(dataset.sizes) != 1:
            raise ValueError(f"{name} has no two-dimensional variable, nor a list of stations")
        return Table.from_frame(pd.DataFrame(columns))
    choices = Table(name, [headings[key] for key in layers], None, np.zeros(0))
    if value is not None:
        chosen = choices.column(value, "--value")
    else:
        familiar = choices.only(
            lambda h: h.means(headers.ANOMALY) or h.unit in headers.GRAVITY, "--value"
        )
        chosen = familiar if familiar is not None else choices.only(lambda _: True, "--value") or 0
    data = dataset[layers[chosen]]
    _check_size(name, data.shape, most)
    if not all(dimension in dataset.coords for dimension in data.dims):
        raise ValueError(f"{name} has no coordinates for its dimensions {data.dims}")
    north, east = data.dims
    eastward, northward = (
        headers.EASTING | headers.LONGITUDE | {"x"},
        headers.NORTHING | headers.LATITUDE | {"y"},
    )
    if headings[north].means(eastward) or headings[east].means(northward):
        north, east = east, north
    keys = [data.name] + [
        k for k, v in dataset.variables.items() if k != data.name and set(v.dims) == {north, east}
    ]
    attributes = [dataset.attrs, data.attrs] + [
        v.attrs for v in dataset.variables.values() if v.ndim == 0
    ]
    crs = next(
        (own[k] for k in ("crs_wkt", "spatial_ref", "crs") for own in attributes if k in own), None
    )
    return Grid(
        name,
        np.asarray(dataset[east], dtype=float),
        np.asarray(dataset[north], dtype=float),
        [np.asarray(dataset[key].transpose(north, east), dtype=float) for key in keys],
        [headings[key] for key in (east, north, *keys)],
        crs,
    )


def _heading(name: Any, unit: Any) -> Heading:
    return Heading(f"{name} ({unit})" if unit else str(name))
