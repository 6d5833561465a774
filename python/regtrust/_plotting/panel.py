"""What one simple panel shows, apart from Matplotlib, which is slow to import."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from regtrust._base.arrays import Array


@dataclass
class Panel:
    title: str
    xlabel: str
    ylabel: str
    curves: dict[str, tuple[Any, Any]] = field(default_factory=dict)
    log: str = ""  # The axes with a log scale: "x", "y" or "xy".
    image: Array | None = None  # On the unit square.
