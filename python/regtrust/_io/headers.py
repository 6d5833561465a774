"""What a column's heading says: the quantity, and its unit."""

from __future__ import annotations

import re
import unicodedata
from dataclasses import dataclass
from functools import cached_property


def _units(**factors: tuple[float, str]) -> dict[str, float]:
    return {name: factor for factor, names in factors.values() for name in names.split()}


# To metres, mGal and mS/m.
LENGTHS = _units(
    metre=(1, "m metre metres meter meters masl"),
    kilometre=(1e3, "km kilometre kilometres kilometer kilometers"),
    centimetre=(0.01, "cm"),
    foot=(0.3048, "ft foot feet"),
    mile=(1609.344, "mi mile miles"),
)
GRAVITY = _units(
    milligal=(1, "mgal mgals milligal milligals"),
    microgal=(1e-3, "ugal ugals microgal microgals mugal"),
    gal=(1e3, "gal"),
    unit=(0.1, "gu um/s2 ums-2"),
    si=(1e5, "m/s2 ms-2"),
    nano=(1e-4, "nm/s2 nms-2"),
)
CONDUCTIVITY = {"ms/m": 1.0, "s/m": 1e3, "ds/m": 100.0, "us/cm": 0.1, "mmho/m": 1.0}
DEGREES = {"deg", "degree", "degrees", "°", "dd", "degrees_east", "degrees_north", "°e", "°n"}
_KNOWN = {*LENGTHS, *GRAVITY, *CONDUCTIVITY, *DEGREES}

EASTING = frozenset(["e", "east", "easting", "eastings", "utme", "utmx"])
NORTHING = frozenset(["n", "north", "northing", "northings", "utmn", "utmy"])
LONGITUDE = frozenset(["lon", "long", "lng", "longitude"])
LATITUDE = frozenset(["lat", "latitude"])
DISTANCE = frozenset(["distance", "dist", "offset", "chainage", "position"])
ANOMALY = frozenset(
    ["gravity", "grav", "g", "gz", "dg", "bouguer", "anomaly", "residual", "disturbance", "value"]
) | {"ba", "cba", "sba", "faa", "iso"}
_ERRORS = frozenset(["error", "err", "std", "sd", "sigma", "uncertainty", "stdev"])


def clean_unit(text: str) -> str:
    text = unicodedata.normalize("NFKC", text).lower().replace("μ", "u").replace("âu", "u")
    return re.sub(r"[\s^*.]", "", text)


def is_unit(text: str) -> bool:
    return clean_unit(text.strip("()[] ")) in _KNOWN | {"-", "ppt", "%"}


@dataclass(frozen=True)
class Heading:
    text: str

    @cached_property
    def _parts(self) -> tuple[str, str]:
        text = unicodedata.normalize("NFKC", self.text).strip()
        for match in re.finditer(r"[(\[{]([^)\]}]*)[)\]}]", text):
            for part in (match[1], *re.split(r"[,;\s]+", match[1])):
                if clean_unit(part) in _KNOWN:
                    return (text[: match.start()] + text[match.end() :]).strip(), clean_unit(part)
        for match in re.finditer(r"[\s_/,.-]+(?:in\s+)?", text):
            if match.start() and clean_unit(text[match.end() :]) in _KNOWN:
                return text[: match.start()], clean_unit(text[match.end() :])
        if clean_unit(text) in _KNOWN:
            return text, clean_unit(text)
        if joined := re.fullmatch(r"(.*[a-z])(Km|KM|MGal|UGal)", text):
            return joined[1], clean_unit(joined[2])
        return text, ""

    @property
    def name(self) -> str:
        """The heading without its unit."""
        return self._parts[0]

    @property
    def unit(self) -> str:
        return self._parts[1]

    @cached_property
    def words(self) -> frozenset[str]:
        spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", self.name)
        # A zone's letter, as in UTM10N, is not a northing.
        words = re.findall(r"(?<![^\W_])[^\W\d_]+", f"{spaced} {self.name}".lower())
        return frozenset(words)

    def means(self, words: frozenset[str] | set[str]) -> bool:
        return bool(self.words & words) and not self.words & _ERRORS

    def factor(self, units: dict[str, float], kind: str) -> float:
        """What turns this column into the package's unit of that kind."""
        if self.unit and self.unit not in units:
            raise ValueError(
                f"column {self.text!r} is in {self.unit}, which is not a unit of {kind}"
            )
        return units.get(self.unit, 1.0)

    @property
    def is_familiar(self) -> bool:
        places = EASTING | NORTHING | LONGITUDE | LATITUDE | DISTANCE | {"x", "y", "z", "depth"}
        return bool(self.unit) or self.means(places | ANOMALY | {"hcp", "vcp", "prp", "cond"})

    @property
    def is_error(self) -> bool:
        return bool(self.words & _ERRORS)
