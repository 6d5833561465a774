"""Which directions of x a Jacobian resolves, given the errors of its columns."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from regtrust._base.arrays import Array

FULL_ACCURACY = 1e-14  # Of exact columns, and of the SVD that is taken of them.
_WORST = 1e-4  # A noisy model still separates parameters, if not so well that a bound can prove it.


class Resolved(NamedTuple):
    """The SVD of J with columns of unit length, less the directions that only its errors show."""

    U: Array
    values: Array
    Vt: Array
    sizes: Array  # Of the columns; infinite for one of zeros.
    unseen: Array  # The other rows of Vt.
    doubt: float  # The largest share of a singular value that may be error.

    @classmethod
    def of(cls, J: Array, errors: Any) -> Resolved:
        sizes = np.linalg.norm(J, axis=0)
        sizes = np.where(sizes > 0, sizes, np.inf)
        U, values, Vt = np.linalg.svd(J / sizes, full_matrices=False)
        floor = FULL_ACCURACY * values.max(initial=0)
        seen = values > np.linalg.norm(Vt * np.minimum(10 * errors, _WORST), axis=1) + floor
        doubt = (np.linalg.norm(Vt * errors, axis=1)[seen] / values[seen]).max(initial=0)
        return cls(U[:, seen], values[seen], Vt[seen], sizes, Vt[~seen], float(doubt))

    @property
    def inverse(self) -> Array:
        """The x that gives each column of U."""
        return self.Vt / self.values[:, None] / self.sizes

    @property
    def effects(self) -> Array:
        """What an x gives along each column of U."""
        return self.Vt * self.values[:, None] * np.where(self.sizes < np.inf, self.sizes, 0)
