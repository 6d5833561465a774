"""Output files, each written whole or not at all, and never over an input."""

from __future__ import annotations

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from regtrust._base.arrays import Array
from regtrust._base.extras import need
from regtrust._base.files import PathLike, replacing

TABLES, NETCDF, GEOTIFF = (".csv",), (".nc", ".nc4"), (".tif", ".tiff")
PICTURES = (".png", ".pdf", ".svg", ".jpg", ".jpeg")


def suffix(path: PathLike) -> str:
    return Path(path).suffix.lower()


def check_output(
    path: PathLike | None, flag: str, suffixes: tuple[str, ...], inputs: Iterable[Any]
) -> None:
    """Refuses before the work what would fail, or do harm, after it."""
    if path is None:
        return
    target = Path(path)
    for source in inputs:
        if (
            isinstance(source, str | os.PathLike)
            and target.exists()
            and Path(source).exists()
            and target.samefile(source)
        ):
            raise ValueError(f"{flag} {path} is an input file, and will not be overwritten")
    if suffix(path) not in suffixes or target.is_dir():
        raise ValueError(f"{flag} {path} must be a file that ends in one of {', '.join(suffixes)}")
    folder = target.resolve().parent
    if not (folder.is_dir() and os.access(folder, os.W_OK)):
        raise FileNotFoundError(
            f"{flag} {path} is in a folder that is missing or cannot be written"
        )
    if suffix(path) in NETCDF:
        need("xarray", "writing netCDF")
        need("netCDF4", "writing netCDF")
    elif suffix(path) in GEOTIFF:
        need("rasterio", "writing GeoTIFF")


def write_csv(path: PathLike, frames: Iterable[Any]) -> None:
    with replacing(path) as temporary, open(temporary, "w", newline="") as file:
        for k, frame in enumerate(frames):
            frame.to_csv(
                file, header=k == 0, index=False, float_format="%.12g", lineterminator="\n"
            )


def write_netcdf(
    path: PathLike, variables: dict[str, Any], coordinates: dict[str, Any], crs: Any
) -> None:
    """Each entry is (dimensions, values, unit). The coordinate system follows the CF convention."""

    def described(entries: dict[str, Any], extra: dict[str, str]) -> dict[str, Any]:
        return {
            k: (dims, values, {"units": unit, **extra})
            for k, (dims, values, unit) in entries.items()
        }

    dataset = need("xarray", "writing netCDF").Dataset(
        described(variables, {"grid_mapping": "spatial_ref"} if crs else {}),
        described(coordinates, {}),
    )
    for axis, names in (("X", ("easting", "longitude")), ("Y", ("northing", "latitude"))):
        for name in set(names) & set(dataset.dims):
            dataset[name].attrs["axis"] = axis
    if crs:
        crs = need("pyproj", "writing a coordinate system").CRS.from_user_input(crs)
        dataset.coords["spatial_ref"] = ((), 0, {**crs.to_cf(), "spatial_ref": crs.to_wkt()})
    with replacing(path) as temporary:
        dataset.to_netcdf(temporary, engine="netcdf4")


def write_geotiff(path: PathLike, x: Array, y: Array, bands: dict[str, Array], crs: Any) -> None:
    """Bands in metres, on axes that rise evenly."""
    rasterio = need("rasterio", "writing GeoTIFF")
    dx, dy = np.ptp(x) / (x.size - 1), np.ptp(y) / (y.size - 1)
    layout = {
        **{
            "width": x.size,
            "height": y.size,
            "count": len(bands),
            "dtype": "float64",
            "nodata": np.nan,
        },
        "transform": rasterio.Affine(dx, 0, x[0] - dx / 2, 0, -dy, y[-1] + dy / 2),
        "crs": crs.to_wkt() if hasattr(crs, "to_wkt") else crs,
    }
    with (
        replacing(path) as temporary,
        rasterio.open(temporary, "w", driver="GTiff", **layout) as raster,
    ):
        for k, (name, values) in enumerate(bands.items(), 1):
            raster.write(values[::-1], k)
            raster.set_band_description(k, name)
            raster.set_band_unit(k, "m")


def write_figure(path: PathLike, figure: Any) -> None:
    with replacing(path) as temporary:
        figure.savefig(temporary, dpi=130)
