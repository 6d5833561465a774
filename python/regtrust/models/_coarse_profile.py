"""A profile's Jacobian for long waves alone: cells are merged, and stations interpolated."""

from __future__ import annotations

from functools import cache
from typing import Any

import numpy as np

from regtrust import _core
from regtrust._base.arrays import Array
from regtrust._base.operators import Detail, Operator, sparse_rows

_LEAST_MERGED = 4  # Cells. With fewer, a new tree costs more than its products save.


def with_coarse_forms(J: Operator, targets: Array, sheets: Array, weights: Array) -> Operator:
    """`sheets` has the cells' two edges and their depths."""
    fine, size = J.rough, weights.size
    assert fine is not None

    @cache
    def coarse(merged: int) -> Operator:
        starts = np.arange(0, size, merged)
        counts = np.diff(starts, append=size)
        reductions = zip((np.minimum, np.maximum, np.add), sheets, strict=True)
        wide = np.array([ufunc.reduceat(own, starts) for ufunc, own in reductions])
        wide[2] /= counts
        points, sampler = _fewer(targets, wide[:2].mean(axis=0))
        small = _core.Strip().assemble_on_tree(_core.Tree(points), wide, 1 / counts)
        return Operator(
            J.shape,
            lambda v: sampler @ small.apply(np.add.reduceat(weights * v, starts)),
            lambda w: weights * np.repeat(small.apply_adjoint(sampler.T @ w), counts),
        )

    def rough(detail: Detail) -> Operator:
        merged = int(1 / detail[0]) if len(detail) == 1 else 1
        return coarse(merged) if merged >= _LEAST_MERGED else fine(detail)

    J.rough = rough
    return J


def _fewer(targets: Array, centres: Array) -> tuple[Array, Any]:
    """Stations over these centres and at both ends, and the linear interpolation from them."""
    along, heights = targets[:, np.argsort(targets[0], kind="stable")]
    knots = np.unique(np.clip(np.r_[along[0], centres, along[-1]], along[0], along[-1]))
    places = np.interp(targets[0], knots, np.arange(knots.size))
    left = places.astype(np.intp)
    columns = np.stack([left, np.minimum(left + 1, knots.size - 1)], axis=1)
    sampler = sparse_rows(np.stack([1 + left - places, places - left], axis=1), columns, knots.size)
    return np.array([knots, np.interp(knots, along, heights)]), sampler
