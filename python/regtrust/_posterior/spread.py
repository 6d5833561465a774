"""The Gaussian error of a solution, before bounds. Arrays are in the solver's variables."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from regtrust._base.arrays import Array, check_dense_fits, signs
from regtrust._base.lazy import lazy
from regtrust._base.operators import to_dense
from regtrust._posterior.base import Iterate, Posterior, Weighted
from regtrust._posterior.constraints import constrain
from regtrust._posterior.factored import FactoredPosterior
from regtrust._posterior.posteriors import Posteriors
from regtrust._priors.base import Prior
from regtrust._problem.problem import Point, Problem

MOST_DENSE = 4000  # Entries. Their covariance takes 128 MB, and up to a minute.
_QUICK = 1500  # Entries, for which factoring takes a second or two.
_MOST_ENTRIES = 4e7  # Of a J that is made dense only to spare sampling.
_DRAWS, _FEW_DRAWS = 200, 40  # They give each deviation to 5%, and to 11%.
_HUGE = 50_000  # Entries. Past it few draws are halved, for 16%, to cost about three solves.
_BATCH = 10  # Of draws, which bounds the memory.
_KERNEL = 0.3  # Of the length that a parameter spans; a blur of it averages over a few of them.
_HARMLESS = 0.1  # Of sigma: what clipping may do to the data.


class Spread:
    """That of a fit without a prior, σ²(JᵀJ)⁻¹, and the interface of the other."""

    count = _DRAWS  # Of draws, where they must stand for the whole.

    def __init__(self, problem: Problem, point: Point, sigma: float) -> None:
        free = problem.free
        check_dense_fits(problem.m, free.size)
        J = to_dense(problem.jacobian(point))
        self._at, self._sigma = Iterate(problem, Prior(free.size), point, point.x, J), sigma
        seen = problem.resolved(J)
        self._root, self._effects = np.zeros((2, seen.values.size, free.size))
        self._root[:, free], self._effects[:, free] = seen.inverse, seen.effects
        # An entry that can move without changing the data is not determined at all.
        self.open = free & (self.resolution(False) < 1 - 1e-4)

    def variances(self) -> Array | None:
        """None if they must be sampled."""
        return self._sigma**2 * np.square(self._root).sum(axis=0)

    def matrix(self) -> Array:
        return self._sigma**2 * (self._root.T @ self._root)

    def draws(self, random: np.random.Generator, count: int) -> Iterator[Array]:
        return iter(self._sigma * random.standard_normal((count, len(self._root))) @ self._root)

    def nearest(self, x: Array) -> Array:
        """The feasible point that is likeliest, if this one were the mean."""
        at = self._at
        scale = 1.0 if at.problem.x_scale is None else at.problem.x_scale

        def covariance(normals: Array) -> tuple[Array, Array]:
            images = normals @ (root := self._root / scale).T
            return images @ images.T, images @ root

        harmless = (
            _HARMLESS * self._sigma / np.linalg.norm(np.abs(to_dense(at.J) * scale).sum(axis=1))
        )
        found = constrain(at, at.problem.offset(x), covariance, float(harmless))
        return found.x if found else at.problem.feasible(x)

    def resolution(self, full: bool) -> Array:
        return _product(self._root, self._effects, full)


class PriorSpread(Spread):
    """σ²(JᵀJ + αM)⁻¹, for the member in `weighted`."""

    def __init__(self, posteriors: Posteriors, weighted: Weighted, sigma: float) -> None:
        self._posteriors, self._weighted, self._sigma = posteriors, weighted, sigma
        problem = self._problem = posteriors.problem
        self._scale = np.ones(problem.x0.size) if problem.x_scale is None else problem.x_scale
        self.open = np.zeros(self._scale.size, bool)
        dear = problem.constrained and self._scale.size > _DRAWS  # Each needs its own active set.
        factored = isinstance(self._posterior, FactoredPosterior)
        few = _FEW_DRAWS // 2 if dear and self._scale.size > _HUGE else _FEW_DRAWS
        self.count = _DRAWS if factored and not dear else few

    @property
    def _posterior(self) -> Posterior:
        return self._posteriors.posterior

    @lazy
    def _factored(self) -> FactoredPosterior:
        own = self._posterior
        return own if isinstance(own, FactoredPosterior) else self._posteriors.factored()

    def _can_factor(self, most: int) -> bool:
        size = self._scale.size
        small = size <= most and self._problem.m * size <= _MOST_ENTRIES
        return small or isinstance(self._posterior, FactoredPosterior)

    def variances(self) -> Array | None:
        if self._scale.size > MOST_DENSE or not self._can_factor(_QUICK):
            return None
        return (self._sigma * self._scale) ** 2 * self._factored.variances(self._weighted)

    def matrix(self) -> Array:
        sizes = self._sigma * self._scale
        return sizes[:, None] * self._factored.covariance(self._weighted) * sizes

    def draws(self, random: np.random.Generator, count: int) -> Iterator[Array]:
        for done in range(0, count, _BATCH):
            batch = self._posterior.draws(self._weighted, random, min(_BATCH, count - done))
            yield from self._sigma * self._scale * batch

    def nearest(self, x: Array) -> Array:
        return self._posterior.nearest(self._weighted, x, _HARMLESS * self._sigma)

    def resolution(self, full: bool) -> Array:
        if full or self._can_factor(MOST_DENSE):
            gains, rows = self._factored.gains(self._weighted)
            return _product(gains * self._scale, rows / self._scale, full)
        return self._probed(lambda v: self._posterior.resolved(self._weighted, v))

    def _probed(self, resolved: Callable[[Array], Array]) -> Array:
        """Hutchinson's estimate, averaged over the neighbours that the data do not tell apart."""
        random, total = np.random.default_rng(0), np.zeros(self._scale.size)
        for _ in range(_FEW_DRAWS):
            total += (probe := signs(random, total.size)) * resolved(probe) / _FEW_DRAWS
        for own, entries, *_ in self._weighted.gaussian.prior.leaves():
            graph = own.graph()
            total[entries] = graph.blur(_KERNEL * graph.span(total[entries].sum()))(total[entries])
        return total


def _product(gains: Array, effects: Array, full: bool) -> Array:
    return gains.T @ effects if full else np.einsum("ij,ij->j", gains, effects)
