"""A table of numbers that remembers which line each row came from."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from regtrust._base.arrays import Array
from regtrust._io import numbers
from regtrust._io.headers import Heading


@dataclass
class Table:
    name: str
    headings: list[Heading]  # Of empty text where the file has none.
    frame: Any  # A DataFrame with the columns 0, 1, ...
    lines: Array
    decimal_mark: str | None = None
    damaged: dict[int, str] = field(default_factory=dict)  # What is wrong, by row.
    row_word: str = "line"
    lenient: bool = False  # A damaged entry is a warning and a blank, not an error.

    @classmethod
    def from_frame(cls, frame: Any) -> Table:
        if any(name is not None for name in frame.index.names):
            frame = frame.reset_index(allow_duplicates=True)
        headings = [Heading(name if isinstance(name, str) else "") for name in frame.columns]
        frame = frame.set_axis(range(len(headings)), axis=1)
        return cls("the table", headings, frame, np.arange(len(frame)), row_word="row")

    def label(self, column: int) -> str:
        return self.headings[column].text or f"column {column + 1}"

    def listing(self, columns: Any = None) -> str:
        columns = range(len(self.headings)) if columns is None else columns
        return ", ".join(f"{k + 1} {self.headings[k].text!r}".removesuffix(" ''") for k in columns)

    def column(self, wanted: str | int, flag: str) -> int:
        """The column with this name, with or without its unit, or with this number from 1."""
        text = str(wanted).strip()
        tests: list[Callable[[Heading], bool]] = [
            lambda heading: heading.text == text,
            lambda heading: heading.text.casefold() == text.casefold(),
            lambda heading: heading.name.casefold() == text.casefold(),
        ]
        for test in tests if isinstance(wanted, str) else ():
            if (found := self.only(test, flag)) is not None:
                return found
        if text.isdecimal() and 1 <= int(text) <= len(self.headings):
            return int(text) - 1
        raise ValueError(
            f"{self.name} has no column {text!r} for {flag}; its columns are {self.listing()}"
        )

    def only(self, test: Callable[[Heading], bool], flag: str, taken: Any = ()) -> int | None:
        """The one column that passes the test, if any."""
        found = [k for k, heading in enumerate(self.headings) if k not in taken and test(heading)]
        if len(found) > 1:
            raise ValueError(
                f"several columns of {self.name} could be meant ({self.listing(found)}); "
                f"choose with {flag}"
            )
        return found[0] if found else None

    def numeric_columns(self) -> list[int]:
        sample = self.frame.iloc[:: max(1, len(self.frame) // 50)]
        return [
            k
            for k in range(len(self.headings))
            if 2 * sum(numbers.looks_numeric(str(v)) for v in sample[k].dropna())
            > sample[k].count()
        ]

    def values(self, column: int, *, measured: bool = False, degrees: bool = False) -> Array:
        """A column as floats, with NaN for blanks and no-data codes."""
        entries = self.frame[column]
        values, unreadable, unsure = numbers.parse(entries, self.decimal_mark)
        if degrees and unreadable.any():
            values[unreadable] = numbers.parse_degrees(entries[unreadable])
            unreadable &= np.isnan(values)
        if unsure.any():
            row = int(np.argmax(unsure))
            raise ValueError(
                f"{self._where(row)} has {entries.iloc[row]!r}, where the comma could mark "
                "decimals "
                "or thousands; save the file without separators of thousands, and with "
                "decimal points"
            )
        faults = dict(self.damaged)
        for row in np.flatnonzero(unreadable)[:3].tolist():
            entry = str(entries.iloc[row])[:40]
            faults[row] = f"has {entry!r} in {self.label(column)!r}, which is not a number"
        for row, fault in sorted(faults.items())[:3]:
            if not self.lenient:
                raise ValueError(f"{self._where(row)} {fault}")
            warnings.warn(f"{self._where(row)} {fault}; it is taken as missing", stacklevel=2)
        values[unreadable] = values[list(self.damaged)] = np.nan
        return numbers.blank_no_data(values, measured or degrees)

    def _where(self, row: int) -> str:
        return f"{self.row_word} {self.lines[row]} of {self.name}"
