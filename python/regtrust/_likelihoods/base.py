"""The noise of one set of data, as the map that makes it white.

That map divides each residual by `level`·`shape`, its standard deviation, and then takes out any
correlation. What the user left open is refitted to what a linearized fit leaves of the data. If the
fit takes Hd of the data d, then white noise leaves a residual with the covariance I − H. So in any
subspace the residual's square should be the trace of I − H there, its spare data. Where that holds,
the marginal likelihood has no slope (Patterson and Thompson 1971; MacKay 1992).
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, NamedTuple

import numpy as np

from regtrust._base.arrays import Array, Shape

_MISSED = 1e-9  # Random signs can be orthogonal to a mode, but for rounding.
# Of a set. One that is fitted more closely says too little of its level, which would fall for ever.
_LEAST_SHARE = 0.05
_LEAST_SPARE = 0.01  # Of a subspace. Less is not told apart from the error of a linear solve.


class Leftover(NamedTuple):
    """What a fit leaves of whitened data. Complex data have a row for each part."""

    residual: Array
    probes: Array  # Random signs; or, without `images`, rows Z with H = ZᵀZ.
    images: Array | None  # H times each probe.
    predicted: Array  # The fit itself, in the data's own units.
    spares: dict[Any, Any]  # Those found so far, by the modes that they are in.

    def within(self, data: slice) -> Leftover:
        if data.stop - data.start == self.predicted.size:
            return self
        return Leftover._make([*(own if own is None else own[..., data] for own in self[:-1]), {}])

    def spare(
        self, sizes: Any, modes: Callable[[Array], Array], sums: Callable[[Array], Any]
    ) -> Any:
        """In subspaces of these `sizes`, whose orthonormal `modes` are added up by `sums`."""
        probes, sizes = modes(self.probes), len(self.residual) * sizes
        taken = sums(np.einsum("ij,ij->j", probes, probes))
        if self.images is not None:
            taken = (
                sizes * sums(np.einsum("ij,ij->j", probes, modes(self.images))) / (taken + _MISSED)
            )
        return np.minimum(np.maximum(sizes - taken, _LEAST_SPARE * sizes), sizes)

    @property
    def all_spare(self) -> float:
        if None not in self.spares:
            self.spares[None] = float(self.spare(self.residual.shape[1], np.asarray, np.add.reduce))
        return self.spares[None]


@dataclass(frozen=True, eq=False)
class Independent:
    """White noise, and the interface of the others. Maps act on the last axis."""

    present: Array  # Which of the set's data are used. The maps take only those.
    level: float
    known: bool  # Whether the level is.
    shape: Any = 1.0  # For each datum, used or not.
    lift: float = 1.0  # The fit aims at the data times this.
    layout: Shape = field(default=(-1,), kw_only=True)  # The axes of the data.
    spare: float = field(default=math.inf, kw_only=True)  # Data from which the level was found.

    adapts: ClassVar[bool] = False  # Whether more than the level is left to the data.

    @property
    def coupled(self) -> bool:
        return False

    @property
    def tentative(self) -> bool:
        """Whether it is taken as it is, until the data clearly object."""
        return False

    @property
    def unasked(self) -> bool:
        """Whether it has a correlation that the user did not name."""
        return False

    @property
    def tails(self) -> float:
        """What the variance of the squared misfit exceeds that of Gaussian noise by."""
        return 0.0

    def decorrelate(self, v: Array) -> Array:
        return v

    def adjoint(self, v: Array) -> Array:
        return v

    def normal(self, residual: Array) -> Array:
        """Whitened residuals, as the Gaussian ones that would be as surprising."""
        return residual

    def suspicion(self, left: Leftover) -> Independent:
        """Another noise that the fit may have taken for signal, or else this one."""
        return self

    def lead(self, left: Leftover, other: Independent) -> float:
        """Over that other in −2 log likelihood, if the fit did not change."""
        return 0.0

    def restricted(self, present: Array) -> Independent:
        return replace(self, present=present)

    def refit(self, left: Leftover) -> tuple[Independent, float]:
        """The likelier noise, and what all but its level gain in −2 log likelihood."""
        return self.levelled(left), 0.0

    def levelled(self, left: Leftover) -> Independent:
        if self.known:
            return self
        spare, size = left.all_spare, left.residual.size
        variance = float(np.square(left.residual).sum()) / spare
        if spare < size / 2:  # The spare data then fall with the variance.
            variance = max(variance, _LEAST_SHARE * size / spare)
        return replace(self, level=self.level * (math.sqrt(variance) or 1.0), spare=spare)
