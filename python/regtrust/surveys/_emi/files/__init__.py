"""The soundings in the files of a conductivity survey."""

from __future__ import annotations

from typing import Any

import numpy as np

from regtrust import _io
from regtrust._base.arrays import Array
from regtrust._io import positions
from regtrust._io.table import Table
from regtrust.surveys._emi.files import instruments, joining
from regtrust.surveys._emi.files.channels import Channels, find_channels, select_channels
from regtrust.surveys._emi.files.instruments import CMD, DUALEM, GEM2
from regtrust.surveys._emi.files.places import in_one_frame, read_elevation
from regtrust.surveys._emi.files.readings import (
    definition,
    mostly_missing,
    once_each,
    read_channels,
    reading_of_flag,
    usable_channels,
    warn_of_gem2,
)
from regtrust.surveys._emi.soundings import Soundings


def read_soundings(
    source: Any,
    instrument: str | None = None,
    orientation: Any = None,
    frequency: float | None = None,
    height: float | None = None,
    coils: Any = None,
    *,
    reading: str | None = None,
    channel: Any = None,
    x: str | int | None = None,
    y: str | int | None = None,
    coordinates: str | None = None,
    nodata: Any = None,
) -> Soundings:
    """From a path or a DataFrame, or a list of them. The rest are flags."""
    given, unit = reading_of_flag(reading), positions.unit_of_flag(coordinates)
    tables = _tables(source, nodata)
    found = find_channels(tables, instrument, orientation, frequency, height, channel)
    chosen = found if coils is None else select_channels(tables, found, coils)
    reading, reading_from = definition(given, [c for own in chosen for c in own.values()])

    every = [_File(table, channels) for table, channels in zip(tables, found, strict=True)]
    for file, channels in zip(every, chosen, strict=True):
        file.measure(channels, given, reading, keep=coils is not None)
        file.warn_of_unused()
        if height is None:
            file.warn_of_height()
    files = [file for file in every if file.readings]

    columns = [positions.find_columns(file.table, x, y, file.channels) for file in files]
    places = [
        positions.read(file.table, where, unit, list(file.readings)) if where else None
        for file, where in zip(files, columns, strict=True)
    ]
    points, frame = in_one_frame([own.table for own in files], columns, places)
    walks = list(map(_File.walk, files, points, columns))
    survey, joins = joining.join(walks, tables[-1].warn)

    def labels(file: _File, listed: list[int]) -> list[str]:
        return [file.table.label(k) + f" of {file.table.name}" * (len(every) > 1) for k in listed]

    first = next((k for k, where in enumerate(columns) if where), 0)
    report: dict[str, Any] = {
        "columns": dict(zip("xy", map(files[first].table.label, columns[first]), strict=False)),
        "coils": [str(coil) for coil, _ in survey.readings],
        "unusable_channels": [own for file in every for own in labels(file, file.unusable)],
        "unused_channels": [own for file in every for own in labels(file, file.unused())],
        "missing_readings": sum(
            int(np.isnan(values).sum()) for file in files for values in file.readings.values()
        ),
    }
    if reading_from:
        report["reading_from"] = reading_from
    if len(every) > 1:
        report["files"] = [{"name": own.name, "rows": len(own.lines)} for own in tables]
        report["joins"] = joins
    east, north = np.arange(float(survey.points.size)), np.zeros(survey.points.size)
    if frame:
        east, north = frame.for_output(survey.points.real.copy(), survey.points.imag.copy())
    return Soundings(
        east,
        north,
        np.column_stack(list(survey.readings.values())),
        [coil for coil, _ in survey.readings],
        frame and frame.output_crs,
        report,
        [message for table in tables for message in table.warnings],
        reading,
        survey.elevation if np.isfinite(survey.elevation).any() else None,
        frame,
    )


def _tables(source: Any, nodata: Any) -> list[Table]:
    sources = source if isinstance(source, list | tuple) else [source]
    if not sources:
        raise ValueError("the list of files is empty")
    tables = [_io.read_table(own, nodata) for own in sources]
    for number, (table, own) in enumerate(zip(tables, sources, strict=True), 1):
        table.lenient, table.flags = True, positions.FLAGS
        if len(tables) > 1 and hasattr(own, "iloc"):
            table.name = f"table {number}"
    return tables


class _File:
    """A table, the channels found in it, and the readings of those that are used."""

    def __init__(self, table: Table, channels: Channels) -> None:
        self.table, self.channels = table, channels
        self.readings: dict[int, Array] = {}
        self.unusable: list[int] = []

    def measure(self, chosen: Channels, given: str | None, reading: str, keep: bool) -> None:
        if not chosen:
            return
        table = self.table
        values = read_channels(table, chosen, given, reading)
        self.unusable = list(mostly_missing(values))
        usable = {k: chosen[k] for k in usable_channels(table, chosen, values, keep)}
        self.readings = {k: values[k] for k in once_each(table, usable, values)}
        warn_of_gem2(table, [chosen[k] for k in self.readings], given)

    def unused(self) -> list[int]:
        return [
            k
            for k, heading in enumerate(self.table.headings)
            if k not in self.readings
            and (
                k in self.channels
                or instruments.is_like_a_channel(heading)
                or instruments.is_beside_channels(heading)
            )
        ]

    def warn_of_unused(self) -> None:
        """Of those that were not understood. The others have had their warning, or need none."""
        table = self.table
        strange = [
            k
            for k in self.unused()
            if k not in self.channels and not instruments.is_beside_channels(table.headings[k])
        ]
        if strange:
            known = (instruments.recognise(table.headings[k], DUALEM) for k in strange)
            dualem = any(own and own.style == DUALEM for own in known)
            dualem &= all(own.style != DUALEM for own in self.channels.values())
            hint = ", and --instrument dualem reads a DUALEM's names" if dualem else ""
            table.warn(
                f"{table.name} has columns that look like channels and are not used "
                f"({table.listing(strange)}); --channel COL=COIL says which coil one holds{hint}"
            )

    def warn_of_height(self) -> None:
        table, used = self.table, [self.channels[k] for k in self.readings]
        if not used or any(own.coil.height for own in used):
            return
        advice = "is taken to lie on the ground; give --height, if only as 0"
        for k, heading in enumerate(table.headings):
            if heading.means({"height"}):
                table.warn(
                    f"column {table.label(k)!r} of {table.name} is not used, and the meter {advice}"
                )
        if any(own.style in (DUALEM, GEM2) for own in used):
            table.warn(f"the meter of {table.name}, which is usually off the ground, {advice}")

    def walk(self, points: Array, positioned: list[int]) -> joining.Walk:
        coils = [self.channels[k].coil for k in self.readings]
        keys = [(coil, coils[:k].count(coil)) for k, coil in enumerate(coils)]
        return joining.Walk(
            self.table.name,
            points,
            read_elevation(self.table, [*positioned, *self.channels]),
            dict(zip(keys, self.readings.values(), strict=True)),
            frozenset(own.coil for own in self.channels.values()),
            raw=any(own.style in (CMD, GEM2) for own in self.channels.values()),
        )
