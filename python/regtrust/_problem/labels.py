"""Arrays that carry more than numbers: masks, and xarray's names and coordinates."""

from __future__ import annotations

from typing import Any

import numpy as np


def is_labelled(value: Any) -> bool:
    return hasattr(value, "dims") and hasattr(value, "transpose") and hasattr(value, "indexes")


def aligned(value: Any, like: Any) -> Any:
    """In the order of `like`, if both have the same names; otherwise the very same object."""
    if not (is_labelled(value) and is_labelled(like) and set(value.dims) <= set(like.dims)):
        return value
    for name, own in value.indexes.items():
        wanted = like.indexes.get(name)
        if wanted is None or name not in value.dims or own.equals(wanted):
            continue
        if own.is_unique and own.size == wanted.size and wanted.isin(own).all():
            value = value.sel({name: wanted})
    if value.dims == like.dims:
        return value
    missing = {name: like.sizes[name] for name in like.dims if name not in value.dims}
    return value.expand_dims(missing).transpose(*like.dims)


def mask_of(value: Any) -> Any:
    """False if nothing is masked."""
    masked = isinstance(value, np.ndarray) and type(value) is not np.ndarray
    return np.ma.getmaskarray(value) if masked and np.ma.is_masked(value) else False
