"""The orthonormal cosine transform."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import Any

import numpy as np

from regtrust import _core
from regtrust._base.arrays import Array, Shape

_WORTH_THREADS = 2**17  # Entries, whose transform takes a millisecond.
# The core transforms many lines side by side, so for a few long ones SciPy is faster.
_FEW_LINES, _LONG = 4, 1024


@lru_cache(maxsize=16)
def _planned(shape: Shape, domain: Shape) -> _core.Cosines | None:
    return _core.Cosines(shape, domain) if all(map(_core.is_transformable, domain)) else None


def planned_cosines(shape: Shape, domain: Shape, count: int = 1) -> _core.Cosines | None:
    """The core's transform, if it suits so many grids."""
    if max(domain) > _LONG and count * math.prod(domain) < _FEW_LINES * max(domain):
        return None
    return _planned(shape, domain)


def to_cosines(values: Array, shape: Shape, domain: Shape) -> Array:
    """A row of modes for each grid of this shape, which lies among zeros amid the domain."""
    count = values.size // math.prod(shape)
    if cosines := planned_cosines(shape, domain, count):
        return cosines.analyze(values)
    grids = np.zeros((count, *domain))
    grids[_middle(shape, domain)] = values.reshape(count, *shape)
    return _by_scipy("dctn", grids, overwrite=True).reshape(count, -1)


def from_cosines(modes: Array, shape: Shape, domain: Shape) -> Array:
    """The adjoint of `to_cosines`."""
    count = modes.size // math.prod(domain)
    if cosines := planned_cosines(shape, domain, count):
        return cosines.synthesize(modes)
    grids = _by_scipy("idctn", modes.reshape(count, *domain), overwrite=False)
    return grids[_middle(shape, domain)].reshape(count, -1)


def cosine_transform(grids: Array, dimensions: int, inverse: bool = False) -> Array:
    """Over the last axes."""
    shape = grids.shape[grids.ndim - dimensions :] or (1,)
    return (from_cosines if inverse else to_cosines)(grids, shape, shape).reshape(grids.shape)


def _middle(shape: Shape, domain: Shape) -> Any:
    return (..., *(slice((N - n) // 2, (N + n) // 2) for n, N in zip(shape, domain, strict=True)))


def _by_scipy(name: str, grids: Array, overwrite: bool) -> Array:
    import scipy.fft

    workers, axes = _core.thread_count() if grids.size > _WORTH_THREADS else 1, range(1, grids.ndim)
    transform = getattr(scipy.fft, name)
    return transform(grids, axes=axes, norm="ortho", workers=workers, overwrite_x=overwrite)


def cosine_matrix(size: int, domain: int, count: int) -> Array:
    """The first cosines of the domain as columns, at the points in its middle."""
    places = np.arange(size) + (domain - size) // 2 + 0.5
    matrix = math.sqrt(2 / domain) * np.cos(np.pi / domain * np.outer(places, np.arange(count)))
    matrix[:, 0] /= math.sqrt(2)
    return matrix
