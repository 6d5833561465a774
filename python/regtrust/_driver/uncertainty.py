"""The linearized uncertainty of a solution: the root of the diagonal of (JᵀC⁻¹J + αM)⁻¹."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from regtrust._base.arrays import Array, check_dense_fits
from regtrust._base.operators import to_dense
from regtrust._iteration.status import Finished
from regtrust._posterior.krylov import KrylovPosterior
from regtrust._posterior.posteriors import Posteriors
from regtrust._problem.noise import Noise
from regtrust._problem.problem import Point, Problem

_MOST_PASSES = 12


@dataclass(eq=False)
class Uncertainty:
    problem: Problem
    point: Point
    sigma: float
    norm: Any
    key: Any
    well_posed: bool

    def deviations(self) -> Array:
        problem, x = self.problem, self.point.x
        free = np.full(x.size, True) if problem.bounds is None else np.less(*problem.bounds)
        with np.errstate(all="ignore"):
            values = self._unregularized(free) if self.well_posed else self._regularized()
            values = np.where(free, self.sigma * values, 0.0)
        problem.release()
        return (values * np.exp(x) if problem.logarithmic else values).reshape(problem.shape)

    def _unregularized(self, free: Array) -> Array:
        check_dense_fits(self.problem.m, free.size)
        J = to_dense(self.problem.jacobian(self.point))[:, free]
        sizes = np.maximum(np.linalg.norm(J, axis=0), 1e-300)
        _, values, Vt = np.linalg.svd(J / sizes, full_matrices=False)
        seen = values > 1e-14 * values[0]
        deviations = np.zeros(free.size)
        deviations[free] = np.linalg.norm(Vt[seen].T / values[seen], axis=1) / sizes
        # An entry that can move without changing the data is not determined at all.
        deviations[np.flatnonzero(free)[(Vt[seen] ** 2).sum(axis=0) < 1 - 1e-8]] = np.inf
        return deviations

    def _regularized(self) -> Array:
        """α is the likeliest weight for this norm, whichever method found x."""
        posteriors = Posteriors(self.problem, self.norm, self.problem.x_scale, self.key)
        posteriors.tolerance = 1e-10
        try:
            noise, previous = Noise(self.sigma, self.problem.m), math.inf
            for _ in range(_MOST_PASSES):
                posterior, choice = posteriors.choose(self.point, noise, math.inf)
                alpha = choice.fit.alpha
                if not posterior.provisional or abs(alpha / previous - 1) < 0.1:
                    break
                if isinstance(posterior, KrylovPosterior):
                    posterior.last = (choice.key, alpha)
                previous = alpha
        except Finished:
            return np.full(self.point.x.size, np.inf)
        return posterior.deviations(choice.key, choice.fit.alpha)
