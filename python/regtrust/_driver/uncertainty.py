"""The linearized uncertainty of a solution: the root of the diagonal of (JᵀC⁻¹J + αM)⁻¹."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from regtrust._base.arrays import Array, check_dense_fits
from regtrust._base.operators import to_dense
from regtrust._posterior.linearized import solve_linearized
from regtrust._priors import build_prior
from regtrust._priors.base import Prior
from regtrust._problem.noise import Noise
from regtrust._problem.problem import Point, Problem


@dataclass(eq=False)
class Uncertainty:
    problem: Problem
    point: Point
    sigma: float
    norm: Any
    chosen: tuple[Prior, Any] | None  # The family and the key, if the data have chosen them.
    well_posed: bool

    def deviations(self) -> Array:
        problem, x, free = self.problem, self.point.x, self.problem.free
        with np.errstate(all="ignore"):
            values = self._unregularized(free) if self.well_posed else self._regularized()
            values = np.where(free, self.sigma * values, 0.0)
        problem.release()
        return (values * problem.slopes(x)).reshape(problem.shape)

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
        problem = self.problem
        given = (self.norm, problem.shape, problem.units)
        prior, key = self.chosen or (build_prior(*given, spectral=True), None)
        found = solve_linearized(problem, self.point, prior, Noise(self.sigma, problem.m), key)
        if found is None:
            return np.full(self.point.x.size, np.inf)
        deviations = found.posterior.deviations(found.choice._replace(fit=found.choice.likeliest))
        return deviations if problem.x_scale is None else problem.x_scale * deviations
