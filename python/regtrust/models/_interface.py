"""What the gravity models of a profile and of a map share."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from regtrust._base.arrays import Array, Shape, choice, finite_array, require, spread
from regtrust.models._axis import cell_edges
from regtrust.models._base import LinearizedModel
from regtrust.models._columns import Columns

REACH = 1e4  # How far extended edges go, in survey lengths.


class Interface(LinearizedModel):
    """A gravity model whose x is depth: at least 0, and by default starting at the reference."""

    _convolutional = True
    _tops: Any = 0.0  # The depth from which x is measured, for each cell.

    def __init__(self, shape: Shape, density: Any, reference_depth: float, edges: str) -> None:
        self._shape = shape
        self._columns = Columns(density, reference_depth, math.prod(shape))
        self._extend = choice(edges, "edges", ("finite", "extend")) == "extend"
        self.x0 = np.full(shape, self._columns.reference)
        self.bounds = (0.0, math.inf)


def cell_limits(centres: Array, reach: float = 0.0) -> Array:
    """The lower and upper limit of each cell, which meet halfway; the outer ones gain `reach`."""
    edges, outward = cell_edges(centres), math.copysign(reach, centres[1] - centres[0])
    edges[[0, -1]] += -outward, outward
    return np.sort([edges[:-1], edges[1:]], axis=0)


def station_heights(height: Any, shape: Shape) -> Array:
    heights = finite_array(spread(height, "height", shape, "the stations"), "height")
    require(heights >= 0, heights, "height", "at least 0, which is the model's top")
    return heights.ravel()
