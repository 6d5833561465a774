"""Which soundings constrain each other."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from regtrust._base.arrays import Array
from regtrust._base.graph import Graph
from regtrust._base.lazy import lazy

_SAME_PLACE = 0.01  # Metres. Triangles cannot be formed of points that differ only by rounding.
# Of the usual link. A receiver repeats its fix while the meter moves on, so no link is as short
# as it may seem.
_SHORTEST = 0.5


@dataclass(frozen=True)
class Links:
    size: int
    pairs: Array
    lengths: Array
    usual: float  # Length.

    @classmethod
    def between(cls, points: Array) -> Links:
        """Of soundings with no third between them. Those without a position get none.

        Repeats at one place hang from the first of them.
        """
        placed = np.flatnonzero(np.isfinite(points).all(axis=1))
        cells = np.rint((points[placed] - points[placed[:1]]) / _SAME_PLACE)
        places, first, group = np.unique(cells, return_index=True, return_inverse=True, axis=0)
        repeats = np.column_stack([first[group.ravel()], np.arange(placed.size)])
        repeats = repeats[repeats[:, 0] != repeats[:, 1]]
        apart = first[Graph.of_points(places, None).pairs] if len(places) > 1 else repeats[:0]
        pairs = np.ascontiguousarray(placed[np.vstack([apart, repeats])])
        lengths = np.linalg.norm(points[pairs[:, 0]] - points[pairs[:, 1]], axis=1)
        usual = np.median(lengths[: len(apart)]) if len(apart) else 1.0
        return cls(len(points), pairs, np.maximum(lengths, _SHORTEST * usual), float(usual))

    @lazy
    def differences(self) -> Any:
        """A sparse matrix, from a value at each sounding to one across each link."""
        count = len(self.pairs)
        entries = (np.tile([1.0, -1.0], count), self.pairs.ravel(), 2 * np.arange(count + 1))
        return csr_array(entries, shape=(count, self.size))

    def at_soundings(self, values: Array) -> Array:
        """The sum over the links of each."""
        return np.bincount(self.pairs.ravel(), values.repeat(2), self.size)
