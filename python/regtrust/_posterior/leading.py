"""The modes that a linear solve must iterate on, which under a smooth prior are few.

Let λ be a mode's data term over its prior term. The sum of λ over a set of modes bounds the largest
eigenvalue among them, however the data's sensitivity varies from place to place. Where that sum is
small, the prior alone gives their part of a solution from the force that the others leave on them.
So only the first cosines along each axis are iterated on. The others act back on those only if they
move far more than the prior expects, as from a rough x.
"""

from __future__ import annotations

import math
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from regtrust._base.arrays import Array
from regtrust._priors.base import Prior
from regtrust._priors.cosines import FirstCosines

_LEFT_OUT = 0.1  # The sum of λ. It is spread over thousands of modes, unless a datum sees them all.
_WORTHWHILE = 0.5  # Of the modes. With more, the others' own products cost what is saved.
_FEWEST = 4000  # Modes. With fewer, the time goes to the calls, and not to their lengths.


class Leading(NamedTuple):
    prior: Prior  # With those modes alone.
    modes: Any  # Their places among all.
    diagonal: Array  # It stands for BᵀJᵀJB, in all modes.

    @property
    def partial(self) -> bool:
        return not isinstance(self.modes, slice)

    def places(self, modes: Array) -> Array:
        """Of some of the prior's modes, among the leading ones."""
        return np.searchsorted(self.modes, modes) if self.partial else modes


def leading(prior: Prior, diagonal: Array, precisions: Array, needed: Array, held: bool) -> Leading:
    """The modes `needed` are among those found.

    If x is `held` by constraints, those act like data that see every mode as well as the first.
    """
    whole = Leading(prior, slice(None), diagonal)
    if prior.lattice is None or prior.modes < _FEWEST:
        return whole
    lattice, ratios = prior.lattice, (diagonal.max() if held else diagonal) / precisions
    wanted, places = _extents(ratios.reshape(lattice.kept)), np.unravel_index(needed, lattice.kept)
    kept = tuple(max(n, int(own.max(initial=0)) + 1) for n, own in zip(wanted, places, strict=True))
    if math.prod(kept) > _WORTHWHILE * prior.modes:
        return whole
    strides = np.cumprod((1, *lattice.kept[:0:-1]))[::-1]
    modes = reduce(np.add.outer, map(np.multiply, map(np.arange, kept), strides)).ravel()
    return Leading(FirstCosines(lattice._replace(kept=kept)), modes, diagonal)


def _extents(ratios: Array) -> list[int]:
    """Along each axis, how many modes leave no more than its share of what may be left out."""
    axes = range(ratios.ndim)
    tails = (ratios.sum(tuple(k for k in axes if k != axis))[::-1].cumsum() for axis in axes)
    return [max(int(np.count_nonzero(own > _LEFT_OUT / ratios.ndim)), 1) for own in tails]
