"""Gravity models that hang from real ground. Their x is the depth below it."""

from __future__ import annotations

from typing import Any

import numpy as np

from regtrust._base.arrays import Array
from regtrust._base.lazy import lazy
from regtrust.models._gravity_grid import GravityGrid
from regtrust.models._gravity_profile import GravityProfile
from regtrust.models._mesh_sum import MeshSum


class _Draped:
    """`ground` is the elevation of each cell, and `elevation` that of each station."""

    _targets: Array

    def __init__(self, *arguments: Any, ground: Array, elevation: Array, **options: Any) -> None:
        super().__init__(*arguments, **options)
        datum = float(np.mean(ground))
        self._tops, self._targets[-1] = datum - np.ravel(ground), np.ravel(elevation) - datum


class DrapedProfile(_Draped, GravityProfile):
    """The tree takes stations on any side of a source."""


class DrapedGrid(_Draped, GravityGrid):
    """On axes that rise evenly. The flat model's expansion needs every station above every cell."""

    _direct_prisms = 4e7  # Measured: its fast sum pays later than the flat model's.

    @lazy
    def _mesh_sum(self) -> MeshSum:
        return MeshSum(self._axes, self._targets, self._tops, self._columns, self._reach)

    def _fast_sum_for(self, x: Array) -> MeshSum | None:
        return None if self._is_small else self._mesh_sum
