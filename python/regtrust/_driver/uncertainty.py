"""The linearized uncertainty of a solution, in the user's units and within the constraints.

A Gaussian draw that breaks a constraint is replaced by the likeliest feasible point near it, as the
solution itself would be (Bardsley and Hansen, SIAM Journal on Scientific Computing 42, 2020).
"""

from __future__ import annotations

import copy
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from regtrust._base.arrays import Array, norm
from regtrust._driver.blas import blas_for
from regtrust._posterior.base import Weighted
from regtrust._posterior.doubt import doubted, typical
from regtrust._posterior.linearized import solve_linearized
from regtrust._posterior.spread import MOST_DENSE, PriorSpread, Spread
from regtrust._priors import build_prior
from regtrust._priors.base import Prior
from regtrust._problem.problem import Point, Problem

CHANGED = (
    "the model has changed since this solve, and no longer predicts the same data; ask for errors "
    "before changing it"
)
_FAR = 5.0  # Deviations. Bounds so far off leave the spread as it is.
_LEAST = 1e-3  # Of an entry that must stay positive: as good as nothing.
_VAST = 100.0  # A logarithm that is as good as infinite.


@dataclass(eq=False)
class Uncertainty:
    problem: Problem
    point: Point
    sigma: float
    norm: Any
    chosen: tuple[Prior, Any] | None  # The family and the key, if the data have chosen them.
    well_posed: bool
    scores: dict[Any, float] = field(default_factory=dict)  # Of the keys that were compared.

    def deviations(self) -> Array:
        with self._spread() as spread:
            exact = spread.variances()
            variances = np.zeros(self.point.x.size) if exact is None else exact.copy()
            for error in self._errors(spread, exact):
                variances += (error**2 - (0 if exact is None else exact)) / spread.count
            variances = np.maximum(variances, 0)
            values = np.where(spread.open, np.inf, self._units * np.sqrt(variances))
        return values.reshape(self.problem.shape)

    def covariance(self) -> Array:
        self._check_dense("covariance()", "std() or sample()")
        with self._spread() as spread:
            matrix = spread.matrix()
            held = np.reshape(list(self._errors(spread, matrix.diagonal())), (-1, len(matrix)))
            matrix = (1 - len(held) / spread.count) * matrix + held.T @ held / spread.count
            matrix *= np.outer(self._units, self._units)
        matrix[spread.open] = matrix[:, spread.open] = np.inf
        return (matrix + matrix.T) / 2

    def sample(self, count: int, random: np.random.Generator) -> Array:
        problem, draws = self.problem, np.empty((count, *self.problem.shape))
        logs = problem.logarithmic if self._is_linear_in_x() else None
        for k, x in enumerate(
            (self if logs is None else self._relative(logs))._draws(count, random)
        ):
            if logs is not None:
                change = np.maximum(x - self.point.x, _LEAST - 1)
                x = np.where(logs, self.point.x + np.log1p(change), x)
            draws[k] = problem.to_user(x)
        return draws

    def _draws(self, count: int, random: np.random.Generator) -> Iterator[Array]:
        with self._spread() as spread:
            if spread.open.any():
                raise ValueError(
                    f"the data do not determine entry {spread.open.argmax()} of x, and it has no "
                    "prior, so it cannot be sampled; fix it with bounds, or give a norm"
                )
            for error in spread.draws(random, count):
                x = self.point.x + error
                yield spread.nearest(x) if self._breaks(x) else x

    def _is_linear_in_x(self) -> bool:
        """Whether the model is nearer to that than to linear in the logarithms.

        If so, the data forbid the long upper tail of a logarithm that they do not determine.
        """
        problem, point = self.problem, self.point
        if problem.logarithmic is None or problem.project is not None:
            return False
        rise = np.random.default_rng(0).uniform(size=point.x.size) ** 2 * problem.logarithmic
        rise = problem.feasible(point.x + rise) - point.x
        J, change = problem.jacobian(point), problem.evaluate(point.x + rise).residual
        in_x, in_logs = (norm(change - point.residual - J @ own) for own in (np.expm1(rise), rise))
        return in_x < in_logs

    def _relative(self, logs: Array) -> Uncertainty:
        """The same, but a change of a logarithm stands for a relative change, which is bounded."""
        problem, x = copy.copy(self.problem), self.point.x
        bounds = problem.bounds or (np.full(x.size, -np.inf), np.full(x.size, np.inf))
        lower, upper = (
            np.where(logs, x + np.clip(np.exp(np.minimum(own - x, _VAST)), _LEAST, None) - 1, own)
            for own in bounds
        )
        problem.bounds, problem.constrained = (lower, upper), True
        return replace(self, problem=problem)

    def resolution(self, full: bool) -> Array:
        if full:
            self._check_dense("resolution(full=True)", "resolution()")
        with self._spread(as_fitted=True) as spread:
            values, free = spread.resolution(full), self.problem.free
            if not full:
                return np.where(free, values, 0.0).reshape(self.problem.shape)
            return self._units[:, None] * values / self.problem.slopes(self.point.x)

    @property
    def _units(self) -> Array:
        return self.problem.free * self.problem.slopes(self.point.x)

    def _check_dense(self, name: str, instead: str) -> None:
        if (size := self.point.x.size) > MOST_DENSE:
            raise ValueError(
                f"{name} is for up to {MOST_DENSE:,} unknowns, but x has {size:,}; use {instead}"
            )

    def _breaks(self, x: Array) -> bool:
        return self.problem.constrained and bool((self.problem.feasible(x) != x).any())

    def _errors(self, spread: Spread, exact: Array | None) -> Iterator[Array]:
        """Of the spread's count of draws; given `exact` variances, only of those that are moved."""
        x = self.point.x
        if exact is not None and self.problem.project is None:
            reach = _FAR * np.sqrt(exact)
            if not (self._breaks(x - reach) or self._breaks(x + reach)):
                return
        for error in spread.draws(np.random.default_rng(0), spread.count):
            if self._breaks(x + error):
                yield spread.nearest(x + error) - x
            elif exact is None:
                yield error

    @contextmanager
    def _spread(self, as_fitted: bool = False) -> Iterator[Spread]:
        try:
            with np.errstate(all="ignore"), blas_for(self.problem):
                self._check_model()
                yield self._linearize(as_fitted)
        finally:
            if self.problem.jac:  # One from differences is too dear to find again.
                self.problem.release()

    def _check_model(self) -> None:
        """A closure in a loop, or an object with new settings, is no longer what was solved."""
        problem = self.problem
        if problem.is_linearized_at(self.point):
            return
        then = problem.point(self.point.x, self.point.predicted)
        change = norm(problem.evaluate(then.x).residual - then.residual)
        if not change <= then.misfit / 2 + problem.rounding:
            raise ValueError(CHANGED)

    def _linearize(self, as_fitted: bool) -> Spread:
        """α is the likeliest weight for this norm, whichever method found x."""
        problem, found = self.problem, None
        if not self.well_posed:
            given = (self.norm, problem.shape, problem.units)
            prior, key = self.chosen or (build_prior(*given, spectral=True), None)
            solve = partial(solve_linearized, problem, self.point, prior, problem.noise(self.sigma))
            if (found := solve(key)) and not as_fitted:
                found = typical(found, self.scores or found.choice.scores, solve)
        if found is None:
            return Spread(problem, self.point, self.sigma)
        posteriors, choice = found.posteriors, found.choice
        sigma = max(self.sigma, choice.likeliest.variance**0.5)  # The data may reject a given one.
        if as_fitted:
            return PriorSpread(posteriors, Weighted(choice.gaussian, choice.fit.alpha), sigma)
        return PriorSpread(*doubted(posteriors, choice), sigma)
