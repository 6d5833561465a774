"""A norm as a Gaussian prior, the form that the methods compute with.

A norm is held as x − reference = Bu, with a variance c for each mode of the basis B, so that its
square is Σ uᵢ²/cᵢ. A `Prior` is a family of such variances on one basis, each named by a key. Its
modes come in bands, and its members differ only by a factor on each band.
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from regtrust._base.arrays import Array, Shape

Keys = tuple[Any, ...]

# Scores are −2 log likelihood. This gap is the 99.9% point of χ² with one degree of freedom.
DECISIVE = 10.83


class Lattice(NamedTuple):
    """A part of x on a grid of this `shape`, in the middle of the `domain` of its cosines."""

    entries: slice
    modes: slice
    shape: Shape
    domain: Shape


class Prior:
    """The plain L2 norm, and the interface of the others. Transforms act on the last axis."""

    start: Hashable = None
    identity = True  # B is.
    in_one_unit = True  # The entries of x can be compared as they are.
    base: Array | None = None  # The variances that the factors multiply, unless all are 1.

    def __init__(self, size: int) -> None:
        self.size = self.modes = size

    def synthesize(self, u: Array) -> Array:
        """Bu"""
        return u

    def analyze(self, v: Array) -> Array:
        """Bᵀv"""
        return v

    def coordinates(self, v: Array) -> Array:
        """A u with Bu = v."""
        return self.analyze(v)

    @cached_property
    def bands(self) -> Array:
        """Each mode's band, counted from 0."""
        return np.zeros(self.modes, dtype=np.intp)

    @cached_property
    def band_sizes(self) -> Array:
        return np.bincount(self.bands)

    @cached_property
    def band_shares(self) -> Array:
        """Times the factors, this is the mean variance of the modes."""
        return np.bincount(self.bands, self.base) / self.modes

    def rivals(self, key: Any) -> Keys:
        """The members to compare with this one, and itself."""
        return (key,)

    def factors(self, keys: Keys, effects: Array | None) -> Array:
        """A row for each key, and a column for each band.

        `effects` is each band's Σ‖J·mode‖²·base, by which a family that is not `in_one_unit`
        measures its parts; without it they are taken as they are.
        """
        return np.ones((len(keys), self.band_sizes.size))

    def charges(self, keys: Keys) -> Array:
        """How much likelier than the others each member must be, to be chosen."""
        return np.zeros(len(keys))

    def smooths(self, key: Any) -> bool:
        """Whether this member ties entries of x to each other."""
        return False

    def is_rough(self, key: Any) -> bool:
        """Whether this member is rougher in kind than the one to start from."""
        return False

    def lattices(self) -> Iterator[Lattice]:
        return iter(())

    def first(self) -> Gaussian:
        return Gaussian(self, self.start, self.factors((self.start,), None)[0])


@dataclass(eq=False)
class Gaussian:
    """One member of a family."""

    prior: Prior
    key: Any
    factors: Array

    def __post_init__(self) -> None:
        variances, base = self.factors[self.prior.bands], self.prior.base
        self.variances = variances if base is None else variances * base
        self._precisions = 1 / np.where(self.variances > 0, self.variances, np.inf)

    def change(self, u: Array, v: Array) -> float:
        """The squared norm of v less that of u, in the modes that this member has."""
        return float(((v - u) * (v + u)).dot(self._precisions))

    def length(self, u: Array) -> float:
        return math.sqrt((u * u).dot(self._precisions))
