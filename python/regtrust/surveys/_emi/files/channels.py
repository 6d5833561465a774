"""Which coil each column of a conductivity survey holds, from its heading and the flags."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from regtrust._base.arrays import choice, number
from regtrust._io.table import Table
from regtrust.models import _coils
from regtrust.models._coils import Coil
from regtrust.surveys._emi.files import instruments
from regtrust.surveys._emi.files.instruments import CMD, DUALEM, GEM2, INSTRUMENTS, NAMED, Column

Channels = dict[int, Column]  # By column, and with nothing left unsaid.
_ORIENTATIONS = {"HCP": "HCP", "VCP": "VCP", "VMD": "HCP", "HMD": "VCP"}
_ORIENTATIONS |= {"HI": "HCP", "HIGH": "HCP", "LO": "VCP", "LOW": "VCP"}  # A CMD's depth ranges.
_BY_FLAG = "say which coil each column holds, as in --channel COL=HCP1.48"


@dataclass(frozen=True)
class _Setup:
    """What the flags say of one file."""

    instrument: str | None
    orientation: str | None
    frequency: float | None
    height: float | None

    @property
    def mode(self) -> str | None:
        """HCP or VCP. It is checked only for a file that needs it."""
        if self.orientation is None:
            return None
        return _ORIENTATIONS[choice(self.orientation, "--orientation", _ORIENTATIONS)]


def find_channels(
    tables: list[Table],
    instrument: str | None,
    orientation: Any,
    frequency: float | None,
    height: float | None,
    channel: Any,
) -> list[Channels]:
    """The channels of each file."""
    if instrument is not None:
        instrument = choice(str(instrument).lower(), "--instrument", INSTRUMENTS)
    frequency = None if frequency is None else number(frequency, "--frequency", 0)
    height = None if height is None else number(height, "--height", 0, closed=True)
    orientations = _per_file(orientation, len(tables))
    found = []
    for table, own, given in zip(tables, orientations, _given(tables, channel), strict=True):
        setup = _Setup(instrument, own, frequency, height)
        turned = {k: _turned(coil, setup) for k, coil in given.items()}
        if len(set(orientations)) > 1:  # One --channel serves the Hi and the Lo file.
            given = turned
        elif differing := [k for k in given if turned[k].orientation != given[k].orientation]:
            table.warn(
                f"--orientation {own} does not apply to {table.listing(differing)} of "
                f"{table.name}, which --channel gives another"
            )
        found.append(_of_table(table, setup, given))
    return found


def _per_file(orientation: Any, count: int) -> list[str | None]:
    if orientation is None:
        return [None] * count
    listed = orientation if isinstance(orientation, list | tuple) else str(orientation).split(",")
    if len(listed) not in (1, count):
        raise ValueError(
            f"--orientation has {len(listed)} values for {count} file{'s' * (count > 1)}; give "
            "one for all, or one for each"
        )
    return [str(own).strip().upper() for own in listed * (count // len(listed))]


def _given(tables: list[Table], channel: Any) -> list[dict[int, Coil]]:
    """The coils that --channel gives, in each file that has the column."""
    found: list[dict[int, Coil]] = [{} for _ in tables]
    for column, coil in _pairs(channel):
        refusals = []
        for table, own in zip(tables, found, strict=True):
            try:
                k = table.column(column, "--channel")
            except ValueError as refusal:
                if "has no column" not in str(refusal):
                    raise
                refusals.append(refusal)
                continue
            if own.setdefault(k, coil) is not coil:
                raise ValueError(f"--channel names {table.label(k)!r} of {table.name} twice")
        if len(refusals) == len(tables):
            raise refusals[0]
    return found


def _pairs(channel: Any) -> list[tuple[str | int, Coil]]:
    if isinstance(channel, Mapping):
        texts = list(channel.items())
    else:
        entries = channel if isinstance(channel, list | tuple) else [channel]
        texts = [str(own).rpartition("=")[::2] for own in entries if own is not None]
    pairs = []
    for column, name in texts:
        coil = _coils.parse(str(name))
        if column == "" or coil is None or 0 in (coil.spacing, coil.frequency):
            raise ValueError(
                "--channel must be COL=COIL, with a coil like HCP1.48 or HCP1.48f10000h1, not "
                + repr(f"{column}={name}".removeprefix("="))
            )
        pairs.append((column, coil))
    return pairs


def _turned(coil: Coil, setup: _Setup) -> Coil:
    coplanar = coil.orientation != "PRP"
    return coil._replace(orientation=setup.mode or coil.orientation) if coplanar else coil


def _of_table(table: Table, setup: _Setup, given: dict[int, Coil]) -> Channels:
    known = {
        k: column
        for k, heading in enumerate(table.headings)
        if (column := instruments.recognise(heading, setup.instrument))
    }
    style = _style([own for k, own in known.items() if k not in given], setup.instrument)
    channels = {k: column for k, column in known.items() if column.style == style}
    if lack := _lack(table, style, setup):
        if not given:
            raise ValueError(f"{lack}, or {_BY_FLAG}")
        channels = {}
    if channels:
        channels = _placed(table, channels, style, setup)
    channels = _all_completed(table, {k: channels[k] for k in channels if k not in given}, setup)
    for k, coil in given.items():
        channels[k] = _by_flag(table, k, known.get(k), coil, setup)
    if not channels:
        raise ValueError(
            f"{table.name} has no column named for a coil, like HCP1.48f10000h1, HCP1QP or "
            f"Cond.1; {_BY_FLAG}. Its columns are {table.listing()}"
        )
    return dict(sorted(channels.items()))


def _style(columns: list[Column], instrument: str | None) -> str:
    """That of conductivities named for their coils, else the instrument's own, else any."""
    if any(own.style == NAMED and not own.parts for own in columns):
        return NAMED
    native = CMD if str(instrument).startswith(CMD) else instrument
    styles = [own for own in instruments.STYLES if any(c.style == own for c in columns)]
    return str(native) if native in styles else next(iter(styles), NAMED)


def _lack(table: Table, style: str, setup: _Setup) -> str | None:
    """What the flags must still say, for headings that do not name their coils."""
    models = [name for name in INSTRUMENTS if name.startswith(CMD)]
    if style == CMD and (setup.instrument not in models or setup.orientation is None):
        return (
            f"{table.name} is a raw export, which does not name its coils; give --instrument "
            f"({', '.join(models)}) and --orientation (HCP or VCP)"
        )
    if style == GEM2 and setup.instrument != GEM2:
        return f"{table.name} names frequencies but no coils; give --instrument {GEM2}"
    return None


def _placed(table: Table, channels: Channels, style: str, setup: _Setup) -> Channels:
    """With the orientations and spacings that the instrument has, as it was held."""
    if style == NAMED:
        modes = {own.coil.orientation for own in channels.values()}
        if _ORIENTATIONS.get(setup.orientation or "") not in (None, *modes):
            table.warn(f"{table.name} names its coils, so --orientation does not turn them")
        return channels
    if style == DUALEM:
        if setup.mode != "VCP":
            return channels
        # Rolled on its side, its perpendicular receivers are null-coupled to a layered earth.
        return {
            k: own._replace(coil=own.coil._replace(orientation="VCP"))
            for k, own in channels.items()
            if own.coil.orientation != "PRP"
        }
    spacings = INSTRUMENTS[str(setup.instrument)].spacings
    numbers = sorted(own.number for own in channels.values())
    if style == CMD and numbers != list(range(1, len(spacings) + 1)):
        raise ValueError(
            f"{table.name} has {len(channels)} channels ({table.listing(list(channels))}), but "
            f"--instrument {setup.instrument} has {len(spacings)}"
        )
    several = len({own.coil.frequency for own in channels.values()}) > 1
    if style == GEM2 and several and setup.frequency is not None:
        raise ValueError(f"each channel of {table.name} has its own frequency; omit --frequency")
    return {
        k: own._replace(
            coil=own.coil._replace(
                orientation=setup.mode or "HCP", spacing=spacings[max(own.number, 1) - 1]
            )
        )
        for k, own in channels.items()
    }


def _all_completed(table: Table, channels: Channels, setup: _Setup) -> Channels:
    """Those that can be. The others are named as unused, unless they are plainly needed."""
    completed, refusals = {}, {}
    for k, own in channels.items():
        try:
            completed[k] = _completed(table, k, own, setup)
        except ValueError as refusal:
            refusals[k] = refusal
    for k, reason in refusals.items():
        # A quadrature or a dipole's name may only repeat what the other columns hold.
        spare = channels[k].parts or table.headings[k].name.upper().startswith(("VMD", "HMD"))
        if not (completed and spare):
            raise reason
    terse = [own.coil for k, own in completed.items() if math.isnan(channels[k].coil.frequency)]
    if setup.instrument is None and instruments.may_be_dualem(terse):
        table.warn(
            f"the PRP coils of {table.name} are taken to be as far apart as their names say; a "
            f"DUALEM's are 0.1 m further, and need --instrument {DUALEM}"
        )
    return completed


def _completed(table: Table, k: int, column: Column, setup: _Setup) -> Column:
    """With its frequency and height. A flag wins over a column's name."""
    usual = INSTRUMENTS[setup.instrument].frequency if setup.instrument else None
    frequency = _first(setup.frequency, column.coil.frequency, usual)
    if frequency is None:
        raise ValueError(
            f"column {table.label(k)!r} of {table.name} names no frequency; give --frequency"
        )
    if not (frequency and column.coil.spacing):
        raise ValueError(
            f"column {table.label(k)!r} of {table.name} names a spacing or a frequency of 0; "
            + _BY_FLAG
        )
    height = _first(setup.height, column.coil.height) or 0.0
    return column._replace(coil=column.coil._replace(frequency=frequency, height=height))


def _by_flag(table: Table, k: int, known: Column | None, coil: Coil, setup: _Setup) -> Column:
    """What --channel says wins over the other flags, and they over the heading."""
    heading = table.headings[k]
    if instruments.is_beside_channels(heading):
        table.warn(
            f"--channel takes {table.label(k)!r} of {table.name} for {coil.orientation}"
            f"{coil.spacing:g}, though its name is not that of a conductivity or a quadrature"
        )
    column = known or Column(NAMED, coil)
    said = column.coil._replace(orientation=coil.orientation, spacing=coil.spacing)
    frequency, height = _first(coil.frequency, setup.frequency), _first(coil.height, setup.height)
    column = column._replace(coil=said, parts=column.parts or instruments.parts_of(heading))
    return _completed(table, k, column, _Setup(setup.instrument, None, frequency, height))


def _first(*values: float | None) -> float | None:
    return next((own for own in values if own is not None and not math.isnan(own)), None)


def select_channels(tables: list[Table], found: list[Channels], wanted: Any) -> list[Channels]:
    """Those that --coils names, by their headings or their coils."""
    chosen: set[tuple[int, int]] = set()
    for name in wanted.split(",") if isinstance(wanted, str) else wanted:
        name, coil = name.strip().casefold(), _coils.parse(name)
        matches = {
            (file, k)
            for file, (table, channels) in enumerate(zip(tables, found, strict=True))
            for k, own in channels.items()
            if name in (table.headings[k].text.casefold(), table.headings[k].name.casefold())
            or (coil and _describes(coil, own.coil))
        }
        if not matches:
            coils = dict.fromkeys(str(own.coil) for channels in found for own in channels.values())
            subject = tables[0].name if len(tables) == 1 else "the survey"
            raise ValueError(f"--coils names {name!r}, but {subject} has {', '.join(coils)}")
        chosen |= matches
    if not chosen:
        raise ValueError("--coils names no coil")
    return [
        {k: own for k, own in channels.items() if (file, k) in chosen}
        for file, channels in enumerate(found)
    ]


def _describes(partial: Coil, coil: Coil) -> bool:
    """What it leaves unsaid is NaN, which differs from itself."""
    return all(said == own or said != said for said, own in zip(partial, coil, strict=True))
