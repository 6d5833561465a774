"""Delimited text: finds the delimiter and the header, then lets pandas read it."""

from __future__ import annotations

import csv
import io
import itertools
import re
from collections import Counter
from pathlib import Path

import numpy as np

from regtrust._io import decoding, headers, numbers, units
from regtrust._io.declarations import Declarations
from regtrust._io.decoding import COMMENT_MARKS
from regtrust._io.headers import Heading
from regtrust._io.table import Table

_CELL_ERROR = re.compile(r"#(?:N/A|[A-Z/0]+[!?])")  # A spreadsheet's, which is no comment.
_TRAILING_COMMENT = re.compile(rf"\s(?!{_CELL_ERROR.pattern})[#!]")
_TOTAL = re.compile(r"\W*(grand )?(total|sum|mean|average)s?\b", re.IGNORECASE)
# Between the lines of a Geosoft XYZ file.
_LINE_MARKER = re.compile(
    r"(?:line|tie|base|test|trend|special|random)(?:\s+|(?=\d))[^\s,;]+", re.IGNORECASE
)
# Wide spaces separate fields, except between the thousands of a number.
_WIDE_SPACE = re.compile(r"(?<!\d)[^\S \t]|[^\S \t](?!\d{3}(?!\d))")
_DELIMITERS = ("\t", ";", ",", "|", None)  # None is any white space.
_SAMPLE = 100  # Lines, from all over the file: enough that a few damaged ones decide nothing.
_MOST_COLUMNS, _LONGEST_LINE = 2000, 100_000  # No survey comes near them; a matrix of values may.
_UBC_COLUMNS = ("easting", "northing", "altitude", "gravity", "error")


def read(path: Path) -> Table:
    lines = decoding.read_lines(path)
    table = parse(lines, str(path))
    if decoding.ends_mid_number(lines):
        table.warn(f"{path} may be cut short: its last number has fewer decimals than the rest")
    promised, count = table.declarations.number("number_of_gridpoints"), len(table.lines)
    if promised not in (None, count):
        table.warn(f"{path} has {count} rows, but its header promises {promised:.0f}")
    return table


def parse(lines: list[str], name: str, delimiter: str | None = None) -> Table:
    import pandas as pd

    rows = _content(lines, name)
    step = max(1, len(rows) // _SAMPLE)
    sample = [line for _, line in rows[::step]]
    delimiter = delimiter or max(
        _DELIMITERS, key=lambda mark: _score(sample[:: 1 + len(sample) // 12], mark)
    )
    fields = [row for line in sample if _is_data(row := _split(line, delimiter))]
    if not fields:
        example = f"; line {rows[-1][0]} reads {rows[-1][1][:60]!r}" if rows else ""
        raise ValueError(f"{name} has no rows of two or more plain numbers{example}")
    width = Counter(map(len, fields)).most_common(1)[0][0]
    if width > _MOST_COLUMNS:
        raise ValueError(f"{name} has {width:,} columns, over the limit of {_MOST_COLUMNS:,}")

    first = _first_row(rows, delimiter, width)
    header = lines[: rows[first][0] - 1]
    headings = _headings(header, delimiter, width)
    above = {line for _, line in rows[:first]}  # Joined files repeat their header.
    rows = [row for row in rows[first:] if row[1] not in above]
    while len(rows) > 1 and _is_footer(rows[-1][1], delimiter):
        rows.pop()
    if width > 1 and len(rows) > 1 and _counts(*rows[0], len(rows) - 1, name):
        del rows[0]
        unnamed = not any(heading.text for heading in headings)
        if unnamed and width in (4, 5) and name.lower().endswith((".grv", ".obs")):
            headings = list(map(Heading, _UBC_COLUMNS[:width]))

    body, damaged = _even_rows([line for _, line in rows], delimiter, width, len(headings))
    mark = numbers.decimal_mark([field for row in fields for field in row])
    mark = mark or {";": ",", ",": "."}.get(delimiter or "")
    frame = pd.read_csv(
        io.StringIO("\n".join(body)),
        sep=delimiter or r"\s+",
        names=range(len(headings)),
        index_col=False,
        skipinitialspace=delimiter != "\t",
        skip_blank_lines=False,
        dtype=str if mark == "," else None,
        low_memory=False,
    )
    names = [heading.name for heading in headings if heading.name]
    remarks = ["" if names and all(own in line for own in names) else line for line in header]
    numbering = np.array([number for number, _ in rows])
    return Table(
        name,
        headings,
        frame,
        numbering,
        mark,
        damaged,
        declarations=Declarations.of(remarks, bool(names)),
    )


def _counts(number: int, line: str, rows: int, name: str) -> bool:
    """Whether this first line is the number of rows, as in UBC-GIF's files."""
    if not re.fullmatch(r"[0-9]{1,12}", count := line.strip(" \t,;")):
        return False
    if int(count) != rows:
        raise ValueError(
            f"line {number} of {name} has only {count}, which is neither a row nor the number of "
            f"rows below it, {rows}; is the file cut short?"
        )
    return True


def _content(lines: list[str], name: str) -> list[tuple[int, str]]:
    """Numbered lines that are neither blank nor comments. A quoted field may span lines."""
    rows, open_since = [], None
    for number, line in enumerate(lines, 1):
        if open_since is not None:
            rows[-1] = (rows[-1][0], f"{rows[-1][1]} {line}")
            open_since = None if line.count('"') % 2 else open_since
            continue
        bare = line.strip(' \t,;|"\xa0')
        comment = bare[:1] in COMMENT_MARKS and line.lstrip(' "')[:1] == bare[:1]
        if not bare or (comment and not _CELL_ERROR.match(bare)):
            continue
        if len(line) > _LONGEST_LINE:
            raise ValueError(
                f"line {number} of {name} is over the limit of {_LONGEST_LINE:,} characters"
            )
        if bare[0].isalpha() and _LINE_MARKER.fullmatch(bare):
            continue
        if not line.isascii():
            line = _WIDE_SPACE.sub(" ", line)
        if '"' in line and line.count('"') % 2:
            closes = any(later.count('"') % 2 for later in lines[number : number + 5])
            if closes and re.search(r'(^|[,;\t])"[^"]*$', line):
                open_since = number
            else:
                line = line.replace('"', "”")
        if ("#" in line or "!" in line) and (
            remark := _TRAILING_COMMENT.search(line, line.rfind('"') + 1)
        ):
            line = line[: remark.start()].rstrip()
        rows.append((number, line))
    return rows


def _split(line: str, delimiter: str | None) -> list[str]:
    if '"' not in line and (delimiter or line.isascii()):
        return line.split(delimiter)
    if delimiter is None:
        return [field.strip('"') for field in re.findall(r'"[^"]*"|[^ \t]+', line)]
    return next(csv.reader([line], delimiter=delimiter, skipinitialspace=delimiter != "\t"))


def _is_data(fields: list[str]) -> bool:
    filled = [field for field in fields if field.strip().lower() not in numbers.BLANKS]
    count = len(list(itertools.islice(filter(numbers.looks_numeric, filled), 2)))
    return count >= 2 or (count == 1 == len(filled))


def _is_footer(line: str, delimiter: str | None) -> bool:
    numbered = any(re.match(r"\W*\d", field) for field in _split(line, delimiter))
    return not numbered or bool(_TOTAL.match(line))


def _score(sample: list[str], delimiter: str | None) -> float:
    """Rows of two numbers or more, less a little for fields that are half a number."""
    rows = [_split(line, delimiter) for line in sample]
    counts = [sum(map(numbers.looks_numeric, row)) for row in rows]
    spoiled = sum(
        bool(re.fullmatch(r"[-+\d.]+([ \t;|]+[-+\d.]+)+", field.strip()))
        and not numbers.looks_numeric(field)
        for row in rows
        for field in row
    )
    return sum((count >= 2) + 0.001 * (count > 0) for count in counts) - 0.01 * spoiled


def _first_row(rows: list[tuple[int, str]], delimiter: str | None, width: int) -> int:
    """The first row of data. A title may hold numbers too, but then a header follows it."""
    start = next(k for k, (_, line) in enumerate(rows) if _is_data(_split(line, delimiter)))
    split = [_split(line, delimiter) for _, line in rows[: start + _SAMPLE // 4]]
    data = [k for k, fields in enumerate(split) if _is_data(fields)]
    numeric = [sum(map(numbers.looks_numeric, fields)) for fields in split]
    usual = Counter(numeric[k] for k in data).most_common(1)[0][0]
    first = next(k for k in data if numeric[k] >= usual)
    for k in range(first + 1, min(first + 4, data[-1])):
        named = not numeric[k] and any(Heading(field).is_familiar for field in split[k])
        if named and split[k] not in split[:first]:
            first = next(later for later in data if later > k)
            break
    # A blank or damaged row at the top belongs to the data, so that it is counted or named.
    while (
        first
        and numeric[first - 1] > 0
        and (len(split[first - 1]) == width or numeric[first - 1] == len(split[first - 1]))
    ):
        if first == 1 and not numbers.looks_numeric(split[0][0]):
            break
        first -= 1
    return first


def _headings(above: list[str], delimiter: str | None, width: int) -> list[Heading]:
    """The lines above the data that have a field per column; a second one may hold the units."""
    found: list[tuple[bool, list[str]]] = []
    for line in reversed(above[-50:]):
        if len(line) > _LONGEST_LINE or (
            _LINE_MARKER.fullmatch(line.strip()) and re.search(r"\d", line)
        ):
            continue
        comment = line.lstrip(' "')[:1] in tuple(COMMENT_MARKS)
        text = re.sub(rf'^(\s*"?)[{COMMENT_MARKS}]+ ?', r"\1", line) if comment else line
        fields = _header_fields(text, delimiter, width)
        if fields and re.search(r"[^\W\d_]", text):
            found.append((comment, fields))
    if not found:
        return [Heading("")] * width
    comment, nearest = found[0]
    if len(found) > 1 and _are_units(nearest, comment):
        given = [re.sub(r"^[(\[](.*)[)\]]$", r"\1", unit) for unit in nearest]
        return [
            Heading(f"{text} ({unit})" if unit else text)
            for text, unit in zip(found[1][1], given + [""] * len(found[1][1]), strict=False)
        ]
    # A title or a remark can have as many words as there are columns, but not their names.
    best = max(
        found, key=lambda one: (sum(Heading(text).is_familiar for text in one[1]), not one[0])
    )
    return [Heading(text) for text in best[1]]


def _are_units(fields: list[str], comment: bool) -> bool:
    """One that is not understood must not make the rest pass for names, nor a remark for units."""
    filled = [field for field in fields if field.strip("-")]
    if all(field[0] in "([" for field in filled):
        return True
    names = headers.PLACES | headers.ANOMALY
    others = [field for field in filled if units.parse(field.strip("[]")) is None]
    if any(Heading(field).words & names for field in others):
        return False
    count = len(filled) - sum(not units.is_mentioned(field) for field in others)
    return count > (len(filled) / 2 if comment else 0)


def _header_fields(text: str, delimiter: str | None, width: int) -> list[str] | None:
    if delimiter and delimiter in text:
        fields = [field.strip() for field in _split(text, delimiter)]
        return (
            fields + [""] * (width - len(fields)) if len(fields) >= width - 1 or width < 2 else None
        )
    text = text.strip()
    for fields in (
        _split(text, None),
        re.findall(r"\S+(?:\s*[(\[][^)\]]*[)\]])?", text),
        re.split(r"\t|\s{2,}", text),
        re.split(r"(?<=[)\]])\s+", text),
        text.split(","),
    ):
        if len(fields) == width and not any(
            field[:1] in "([" for field in fields[1:] if fields[0][:1] not in "(["
        ):
            return [field.strip() for field in fields]
    return None


def _even_rows(
    body: list[str], delimiter: str | None, width: int, named: int
) -> tuple[list[str], dict[int, str]]:
    """Blanks the rows with too few or too many fields, which may have shifted, and says why."""
    damaged = {}
    for row, line in enumerate(body):
        quick = line.count(delimiter) + 1 if delimiter and '"' not in line else None
        if quick == width:
            continue
        fields = _split(line, delimiter)
        if len(fields) > named and delimiter and not "".join(fields[named:]).strip():
            fields = fields[:named]
        if width <= len(fields) <= named:
            if delimiter or '"' in line:  # Quoted afresh, so that pandas finds the same fields.
                body[row] = (delimiter or " ").join(
                    '"' + own.replace('"', '""') + '"' for own in fields
                )
        else:
            damaged[row] = (
                f"has {len(fields)} field{'s' * (len(fields) != 1)}, but the other rows have "
                f"{width}"
            )
            body[row] = (delimiter or " ").join(["nan"] * width)
    return body, damaged
