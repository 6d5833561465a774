"""Which directions of x a Jacobian resolves, given the errors of its columns."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from regtrust import _core
from regtrust._base.arrays import Array

FULL_ACCURACY = 1e-14  # Of exact columns, and of the SVD that is taken of them.
_FEW = 16  # Columns. Up to here, LAPACK spends most of its time setting out.
_WORST = 1e-4  # A noisy model still separates parameters, if not so well that a bound can prove it.


class Resolved(NamedTuple):
    """The SVD of J with columns of unit length, less the directions that only its errors show."""

    U: Array
    values: Array
    Vt: Array
    sizes: Array  # Of the columns; infinite for one of zeros.
    unseen: Array  # The other rows of Vt.
    errors: Array  # Relative, of the columns.

    @classmethod
    def of(cls, J: Array, errors: Array) -> Resolved:
        U, values, Vt, sizes = _unit_svd(J)
        floor = FULL_ACCURACY * values[0] if values.size else 0.0
        # Usually every direction is seen.
        if values.size and values[-1] > min(10 * max(errors.tolist()), _WORST) + floor:
            return cls(U, values, Vt, sizes, Vt[:0], errors.copy())
        seen = values > np.linalg.norm(Vt * np.minimum(10 * errors, _WORST), axis=1) + floor
        return cls(U[:, seen], values[seen], Vt[seen], sizes, Vt[~seen], errors.copy())

    @property
    def doubt(self) -> float:
        """The largest share of a singular value that may be error."""
        return float((np.linalg.norm(self.Vt * self.errors, axis=1) / self.values).max(initial=0))

    @property
    def inverse(self) -> Array:
        """The x that gives each column of U."""
        return self.Vt / self.values[:, None] / self.sizes

    @property
    def effects(self) -> Array:
        """What an x gives along each column of U."""
        return self.Vt * self.values[:, None] * np.where(self.sizes < np.inf, self.sizes, 0)


def _unit_svd(J: Array) -> tuple[Array, Array, Array, Array]:
    if 0 < J.shape[1] <= min(_FEW, len(J)):
        return _core.unit_svd(J)
    sizes = np.linalg.norm(J, axis=0)
    sizes = np.where(sizes > 0, sizes, np.inf)
    return *np.linalg.svd(J / sizes, full_matrices=False), sizes
