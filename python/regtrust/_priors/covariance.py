"""The prior that a user knows, scale included."""

from __future__ import annotations

import numpy as np

from regtrust._base.arrays import Array
from regtrust._priors.base import Prior
from regtrust.norms import Covariance

_RANGE = 1e-16  # Of the eigenvalues: lower ones are rounding, and this keeps B invertible.


class Known(Prior):
    """B is a root of the covariance, for an x that is measured in these `units`."""

    identity = in_one_unit = False
    absolute = known = True

    def __init__(self, norm: Covariance, size: int, units: Array | None) -> None:
        if len(norm.matrix) != size:
            raise ValueError(
                f"the covariance has shape {norm.matrix.shape}, but x has {size} entries"
            )
        super().__init__(size)
        self._vectors, values = norm._vectors, norm._values
        self._roots = np.sqrt(np.maximum(values, _RANGE * values[-1]))
        self._deviations = norm._deviations if units is None else norm._deviations / units

    def synthesize(self, u: Array) -> Array:
        return (u * self._roots) @ self._vectors.T * self._deviations

    def analyze(self, v: Array) -> Array:
        return (v * self._deviations) @ self._vectors * self._roots

    def coordinates(self, v: Array) -> Array:
        sizes = np.where(self._deviations > 0, self._deviations, np.inf)
        return (v / sizes) @ self._vectors / self._roots

    def smooths(self, key: object) -> bool:
        return True
