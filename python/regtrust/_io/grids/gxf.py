"""The Grid eXchange File of Geosoft and the SEG, revision 3.

GDAL is asked only for the projection. It fills a short file with old values, and passes over
#ROTATION, #UNIT_LENGTH and, unless the grid is compressed, #TRANSFORM.
"""

from __future__ import annotations

import itertools
import math
import re
from pathlib import Path

import numpy as np

from regtrust._base.arrays import Array
from regtrust._io import decoding, numbers
from regtrust._io.grids import ascii, raster
from regtrust._io.grids.grid import Grid, Request
from regtrust._io.headers import Heading

# By #SENSE: whether the stored rows run north or south, and whether the first point is at the
# top, and at the right.
_SENSES = {
    1: (False, False, False),
    -1: (True, False, False),
    2: (True, True, False),
    -2: (False, True, False),
    3: (False, True, True),
    -3: (True, True, True),
    4: (True, False, True),
    -4: (False, False, True),
}
_BASE, _ZERO = 90, ord("%")  # The digits of a compressed grid.
_MOST_DIGITS = 9  # More would pass 64 bits.


def read(path: Path, request: Request) -> Grid:
    header = _objects(ascii.head_lines(path))

    def fields(label: str, default: str = "") -> list[str]:
        line = next(iter(header.get(label, [])), default)
        return [own.strip('"') for own in re.findall(r'"[^"]*"|[^\s,]+', line)]

    def value(label: str, default: str = "", place: int = 0) -> float:
        try:
            return numbers.to_float(fields(label, default)[place])
        except (ValueError, IndexError):
            raise ValueError(f"#{label} of the GXF grid {path} is missing or damaged") from None

    counts = [value("ROWS"), value("POINTS"), value("GTYPE", "0")]
    if not all(own.is_integer() for own in counts) or not 0 <= counts[2] <= _MOST_DIGITS:
        raise ValueError(f"#ROWS, #POINTS or #GTYPE of the GXF grid {path} is damaged")
    if (sense := _SENSES.get(value("SENSE", "1"))) is None:  # type: ignore[call-overload]
        raise ValueError(f"#SENSE of the GXF grid {path} is not one of ±1 to ±4")
    shape, digits = (int(counts[0]), int(counts[1])), int(counts[2])
    request.check_size(path, shape)

    lines = decoding.read_lines(path)
    start = next((k + 1 for k, line in enumerate(lines) if _label(line) == "GRID"), len(lines))
    body = [""] * start + lines[start:]
    if digits:
        stored = _expanded(path, body, digits, shape)
    else:
        stored = numbers.blank_codes(
            ascii.read_values(path, body, 0, shape), [value("DUMMY", "nan")]
        )
    values = stored * value("TRANSFORM", "1") + value("TRANSFORM", "1 0", 1)

    upright, top, right = sense
    steps = value("PTSEPARATION", "1"), value("RWSEPARATION", "1")
    length, unit = next(iter(fields("UNIT_LENGTH")), ""), " ".join(fields("TRANSFORM")[2:])
    return Grid.regular(
        path,
        (values.T if upright else values)[:: -1 if top else 1, :: -1 if right else 1],
        (value("XORIGIN", "0"), value("YORIGIN", "0")),  # The bottom left, whatever the sense.
        steps[::-1] if upright else steps,
        rotation=value("ROTATION", "0"),
        headings=(Heading.of("x", length), Heading.of("y", length), Heading.of("value", unit)),
        crs=_projection(header.get("MAP_PROJECTION", [])),
    )


def _label(line: str) -> str:
    return line[1:].strip().upper() if line.startswith("#") else ""


def _objects(lines: list[str]) -> dict[str, list[str]]:
    """The lines under each label, down to #GRID."""
    found: dict[str, list[str]] = {}
    own: list[str] = []
    for line in itertools.takewhile(lambda line: _label(line) != "GRID", lines):
        if label := _label(line):
            own = found.setdefault(label, [])
        elif line.strip():
            own.append(line)
    return found


def _projection(lines: list[str]) -> str | None:
    """In metres, as its false origin always is."""
    if len(lines) < 2:
        return None
    least = ["#POINTS", "1", "#ROWS", "1", "#MAP_PROJECTION", *lines, "#GRID", "0", " " * 80]
    return raster.crs_of("GXF", {"a.gxf": "\n".join(least)}) or lines[0].strip('" ')


def _expanded(path: Path, lines: list[str], digits: int, shape: tuple[int, int]) -> Array:
    """Words in base 90. One of ``!`` is no data; one of ``"`` comes before a count and a value."""
    text = "".join(line.strip() for line in lines if not line.startswith("$"))
    codes = np.frombuffer(text.encode("ascii", "replace"), np.uint8)
    words = codes[: codes.size - codes.size % digits].reshape(-1, digits).astype(np.int64)
    values = ((words - _ZERO) @ _BASE ** np.arange(digits)[::-1]).astype(float)
    blank, repeat = words[:, 0] == ord("!"), np.flatnonzero(words[:-2, 0] == ord('"'))
    times = np.ones(len(words))
    times[repeat + 2] = values[repeat + 1]
    times[repeat] = times[repeat + 1] = 0
    wrong = ((words < _ZERO) | (words >= _ZERO + _BASE)).any(axis=1) & ~blank & (times > 0)
    if wrong.any() or (times < 0).any() or not text.isascii():
        raise ValueError(f"the compressed values of the GXF grid {path} are damaged")
    ascii.check_count(path, len(lines), int(min(times.sum(), 2 * math.prod(shape))), shape)
    return np.where(blank, np.nan, values).repeat(times.astype(int)).reshape(shape)
