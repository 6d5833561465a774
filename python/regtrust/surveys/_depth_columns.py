"""Which columns of a table of boreholes or probes hold their positions and their depths."""

from __future__ import annotations

from regtrust._io import positions
from regtrust._io.table import Table

ELEVATION = frozenset(["elevation", "elev", "altitude", "alt", "level"])
_TOPS = frozenset(["collar", "ground", "wellhead", "kb"])


def depth_columns(table: Table, flag: str) -> tuple[list[int], int, bool]:
    """Those of the position and of the depth, and whether that is an elevation."""
    column = table.only(lambda h: h.means({"depth", "thickness"}))
    is_elevation = False
    if column is None:
        column = table.only(lambda h: h.means(ELEVATION))
        is_elevation = column is not None
    if is_elevation and column is not None and table.headings[column].means(_TOPS):
        raise ValueError(
            f"{table.label(column)!r} in {table.name} seems to be the top of each hole; name the "
            "interface's column depth or elevation, and leave that one out"
        )
    where, column = positions.find_columns_beside(table, column)
    if column is None or not where:
        raise ValueError(
            f"{flag} needs columns named for the position and for depth or elevation, but "
            f"{table.name} has {table.listing()}"
        )
    return where, column, is_elevation
