"""netCDF files and xarray objects: grids by the CF convention or GMT's old one, or stations."""

from __future__ import annotations

import warnings
from pathlib import Path
from typing import Any

import numpy as np

from regtrust._base.arrays import Array
from regtrust._base.extras import need
from regtrust._io import headers, units
from regtrust._io.grids import cf, classic
from regtrust._io.grids.grid import Grid, Request
from regtrust._io.headers import Heading
from regtrust._io.table import Table

_EASTWARD = headers.EASTING | headers.LONGITUDE | {"x"}
_NORTHWARD = headers.NORTHING | headers.LATITUDE | {"y"}


def read(path: Path, request: Request) -> Grid | Table:
    xarray = need("xarray", "reading netCDF")
    need("netCDF4", "reading netCDF")
    with path.open("rb") as file:
        if file.read(3) == b"CDF":
            classic.check_length(path)
    damaged = f"{path} cannot be read as netCDF, and may be cut short"
    with warnings.catch_warnings(action="ignore"):
        try:
            dataset = xarray.open_dataset(path, engine="netcdf4", decode_times=False)
        except Exception as error:
            raise ValueError(f"{damaged}: {getattr(error, 'strerror', None) or error}") from error
        with dataset:
            try:
                return from_xarray(dataset, str(path), request)
            except RuntimeError as error:  # The library's, as the values are read.
                raise ValueError(f"{damaged}: {error}") from error


def from_xarray(source: Any, name: str, request: Request) -> Grid | Table:
    if not hasattr(source, "data_vars"):
        source = source.to_dataset(name=source.name or "value")
    if {"x_range", "y_range", "dimension", "z"} <= set(source.variables):
        return _from_old_gmt(source, name, request)
    dataset = cf.without_bounds(source).squeeze()
    headings = {key: cf.heading(key, item) for key, item in dataset.variables.items()}
    planes = [
        key
        for key, item in dataset.variables.items()
        if item.ndim == len(set(item.dims)) == 2 and item.dtype.kind in "iuf"
    ]
    if layers := [key for key in planes if key in dataset.data_vars]:
        request.refuse_if_unwanted(name)
        chosen = _chosen(name, layers, headings, request)
        return _grid(name, dataset, chosen, planes, headings, request)
    lists = [key for key, item in dataset.variables.items() if item.ndim == 1]
    if len(dataset.sizes) != 1:
        sizes = ", ".join(f"{key} of {size}" for key, size in dataset.sizes.items())
        raise ValueError(
            f"{name} has no two-dimensional variable, nor a list of stations; its dimensions are "
            f"{sizes or 'none'}"
        )
    columns = [cf.values(dataset[key], not headings[key].means(headers.PLACES)) for key in lists]
    place = next((headings[k] for k in lists if headings[k].means(_EASTWARD)), Heading(""))
    crs = cf.coordinate_system(dataset, [dataset[key] for key in lists], place)
    table = Table.from_columns(name, [headings[key] for key in lists], columns, "row", crs)
    for key in (own for own in lists if not headings[own].means(headers.PLACES)):
        for message in cf.warnings_of(name, dataset, key):
            table.warn(message)
    return table


def _chosen(name: str, layers: list[Any], headings: dict[Any, Heading], request: Request) -> Any:
    choices = Table(name, [headings[key] for key in layers], None, np.zeros(0), flags=request.flags)
    if request.value is not None:
        return layers[choices.column(request.value, "--value")]
    found = choices.only(
        lambda h: h.means(request.words) or (h.kind == units.GRAVITY and not h.is_error),
        "--value",
    )
    return layers[choices.only(lambda _: True, "--value") or 0 if found is None else found]


def _grid(
    name: str,
    dataset: Any,
    key: Any,
    planes: list[Any],
    headings: dict[Any, Heading],
    request: Request,
) -> Grid:
    data = dataset[key]
    request.check_size(name, data.shape)
    keys = [key, *(k for k in planes if k != key and set(dataset[k].dims) == set(data.dims))]
    east, north = _coordinates(name, dataset, data.dims, keys[1:], headings)
    order = (*dataset[north].dims, *dataset[east].dims) if dataset[east].ndim == 1 else data.dims

    def values(key: Any) -> Array:
        variable = dataset[key].transpose(*order, missing_dims="ignore")
        return cf.values(variable, key not in (east, north)).astype(float)

    levels = [k for k, own in dataset.variables.items() if not own.ndim and own.dtype.kind in "iuf"]
    keys = [k for k in keys if k not in (east, north)]
    keys += [k for k in levels if headings[k].means(headers.HEIGHTS)]
    shape = tuple(dataset.sizes[own] for own in order)
    return Grid(
        name,
        values(east),
        values(north),
        [np.broadcast_to(values(k), shape) for k in keys],
        [headings[k] for k in (east, north, *keys)],
        cf.coordinate_system(dataset, [data], headings[east]),
        tuple(cf.warnings_of(name, dataset, key)),
    )


def _coordinates(
    name: str,
    dataset: Any,
    dimensions: tuple[Any, Any],
    planes: list[Any],
    headings: dict[Any, Heading],
) -> tuple[Any, Any]:
    """The variables of x and y: the dimensions' own, else others along them or over both."""

    def points(key: Any, words: frozenset[str], axis: str) -> bool:
        marks = dataset[key].attrs.get("axis"), dataset[key].attrs.get("standard_name")
        return (
            headings[key].means(words)
            or axis in marks
            or f"projection_{axis.lower()}_coordinate" in marks
        )

    lists = [k for k, v in dataset.variables.items() if v.ndim == 1 and v.dims[0] in dimensions]
    # Dimensions may be numbered, while other variables hold the positions.
    own = [k for k in dimensions if k in lists]
    placed = [
        k for k in own if headings[k].unit or not np.array_equal(dataset[k], range(dataset[k].size))
    ]
    for candidates in (placed, [k for k in lists if k not in own], planes):
        east = [k for k in candidates if points(k, _EASTWARD, "X")]
        north = [k for k in candidates if points(k, _NORTHWARD, "Y")]
        if candidates is placed and len(placed) == 2:
            break
        if (
            east
            and north
            and (candidates is planes or dataset[east[0]].dims != dataset[north[0]].dims)
        ):
            return east[0], north[0]
    if len(own) < 2 or any(dataset[k].dtype.kind not in "iuf" for k in own):
        raise ValueError(f"{name} has no coordinates for its dimensions {dimensions}")
    swapped = points(own[0], _EASTWARD, "X") or points(own[1], _NORTHWARD, "Y")
    return (own[0], own[1]) if swapped else (own[1], own[0])


def _from_old_gmt(dataset: Any, name: str, request: Request) -> Grid:
    """The grid of GMT 3: ranges, and one list of values in rows from north to south."""
    counts, z = [int(own) for own in dataset["dimension"].values.ravel()], dataset["z"]
    if len(counts) != 2 or z.size != counts[0] * counts[1]:
        raise ValueError(
            f"the GMT grid {name} is damaged: it has {z.size} values for {counts} nodes"
        )
    request.check_size(name, (counts[1], counts[0]))
    axes = []
    for key, count in zip(("x_range", "y_range"), counts, strict=True):
        low, high = dataset[key].values.astype(float)
        margin = (high - low) / count / 2 if z.attrs.get("node_offset") else 0
        axes.append(np.linspace(low + margin, high - margin, count))
    headings = [
        Heading.of(axis, dataset[key].attrs.get("units") if key in dataset.variables else None)
        for axis, key in (("x", "x_range"), ("y", "y_range"), ("z", "z_range"))
    ]
    values = cf.values(z).astype(float).reshape(counts[::-1])[::-1]
    return Grid(name, axes[0], axes[1], [values], headings)
