"""The gravity of an interface along a profile."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from regtrust import _core
from regtrust._base.arrays import Array, check_dense_fits, finite_vector, ordered
from regtrust._base.operators import Operator, from_tree
from regtrust.models._base import DIRECT_ENTRIES
from regtrust.models._columns import G_MGAL, REACH, Interface, cell_limits, station_heights


class GravityProfile(Interface):
    """The attraction of 2-D columns between `reference_depth` and x, the depth at `cells`.

    Parameters
    ----------
    stations, cells : positions along the profile. Cells meet halfway between their centres.
    density : the material above the interface less that below; a number or a function of depth.
    height : of the stations above the model's top; a number, or one per station.
    edges : ``"finite"``, or ``"extend"`` for outer cells that reach far past the survey.
    """

    def __init__(
        self,
        stations: Any,
        cells: Any,
        density: Any,
        *,
        height: Any = 0,
        reference_depth: float = 0,
        edges: str = "finite",
    ) -> None:
        stations, cells = finite_vector(stations, "stations"), ordered(cells, "cells")
        super().__init__(cells.shape, density, reference_depth, edges)
        self._targets = np.array([stations, station_heights(height, stations.shape)])
        length = np.ptp(np.concatenate([stations, cells])) + self._columns.reference
        self._outlines = cell_limits(cells, self._extend * REACH * max(length, 1e3))
        self._cell = float(np.abs(np.diff(cells)).min())
        self._direct = stations.size * cells.size <= DIRECT_ENTRIES

    @cached_property
    def _tree(self) -> _core.Tree:
        return _core.Tree(self._targets)

    @cached_property
    def _top(self) -> Array:
        """The reference level's part for a constant density. Being shallow, it is the dear one."""
        return self._level(np.full(self._shape, self._columns.reference))

    def _level(self, depths: Array) -> Array:
        return _core.Column().integrate_on_tree(self._tree, *self._sheets(depths))

    def __call__(self, x: Any) -> Array:
        x = self._flat(x)
        if not self._direct and self._columns.constant is not None:
            return self._level(x) - self._top
        sources, weights = self._columns.stacked(self._outlines, x, self._cell, self._tops)
        if self._direct:
            return 2 * G_MGAL * _core.Column().integrate(self._targets, sources, weights)
        return 2 * G_MGAL * _core.Column().integrate_on_tree(self._tree, sources, weights)

    def jacobian(self, x: Any) -> Array:
        check_dense_fits(self._targets.shape[1], self._shape[0])
        return _core.Strip().assemble(self._targets, *self._sheets(self._flat(x)))

    def _sheets(self, x: Array) -> tuple[Array, Array]:
        return np.vstack([self._outlines, x + self._tops]), 2 * G_MGAL * self._columns.density(x)

    def _fast_jacobian(self, x: Array) -> Operator | None:
        if self._direct:
            return None
        J = _core.Strip().assemble_on_tree(self._tree, *self._sheets(x))
        return from_tree(J, (self._targets.shape[1], x.size), lambda: self.jacobian(x))
