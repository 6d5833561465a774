"""What is asked of a conductivity inversion, whichever way it is solved."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from regtrust.surveys._emi.design import Design
from regtrust.surveys._emi.earth import Earth
from regtrust.surveys._emi.errors import Errors
from regtrust.surveys._emi.soundings import Soundings


@dataclass(frozen=True)
class Job:
    soundings: Soundings
    design: Design
    earth: Earth
    errors: Errors  # With a usual share, if that is still to be estimated.
    uncertainty: bool
    method: Any
    executor: Any
    progress: bool
