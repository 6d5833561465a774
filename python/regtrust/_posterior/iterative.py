"""The posterior of a problem too large to factor, from converged solves with J alone."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from regtrust._base.arrays import Array, norm
from regtrust._base.operators import rough
from regtrust._core import Spectrum
from regtrust._posterior.base import Choice, Iterate, Posterior, Solution, Tolerance
from regtrust._posterior.equations import Effort, Equations
from regtrust._posterior.preconditioner import Coarse, Preconditioner
from regtrust._posterior.surrogate import RANGE, Sums, Surrogate
from regtrust._priors.base import Gaussian

_FIRST_FREEDOM = 30  # A first fit that is cheap, and that any large set of data can bear.
_REACH = 4.0  # How far the freedom may change, or the noise fall, from one choice to the next.
_PROBES = 4  # For the preconditioner, which needs its model only within a factor of about two.
_SUM_ERROR = 0.02  # Of each sum: well below the scatter that the noise itself gives the weight.
_EARLY_SUM_ERROR = 0.1  # While damping, and not the weight, decides the step.
_SAMPLES = 40  # They give each deviation to 11%.
_SAMPLE_ERROR = 0.25  # Squared, in deviations: no more is left even if it all lies in one entry.


@dataclass(eq=False)
class WarmStart:
    """What the solves at one iterate leave for those at the next."""

    effort: Effort
    gaussian: Gaussian | None = None
    alpha: float = math.nan
    variance: float = math.nan
    freedom: float = _FIRST_FREEDOM
    reach: float = _REACH
    growth: float = _REACH  # Of the freedom, from the choice before.
    coarse: Coarse | None = None
    minimizer: Array | None = None
    responses: tuple[Any, ...] = (None, None)
    far: bool = False  # Whether the last choice pressed on toward the edge of its reach.
    waited: bool = False  # Whether the last step was not held back by damping.

    def adopt(self, choice: Choice, growth: float) -> None:
        """A choice that turns back at a steady noise halves its reach, so that none can cycle."""
        steady = self.variance / 2 < choice.fit.variance < 2 * self.variance
        turned = steady and (growth > 1) != (self.growth > 1)
        move = max(growth, 1 / growth) ** 2
        self.far = move > (_REACH if turned else self.reach)
        self.reach = self.reach**0.5 if turned else min(self.reach**2, _REACH)
        self.gaussian, self.alpha, self.growth = choice.gaussian, choice.fit.alpha, growth
        self.variance, self.freedom = choice.fit.variance, choice.fit.freedom


class IterativePosterior(Posterior):
    """`unexplained` counts as noise."""

    def __init__(self, at: Iterate, unexplained: float, warm: WarmStart) -> None:
        self._at, self._unexplained, self._warm = at, unexplained, warm
        warm.effort.renew(warm.waited)
        problem, prior = at.problem, at.prior
        self._J, self._residual = rough(at.J), at.point.residual
        if problem.constrained and (gap := prior.synthesize(at.u) - at.offset).any():
            self._residual = self._residual + self._J @ gap
        self._gradient = prior.analyze(self._residual @ at.J)
        signs = _signs(0, (_PROBES, problem.m))
        signs[:, problem.m - problem.point_rows :] = 0  # No filter stands for those rows.
        self._probes = signs @ self._J
        power = sum((prior.analyze(row) ** 2 for row in self._probes), np.zeros(1)) / _PROBES
        self._diagonal = (self._by_band(power) / prior.band_sizes)[prior.bands]
        self.effects = self._by_band(power if prior.base is None else power * prior.base)
        self.blind = not (self.effects.any() or self._gradient.any())
        self.least_variance = (at.point.misfit / _REACH) ** 2 / problem.m
        self._inverse: Preconditioner | None = None

    def _by_band(self, values: Array) -> Array:
        return np.bincount(self._at.prior.bands, values)

    def _equations(self, precisions: Array) -> Equations:
        if self._inverse is None or not self._inverse.suits(precisions):
            prior, warm, diagonal = self._at.prior, self._warm, self._diagonal
            warm.coarse = warm.coarse or Coarse.measure(prior, self._J, diagonal, precisions)
            self._inverse = Preconditioner(prior, self._probes, diagonal, precisions, warm.coarse)
        return Equations(self._at, self._J, precisions, self._inverse, self._warm.effort)

    @cached_property
    def _surrogate(self) -> Surrogate:
        """It is exact at the last iterate's choice."""
        at, warm, prior = self._at, self._warm, self._at.prior
        if warm.gaussian is None:
            factors = prior.factors((prior.start,), self.effects)[0]
            warm.gaussian = Gaussian(prior, prior.start, factors)
            warm.alpha = self._diagonal_spectrum(warm.gaussian, 0).alpha_for_freedom(warm.freedom)
            warm.variance = self.least_variance
        precisions = _inverted(warm.gaussian.variances, warm.alpha)
        equations = self._equations(precisions)
        error = (_SUM_ERROR if warm.waited else _EARLY_SUM_ERROR) * max(warm.freedom, 1)
        found = equations.solve(
            self._gradient + precisions * at.u, self._guess(), error * warm.variance
        )
        warm.minimizer, self._left = at.u + found.u, self._residual + found.image

        roots, signs = np.sqrt(precisions), _signs(1, prior.modes)
        forces = (roots * signs, prior.analyze(_signs(2, at.problem.m) @ self._J))
        pairs = zip(forces, warm.responses, strict=True)
        first, second = warm.responses = tuple(equations.solve(-f, u, error).u for f, u in pairs)
        weights = _inverted(warm.gaussian.factors, warm.alpha)
        sums = Sums(
            modes=prior.band_sizes,
            diagonal=self.effects / weights * prior.modes / prior.size,
            penalty=self._by_band(precisions * warm.minimizer**2),
            a=self._by_band((signs - roots * first) ** 2),
            b=self._by_band((roots * second) ** 2),
        )
        return Surrogate(sums, weights, norm(self._left) ** 2 + self._unexplained, at.problem.m)

    def _guess(self) -> Array | None:
        return None if self._warm.minimizer is None else self._warm.minimizer - self._at.u

    def spectra(self, factors: Array) -> list[Spectrum]:
        return [self._surrogate.spectrum(row, self._warm.reach) for row in factors]

    def _diagonal_spectrum(self, gaussian: Gaussian, alpha: float) -> Spectrum:
        """With the diagonal for JᵀJ, and the full step's change to the data as its residual."""
        sizes = self._at.prior.band_sizes
        values, change = gaussian.factors * self.effects / sizes, np.zeros(sizes.size)
        if alpha:
            precisions = _inverted(gaussian.variances, alpha)
            step = (self._gradient + precisions * self._at.u) / (self._diagonal + precisions)
            change = np.sqrt(self._by_band(self._diagonal * step**2))
        return Spectrum(values, 0 * change, change, sizes, 0, 1, RANGE * values.max())

    def residual(self, factors: Array, alpha: float) -> Array:
        return self._left

    def path(self, choice: Choice) -> Spectrum:
        return self._diagonal_spectrum(choice.gaussian, choice.fit.alpha)

    def minimize(
        self, choice: Choice, damping: float, tolerance: Tolerance, bend: Array | None = None
    ) -> Solution | None:
        at, warm, fit, effort = self._at, self._warm, choice.fit, self._warm.effort
        precisions = _inverted(choice.gaussian.variances, fit.alpha)
        gradient = self._gradient + precisions * at.u
        if bend is not None:
            gradient += at.prior.analyze(bend @ self._J)
        equations = self._equations(precisions * (1 + damping / fit.alpha))
        errors = (tolerance.absolute**2, tolerance.relative**2)
        if damping or bend is not None:
            solve = equations.solve_feasibly if at.problem.constrained else equations.solve
            u, excess = at.u + solve(gradient, self._guess(), *errors).u, 0.0
        else:
            u, excess = self._full_step(equations, gradient, errors)
        if choice.gaussian is not warm.gaussian:
            warm.adopt(choice, self._surrogate.growth(fit.freedom))
        warm.waited = damping <= fit.alpha * _REACH**2
        iterations, effort.iterations = effort.iterations, 0
        x = at.to_x(at.prior.synthesize(u))
        return Solution(u, x, excess, iterations, effort.converged)

    def _full_step(
        self, equations: Equations, gradient: Array, errors: tuple[float, float]
    ) -> tuple[Array, float]:
        """u, and the constraints' excess. Its solves also start those of the next iterate."""
        at, warm = self._at, self._warm
        found = free = equations.solve(gradient, self._guess(), *errors)
        warm.minimizer, excess = at.u + free.u, 0.0
        if at.problem.constrained and at.outside(at.prior.synthesize(warm.minimizer)).any():
            found = equations.solve_feasibly(gradient, free.u, *errors)
            before, after = (norm(self._residual + own.image) ** 2 for own in (free, found))
            excess = max(0.0, after - before)
        warm.effort.multipliers = found.multipliers
        return at.u + found.u, excess

    def deviations(self, choice: Choice) -> Array:
        prior, precisions = self._at.prior, _inverted(choice.gaussian.variances, choice.fit.alpha)
        equations, random = self._equations(precisions), np.random.default_rng(1)
        total = np.zeros(prior.size)
        for _ in range(_SAMPLES):
            force = prior.analyze(random.standard_normal(self._at.problem.m) @ self._J)
            force += np.sqrt(precisions) * random.standard_normal(precisions.size)
            total += prior.synthesize(equations.solve(force, None, _SAMPLE_ERROR).u) ** 2
        return np.sqrt(total / _SAMPLES)


def _inverted(variances: Array, alpha: float) -> Array:
    """A mode without variance is held by a precision that is finite, but too stiff to yield."""
    return alpha / np.maximum(variances, 1e-100 * variances.max())


def _signs(seed: int, shape: Any) -> Array:
    return np.random.default_rng(seed).integers(0, 2, shape, np.int8) * 2.0 - 1
