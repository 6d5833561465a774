"""Norms as Gaussian priors, a file each, and the prior that a `norm` argument stands for."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import Any

from regtrust._base.arrays import Shape
from regtrust._priors.base import Prior
from regtrust._priors.compound import Stacked
from regtrust._priors.cosines import Cosines
from regtrust._priors.matrix import Factored
from regtrust._priors.parameters import MOST_PARAMETERS, Parameters
from regtrust.norms import Blocks, Sobolev

_ORDERS = {"l2": 0, "h1": 1, "h2": 2, "auto": None}
_CACHED_SIZE = 2**14  # Small problems come in bulk; a large basis is not worth its memory.
_small_cosines = lru_cache(maxsize=8)(Cosines)


def is_chosen(norm: Any) -> bool:
    """Whether the norm, or a part of it, is left to the data."""
    if isinstance(norm, Blocks):
        return any(is_chosen(b[1] if isinstance(b, tuple) else b) for b in norm._blocks)
    return norm == "auto" if isinstance(norm, str) else getattr(norm, "order", 0) is None


def build_prior(norm: Any, shape: Shape, *, spectral: bool = False) -> Prior:
    """With `spectral`, even L2 is held in cosines, in which a large problem is preconditioned."""
    size = math.prod(shape)
    if isinstance(norm, str):
        if norm not in _ORDERS:
            raise ValueError(f"norm must be one of {list(_ORDERS)} or a matrix, not {norm!r}")
        norm = Sobolev(_ORDERS[norm])
    if isinstance(norm, Sobolev):
        if size == 1 or (norm.order == 0 and not spectral):
            return Prior(size)
        return (_small_cosines if size <= _CACHED_SIZE else Cosines)(
            shape, norm.order, norm.spacing
        )
    if isinstance(norm, Blocks):
        parts = norm._parts(shape)
        total = sum(math.prod(part) for part, _ in parts)
        if total != size:
            raise ValueError(f"norm has blocks of {total} entries in all, but x has {size}")
        return Stacked([_block(own, part, spectral) for part, own in parts])
    return Factored(norm, size)


def _block(norm: Any, shape: Shape, spectral: bool) -> Prior:
    prior = build_prior(norm, shape)
    if prior.identity and prior.size <= MOST_PARAMETERS:
        return Parameters(prior.size)
    return build_prior(norm, shape, spectral=True) if prior.identity and spectral else prior
