"""The orthonormal cosine transform."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from regtrust import _core
from regtrust._base.arrays import Array, Shape

_WORTH_THREADS = 2**17  # Entries, whose transform takes a millisecond.
# The core transforms many lines side by side, so for a few long ones SciPy is faster.
_FEW_LINES, _LONG = 4, 1024


class Lattice(NamedTuple):
    """A grid of this `shape`, in the middle of a `domain` whose first cosines are `kept`."""

    shape: Shape
    domain: Shape
    kept: Shape

    def planned(self, count: int = 1) -> _core.Cosines | None:
        """The core's transform, if it suits so many grids."""
        longest = max(self.domain)
        if longest > _LONG and count * math.prod(self.domain) < _FEW_LINES * longest:
            return None
        return _planned(self)

    def analyze(self, v: Array) -> Array:
        """The modes of the flattened grids on the last axis."""
        count = math.prod(v.shape[:-1])
        if cosines := self.planned(count):
            return cosines.analyze(v).reshape(*v.shape[:-1], -1)
        grids = np.zeros((count, *self.domain))
        grids[_middle(self.shape, self.domain)] = v.reshape(count, *self.shape)
        return _by_scipy("dctn", grids)[self._first].reshape(*v.shape[:-1], -1)

    def synthesize(self, u: Array) -> Array:
        """The adjoint of `analyze`."""
        count = math.prod(u.shape[:-1])
        if cosines := self.planned(count):
            return cosines.synthesize(u).reshape(*u.shape[:-1], -1)
        modes = np.zeros((count, *self.domain))
        modes[self._first] = u.reshape(count, *self.kept)
        grids = _by_scipy("idctn", modes)
        return grids[_middle(self.shape, self.domain)].reshape(*u.shape[:-1], -1)

    @property
    def _first(self) -> Any:
        return (..., *map(slice, self.kept))


@lru_cache(maxsize=32)
def _planned(lattice: Lattice) -> _core.Cosines | None:
    return _core.Cosines(*lattice) if all(map(_core.is_transformable, lattice.domain)) else None


def cosine_transform(grids: Array, dimensions: int, inverse: bool = False) -> Array:
    """Over the last axes."""
    whole = Lattice(*[grids.shape[grids.ndim - dimensions :] or (1,)] * 3)
    rows = grids.reshape(-1, math.prod(whole.shape))
    return (whole.synthesize if inverse else whole.analyze)(rows).reshape(grids.shape)


def fast_size(least: float) -> int:
    """The next length with no prime factor above 5, for which FFTs are fast."""
    size = math.ceil(least)
    while 30**30 % size:  # Any such length divides 2³⁰·3³⁰·5³⁰.
        size += 1
    return size


def _middle(shape: Shape, domain: Shape) -> Any:
    return (..., *(slice((N - n) // 2, (N + n) // 2) for n, N in zip(shape, domain, strict=True)))


def _by_scipy(name: str, grids: Array) -> Array:
    import scipy.fft

    workers, axes = _core.thread_count() if grids.size > _WORTH_THREADS else 1, range(1, grids.ndim)
    transform = getattr(scipy.fft, name)
    return transform(grids, axes=axes, norm="ortho", workers=workers, overwrite_x=True)


def cosine_matrix(size: int, domain: int, count: int) -> Array:
    """The first cosines of the domain as columns, at the points in its middle."""
    places = np.arange(size) + (domain - size) // 2 + 0.5
    matrix = math.sqrt(2 / domain) * np.cos(np.pi / domain * np.outer(places, np.arange(count)))
    matrix[:, 0] /= math.sqrt(2)
    return matrix
