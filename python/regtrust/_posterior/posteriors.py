"""Builds the posterior at each iterate, in the cheapest form that J allows."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from regtrust._base.arrays import Array, norm
from regtrust._base.operators import scale
from regtrust._iteration.status import Finished, Status
from regtrust._posterior.compression import Compressed, compress
from regtrust._posterior.evidence import Choice, Posterior, choose
from regtrust._posterior.factored import FactoredPosterior
from regtrust._posterior.krylov import KrylovPosterior
from regtrust._priors import Prior, build_prior
from regtrust._problem.noise import Noise
from regtrust._problem.problem import Point, Problem

# A direction of J is dropped if all of x, turned that way, moves the data by this share of sigma.
_NEGLIGIBLE = 0.1
_LEVELLED = 0.7
_INEXACT_MARGIN = 5.0  # Estimated spectra must show a clearer gain before the norm changes.


class Posteriors:
    def __init__(self, problem: Problem, norm: Any, x_scale: Array | None, key: Any = None) -> None:
        self.problem, self.norm, self.x_scale, self.key = problem, norm, x_scale, key
        self.current: Posterior | None = None
        self.tolerance = 1e-5
        self.postponed = False  # Whether the choice of norm had to wait.
        self._prior: Prior | None = None
        self._krylov: KrylovPosterior | None = None
        self._rank, self._precise, self._misfit = 0, False, math.inf

    def use_krylov(self) -> KrylovPosterior:
        if self._krylov is None:
            prior = build_prior(self.norm, self.problem.shape, spectral=True)
            self._krylov = KrylovPosterior(self.problem, prior, self.x_scale)
        return self._krylov

    def choose(self, point: Point, noise: Noise, margin: float) -> tuple[Posterior, Choice]:
        """The posterior at this point, and the likeliest prior in it."""
        excess = self.current.excess if self.current else 0.0
        self.current = None
        reduced = None if self._krylov else self._compress(point)
        posterior: Posterior
        if reduced is None:
            posterior = self.use_krylov()
            posterior.move_to(point, self.problem.jacobian(point))
            # While the misfit still falls fast, the signal left in it would pass for roughness.
            self.postponed, self._misfit = point.misfit < _LEVELLED * self._misfit, point.misfit
            margin = math.inf if self.postponed else _INEXACT_MARGIN * margin
        else:
            self._prior = self._prior or build_prior(self.norm, self.problem.shape, padded=True)
            posterior = FactoredPosterior(
                self.problem, point, self._prior, self.x_scale, reduced, excess, self._precise
            )
        key = posterior.prior.start if self.key is None else self.key
        if not posterior.limits(key)[0] > 0:
            raise Finished(Status.STALLED, "No direction lowers the misfit.")
        self.current, choice = posterior, choose(posterior, key, noise, margin)
        self.key = choice.key
        if isinstance(posterior, FactoredPosterior):
            used, self.tolerance = self.tolerance, self._tolerance(posterior, choice)
            lowest = posterior.limits(choice.key)[0]
            blunt = not self._precise and choice.fit.alpha < 30 * lowest
            self._precise |= blunt
            posterior.provisional = blunt or self.tolerance < 0.1 * used
        return posterior, choice

    def _compress(self, point: Point) -> Compressed | None:
        J = self.problem.jacobian(point)
        if self.x_scale is not None:
            J = scale(J, columns=self.x_scale)
        reduced = compress(J, point.residual, self.tolerance, self._rank)
        if reduced is None:
            return None
        self._rank = len(reduced.rows)
        if self._rank == 0:
            raise Finished(Status.STALLED, "No direction lowers the misfit.")
        if self.x_scale is None:
            return reduced
        return reduced._replace(rows=reduced.rows / self.x_scale)

    def _tolerance(self, posterior: FactoredPosterior, choice: Choice) -> float:
        if len(posterior.rows) == self.problem.m <= 16:
            return self.tolerance
        unit: Any = 1.0 if self.x_scale is None else self.x_scale
        reach = norm(posterior.rows[0] * unit) * norm(posterior.offset / unit)
        signal = max(norm(posterior.data), reach, 1e-300)
        return float(np.clip(_NEGLIGIBLE * choice.fit.variance**0.5 / signal, 1e-14, 1e-4))
