"""Where consecutive parts lie, and labels without gaps."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import accumulate, pairwise

import numpy as np

from regtrust._base.arrays import Array


def consecutive(sizes: Iterable[int]) -> list[slice]:
    return [slice(*ends) for ends in pairwise(accumulate(sizes, initial=0))]


def renumbered(labels: Array) -> Array:
    """From 0, in the same order and without gaps. Unlike `numpy.unique`, it does not sort."""
    return (np.cumsum(np.bincount(labels.ravel()) > 0) - 1)[labels]
