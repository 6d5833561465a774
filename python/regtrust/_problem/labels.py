"""Arrays that carry more than numbers: masks, and xarray's names and coordinates."""

from __future__ import annotations

from typing import Any

import numpy as np

from regtrust._base.arrays import Array

_SAME = 0.01  # Of the least spacing. Coordinates in 32 bits, or written to a file, differ by less.


def is_labelled(value: Any) -> bool:
    return hasattr(value, "dims") and hasattr(value, "transpose") and hasattr(value, "indexes")


def aligned(value: Any, like: Any) -> Any:
    """In the order of `like`, if both have the same names; otherwise the very same object."""
    if not (is_labelled(value) and is_labelled(like)):
        return value
    if not set(value.dims) <= set(like.dims):
        pairs = zip(value.dims[::-1], like.dims[::-1], strict=False)
        if any(own != other and own in like.dims for own, other in pairs):
            raise ValueError(
                f"the dimensions are {value.dims} in one array and {like.dims} in another; give "
                "them the same names, or pass plain arrays"
            )
        return value
    for name, own in value.indexes.items():
        wanted = like.indexes.get(name)
        if name in value.dims and wanted is not None and not own.equals(wanted):
            order = _order(name, own, wanted)
            value = value if order is None else value.isel({name: order})
    if value.dims == like.dims:
        return value
    missing = {name: like.sizes[name] for name in like.dims if name not in value.dims}
    return value.expand_dims(missing).transpose(*like.dims)


def _order(name: str, own: Any, wanted: Any) -> Array | None:
    """Where each wanted label is. None if they pair by position, as after a change of unit."""
    if not (own.is_unique and wanted.is_unique and own.size == wanted.size > 1):
        return None
    ranks = own.argsort()
    if own.dtype.kind in "fiu" and wanted.dtype.kind in "fiu":
        ordered = own[ranks].astype(float)
        tolerance = _SAME * np.diff([ordered, np.sort(wanted)]).min()
        found = ordered.get_indexer(wanted.astype(float), "nearest", tolerance=tolerance)
    else:
        found = own[ranks].get_indexer(wanted)
    order = np.where(found < 0, -1, ranks[found])
    places = np.arange(order.size)
    if (found >= 0).all():
        return None if (order == places).all() else order
    shifted = ((found >= 0) & (order != places)).mean() > 1 / 2
    if shifted or (ranks != wanted.argsort()).any():
        raise ValueError(
            f"the coordinate {name!r} runs from {own[0]} to {own[-1]} in one array, and from "
            f"{wanted[0]} to {wanted[-1]} in another; make them agree, or pass plain arrays"
        )
    return None


def mask_of(value: Any) -> Any:
    """False if nothing is masked."""
    if isinstance(value, list | tuple) and value and isinstance(value[0], np.ndarray | list):
        masks = list(map(mask_of, value))
        if all(own is False for own in masks):
            return False
        return np.array([np.broadcast_to(own, np.shape(value[0])) for own in masks])
    masked = isinstance(value, np.ndarray) and type(value) is not np.ndarray
    return np.ma.getmaskarray(value) if masked and np.ma.is_masked(value) else False
