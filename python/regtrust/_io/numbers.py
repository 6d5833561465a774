"""Numbers as people and spreadsheets spell them."""

from __future__ import annotations

import math
import re
from typing import Any

import numpy as np

from regtrust._base.arrays import Array

BLANKS = frozenset(
    ["", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "*", "-", "--", "?", "nd", "<na>"]
)
_NO_DATA = (-999, -999.25, -9999, -9999.9, -9999.99, -99999, -999999, -32767, -32768)
_SMALLEST_CODE = 999  # A smaller one, such as 0 or -99, may well be a position.
_FEWEST_OTHERS = 4  # Values, to show what is usual.
_SINGLE_PRECISION = 1e-7  # A grid may hold a code in 32 bits.
_SPELLING = str.maketrans(
    {"−": "-", "–": "-", "\xa0": None, "\u202f": None, "\u2009": None, "'": None, "’": None}
)
_SPELLING |= {0xFF00 + k: chr(0x20 + k) for k in range(1, 0x5F)}  # Full-width forms.
_ACCOUNTING = r"^\((\d[\d.,]*)\)$|^(\d[\d.,]*)-$"  # (1.5) and 1.5- are negative.
_GROUPED = {mark: rf"[+-]?[1-9]\d{{0,2}}(?:\{mark}\d{{3}})+" for mark in ",."}
_NUMBER = re.compile(
    r"[+-]?(?:\d+(?:[.,]\d+)*[.,]?|[.,]\d+)(?:[ed][+-]?\d+)?[nsew]?", re.IGNORECASE
)
_SPACED = r"(?<=\d) (?=\d{3}(?:\D|$))"


def looks_numeric(field: str) -> bool:
    if _NUMBER.fullmatch(field):
        return True
    return len(field) < 40 and bool(_NUMBER.fullmatch(_respell(field)))


def to_float(word: str) -> float:
    return float(word.replace(",", ".").replace("−", "-"))


def is_float(word: str) -> bool:
    try:
        to_float(word)
    except ValueError:
        return False
    return True


def _respell(field: str) -> str:
    field = re.sub(_SPACED, "", field.strip().translate(_SPELLING))
    return re.sub(_ACCOUNTING, r"-\1\2", field)


def decimal_mark(fields: list[str]) -> str | None:
    """The mark that these fields can only be using for decimals; None if they do not show."""
    votes = {".": 0, ",": 0}
    for field in fields:
        if max(votes.values()) > 50:
            break
        field = _respell(field)
        last = max(",.", key=field.rfind)
        if last in field and looks_numeric(field):
            if not re.fullmatch(_GROUPED[last], field):
                votes[last] += field.count(last) == 1
            elif field.count(last) > 1:
                votes[",.".replace(last, "")] += 1
    return max(votes, key=lambda mark: votes[mark]) if any(votes.values()) else None


def parse(column: Any, file_mark: str | None) -> tuple[Array, Array, Array]:
    """A pandas column's values, which of them are unreadable, and which could be read two ways."""
    import pandas as pd

    if pd.api.types.is_numeric_dtype(column):
        values = column.to_numpy(dtype=float, na_value=np.nan, copy=True)
        return values, np.isinf(values), np.zeros(values.size, bool)
    text = column.astype(object).where(column.notna(), "").astype(str)
    unusual = ~text.str.fullmatch(r"-?[\d.,]*", flags=re.ASCII)
    text = text.where(~unusual, text[unusual].map(_respell)).astype(str)
    blank = text.str.lower().isin(BLANKS).to_numpy()
    mark = decimal_mark(text.iloc[:: max(1, len(text) // 2000)].tolist()) or file_mark
    unsure = text.str.fullmatch(_GROUPED[","]).to_numpy() & (mark is None)
    mark = mark or "."
    other = ",.".replace(mark, "")
    grouped = text.str.fullmatch(rf"{_GROUPED[other]}(?:\{mark}\d*)?")
    text = text.where(~grouped, text.str.replace(other, "", regex=False)).str.replace(
        mark, ".", regex=False
    )
    text = text.str.replace(r"(?<=[\d.])[dD](?=[+-]?\d+$)", "e", regex=True)
    readable = np.isfinite(
        pd.to_numeric(text, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    )
    values = np.full(len(text), np.nan)
    values[readable] = text.to_numpy(dtype=object)[readable].astype(float)  # Correctly rounded.
    return values, ~readable & ~blank, unsure


def codes_of_flag(given: Any) -> tuple[float, ...]:
    """Those of --nodata: none, one or several."""
    try:
        return () if given is None else tuple(np.array(given, dtype=float).ravel().tolist())
    except (TypeError, ValueError):
        raise ValueError(f"--nodata must be a number, or a list of them, not {given!r}") from None


def blank_no_data(values: Array, stated: tuple[float, ...], measured: bool, degrees: bool) -> Array:
    """Turns the usual no-data codes, and the `stated` ones, into NaN.

    Any of them could be a real position. So lengths have only those stated, and a small one only
    if it lies outside the other positions.
    """
    values = np.where(np.abs(values) >= 1e30, np.nan, values)
    usual = _NO_DATA * (measured or degrees)
    others = blank_codes(values, [*stated, *usual])
    if measured or not stated:
        return others

    def outside(code: float) -> bool:
        return bool(code) and not ((others < code).any() and (others > code).any())

    codes = [code for code in stated if abs(code) >= _SMALLEST_CODE or outside(code)]
    return blank_codes(values, [*codes, *usual])


def undeclared_code(values: Array) -> float | None:
    """A value of nothing but nines, further from the rest than they are from each other or 0."""
    values = values[np.isfinite(values)]
    extreme = values[np.abs(values).argmax()] if values.size else 0.0
    rest = values[values != extreme]
    if rest.size < _FEWEST_OTHERS or np.abs(rest - extreme).min() <= np.ptp(np.append(rest, 0)):
        return None
    digits = np.format_float_positional(np.float32(extreme), trim="-")
    return float(extreme) if re.fullmatch(r"-?99+(\.9+)?", digits) else None


def blank_codes(values: Array, codes: list[float]) -> Array:
    blank = np.zeros(values.shape, bool)
    for code in filter(math.isfinite, codes):
        blank |= np.abs(values - code) <= _SINGLE_PRECISION * abs(code)
    return np.where(blank, np.nan, values)


def parse_degrees(column: Any) -> Array:
    """Angles with a hemisphere letter, in decimal degrees or a GPS's dddmm.mmm; else NaN."""
    parts = (
        column.astype(str).str.strip().str.upper().str.extract(r"^(\d+)[.,](\d*)\s*°?\s*([NSEW])$")
    )
    values = (parts[0] + "." + parts[1]).to_numpy(dtype=float, na_value=np.nan)
    minutes = (parts[0].str.len() > 3).to_numpy(dtype=bool, na_value=False)
    values = np.where(minutes, values // 100 + values % 100 / 60, values)
    return np.where(parts[2].isin(["S", "W"]), -values, values)
