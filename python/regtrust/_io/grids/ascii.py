"""Surfer's and ESRI's grids of text.

GDAL is not asked for the values, since it reads a word that is no number as 0.
"""

from __future__ import annotations

import math
import re
from pathlib import Path

import numpy as np

from regtrust._base.arrays import Array
from regtrust._io import decoding, numbers
from regtrust._io.grids import raster
from regtrust._io.grids.grid import Grid, Request

_ESRI_KEY = re.compile(
    r"\s*(ncols|nrows|[xy]ll(?:corner|center)|cellsize|dx|dy|nodata_value)\s+(\S+)\s*",
    re.IGNORECASE,
)


def head_lines(path: Path) -> list[str]:
    """Enough for any header, so that a grid past the limit is refused unread."""
    with path.open("rb") as file:
        return decoding.decode(file.read(1 << 16)).splitlines()


def read_values(path: Path, lines: list[str], skip: int, shape: tuple[int, int]) -> Array:
    """Exactly as many numbers as the header promises, after `skip` words."""
    content = "\n".join(lines).replace(",", ".").replace("−", "-")
    try:
        values = np.array(content.split()[skip:], dtype=float)
    except ValueError:
        words = ((k, word) for k, line in enumerate(lines, 1) for word in line.split())
        k, word = next(
            own for count, own in enumerate(words) if count >= skip and not numbers.is_float(own[1])
        )
        raise ValueError(f"line {k} of {path} has {word[:40]!r}, which is not a number") from None
    check_count(path, content.rstrip().count("\n") + 1, values.size, shape)
    if decoding.ends_mid_number(lines):
        raise ValueError(f"{path} is cut short in its last number; if it is whole, end that line")
    return values.reshape(shape)


def check_count(path: Path, last_line: int, count: int, shape: tuple[int, int]) -> None:
    if count != math.prod(shape):
        raise ValueError(
            f"{path} ends at line {last_line} with {count} values, but its header promises "
            f"{shape[1]} x {shape[0]}"
        )


def read_surfer(path: Path, request: Request) -> Grid:
    """DSAA, the counts, three ranges, then the rows from south to north."""
    head = " ".join(head_lines(path)).split()
    try:
        shape, (west, east, south, north) = (
            (int(head[2]), int(head[1])),
            map(numbers.to_float, head[3:7]),
        )
    except (ValueError, IndexError):
        raise ValueError(
            f"the header of the Surfer grid {path}, lines 2 to 5, is damaged"
        ) from None
    request.check_size(path, shape)
    values = read_values(path, decoding.read_lines(path), 9, shape)
    steps = (east - west) / max(shape[1] - 1, 1), (north - south) / max(shape[0] - 1, 1)
    return Grid.regular(path, values, (west, south), steps)


def read_esri(path: Path, request: Request) -> Grid:
    """A key and a value per line, then the rows from north to south."""
    header = {}
    for line in filter(str.strip, head_lines(path)):
        if not (match := _ESRI_KEY.fullmatch(line)):
            break
        header[match[1].lower()] = match[2]
    try:
        shape = int(header["nrows"]), int(header["ncols"])
        dx, dy = (numbers.to_float(header.get(key) or header["cellsize"]) for key in ("dx", "dy"))
        west, south = (
            numbers.to_float(header[f"{axis}llcenter"])
            if f"{axis}llcenter" in header
            else numbers.to_float(header[f"{axis}llcorner"]) + step / 2
            for axis, step in (("x", dx), ("y", dy))
        )
        blank = numbers.to_float(header.get("nodata_value", "nan"))
    except (KeyError, ValueError) as error:
        raise ValueError(f"the header of the ESRI grid {path} is damaged, at {error}") from None
    request.check_size(path, shape)
    values = read_values(path, decoding.read_lines(path), 2 * len(header), shape)[::-1]
    values = numbers.blank_codes(values, [blank])
    return Grid.regular(path, values, (west, south), (dx, dy), crs=_projection_beside(path))


def _projection_beside(path: Path) -> str | None:
    for suffix in (".prj", ".PRJ"):
        if (beside := path.with_suffix(suffix)).is_file():
            text = decoding.decode(beside.read_bytes()).strip()
            # Arc/Info's old list of keywords is known to GDAL alone.
            least = "ncols 1\nnrows 1\nxllcorner 0\nyllcorner 0\ncellsize 1\n0\n"
            if text.lower().startswith("projection"):
                return raster.crs_of("AAIGrid", {"a.asc": least, "a.prj": text}) or text
            return text or None
    return None
