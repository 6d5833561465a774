"""The noise of all the data: consecutive sets, each with a level of its own."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from regtrust._base.arrays import Array
from regtrust._base.indices import consecutive
from regtrust._base.lazy import lazy
from regtrust._likelihoods.base import Independent, Leftover


@dataclass(frozen=True, eq=False)
class Likelihood:
    """Whitened noise has the standard deviation `unit`, so that one plain set needs no weights."""

    sets: tuple[Independent, ...]
    unit: float

    @lazy
    def present(self) -> Array:
        return np.concatenate([own.present for own in self.sets])

    @lazy
    def places(self) -> list[slice]:
        """Of each set, among the data that are present."""
        return consecutive(int(np.count_nonzero(own.present)) for own in self.sets)

    def used(self) -> Iterator[tuple[Independent, slice]]:
        pairs = zip(self.sets, self.places, strict=True)
        return ((own, place) for own, place in pairs if place.stop > place.start)

    @lazy
    def deviations(self) -> Any:
        """Of each datum, in units of the whitened noise; one number if the user has one set."""
        if len(self.sets) == 1:
            return self.sets[0].level / self.unit * self.sets[0].shape
        parts = [np.broadcast_to(own.level * own.shape, own.present.shape) for own in self.sets]
        return np.concatenate(parts) / self.unit

    @property
    def lifts(self) -> Array | None:
        """Of each datum in use, less 1; None if they are all 0."""
        if all(own.lift == 1 for own in self.sets):
            return None
        return np.concatenate([np.full(own.present.sum(), own.lift - 1) for own in self.sets])

    @lazy
    def coupled(self) -> bool:
        return any(own.coupled for own in self.sets)

    @property
    def known(self) -> bool:
        return any(own.known for own in self.sets)

    @property
    def open_levels(self) -> bool:
        """Whether the data must say how the sets weigh against each other."""
        return len(self.sets) > 1 and not all(own.known for own in self.sets)

    @property
    def adapts(self) -> bool:
        return any(own.adapts for own in self.sets)

    @property
    def unsettled(self) -> bool:
        """Whether a first fit would only be a means to find it."""
        return self.open_levels or any(own.adapts and not own.tentative for own in self.sets)

    def decorrelate(self, v: Array, adjoint: bool = False) -> Array:
        """The last axis holds the present data; complex ones have their real parts first."""
        rows = v.reshape(-1, self.places[-1].stop)
        parts = [
            (own.adjoint if adjoint else own.decorrelate)(rows[:, place])
            for own, place in self.used()
        ]
        return np.concatenate(parts, axis=1).reshape(v.shape)

    def restricted(self, present: Array) -> Likelihood:
        pairs = zip(self.sets, consecutive(own.present.size for own in self.sets), strict=True)
        return replace(self, sets=tuple(own.restricted(present[data]) for own, data in pairs))

    def suspicion(self, left: Leftover) -> Likelihood:
        changed = {own: own.suspicion(left.within(place)) for own, place in self.used()}
        return replace(self, sets=tuple(changed.get(own, own) for own in self.sets))

    def lead(self, left: Leftover, other: Likelihood) -> float:
        triples = zip(self.sets, other.sets, self.places, strict=True)
        return sum(own.lead(left.within(at), to) for own, to, at in triples if own is not to)

    def refit(self, left: Leftover, correlations: bool = True) -> tuple[Likelihood, float]:
        """The likelier noise, and what it gains in −2 log likelihood."""
        left = left._replace(residual=left.residual / self.unit)
        refitted, total, spare, changes = {}, 0.0, [], []
        for own, place in self.used():
            part = left.within(place)
            held = own.tentative and not correlations
            refitted[own], gain = (own.levelled(part), 0.0) if held else own.refit(part)
            total += gain
            if len(self.sets) > 1:
                spare.append(part.residual.size)
                changes.append(math.log(refitted[own].level / own.level))
        sets = tuple(refitted.get(own, own) for own in self.sets)
        if len(sets) == 1:
            return Likelihood(sets, self.unit if self.known else sets[0].level), total
        common = 0.0 if self.known else float(np.average(changes, weights=spare))
        total += 2 * float(np.dot(spare, np.subtract(changes, common) ** 2))
        return Likelihood(sets, self.unit * math.exp(common)), total
