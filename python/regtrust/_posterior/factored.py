"""The posterior of a problem with few enough rows to factor: exact spectra, exact constraints."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from regtrust import _core
from regtrust._base.arrays import Array, norm
from regtrust._posterior.compression import Compressed
from regtrust._posterior.constraints import constrain
from regtrust._priors import Prior
from regtrust._problem.problem import Point, Problem

GRAM_RANGE = 1e-13  # The least alpha, over the largest eigenvalue, that a Gram matrix resolves.
_SVD_RANGE = 1e-26
_EXACT_DEVIATIONS = 4000
_SAMPLES = 200


class SvdRidge:
    """`_core.Ridge` without the Gram matrix, for noise below about 1e-6 of the signal."""

    def __init__(self, rows: Array, variances: Array) -> None:
        triangle: Any = np.linalg.qr((rows * np.sqrt(variances)).T, mode="r")
        self.U, values, _ = np.linalg.svd(triangle.T)
        self.values = np.pad(values**2, (0, len(rows) - values.size))

    def spectrum(self, data: Array, residual: Array, rest: float, size: float) -> _core.Spectrum:
        counts = np.ones(data.size)
        return _core.Spectrum(self.values, data @ self.U, residual @ self.U, counts, rest, size)

    def solve(self, alpha: float, right: Array) -> Array:
        return (right @ self.U / (self.values + alpha)) @ self.U.T


class FactoredPosterior:
    exact = True
    variance = math.nan
    provisional = False
    iterations = 0

    def __init__(
        self,
        problem: Problem,
        point: Point,
        prior: Prior,
        scale: Array | None,
        reduced: Compressed,
        excess: float = 0.0,
        precise: bool = False,
    ) -> None:
        self.problem, self.x, self.prior, self.scale = problem, point.x, prior, scale
        self.rows, self.residual, self.rest = reduced
        self.excess, self.precise = excess, precise
        self.offset = point.x - problem.reference
        self.explained = self.rows.dot(self.offset)
        self.data = self.explained - self.residual
        self.modes = self._analyze(self.rows)
        self._ridges: dict[Any, tuple[Any, _core.Spectrum]] = {}

    def _analyze(self, v: Array) -> Array:
        return self.prior.analyze(v if self.scale is None else v * self.scale)

    def _synthesize(self, u: Array) -> Array:
        v = self.prior.synthesize(u)
        return v if self.scale is None else v * self.scale

    def spectrum(self, key: Any) -> _core.Spectrum:
        if key not in self._ridges:
            ridge = (SvdRidge if self.precise else _core.Ridge)(
                self.modes, self.prior.variances(key)
            )
            rest, size = self.rest + self.excess, self.problem.m
            self._ridges[key] = (ridge, ridge.spectrum(self.data, self.residual, rest, size))
        return self._ridges[key][1]

    def limits(self, key: Any) -> tuple[float, float]:
        largest = self.spectrum(key).largest
        return (_SVD_RANGE if self.precise else GRAM_RANGE) * largest, 1e4 * largest

    def step(self, key: Any, alpha: float, damping: float, tolerance: float) -> Array:
        """Minimizes ‖r + Jp‖² + alpha·‖x + p − reference‖² + damping·‖p‖² over feasible p."""
        weight = alpha + damping
        pull = alpha / weight
        dual = self._ridges[key][0].solve(weight, (pull * self.explained - self.residual)[None])[0]
        step = (
            self._synthesize(self.prior.variances(key) * dual.dot(self.modes)) - pull * self.offset
        )
        if not self.problem.constrained:
            return step
        free = self.x + step
        x = constrain(self.problem, free, lambda normals: self._covariance(key, weight, normals))
        if x is free:
            self.excess = 0.0
            return step
        before, after = (norm(self.residual + self.rows @ p) for p in (step, x - self.x))
        self.excess = max(0.0, after**2 - before**2)
        return x - self.x

    def _factors(self, key: Any, alpha: float, normals: Array) -> tuple[Array, Array]:
        """The posterior covariance N·Σ·Nᵀ is ∝ D·c·Dᵀ + alpha·W·Wᵀ, a sum with no cancellation."""
        modes = self._analyze(normals)
        W = self._ridges[key][0].solve(alpha, (modes * self.prior.variances(key)) @ self.modes.T)
        return modes - W @ self.modes, W

    def _covariance(self, key: Any, alpha: float, normals: Array) -> tuple[Array, Any]:
        D, W = self._factors(key, alpha, normals)
        weighted = D * self.prior.variances(key)
        return weighted @ D.T + alpha * (W @ W.T), lambda mu: self._synthesize(mu @ weighted)

    def deviations(self, key: Any, alpha: float) -> Array:
        """The root of the diagonal of (JᵀJ + alpha·M)⁻¹."""
        n, variances = self.x.size, self.prior.variances(key)
        if n <= _EXACT_DEVIATIONS:
            parts = (
                self._factors(key, alpha, np.eye(min(500, n - k), n, k)) for k in range(0, n, 500)
            )
            return np.sqrt(
                np.concatenate([D**2 @ variances / alpha + (W**2).sum(1) for D, W in parts])
            )
        random, total = np.random.default_rng(0), np.zeros(n)
        for _ in range(_SAMPLES // 10):
            truth = np.sqrt(variances / alpha) * random.standard_normal((10, variances.size))
            data = truth @ self.modes.T + random.standard_normal((10, len(self.modes)))
            found = variances * (self._ridges[key][0].solve(alpha, data) @ self.modes)
            total += (self._synthesize(truth - found) ** 2).sum(axis=0)
        return np.sqrt(total / _SAMPLES)
