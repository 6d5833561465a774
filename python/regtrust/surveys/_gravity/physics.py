"""The settings that turn depths into an anomaly, and the model that they give."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from regtrust._base.arrays import Array
from regtrust.models import GravityGrid, GravityProfile
from regtrust.models._columns import G_MGAL, Columns
from regtrust.models._draped import DrapedGrid, DrapedProfile
from regtrust.surveys._gravity.layout import Layout


@dataclass(frozen=True)
class _Scaled:
    """It pickles if the function does."""

    function: Callable[[Array], Any]
    scale: float

    def __call__(self, depth: Array) -> Array:
        return self.scale * np.asarray(self.function(depth))


@dataclass(frozen=True)
class Physics:
    density: Any  # A number, or a function of depth.
    reference: float
    edges: str
    height: Any  # Of the stations: a number, or one for each.
    ground: Array | None = None  # The elevation of each cell, if the body hangs from it.
    scale: float = 1.0  # Of the density, where that is fitted.

    @property
    def _density(self) -> Any:
        return (
            _Scaled(self.density, self.scale)
            if callable(self.density)
            else self.density * self.scale
        )

    def contrasts(self, depths: Array) -> Array:
        return Columns(self._density, self.reference).density(depths)

    def slabs(self, layout: Layout) -> Array:
        """The attraction of a slab in mGal per metre, at depths that such a survey could see."""
        depths = self.reference + np.linspace(0, layout.width / 10, 50)
        return 2 * math.pi * G_MGAL * self.contrasts(depths)

    def slab(self, layout: Layout) -> float:
        return float(max(self.slabs(layout), key=abs))

    def flat(self, axes: list[Array], stations: Array, height: Any) -> Any:
        return self._build((GravityProfile, GravityGrid), axes, stations, height=height)

    def model(self, layout: Layout) -> Any:
        if self.ground is None:
            return self.flat(layout.axes, layout.stations, self.height)
        elevation = self.ground[layout.cell_of(layout.stations)] + self.height
        kinds = DrapedProfile, DrapedGrid
        return self._build(
            kinds, layout.axes, layout.stations, ground=self.ground, elevation=elevation
        )

    def _build(self, kinds: Any, axes: list[Array], stations: Array, **options: Any) -> Any:
        options |= {"reference_depth": self.reference, "edges": self.edges}
        if len(axes) == 1:
            return kinds[0](stations[0], axes[0], self._density, **options)
        return kinds[1](*axes, self._density, stations=stations, **options)
