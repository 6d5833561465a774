"""The gravity of an interface on a map."""

from __future__ import annotations

from typing import Any

import numpy as np

from regtrust import _core
from regtrust._base.arrays import Array, check_dense_fits, finite_array, ordered
from regtrust._base.lazy import lazy
from regtrust._base.operators import Operator
from regtrust.models._columns import G_MGAL
from regtrust.models._interface import REACH, Interface, cell_limits, station_heights
from regtrust.models._lattice import LatticeSum
from regtrust.models._mesh_sum import MeshSum
from regtrust.norms import Grid


class GravityGrid(Interface):
    """The attraction of prisms between `reference_depth` and x, of shape (northing, easting).

    Parameters
    ----------
    easting, northing : array_like
        The cell centres along each axis: at least two, sorted and distinct.
    density : float or callable
        The material above the interface less that below; a number or a function of depth.
    stations : tuple of array_like, optional
        `(easting, northing)` of the data, in one shape. By default they are at the cell centres,
        and have the shape of x.
    height : float or array_like, default 0
        Of the stations above the model's top; a number, or one per station.
    reference_depth : float, default 0
        The depth that gives no anomaly.
    edges : {"finite", "extend"}
        `"extend"` makes the outer cells reach far past the survey.

    Attributes
    ----------
    x0 : ndarray
        The default start of `solve`: `reference_depth` in every cell.
    bounds : tuple
        Its default bounds, which keep depth at least 0.

    Raises
    ------
    TypeError
        If a position, the density, the height or the depth is not numeric.
    ValueError
        If one is not finite, the cells are not sorted, the shapes do not match, `height` or
        `reference_depth` is negative, or `edges` is unknown.

    Notes
    -----
    A large model is summed by FFTs if the steps along each axis are within 2% of their mean, or
    are even but for the rounding of float32. That is good to 1e-5 of the anomaly on even axes.
    Uneven ones add a share of their unevenness: about 1% of it over a deep basin, and 6% over a
    smooth interface that comes within a cell of the stations. On a grid of few rows it can be 15%,
    and over a thinner layer up to all of it.

    Examples
    --------
    A flat layer without edges attracts as Bouguer's slab, 2πGρh:

    >>> import numpy as np
    >>> from regtrust.models import GravityGrid
    >>> easting, northing = np.arange(0, 4000, 500), np.arange(0, 3000, 500)
    >>> model = GravityGrid(easting, northing, density=-400, edges="extend")
    >>> depth = np.full((6, 8), 100)
    >>> print(model(depth).shape, model(depth).mean().round(2))
    (6, 8) -1.68
    >>> model.jacobian(depth).shape, model.linearize(depth).shape
    ((48, 48), (48, 48))
    >>> list(model.solve_defaults)
    ['norm']
    """

    _direct_prisms = 2.2e6  # Up to this many pairs of station and prism level, sum them exactly.

    def __init__(
        self,
        easting: Any,
        northing: Any,
        density: Any,
        *,
        stations: Any = None,
        height: Any = 0,
        reference_depth: float = 0,
        edges: str = "finite",
    ) -> None:
        self._axes = (ordered(easting, "easting"), ordered(northing, "northing"))
        super().__init__((self._axes[1].size, self._axes[0].size), density, reference_depth, edges)
        if stations is None:
            stations = np.meshgrid(*self._axes)
        if not hasattr(stations, "__len__") or len(stations) != 2:
            raise ValueError("stations must be a pair of arrays, (easting, northing)")
        east, north = (np.atleast_1d(finite_array(part, "stations")) for part in stations)
        if east.shape != north.shape:
            raise ValueError(
                f"stations has eastings of shape {east.shape}, northings {north.shape}"
            )
        self._data_shape = east.shape
        self._targets = np.array([east.ravel(), north.ravel(), station_heights(height, east.shape)])
        steps = [float(np.abs(np.diff(axis)).mean()) for axis in self._axes]
        self._cell = min(steps)
        length = max(*map(np.ptp, (*self._axes, east, north)), 1e3) + self._columns.reference
        self._reach = self._extend * REACH * length

    @property
    def solve_defaults(self) -> dict[str, Any]:
        """Defaults for `solve`: `norm` is a `Grid` with the cells' mean steps."""
        steps = [np.abs(np.diff(axis)).mean() for axis in self._axes[::-1]]
        return {"norm": getattr(self, "norm", Grid(steps))}

    @lazy
    def _outlines(self) -> Array:
        east, north = (cell_limits(axis, self._reach) for axis in self._axes)
        return np.vstack([np.tile(east, self._shape[0]), np.repeat(north, self._shape[1], axis=1)])

    @lazy
    def _is_small(self) -> bool:
        pairs = self._targets.shape[1] * self.x0.size
        return pairs * min(self._columns.level_count, 8) <= self._direct_prisms

    @lazy
    def _lattice(self) -> LatticeSum | None:
        if self._is_small:
            return None
        return LatticeSum.fitting(self._axes, self._targets, self._columns, self._reach)

    def _fast_sum_for(self, x: Array) -> LatticeSum | MeshSum | None:
        """The lattice's expansion needs an interface that stays below the stations."""
        usable = x.min() + self._targets[2].min() >= -1e-3 * self._cell and np.isfinite(x.max())
        return self._lattice if usable else None

    def __call__(self, x: Any) -> Array:
        """Predicts the data.

        Parameters
        ----------
        x : array_like
            Depths, of shape (northing, easting) or flattened.

        Returns
        -------
        ndarray
            The anomaly in mGal, in the shape of the stations.

        Raises
        ------
        ValueError
            If x has the wrong shape.
        """
        x = self._flat(x)
        if not np.isfinite(x).all():
            return np.full(self._data_shape, np.nan)
        if fast := self._fast_sum_for(x):
            field = fast.attraction(x)
        else:
            sources, weights = self._columns.stacked(self._outlines, x, self._cell, self._tops)
            field = _core.Prism().integrate(self._targets, sources, weights)
        return G_MGAL * field.reshape(self._data_shape)

    def jacobian(self, x: Any) -> Array:
        """The Jacobian at x, as a dense array.

        Parameters
        ----------
        x : array_like
            Depths, of shape (northing, easting) or flattened.

        Returns
        -------
        ndarray
            Of shape (stations, cells), both flattened, in mGal per metre.

        Raises
        ------
        ValueError
            If x has the wrong shape.
        MemoryError
            If the array would take over half of the machine's memory.
        """
        x = self._flat(x)
        check_dense_fits(self._targets.shape[1], x.size)
        sheets = np.vstack([self._outlines, x + self._tops])
        weights = G_MGAL * self._columns.density(x)
        return _core.Rectangle().assemble(self._targets, sheets, weights)

    def _fast_jacobian(self, x: Array) -> Operator | None:
        fast = self._fast_sum_for(x)
        if fast is None:
            return None
        J = fast.linearize(x, G_MGAL * self._columns.density(x))
        J.dense = lambda: self.jacobian(x)
        return J
