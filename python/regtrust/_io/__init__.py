"""Reading and writing survey files. There are no numerics here."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

from regtrust._io import formats, numbers
from regtrust._io.grids import netcdf
from regtrust._io.grids.grid import Grid, Request
from regtrust._io.table import Table


def read(source: Any, request: Request) -> Table | Grid:
    """A path, a DataFrame or an xarray object."""
    if hasattr(source, "columns") and hasattr(source, "iloc"):
        return Table.from_frame(source)
    if hasattr(source, "coords"):
        return netcdf.from_xarray(source, "the grid", request)
    if not isinstance(source, str | os.PathLike):
        raise TypeError(
            f"expected a path, a DataFrame or an xarray grid, not {type(source).__name__}"
        )
    path = Path(source).expanduser()
    if not path.is_file():
        raise FileNotFoundError(
            f"{path} is a folder, not a file" if path.is_dir() else f"there is no file {path}"
        )
    return formats.read(path, request)


def read_table(source: Any, nodata: Any = None) -> Table:
    """A source that may not be a grid, with the codes of --nodata."""
    codes = numbers.codes_of_flag(nodata)
    found = read(source, Request(most_nodes=0))
    assert isinstance(found, Table)
    found.no_data = codes
    return found
