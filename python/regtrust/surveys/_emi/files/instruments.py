"""Conductivity meters, and what the headings of their exports mean.

The sources of each figure are in docs/emi-files.md.
"""

from __future__ import annotations

import math
import re
from typing import NamedTuple

from regtrust._io import units
from regtrust._io.headers import Heading
from regtrust.models import _coils
from regtrust.models._coils import Coil


class Instrument(NamedTuple):
    frequency: float  # In hertz; NaN if each column has its own.
    spacings: tuple[float, ...]  # In metres.


DUALEM, GEM2 = "dualem", "gem-2"
INSTRUMENTS = {
    "cmd-explorer": Instrument(10_000.0, (1.48, 2.82, 4.49)),
    "cmd-mini-explorer": Instrument(30_000.0, (0.32, 0.71, 1.18)),
    "cmd-mini-explorer-6l": Instrument(30_000.0, (0.20, 0.33, 0.50, 0.72, 1.03, 1.50)),
    DUALEM: Instrument(9000.0, (0.5, 1.0, 2.0, 4.0, 6.0)),  # Of HCP; each model has some of them.
    GEM2: Instrument(math.nan, (1.66,)),
}
_PRP_BEYOND_HCP = 0.1  # Metres, between the two receivers of a DUALEM's array.

NAMED, CMD = "named", "cmd"
# A file with columns in several styles holds the same readings over again, so only one is used.
STYLES = (NAMED, DUALEM, GEM2, CMD)
_PARTS = {"ppt": 1e-3, "ppm": 1e-6}

_CMD = re.compile(r"cond[._]?(\d)\.?")
_GEM2 = re.compile(r"(eca?|q|quad)_?(\d+\.?\d*)_?(k?)hz")
_DUALEM_WORDS = re.compile(r"em|qp?|cond?|conductivity|eca?|of|m|array")
_SURELY_DUALEM = re.compile(r"(?:hcp|vcp|prp)_?[h\d.]+_?qp|em_?(?:hcp|prp)[h\d]|.*array")
_LIKE_A_CHANNEL = re.compile(
    r"(?<![a-z])(?:hcp|vcp|prp|vmd|hmd|quad|cond(?!ition)|(?:eca?|qp)(?![a-z]))"
    r"|\dm(?:hcp|vcp|prp)|\d_?k?hz"
)
# In-phase and susceptibility, the meter's own inversion, and its sums over frequencies.
_BESIDE_CHANNELS = re.compile(
    r"(?<![a-z])in[-_ ]?ph|(?:hcp|vcp|prp|null)[-_ ]?(?:[h\d.]*m?[-_ ]?ip?|i[h\d])(?![a-z])"
    r"|^ip?[_ ]?\d+\.?\d*_?k?hz|^m?susc|^inv[._ ]|^err(?:or)?\.?\d|^qsum|^total[_ ]?ec"
)


class Column(NamedTuple):
    """What a heading says of its readings. The coil has NaN, or "", for what it leaves unsaid."""

    style: str
    coil: Coil
    parts: float | None = None  # Of the primary field per unit, for a quadrature.
    number: int = 0  # Of a CMD's channel, from 1.


def recognise(heading: Heading, instrument: str | None) -> Column | None:
    """The meaning of a heading, if it is that of a conductivity or a quadrature."""
    name = heading.name.lower().replace(",", ".").removesuffix(" (-)")  # From a row of units.
    joined = "".join(name.split())
    named = _coils.parse(joined.removesuffix("_quad"))
    if named and joined.endswith("_quad"):
        return Column(NAMED, named, _quadrature_parts(heading, "ppt"))
    # Only --instrument tells a DUALEM's PRP1, at 1.1 m, from EMagPy's.
    if instrument == DUALEM and (coil := _dualem_coil(name)):
        return Column(DUALEM, coil, parts_of(heading) if "q" in name else None)
    if named:
        return Column(DUALEM if instrument == DUALEM else NAMED, named)
    if _SURELY_DUALEM.fullmatch(joined) and (coil := _dualem_coil(name)):
        return Column(DUALEM, coil, parts_of(heading) if "q" in name else None)
    if match := _GEM2.fullmatch(joined):
        coil = Coil("", math.nan, float(match[2]) * (1000 if match[3] else 1), math.nan)
        quadrature = match[1].startswith("q")
        return Column(GEM2, coil, _quadrature_parts(heading, "ppm") if quadrature else None)
    if match := _CMD.fullmatch(joined):
        return Column(CMD, Coil("", math.nan, math.nan, math.nan), number=int(match[1]))
    return None


def _dualem_coil(name: str) -> Coil | None:
    """From an orientation and the length of an array, in any order, as loggers write them."""
    name = re.sub(r"(hcp|vcp|prp)[_ ]?(?:h|05|0(?![\d.]))", r"\1 0.5", name)
    words = re.findall(r"hcp|vcp|prp|\d*\.?\d+|(?:(?!hcp|vcp|prp)[^\W\d_])+", name)
    rest = sorted(word for word in words if not _DUALEM_WORDS.fullmatch(word))
    if len(rest) != 2 or rest[0][0].isalpha() or rest[1] not in ("hcp", "vcp", "prp"):
        return None
    frequency, lengths = INSTRUMENTS[DUALEM]
    spacing = float(rest[0])
    if rest[1] == "prp" and spacing in lengths:
        spacing = round(spacing + _PRP_BEYOND_HCP, 1)
    return Coil(rest[1].upper(), spacing, frequency, math.nan)


def may_be_dualem(coils: list[Coil]) -> bool:
    """Whether a PRP pair is named for the HCP pair beside it, as a DUALEM's logger does."""
    frequency, lengths = INSTRUMENTS[DUALEM]
    named = {(own.orientation, own.spacing) for own in coils if own.frequency == frequency}
    return any({("HCP", own), ("PRP", own)} <= named for own in lengths)


def parts_of(heading: Heading) -> float | None:
    """The share of the primary field in a unit of ppt or ppm; None for any other unit."""
    return _PARTS.get(units.normal(heading.spelling))


def _quadrature_parts(heading: Heading, usual: str) -> float | None:
    """Some programs call a conductivity the quadrature, and only its unit tells."""
    return None if heading.kind == units.CONDUCTIVITY else parts_of(heading) or _PARTS[usual]


def is_beside_channels(heading: Heading) -> bool:
    """Whether it is of those that exports hold beside their readings, and no inversion uses."""
    # Here sigma is the usual symbol of conductivity, and no error.
    error = heading.is_error and "sigma" not in heading.words and is_like_a_channel(heading)
    return error or bool(_BESIDE_CHANNELS.search(heading.text.strip().lower()))


def is_like_a_channel(heading: Heading) -> bool:
    by_unit = heading.kind == units.CONDUCTIVITY or parts_of(heading) is not None
    return by_unit or bool(_LIKE_A_CHANNEL.search(heading.text.lower()))
