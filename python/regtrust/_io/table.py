"""A table of numbers that remembers which line each row came from."""

from __future__ import annotations

import math
import re
import warnings
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from regtrust._base.arrays import Array
from regtrust._io import numbers, units
from regtrust._io.declarations import Declarations
from regtrust._io.headers import Heading

_MOST_LISTED, _LONGEST_LISTED = 40, 60  # Columns and characters, so that a message stays readable.


@dataclass
class Table:
    name: str
    headings: list[Heading]  # Of empty text where the file has none.
    frame: Any  # A DataFrame with the columns 0, 1, ...
    lines: Array
    decimal_mark: str | None = None
    damaged: dict[int, str] = field(default_factory=dict)  # What is wrong, by row.
    row_word: str = "line"
    crs: Any = None  # Anything that `frames.coordinate_system` takes.
    declarations: Declarations = field(default_factory=Declarations)
    no_data: tuple[float, ...] = ()  # Codes beside the usual ones.
    lenient: bool = False  # A damaged entry is a warning and a blank, not an error.
    flags: Collection[str] = ()  # Those that act on this file, and that a message may name.
    warnings: list[str] = field(default_factory=list)

    @classmethod
    def from_frame(cls, frame: Any) -> Table:
        if any(name is not None for name in frame.index.names):
            frame = frame.reset_index(allow_duplicates=True)
        headings = [Heading(name if isinstance(name, str) else "") for name in frame.columns]
        frame = frame.set_axis(range(len(headings)), axis=1)
        return cls("the table", headings, frame, np.arange(len(frame)), row_word="row")

    @classmethod
    def from_columns(
        cls, name: str, headings: list[Heading], columns: list[Array], row_word: str, crs: Any
    ) -> Table:
        import pandas as pd

        frame = pd.DataFrame({k: np.ravel(column) for k, column in enumerate(columns)})
        return cls(name, headings, frame, np.arange(len(frame)), row_word=row_word, crs=crs)

    def label(self, column: int) -> str:
        return self.headings[column].text or f"column {column + 1}"

    def listing(self, columns: Any = None) -> str:
        columns = range(len(self.headings)) if columns is None else columns
        entries = [
            f"{k + 1} {self.headings[k].text[:_LONGEST_LISTED]!r}".removesuffix(" ''")
            for k in columns[:_MOST_LISTED]
        ]
        return ", ".join(entries) + " and more" * (len(columns) > _MOST_LISTED)

    def where(self, row: int) -> str:
        return f"{self.row_word} {self.lines[row]} of {self.name}"

    def remedy(self, flag: str, with_flag: str, without: str) -> str:
        return with_flag.format(flag) if flag in self.flags else without

    def warn(self, message: str) -> None:
        if message not in self.warnings:
            self.warnings.append(message)
            warnings.warn(message, stacklevel=3)

    def column(self, wanted: str | int, flag: str) -> int:
        """The column with this name, with or without its unit, or with this number from 1."""
        text = str(wanted).strip()
        tests: list[Callable[[Heading], bool]] = [
            lambda heading: heading.text == text,
            lambda heading: heading.text.casefold() == text.casefold(),
            lambda heading: heading.name.casefold() == text.casefold(),
            lambda heading: (
                re.split(r"[(\[]", heading.text)[0].strip().casefold() == text.casefold()
            ),
        ]
        for test in tests if isinstance(wanted, str) else ():
            if (found := self.only(test, flag)) is not None:
                return found
        if text.isdecimal() and 1 <= int(text) <= len(self.headings):
            return int(text) - 1
        raise ValueError(
            f"{self.name} has no column {text!r} for {flag}; its columns are {self.listing()}"
        )

    def only(self, test: Callable[[Heading], bool], flag: str = "", taken: Any = ()) -> int | None:
        """The one column that passes the test, if any."""
        found = [k for k, heading in enumerate(self.headings) if k not in taken and test(heading)]
        if len(found) > 1:
            raise ValueError(
                f"several columns of {self.name} could be meant ({self.listing(found)}); "
                + self.remedy(flag, "choose with {}", "rename all but one")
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

    def factor(self, column: int, kind: str, flag: str = "") -> float:
        """What turns this column into the package's unit of that kind. `flag` would say it."""
        heading = self.headings[column]
        remedy = self.remedy(flag, "give the unit with {}", "put a usual unit in its heading")
        if heading.unit is None:
            words = heading.words | {"z"} if kind == units.LENGTH and not flag else None
            remarks = list(self.declarations.units(kind, words))
            if remarks and not any(math.isclose(factor, 1) for *_, factor in remarks):
                raise ValueError(
                    f"the header of {self.name} speaks of {remarks[0][1]} in {self.row_word} "
                    f"{remarks[0][0]}, but {self.label(column)!r} names no unit; {remedy}"
                )
            return 1.0
        if heading.kind == units.UNKNOWN and kind == units.LENGTH and flag not in self.flags:
            # No flag could settle it, and it is most often a remark.
            spelling = units.normal(heading.spelling)
            if not (units.is_mentioned(spelling) or re.search(r"\d|f(ee|oo)?t|ths\b", spelling)):
                self.warn(
                    f"{heading.text[:_LONGEST_LISTED]!r} in {self.name} names no unit that "
                    "regtrust knows, and is taken to be in metres"
                )
                return 1.0
        if heading.kind != kind:
            known = " that regtrust knows" * (heading.kind == units.UNKNOWN)
            raise ValueError(
                f"{heading.text[:_LONGEST_LISTED]!r} in {self.name} says "
                f"{heading.spelling[:_LONGEST_LISTED]!r}, which is not a unit of {kind}{known}; "
                + remedy
            )
        return heading.unit.factor

    def lengths(self, column: int) -> Array:
        """A column of depths or elevations, in metres."""
        values = self.values(column, measured=True, keep_zero=True)
        return values * self.factor(column, units.LENGTH)

    def values(
        self, column: int, *, measured: bool = False, degrees: bool = False, keep_zero: bool = False
    ) -> Array:
        """A column as floats, with NaN for blanks and no-data codes.

        `keep_zero` is for heights and depths, where 0 is real whatever it means elsewhere.
        """
        entries = self.frame[column]
        values, unreadable, unsure = numbers.parse(entries, self.decimal_mark)
        if degrees and unreadable.any():
            values[unreadable] = numbers.parse_degrees(entries[unreadable])
            unreadable &= np.isnan(values)
        if unsure.any():
            row = int(np.argmax(unsure))
            raise ValueError(
                f"{self.where(row)} has {entries.iloc[row]!r}, where the comma could mark "
                "decimals or thousands; save the file without separators of thousands, and with "
                "decimal points"
            )
        faults = dict(self.damaged)
        for row in np.flatnonzero(unreadable)[:3].tolist():
            entry = str(entries.iloc[row])[:40]
            faults[row] = f"has {entry!r} in {self.label(column)!r}, which is not a number"
        for row, fault in sorted(faults.items())[:3]:
            if not self.lenient:
                raise ValueError(f"{self.where(row)} {fault}")
            self.warn(f"{self.where(row)} {fault}; it is taken as missing")
        values[unreadable] = values[list(self.damaged)] = np.nan
        codes = (*self.no_data, *self.declarations.no_data)
        codes = tuple(own for own in codes if own or not keep_zero)
        on_axes = self.row_word == "node" and not measured
        values = numbers.blank_no_data(values, () if on_axes else codes, measured, degrees)
        if measured and (code := numbers.undeclared_code(values)) is not None:
            fault = (
                f"{self.where(int(np.argmax(values == code)))} has {code:.9g} in "
                f"{self.label(column)!r}, out of all proportion to the rest"
            )
            if not self.lenient:
                raise ValueError(f"{fault}; if it means no data, give --nodata {code:.9g}")
            self.warn(f"{fault}; it is taken as missing")
            values[values == code] = np.nan
        return values
