"""The orthonormal cosine transform."""

from __future__ import annotations

import math

import numpy as np

from regtrust import _core
from regtrust._base.arrays import Array

_WORTH_THREADS = 2**17  # Entries, whose transform takes a millisecond.


def cosine_transform(
    grids: Array, dimensions: int, inverse: bool = False, overwrite: bool = False
) -> Array:
    """Over the last axes."""
    import scipy.fft

    workers = _core.thread_count() if grids.size > _WORTH_THREADS else 1
    transform, axes = scipy.fft.idctn if inverse else scipy.fft.dctn, range(-dimensions, 0)
    return transform(grids, axes=axes, norm="ortho", workers=workers, overwrite_x=overwrite)


def cosine_matrix(size: int, domain: int, count: int) -> Array:
    """The first cosines of the domain as columns, at the points in its middle."""
    places = np.arange(size) + (domain - size) // 2 + 0.5
    matrix = math.sqrt(2 / domain) * np.cos(np.pi / domain * np.outer(places, np.arange(count)))
    matrix[:, 0] /= math.sqrt(2)
    return matrix
