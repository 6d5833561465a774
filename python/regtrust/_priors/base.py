"""A norm as a Gaussian prior, the form that the methods compute with.

A norm is held as x − reference = Bu, with a variance c for each mode of the basis B, so that its
square is Σ uᵢ²/cᵢ. A `Prior` is a family of such variances on one basis, each named by a key. Its
modes come in bands, and its members differ only by a factor on each band.

An `absolute` prior has one member, whose variances are those of u itself, so that α = σ². If it
`adapts`, it is refitted to each solution in turn. A `coupled` one has the square uᵀKu/c instead.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from regtrust import _core
from regtrust._base.arrays import Array, dot, signs, variance
from regtrust._base.graph import Graph
from regtrust._base.lazy import lazy
from regtrust._base.transforms import Lattice

Keys = tuple[Any, ...]
Inverse = Callable[[Array], Array]
Signs = Callable[[int], Array]  # Draws so many independent numbers of variance 1.

DECISIVE = _core.DECISIVE  # A gap between scores, which are −2 log likelihood.


class Part(NamedTuple):
    """A prior within another, and where it lies in that one's arrays."""

    prior: Prior
    entries: slice
    modes: slice
    bands: slice


class Prior:
    """The plain L2 norm, and the interface of the others. Transforms act on the last axis."""

    start: Hashable = None
    identity = True  # B is.
    in_one_unit = True  # The entries of x can be compared as they are.
    base: Array | None = None  # The variances that the factors multiply, unless all are 1.
    kind: Any = "given"  # As a result reports it.
    asked = "given"  # As the user named it; other kinds are tried once the smooth fit is found.
    absolute = adapts = coupled = False
    loops = False  # Whether K has more terms than there are modes.
    known = False  # The user has given its scale.
    factorable = True
    lattice: Lattice | None = None

    def __init__(self, size: int) -> None:
        self.size = self.modes = size

    def synthesize(self, u: Array) -> Array:
        """Bu"""
        return u

    def analyze(self, v: Array) -> Array:
        """Bᵀv"""
        return v

    def core_basis(self) -> _core.LinearMap:
        """B, as the core's iterations take it."""
        return _core.PythonMap(self.size, self.modes, self.synthesize, self.analyze)

    def coordinates(self, v: Array) -> Array:
        """A u with Bu = v."""
        return self.analyze(v)

    @lazy
    def bands(self) -> Array:
        """Each mode's band, counted from 0."""
        return np.zeros(self.modes, dtype=np.intp)

    @lazy
    def band_sizes(self) -> Array:
        return np.bincount(self.bands)

    @lazy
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

    def stretch(self, key: Any) -> int:
        """By how many rungs this member's lengths differ between axes."""
        return 0

    @property
    def trend(self) -> Any:
        """The member for what lies between jumps."""
        return self.start

    def leading(self, variances: Array) -> tuple[Prior, Array]:
        """A basis without the modes that have next to no variance, and the variances of its own."""
        return self, variances

    @lazy
    def between_jumps(self) -> tuple[Prior, Array, float]:
        """The trend's basis and variances, and the variance of a draw from those."""
        shape = Gaussian(self, None, self.factors((self.trend,), None)[0]).variances
        drawn = variance(self.synthesize(np.sqrt(shape) * signs(0, shape.size)))
        return *self.leading(shape), drawn or 1.0

    def kind_with(self, changed: dict[int, str]) -> Any:
        """The kind, once the parts that start at these entries have another."""
        return changed.get(0, self.kind)

    def graph(self) -> Graph:
        return Graph(self.size, np.zeros((0, 2), np.intp), 0)

    def leaves(self) -> Iterator[Part]:
        """The priors that this one is the sum of."""
        yield Part(self, slice(0, self.size), slice(0, self.modes), slice(0, self.band_sizes.size))

    def orders(self, key: Any) -> tuple[float, ...]:
        """How many derivatives this member penalizes in each leaf; NaN if there is no order."""
        return (math.nan,)

    def refit(self, u: Array, freedom: float) -> Prior:
        """The prior for the next pass, given the solution under this one, and its freedom."""
        return self

    def loosened(self, x: Array, freedom: float) -> Prior:
        """Without what it has taken from this solution that the data have not shown."""
        return self

    def search_charge(self, freedom: float) -> float:
        """What each parameter costs beyond the usual, in −2 log likelihood, as for its place."""
        return 0.0

    def stiffen(self, u: Array) -> Array:
        """Ku"""
        return u

    def push(self, draw: Signs) -> Array:
        """A random vector with the covariance K."""
        return draw(self.modes)

    @property
    def uncoupled(self) -> Prior:
        """The same variances, on a basis in which K is the identity."""
        return self

    def to_uncoupled(self, u: Array, back: bool = False) -> Array:
        """The same x in the modes of that basis, or `back` from them."""
        return u

    def inverse(self, probes: Array, precisions: Array) -> Inverse | None:
        """About (BᵀJᵀJB + precisions·K)⁻¹, given rows Jᵀz, if it has a way of its own."""
        return None

    def first(self) -> Gaussian:
        return Gaussian(self, self.start, self._first_factors)

    @lazy
    def _first_factors(self) -> Array:
        return self.factors((self.start,), None)[0]


@dataclass(eq=False)
class Gaussian:
    """One member of a family."""

    prior: Prior
    key: Any
    factors: Array

    @lazy
    def variances(self) -> Array:
        variances, base = self.factors[self.prior.bands], self.prior.base
        return variances if base is None else variances * base

    @property
    def flatness(self) -> float:
        """The log of the factors' geometric mean over their mean: 0 if white, less if smooth."""
        shares = self.prior.band_sizes / self.prior.modes
        factors = np.maximum(self.factors, np.finfo(float).tiny)
        return float(shares @ np.log(factors / (shares @ factors)))

    def _weighed(self, u: Array) -> Array:
        """Over the variances, in the modes that this member has."""
        variances = self.variances
        whole = np.count_nonzero(variances) == variances.size
        return u / (variances if whole else np.where(variances > 0, variances, np.inf))

    def change(self, u: Array, v: Array) -> float:
        """The squared norm of v less that of u."""
        return dot(self._weighed(v - u), self.prior.stiffen(v + u))

    def length(self, u: Array) -> float:
        return math.sqrt(abs(dot(self._weighed(u), self.prior.stiffen(u))))
