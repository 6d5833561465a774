"""The soundings of a conductivity survey, wherever they were read from."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from typing import Any

from regtrust._base.arrays import Array
from regtrust._io.frames import Frame
from regtrust.models._coils import Coil


@dataclass
class Soundings:
    x: Array
    y: Array
    readings: Array  # A row per sounding, with NaN where one is missing.
    coils: list[Coil]
    crs: Any
    report: dict[str, Any]
    warnings: list[str]
    reading: str = "lin"  # How the readings define apparent conductivity.
    elevation: Array | None = None  # Of the ground, in metres.
    frame: Frame | None = None  # None if the file has no positions, so that x only counts rows.

    @property
    def footprint(self) -> float:
        """The widest coil spacing, which is about the width that a reading averages."""
        return max(coil.spacing for coil in self.coils)

    def warn(self, message: str) -> None:
        self.warnings.append(message)
        warnings.warn(message, stacklevel=4)
