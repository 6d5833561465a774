"""The readings in a file's channels, under one definition of apparent conductivity."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from regtrust._base.arrays import Array, choice
from regtrust._io import units
from regtrust._io.table import Table
from regtrust.models._coils import MU0, Coil
from regtrust.models._meter import READINGS, UNIFORM_GROUNDS, Meter, scales
from regtrust.surveys._emi.files import instruments
from regtrust.surveys._emi.files.channels import Channels
from regtrust.surveys._emi.files.instruments import CMD, GEM2, Column

# Layers give more quadrature than any uniform ground, but not twice as much.
_MOST_OVER_UNIFORM = 2.0
_SAME_DEFINITION = 0.05  # Rounding and calibration move a conductivity less from its quadrature.


def reading_of_flag(reading: Any) -> str | None:
    if reading is None:
        return None
    spellings = {own.lower(): own for own in READINGS}
    return spellings.get(str(reading).strip().lower()) or choice(reading, "--reading", READINGS)


def definition(given: str | None, columns: list[Column]) -> tuple[str, str | None]:
    """The survey's, and where it comes from if a raw export had a say."""
    raw = [own for own in columns if own.style == CMD]
    if given or not raw:
        return given or "lin", None
    why = f"the default for a raw CMD export at {raw[0].coil.height:g} m"
    defaults = {_default(own) for own in columns}
    if len(defaults) == 1:
        return defaults.pop(), why
    return "lin", f"converted from {_default(raw[0])}, {why}, to match the other channels"


def _default(column: Column) -> str:
    if column.style != CMD or column.parts:
        return "lin"
    return "F-1m" if column.coil.height > 0.5 else "F-0m"  # Whichever height is nearer.


def read_channels(
    table: Table, channels: Channels, given: str | None, reading: str
) -> dict[int, Array]:
    """The channels in mS/m, as `reading` defines them. `given` is that of --reading."""
    found = {}
    for k, column in channels.items():
        try:
            found[k] = _channel(table, k, column, given, reading)
        except ValueError as refusal:
            if not column.parts or all(own.parts for own in channels.values()):
                raise
            table.warn(f"{refusal}; it is not used")
    return found


def _channel(table: Table, k: int, column: Column, given: str | None, reading: str) -> Array:
    coil = column.coil
    if column.parts is None:
        values = table.values(k, measured=True) * table.factor(k, units.CONDUCTIVITY)
        own = given or _default(column)
    else:
        values, own = _of_quadrature(table, k, coil, column.parts), "lin"
    if own == reading:
        return values
    if reading != "halfspace":
        return values * (scales([coil], reading) / scales([coil], own))
    converted = _halfspace(values, coil)
    if (lost := np.isnan(converted) & ~np.isnan(values)).any():
        table.warn(
            f"no uniform ground gives {lost.sum()} of the quadratures in {table.label(k)!r}, first "
            f"in {table.where(int(lost.argmax()))}; under --reading halfspace they are missing"
        )
    return converted


def _of_quadrature(table: Table, k: int, coil: Coil, parts: float) -> Array:
    """4Q/(ωμ₀s²) in mS/m."""
    heading = table.headings[k]
    if heading.unit and not instruments.parts_of(heading):
        raise ValueError(
            f"{heading.text!r} in {table.name} is a quadrature, but says "
            f"{heading.spelling!r}; put ppt or ppm in its heading"
        )
    induction = 2 * math.pi * coil.frequency * MU0 * coil.spacing**2
    lin = 1e3 * 4 * table.values(k, measured=True) * parts / induction
    if not heading.unit:
        too_large = lin > _MOST_OVER_UNIFORM * _over_uniform_grounds(coil).max()
        if 2 * too_large.sum() > np.isfinite(lin).sum():
            raise ValueError(
                f"{heading.text!r} in {table.name} names no unit, and is more quadrature than any "
                "ground gives in the usual one; put its unit in its heading, as in [ppm]"
            )
    return lin


def _over_uniform_grounds(coil: Coil) -> Array:
    return Meter([coil], "lin").over_uniform(UNIFORM_GROUNDS)[:, 0]


def _halfspace(lin: Array, coil: Coil) -> Array:
    """The least conductive uniform ground with these readings; NaN past the response's peak."""
    shown = _over_uniform_grounds(coil)
    rising = slice(int(shown.argmax()) + 1)
    return lin * np.interp(lin, shown[rising], (UNIFORM_GROUNDS / shown)[rising], right=np.nan)


def usable_channels(
    table: Table, channels: Channels, readings: dict[int, Array], keep: bool
) -> list[int]:
    """Without those that mostly lack a reading, unless told to `keep` them or none is better."""
    if not any((values > 0).any() for values in readings.values()):
        raise ValueError(f"{table.name} has no reading above zero")
    poor = mostly_missing(readings)
    drop = not keep and len(poor) < len(readings)
    for k, share in poor.items():
        outcome = "it is left out, unless --coils names it" if drop else "it is used all the same"
        table.warn(
            f"channel {table.label(k)} ({channels[k].coil}) is missing, zero or negative in "
            f"{share:.0%} of the soundings of {table.name}; {outcome}"
        )
    return [k for k in readings if not (drop and k in poor)]


def mostly_missing(readings: dict[int, Array]) -> dict[int, float]:
    shares = {k: float(np.mean(~(values > 0))) for k, values in readings.items()}
    return {k: share for k, share in shares.items() if share > 0.5}


def once_each(table: Table, channels: Channels, readings: dict[int, Array]) -> list[int]:
    """Without the quadrature of a coil that has a conductivity, and without copies of a column."""
    kept: list[int] = []
    twins: dict[int, int] = {}
    for k in sorted(channels, key=lambda k: channels[k].parts is not None):
        for other in (own for own in kept if channels[own].coil == channels[k].coil):
            copy = np.allclose(readings[k], readings[other], equal_nan=True)
            if copy or (channels[k].parts and not channels[other].parts):
                twins[k] = other
        if k not in twins:
            kept.append(k)
    if twins:
        table.warn(
            f"columns {table.listing(list(twins))} of {table.name} are not used, since "
            f"{table.listing(list(twins.values()))} hold the same measurements"
            + _disagreement([(readings[used], readings[k]) for k, used in twins.items()])
        )
    return sorted(kept)


def warn_of_gem2(table: Table, used: list[Column], given: str | None) -> None:
    """Its files do not say how their numbers were made."""
    if any(own.style == GEM2 and own.parts for own in used):
        table.warn(
            f"the quadratures of {table.name} are taken for those of a plain pair of coils; the "
            "GEM-2's bucking coil is not modelled, so conductivities may be 30% to 40% too low"
        )
    if given is None and any(own.style == GEM2 and not own.parts for own in used):
        table.warn(
            f"the conductivities of {table.name} are taken as --reading lin; if the GEM-2's "
            "software fitted a uniform ground to each reading, give --reading halfspace"
        )


def _disagreement(pairs: list[tuple[Array, Array]]) -> str:
    """A quadrature shows whether the conductivity beside it is defined as was assumed."""
    conductivity, quadrature = np.concatenate(pairs, axis=1)
    both = (conductivity > 0) & (quadrature > 0)
    ratio = float(np.median(conductivity[both] / quadrature[both])) if both.any() else 1.0
    if abs(ratio - 1) <= _SAME_DEFINITION:
        return ""
    return f"; but they are {ratio:.2f} times what the quadratures give, so check --reading"
