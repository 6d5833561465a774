"""Norms as Gaussian priors, a file each, and the prior that a `norm` argument stands for."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import lru_cache
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from regtrust._base.arrays import Array, Shape
from regtrust._priors.base import Gaussian, Prior
from regtrust._priors.compound import Stacked
from regtrust._priors.cosines import MaternGrid, SobolevGrid, StretchedGrid
from regtrust._priors.covariance import Known
from regtrust._priors.matrix import Factored
from regtrust._priors.mesh import Scattered
from regtrust._priors.parameters import MOST_PARAMETERS, Parameters
from regtrust._priors.product import Product
from regtrust.norms import _KINDS, Blocks, Covariance, Grid, Mesh, Sobolev

_ORDERS = {"l2": 0, "h1": 1, "h2": 2}
_CACHED_SIZE = 2**14  # Small problems come in bulk; a large basis is not worth its memory.
_AXIS_BAND_RATIO = 2.0  # Bands multiply across the axes of a product, so each has only a few.
_meshes: WeakKeyDictionary[Mesh, Scattered] = WeakKeyDictionary()


def kinds(norm: Any) -> Iterator[str]:
    """The kind that each part of the norm asks for, of those that are left to the data."""
    if isinstance(norm, Blocks):
        for block in norm._blocks:
            yield from kinds(block[1] if isinstance(block, tuple) else block)
    elif isinstance(norm, Grid | Mesh):
        yield norm.kind
    elif isinstance(norm, Sobolev) and norm.order is None:
        yield "smooth"
    elif isinstance(norm, str) and norm in _KINDS:
        yield norm


def is_chosen(norm: Any) -> bool:
    """Whether the norm, or a part of it, is left to the data."""
    return any(kinds(norm))


def reweighted(norm: Any) -> str | None:
    """A kind that the norm insists on, and that is not quadratic."""
    return next((kind for kind in kinds(norm) if kind in ("blocky", "sparse")), None)


def is_open(norm: Any) -> bool:
    """Whether the user has said nothing that makes x a field, and not a list of parameters."""
    described = isinstance(norm, Blocks | Mesh) or not is_chosen(norm)
    return not described and set(kinds(norm)) <= {"auto", "smooth"}


def least_spread(*norms: Any) -> float | None:
    """The first that any of them names."""
    return next((own.spread for own in norms if isinstance(own, Sobolev) and own.spread), None)


def build_prior(
    norm: Any, shape: Shape, units: Array | None = None, *, spectral: bool = False
) -> Prior:
    """With `spectral` it is for a posterior, and not a measure of steps. Even L2 is then held in
    cosines, in which a large problem is preconditioned.

    The solver measures each entry of x in these `units`, which only a covariance needs to know.
    """
    size = math.prod(shape)
    if isinstance(norm, str):
        if norm in _KINDS:
            return _on_grid(MaternGrid, shape, (1.0,) * len(shape), norm)
        if norm not in _ORDERS:
            raise ValueError(f"norm must be one of {[*_KINDS, *_ORDERS]} or a matrix, not {norm!r}")
        norm = Sobolev(_ORDERS[norm])
    if isinstance(norm, Sobolev):
        if norm.order == 0 and not spectral:
            return plain(size).prior
        steps = norm.spacing or (1.0,)
        if len(steps) not in (1, len(shape)):
            raise ValueError(f"norm has {len(steps)} spacings, but x has shape {shape}")
        steps = steps * len(shape) if len(steps) == 1 else steps
        if norm.order is None:
            return _on_grid(MaternGrid, shape, steps, "smooth")
        return _on_grid(SobolevGrid, shape, steps, norm.order)
    if isinstance(norm, Grid):
        return _grid(norm, shape)
    if isinstance(norm, Mesh):
        return _mesh(norm, shape)
    if isinstance(norm, Covariance):
        return Known(norm, size, units)
    if isinstance(norm, Blocks):
        return _blocks(norm, shape, units, spectral)
    return Factored(norm, size, free=spectral)


def plain(size: int) -> Gaussian:
    """The L2 norm."""
    return _cached(Prior, size).first() if size <= _CACHED_SIZE else Prior(size).first()


@lru_cache(maxsize=16)
def _cached(family: Any, *arguments: Any) -> Prior:
    return family(*arguments)


def _on_grid(family: Any, shape: Shape, *arguments: Any) -> Prior:
    if (size := math.prod(shape)) == 1:
        return Prior(1)
    return _cached(family, shape, *arguments) if size <= _CACHED_SIZE else family(shape, *arguments)


def _grid(norm: Grid, shape: Shape) -> Prior:
    axes = norm._axes(shape)
    if not any(map(np.ndim, axes)):
        family = StretchedGrid if np.count_nonzero(np.array(shape) > 1) > 1 else MaternGrid
        return _on_grid(family, shape, axes, norm.kind)
    lines = [
        Scattered(Mesh(own, kind=norm.kind)) if np.ndim(own) else _axis(n)
        for own, n in zip(axes, shape, strict=True)
        if n > 1
    ]
    return lines[0] if len(lines) == 1 else Product(lines, norm.kind)


def _axis(size: int) -> Prior:
    return _on_grid(MaternGrid, (size,), (1.0,), "smooth", _AXIS_BAND_RATIO)


def _mesh(norm: Mesh, shape: Shape) -> Prior:
    if shape[:1] != (len(norm.points),):
        raise ValueError(f"the mesh has {len(norm.points)} points, but x has shape {shape}")
    if norm not in _meshes:
        _meshes[norm] = Scattered(norm)
    further = [_axis(n) for n in shape[1:] if n > 1]
    return Product([_meshes[norm], *further], norm.kind) if further else _meshes[norm]


def _blocks(norm: Blocks, shape: Shape, units: Array | None, spectral: bool) -> Prior:
    parts, size = norm._parts(shape), math.prod(shape)
    ends = np.cumsum([math.prod(part) for part, _ in parts])
    if ends[-1] != size:
        raise ValueError(f"norm has blocks of {ends[-1]} entries in all, but x has {size}")
    priors = []
    for (part, own), end in zip(parts, ends, strict=True):
        within = None if units is None else units[end - math.prod(part) : end]
        named = isinstance(own, str | Sobolev)  # L2 must first be seen for what it is.
        prior = build_prior(own, part, within, spectral=spectral and not named)
        if prior.identity and prior.size <= MOST_PARAMETERS:
            prior = Parameters(prior.size)
        elif prior.identity and spectral:
            prior = build_prior(own, part, spectral=True)
        priors.append(prior)
    return Stacked(priors)
