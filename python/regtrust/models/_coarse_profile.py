"""A regular profile's Jacobian for long waves alone, on merged cells with a station over each."""

from __future__ import annotations

from functools import cache

import numpy as np

from regtrust import _core
from regtrust._base.arrays import Array
from regtrust._base.operators import Detail, Operator, sparse_rows

_LEAST_MERGED = 4  # Cells. With fewer, a new tree costs more than its products save.


def with_coarse_forms(J: Operator, targets: Array, sheets: Array, weights: Array) -> Operator:
    """`sheets` has the cells' two edges and their depths, and `targets` a station over each."""
    fine, size = J.rough, weights.size
    assert fine is not None

    @cache
    def coarse(merged: int) -> Operator:
        starts = np.arange(0, size, merged)
        counts = np.diff(starts, append=size)
        reductions = zip((np.minimum, np.maximum, np.add), sheets, strict=True)
        wide = np.array([ufunc.reduceat(own, starts) for ufunc, own in reductions])
        wide[2] /= counts
        knots = np.unique(np.r_[0, starts + (counts - 1) / 2, size - 1])
        points = np.array([np.interp(knots, np.arange(size), own) for own in targets])
        small = _core.Strip().assemble_on_tree(_core.Tree(points), wide, 1 / counts)
        places = np.interp(np.arange(size), knots, np.arange(knots.size))[:, None]
        columns = np.minimum(places.astype(np.intp), knots.size - 2) + np.arange(2)
        sampler = sparse_rows(1 - np.abs(places - columns), columns, knots.size)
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
