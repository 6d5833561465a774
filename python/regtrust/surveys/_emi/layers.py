"""The layered ground that was found under each sounding."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

from regtrust import Status
from regtrust._base.arrays import Array


@dataclass
class Layers:
    """Each array has a row per sounding, with NaN where nothing was found."""

    conductivity: Array  # mS/m, from the top down.
    interfaces: Array  # Depths between the layers; the last layer has no bottom.
    predicted: Array  # A column per coil.
    sharp: bool = False  # Whether the interfaces were found, and are not just a fixed grid.
    conductivity_std: Array | None = None
    interface_std: Array | None = None
    doi: Array | None = None  # The depth of investigation.


class Part(NamedTuple):
    """Some soundings that are finished."""

    rows: Array
    layers: Layers
    statuses: list[Status]
    iterations: int
    why: str  # Of the first among them that was not fitted.
