"""Output files, each written whole or not at all, and never over an input."""

from __future__ import annotations

import io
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
_AXES = {
    "easting": ("X", "projection_x_coordinate"),
    "northing": ("Y", "projection_y_coordinate"),
    "longitude": ("X", "longitude"),
    "latitude": ("Y", "latitude"),
}
_NUMBER = "%.12g"
_CSV_ROWS = 50_000  # As text they take some megabytes.
_NETCDF_OVERHEAD = 1 << 16  # Bytes, more than the headers of any file of ours.


def suffix(path: PathLike) -> str:
    return Path(path).suffix.lower()


def check_output(
    path: PathLike | None, flag: str, suffixes: tuple[str, ...], inputs: Iterable[Any]
) -> None:
    """Refuses before the work what would fail, or do harm, after it."""
    if path is None:
        return
    target = Path(path).expanduser()
    for source in inputs:
        if (
            isinstance(source, str | os.PathLike)
            and target.exists()
            and (own := Path(source).expanduser()).exists()
            and target.samefile(own)
        ):
            raise ValueError(f"{flag} {path} is an input file, and will not be overwritten")
    if suffix(path) not in suffixes or target.is_dir():
        raise ValueError(f"{flag} {path} must be a file that ends in one of {', '.join(suffixes)}")
    folder = target.resolve().parent
    if not (folder.is_dir() and os.access(folder, os.W_OK)):
        raise FileNotFoundError(
            f"{flag} {path} is in a folder that is missing or cannot be written"
        )
    if target.exists() and not os.access(target, os.W_OK):
        raise PermissionError(f"{flag} {path} is read-only, and will not be overwritten")
    if suffix(path) in NETCDF:
        need("xarray", "writing netCDF")
        need("netCDF4", "writing netCDF")
    elif suffix(path) in GEOTIFF:
        need("rasterio", "writing GeoTIFF")


def write_csv(path: PathLike, frames: Iterable[Any]) -> None:
    with replacing(path) as temporary, open(temporary, "w", newline="") as file:
        for k, frame in enumerate(frames):
            numeric = frame.shape[1] > 1 and all(own in (float, np.int64) for own in frame.dtypes)
            (frame[:0] if numeric else frame).to_csv(
                file, header=k == 0, index=False, float_format=_NUMBER, lineterminator="\n"
            )
            for first in range(0, len(frame) * numeric, _CSV_ROWS):
                file.write(_as_text(frame[first : first + _CSV_ROWS]))


def _as_text(frame: Any) -> str:
    """What pandas writes for numbers, in a tenth of its time."""
    columns = [values.to_numpy() for _, values in frame.items()]
    return "\n".join(map(",".join, zip(*map(_words, columns), strict=True))) + "\n"


def _words(values: Array) -> list[str]:
    """Each is formatted once, since positions and depths repeat."""
    form = "%d" if values.dtype.kind == "i" else _NUMBER
    bits, places = np.unique(values.view(np.int64), return_inverse=True)
    text = f"{form}," * bits.size % tuple(bits.view(values.dtype).tolist())
    return np.array(text.replace("nan", "").split(","), object)[places].tolist()


def write_netcdf(
    path: PathLike, variables: dict[str, Any], coordinates: dict[str, Any], crs: Any
) -> None:
    """Each entry is (dimensions, values, unit). The file follows the CF convention."""

    def described(entries: dict[str, Any], extra: dict[str, str]) -> dict[str, Any]:
        return {
            k: (dims, values, {"units": unit, **_actual_range(values), **extra})
            for k, (dims, values, unit) in entries.items()
        }

    dataset = need("xarray", "writing netCDF").Dataset(
        described(variables, {"grid_mapping": "spatial_ref"} if crs else {}),
        described(coordinates, {}),
    )
    for name in _AXES.keys() & dataset.dims:
        dataset[name].attrs |= dict(zip(("axis", "standard_name"), _AXES[name], strict=True))
        dataset[name].encoding["_FillValue"] = None
    if crs:
        # As bytes, since text with a degree sign is stored in a way that GMT cannot open.
        mapping = {**crs.to_cf(), "spatial_ref": crs.to_wkt()}
        mapping = {k: own.encode() if isinstance(own, str) else own for k, own in mapping.items()}
        dataset.coords["spatial_ref"] = ((), 0, mapping)
    with replacing(path) as temporary:
        try:
            dataset.to_netcdf(temporary, engine="netcdf4")
        except (RuntimeError, OSError) as error:
            # HDF5 hides the cause, but the system names it if asked to write there again.
            with temporary.open("ab") as file:
                file.write(bytes(dataset.nbytes + _NETCDF_OVERHEAD))
            raise OSError(str(error)) from error


def _actual_range(values: Array) -> dict[str, Any]:
    """GMT takes a grid's extent and its colour scale from this."""
    finite = values[np.isfinite(values)]
    return {"actual_range": np.array([finite.min(), finite.max()])} if finite.size else {}


def write_geotiff(
    path: PathLike,
    x: Array,
    y: Array,
    bands: dict[str, Array],
    crs: Any,
    units: dict[str, str] | None = None,
) -> None:
    """Bands on axes that rise evenly. They are in metres, unless `units` has one for each."""
    rasterio = need("rasterio", "writing GeoTIFF")
    dx, dy = np.ptp(x) / (x.size - 1), np.ptp(y) / (y.size - 1)
    shift = rasterio.Affine(dx, 0, x[0] - dx / 2, 0, -dy, y[-1] + dy / 2)
    # GDAL raises nothing when the disk is full, so it writes to memory.
    with rasterio.MemoryFile() as memory:
        with memory.open(
            "GTiff", x.size, y.size, len(bands), crs and crs.to_wkt(), shift, "float64", np.nan
        ) as raster:
            for k, (name, values) in enumerate(bands.items(), 1):
                raster.write(values[::-1], k)
                raster.set_band_description(k, name)
                raster.set_band_unit(k, units[name] if units else "m")
        with replacing(path) as temporary:
            temporary.write_bytes(memory.getbuffer())
    # What GDAL kept about the old file would override the new one's position and overviews.
    for beside in (".aux.xml", ".ovr"):
        Path(f"{Path(path).expanduser()}{beside}").unlink(missing_ok=True)


def write_figure(path: PathLike, figure: Any) -> None:
    # Not every image library checks its writes either.
    figure.savefig(memory := io.BytesIO(), format=suffix(path)[1:], dpi=130)
    with replacing(path) as temporary:
        temporary.write_bytes(memory.getvalue())
