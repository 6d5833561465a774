"""Reading and writing survey files. There are no numerics here."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

from regtrust._io import excel, grids, text
from regtrust._io.grids import Grid
from regtrust._io.table import Table

MOST_TABLE_BYTES = 10**9


def read(source: Any, value: Any = None, most_nodes: int = grids.MOST_NODES) -> Table | Grid:
    """A path, a DataFrame or an xarray object. Files are told apart by content, not by suffix."""
    if hasattr(source, "columns") and hasattr(source, "iloc"):
        return Table.from_frame(source)
    if hasattr(source, "coords"):
        return grids.from_xarray(source, "the grid", value, most_nodes)
    if not isinstance(source, str | os.PathLike):
        raise TypeError(
            f"expected a path, a DataFrame or an xarray grid, not {type(source).__name__}"
        )
    path = Path(source).expanduser()
    if not path.is_file():
        raise FileNotFoundError(
            f"{path} is a folder, not a file" if path.is_dir() else f"there is no file {path}"
        )
    with path.open("rb") as file:
        head = file.read(4096)
    if head.startswith((b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")):
        return grids.read_netcdf(path, value, most_nodes)
    if head.startswith((b"II*\0", b"MM\0*", b"II+\0", b"MM\0+", b"DSBB", b"DSRB")):
        return grids.read_raster(path, value, most_nodes)
    if text.decode(head, path, whole=False).lstrip().upper().startswith("DSAA"):
        return grids.read_surfer(path, most_nodes)
    if path.stat().st_size > MOST_TABLE_BYTES:
        raise ValueError(
            f"{path} is over the limit of 1 GB for a table; split it, or grid it and use "
            "--cell-size"
        )
    if head.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return excel.read(path, legacy=not head.startswith(b"PK"))
    return text.read(path)


def read_table(source: Any) -> Table:
    found = read(source)
    if not isinstance(found, Table):
        raise ValueError(f"{found.name} is a grid, but a table is needed here")
    return found
