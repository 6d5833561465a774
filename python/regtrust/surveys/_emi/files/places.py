"""Where the rows of a conductivity survey's files lie, all in one frame."""

from __future__ import annotations

import warnings
from dataclasses import replace

import numpy as np

from regtrust._base.arrays import Array
from regtrust._io import positions, units
from regtrust._io.frames import Frame
from regtrust._io.positions import Positions
from regtrust._io.table import Table

_ANOTHER_GRID = 5e4  # Metres. No meter is walked so far, and the origins of grids differ by more.


def in_one_frame(
    tables: list[Table], columns: list[list[int]], places: list[Positions | None]
) -> tuple[list[Array], Frame | None]:
    """Each file's rows as east + i·north, in the frame of the first with a coordinate system."""
    points = [np.full(len(table.lines), complex(np.nan, np.nan)) for table in tables]
    placed = {file: own for file, own in enumerate(places) if own is not None}
    if not placed:
        return points, None
    leader = min(placed, key=lambda file: placed[file].frame.crs is None)
    frame = placed[leader].frame
    points[leader] = _points(placed[leader].x, placed.pop(leader).y)
    for file, own in placed.items():
        if own.frame.stated or not frame.stated:
            x, y = own.x, own.y
            if y is not None:
                x, y = replace(frame, source_crs=own.frame.crs or frame.output_crs).project(x, y)
        else:
            beside = positions.read_beside(tables[file], columns[file], frame)
            x, y = np.where(np.isnan(own.x), np.nan, beside.x), beside.y  # Still without strays.
        points[file] = _points(x, y)
        assumed = frame.crs is not None and own.frame.crs is None and np.isfinite(own.x).any()
        if assumed and not abs(_middle(points[file]) - _middle(points[leader])) < _ANOTHER_GRID:
            raise ValueError(
                f"{tables[file].name} names no coordinate system, and its positions do not fit "
                f"that of {tables[leader].name}; give both files the same kind of positions"
            )
    return points, frame


def _points(x: Array, y: Array | None) -> Array:
    """A file with no y is a line along x."""
    points = x.astype(complex)
    if y is not None and np.isfinite(y).any():
        points.imag = y
    return points


def _middle(points: Array) -> complex:
    known = points[np.isfinite(points)]
    return complex(np.median(known.real), np.median(known.imag)) if known.size else np.nan


def read_elevation(table: Table, taken: list[int]) -> Array:
    """In metres, or NaN. It is only drawn, so whatever is in doubt is passed over in silence."""
    free = {k: heading for k, heading in enumerate(table.headings) if k not in taken}
    found = (
        [k for k, own in free.items() if own.means({"elevation", "elev"})]
        or [k for k, own in free.items() if own.means({"altitude", "alt", "gpsalt"})]
        or [k for k, own in free.items() if own.words - {"gps", "gnss"} == {"z"}]
    )
    if len(found) == 1 and free[found[0]].kind in ("", units.LENGTH):
        aside = replace(table, warnings=[])
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                return aside.lengths(found[0])
        except ValueError:
            pass
    return np.full(len(table.lines), np.nan)
