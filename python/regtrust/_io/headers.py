"""What a column's heading says: the quantity, and its unit.

Whatever stands in brackets is a unit, a remark of a known sort, or not understood. The last may
be a unit too, so such a column is refused until a flag gives its unit.
"""

from __future__ import annotations

import math
import re
import unicodedata
from dataclasses import dataclass
from typing import NamedTuple

from regtrust._base.lazy import lazy
from regtrust._io import units
from regtrust._io.units import Unit

EASTING = frozenset(["e", "east", "easting", "eastings", "utme", "utmx"])
NORTHING = frozenset(["n", "north", "northing", "northings", "utmn", "utmy"])
LONGITUDE = frozenset(["lon", "long", "lng", "longitude"])
LATITUDE = frozenset(["lat", "latitude"])
DISTANCE = frozenset(["distance", "dist", "offset", "chainage", "position"])
PLACES = EASTING | NORTHING | LONGITUDE | LATITUDE | DISTANCE | {"x", "y"}
ANOMALY = frozenset(
    ["gravity", "grav", "g", "gz", "dg", "bouguer", "anomaly", "residual", "disturbance", "value"]
) | {"ba", "cba", "sba", "faa", "iso"}
HEIGHTS = frozenset(["height", "altitude", "alt", "upward", "hgt", "radalt"])
_ERRORS = frozenset(["error", "err", "std", "sd", "sigma", "uncertainty", "stdev"])

_LONGEST = 200  # Characters. No heading is longer, and the search for a unit is quadratic.
_BRACKETS = re.compile(r"[(\[{]((?:[^()\[\]{}]|[({][^()\[\]{}]*[)}])*)(?:[)\]}]|$)")
_INCHES = re.compile(r"(?<=[(\[])in\.?(?=[)\]])", re.I)  # Anywhere else, "in" is a word.
_NO_UNIT = re.compile(r"|-+|1|[xyz]|none|n/a|unknown|unitless|user_[xyz]_unit")
_REMARKS = """
    in at of the and from above below along sea level mean ground surface geoid ellipsoid datum
    profile line local grid gps gnss rtk dem projected zone state plane national asl amsl msl agl
    complete simple free air free-air isostatic terrain regional corrected reduced filtered
    levelled leveled smoothed detrended final raw observed measured calculated computed obs calc
    relative density rho apparent lambert mercator gauss krueger kruger krüger swiss z
    web pseudo itm ahd aod od nap nhn bgl bgs orthometric ellipsoidal srtm aster lidar tvd md
    vertical true basement bedrock to top base
"""
_REMARK = re.compile(
    r"""(?<![^\W_]) (?:
        (?:utm|wgs|nad|navd|ngvd|etrs|itrf|gda|agd|mga|amg|epsg|osgb|bng|egm|grs|igsn|ed|lv|ch
          |gk|rd|l(?=93)|nztm|sweref|sirgas|zone|lambert|line|profile)(?:[ _:-]?\d+[a-z+]?)?
        | [\d.,]+\s?(?:[mk]?g|t)\s?(?:/\s?(?:cc|c?m\^?3)|c?m\^?-3)  # A density.
        | (?<![.,])(?:[dρ]\s?=\s?)?(?:2[.,]\d\d?|(?:19|2\d)\d\d)  # The same, or a year.
          (?!\s?(?:m|km|ft)\b)
        | d{2,3}(?:mm)?[.,](?:d+|m+) | ddd?mm  # The layout of an angle.
        | [am]\.[sg]\.l\.?
        | """
    + "|".join(sorted({*_REMARKS.split(), *PLACES, *ANOMALY, *_ERRORS} - {"g", "e", "n", "x"}))
    + r") (?![^\W_]|[.,]\d)",
    re.VERBOSE,
)
SCALING = re.compile(
    r"(?<![^\W_]|[.,])(?:x?(?:10+|0[.,]0*1|1e[-+]?\d+)x?(?![^\W_]|[.,]\d)"
    r"|(?:ten|hundred|thousand)(?:th)?s?\b|times\b|scaled\b|per\b|sq\b|squared?\b)"
)
_JOINED = re.compile(
    rf"({'|'.join(sorted(PLACES))}|z|depth|elev|elevation|height)(km|(?:us)?f(?:ee)?t(?:us)?)", re.I
)
_ACCELERATION = re.compile(r"(?<![^\s_])[^\W\d_]+[ _/.]s(?:\^?-?[2²]|⁻²|/s)(?![^\s_])", re.I)


class _Reading(NamedTuple):
    name: str
    unit: Unit | None = None
    spelling: str = ""


@dataclass(frozen=True)
class Heading:
    text: str
    declared: str = ""  # A unit that the file gives apart from the name; `text` shows it too.

    @classmethod
    def of(cls, name: object, unit: object = None) -> Heading:
        """From a name and a separate statement of its unit."""
        unit = "" if unit is None else str(unit).strip()
        if _NO_UNIT.fullmatch(unit.lower()):
            return cls(str(name))
        return cls(f"{name} ({unit})", unit)

    @classmethod
    def described(cls, name: object, unit: object, description: object) -> Heading:
        """The same, where a description may hold the unit instead."""
        own, other = cls.of(name, unit), cls(str(description or ""))
        unclear = other.kind == units.UNKNOWN and not units.is_mentioned(other.spelling)
        return own if own.unit or unclear or not other.unit else cls.of(name, other.spelling)

    @lazy
    def _reading(self) -> _Reading:
        if self.declared:
            name = self.text.removesuffix(f" ({self.declared})")
            return _Reading(name, _declared_unit(self.declared[:_LONGEST]), self.declared)
        return _read(_INCHES.sub("inch", self.text.strip()[:_LONGEST]))

    @property
    def name(self) -> str:
        """The heading without its unit."""
        return unicodedata.normalize("NFKC", self._reading.name)

    @property
    def unit(self) -> Unit | None:
        return self._reading.unit

    @property
    def spelling(self) -> str:
        """The unit as it was written."""
        return self._reading.spelling

    @property
    def kind(self) -> str:
        return self.unit.kind if self.unit else ""

    @lazy
    def words(self) -> frozenset[str]:
        return _words(f"{self.name} {self.unit.implies if self.unit else ''}")

    def means(self, words: frozenset[str] | set[str]) -> bool:
        return bool(self.words & words) and not self.is_error

    @property
    def is_familiar(self) -> bool:
        quantities = PLACES | ANOMALY | {"z", "depth", "hcp", "vcp", "prp", "cond"}
        return self.kind not in ("", units.UNKNOWN) or self.means(quantities)

    @property
    def is_error(self) -> bool:
        return bool(self.words & _ERRORS)


def _words(name: str) -> frozenset[str]:
    name = re.sub(r"(?<=.)[xX]\s?10+(?!\d)", "", name)  # That x is a multiplication.
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    # A zone's letter, as in UTM10N, is not a northing.
    return frozenset(re.findall(r"(?<![^\W_])[^\W\d_]+", f"{spaced} {name}".lower()))


def _declared_unit(text: str) -> Unit | None:
    if unit := units.parse(text):
        return unit
    # GMT puts a whole heading there.
    return _read(text if _BRACKETS.search(text) else f"value ({text})").unit


def _read(text: str) -> _Reading:
    text = text.translate(str.maketrans("（）［］", "()[]"))
    stem = _BRACKETS.sub("", text).strip()
    found, doubts = [], []
    for match in _BRACKETS.finditer(text):
        for part in re.split(r";|,(?!\d)", match[1]):
            unit, rest = _in_brackets(part, bool(_words(stem) & (PLACES | {"utm", "coordinate"})))
            if unit:
                name = (text[: match.start()] + text[match.end() :]).strip()
                found.append(_Reading(name, unit, match[1].strip()))
            if rest:
                doubts.append((rest, match[1].strip()))
    if not found and (bare := _in_name(stem)):
        found.append(
            bare._replace(name=" ".join([bare.name, *(m[0] for m in _BRACKETS.finditer(text))]))
        )
    # Beside a unit, only a scale can change what the numbers mean.
    doubts = [own for own in doubts if not found or SCALING.search(own[0])]
    if doubts or len({own.unit for own in found}) > 1:
        return _Reading(text, Unit(units.UNKNOWN), doubts[0][1] if doubts else text)
    if re.search(r".[x×*/]\s?10+$", stem):
        return _Reading(text, Unit(units.UNKNOWN), text)
    return found[0] if found else _Reading(text)


def _in_brackets(part: str, of_a_place: bool) -> tuple[Unit | None, str]:
    """The unit with which this part begins, if any, and whatever else is not understood."""
    part = units.normal(part)
    if _NO_UNIT.fullmatch(part) or (of_a_place and part in ("e", "n")):
        return None, ""
    plain = " ".join(_REMARK.sub(" ", part).split()).strip(" _=:/+@-")
    if unit := units.named(part):
        return unit, ""
    words = plain.split()
    for count in range(len(words), 0, -1):
        start, rest = " ".join(words[:count]), " ".join(words[count:])
        if unit := units.parse(start):
            # More of the unit may follow, as in "mGal km-1".
            longer = rest and (
                re.match(r"[/*^]|[a-z]{1,3}\^?-?\d", rest) or units.named(words[count])
            )
            # A number may be an accuracy or a resolution instead: "Elevation (30 m)".
            by_ten = unit.scale == 10.0 ** round(math.log10(unit.scale))
            plausible = unit.scale == 1 or (by_ten and (of_a_place or unit.kind != units.LENGTH))
            return (unit if plausible and not longer else Unit(units.UNKNOWN)), rest
    return None, plain if re.search(r"[^\W_]", plain) else ""


def _in_name(stem: str) -> _Reading | None:
    """A unit without brackets, as in x_km, "g in uGal" or mGal_corrected."""
    for match in re.finditer(r"[\s_/,.-]+(?:in[\s_]+)?", stem):
        name, rest = stem[: match.start()], stem[match.end() :]
        unit = units.named(rest)
        # Other numbers before a unit describe the column: elev_10m, or bouguer_2.67_mgal.
        if unit is None and re.match(r"0[.,]0*1(?!\d)|1e-|10\W*[-⁻]", rest, re.IGNORECASE):
            unit = units.parse(rest)
        if name and unit:
            scaled = unit.kind == units.GRAVITY and SCALING.search(units.normal(name))
            return (
                _Reading(name, Unit(units.UNKNOWN), stem) if scaled else _Reading(name, unit, rest)
            )
    if unit := units.parse(stem):
        return _Reading(stem, unit, stem)
    if joined := re.fullmatch(r"(.*[a-z])(Km|KM|Ft|MGal|UGal)", stem) or _JOINED.fullmatch(stem):
        return _Reading(joined[1], units.named(joined[2]), joined[2])
    for word in (*_ACCELERATION.findall(stem), *re.split(r"[\s_*×/,-]+", stem)):
        unit = units.parse(word) if re.search(r"gals?$", word, re.IGNORECASE) else units.named(word)
        if unit is None and re.fullmatch(r"(\W\W?|\d\S*)gals?|\w+gals?x\d+", word.lower()):
            return _Reading(stem, Unit(units.UNKNOWN), word)  # Its µ may be lost to an encoding.
        if unit and len(word) > 1 and unit.kind in (units.GRAVITY, units.LENGTH):
            plain = units.named(word) and not SCALING.search(units.normal(stem))
            per = unit.kind == units.GRAVITY and f"{word}/" in stem
            return (
                _Reading(stem, unit, word)
                if plain and not per
                else _Reading(stem, Unit(units.UNKNOWN), stem)
            )
    return None
