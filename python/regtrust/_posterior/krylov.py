"""The posterior of a problem too large to factor, from products with J alone.

In the cosine basis JᵀJ is replaced by its diagonal h, which random probes estimate band by band.
That diagonal preconditions conjugate gradients, which find the step for the true J. With the true
gradient, it also gives a spectrum that fits the problem near the iterate, from which the norm and
its weight are chosen. One more solve measures the true number of effective parameters (Girard
1989). Where modes act alike there are fewer than h suggests, so the spectrum is given fewer,
stiffer modes of the same trace until the two agree. The weight then settles where the true
likelihood peaks.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from regtrust import _core
from regtrust._base.arrays import Array, norm
from regtrust._base.operators import Jacobian, rough
from regtrust._priors import Prior
from regtrust._problem.problem import Point, Problem

_PROBES = 4
_COARSE_BANDS, _FINE_BANDS = 1.35, 1.08  # Ratios of frequency.
_ENOUGH_MODES = 8
_GROWTH = 3.0
_SHARES = np.geomspace(0.01, 1, 40)[:, None]
_MOST_ITERATIONS = 80
_WINDOW = 4  # The gain of this many iterations stands for the gain that is left.
_MULTIPLIER_PERIOD = 8
_SAMPLES = 40
_MOST_POINT_WORK = 5e10


class KrylovPosterior:
    """Unlike a factored posterior it lives for a whole solve, to start from its last answers."""

    exact = False
    provisional = True
    excess = 0.0

    def __init__(self, problem: Problem, prior: Prior, scale: Array | None) -> None:
        self.problem, self.prior = problem, prior
        self.scale: Any = 1.0 if scale is None else scale
        self.fine = prior.bands(_FINE_BANDS)
        self.counts = np.bincount(self.fine).astype(float)
        # Probes are averaged over a fine band if it has enough modes, and else over a coarse one.
        few = self.counts[self.fine] < _ENOUGH_MODES
        self.probed = np.where(few, self.counts.size + prior.bands(_COARSE_BANDS), self.fine)
        self.multipliers = np.zeros(problem.x0.size)
        self.response = np.zeros(prior.modes)  # To the probe that counts parameters.
        self.last: tuple[Any, float] | None = None
        self.iterations = 0
        self.points: Array | None = None  # The rows that sample x, which no diagonal stands for.

    def move_to(self, point: Point, J: Jacobian) -> None:
        problem = self.problem
        self.x, self.misfit, self.J = point.x, point.misfit, rough(J)
        self.offset = self.prior.coordinates((point.x - problem.reference) / self.scale)
        self.gradient = self._analyze(point.residual @ J)
        count, self.data_gradient = problem.point_rows, self.gradient
        if count:  # A few exact points say little about the norm, and would pass for roughness.
            residual = np.append(point.residual[:-count], np.zeros(count))
            self.misfit, self.data_gradient = norm(residual), self._analyze(residual @ J)
        if (
            self.points is None
            and 0 < count * max(count, 1000) * self.prior.modes <= _MOST_POINT_WORK
        ):
            units = (np.eye(1, problem.m, problem.m - count + k)[0] for k in range(count))
            self.points = np.array([self._analyze(unit @ self.J) for unit in units])
        random, power = np.random.default_rng(0), np.zeros(self.prior.modes)
        for _ in range(_PROBES):
            probe = random.integers(0, 2, problem.m) * 2.0 - 1
            probe[problem.m - problem.point_rows :] = 0  # They are no convolution.
            probe = self._analyze(probe @ self.J)
            power += probe**2
        means = np.bincount(self.probed, power) / (
            _PROBES * np.maximum(np.bincount(self.probed), 1)
        )
        self.diagonal = np.maximum(means, 1e-24 * means.max())[self.probed]

        freedom, self.independent = 0.0, 1.0
        if self.last:
            key, alpha = self.last
            precisions = alpha / self.prior.variances(key)
            self.response = self._minimize(precisions, -probe, self.response, 0.0, 0.01)
            freedom = min(float(probe @ self.response), 0.9 * problem.m)
            values = self._by_band(self.diagonal / precisions) / self.counts
            counted = (_SHARES * values / (_SHARES + values)) @ self.counts
            # One probe counts only to within sqrt(2·freedom), and too low a count does the harm.
            most = freedom + math.sqrt(2 * abs(freedom)) + 5
            self.independent = float(np.interp(most, counted, _SHARES[:, 0]))
        self.calibrated = self.diagonal / self.independent
        self.variance = self.misfit**2 / (problem.m - freedom)
        self.most_freedom = _GROWTH * freedom + 30
        self._summarize()

    def _summarize(self) -> None:
        """Each band becomes two entries: along its data, and the residual across them."""
        root = np.sqrt(self.calibrated)
        # The force of the constraints is no gain to be had, so it cancels in the gradient.
        residual = (self.data_gradient + self.prior.analyze(self.multipliers)) / root
        data = root * self.offset - residual
        lengths, squares = np.sqrt(self._by_band(data**2)), self._by_band(residual**2)
        along = self._by_band(data * residual) / np.where(lengths > 0, lengths, 1)
        across, none = np.sqrt(np.maximum(squares - along**2, 0)), np.zeros(lengths.size)
        self.entries = (
            np.r_[lengths, none],
            np.r_[along, across],
            np.r_[self.independent * self.counts, none],
        )
        self.rest = self.misfit**2 - squares.sum()
        self._spectra: dict[Any, _core.Spectrum] = {}

    def _by_band(self, values: Array) -> Array:
        return np.bincount(self.fine, values)

    def _analyze(self, v: Array) -> Array:
        return self.prior.analyze(self.scale * v)

    def spectrum(self, key: Any) -> _core.Spectrum:
        if key not in self._spectra:
            values = self._by_band(self.calibrated * self.prior.variances(key)) / self.counts
            self._spectra[key] = _core.Spectrum(
                np.tile(values, 2), *self.entries, self.rest, self.problem.m
            )
        return self._spectra[key]

    def limits(self, key: Any) -> tuple[float, float]:
        """The spectrum holds only near the last fit, so the next may not be much larger.

        It may always grow enough to halve the misfit, in case all the signal is in fine detail.
        """
        spectrum = self.spectrum(key)
        lowest, highest = 1e-20 * spectrum.largest, 1e4 * spectrum.largest
        if not lowest:
            return 0.0, 0.0
        grown = spectrum.alpha_for_freedom(self.most_freedom, lowest, highest)
        return min(grown, spectrum.alpha_for_misfit(self.misfit / 2, lowest, highest)), highest

    def step(self, key: Any, alpha: float, damping: float, tolerance: float) -> Array:
        variances = self.prior.variances(key)
        self.last = (key, alpha + damping)
        gradient = self.gradient + alpha / variances * self.offset
        precisions = (alpha + damping) / variances
        u = self._minimize(precisions, gradient, None, tolerance**2, 1e-3, self.problem.constrained)
        return self.scale * self.prior.synthesize(u)

    def deviations(self, key: Any, alpha: float) -> Array:
        random, total = np.random.default_rng(1), np.zeros(self.x.size)
        precisions = alpha / self.prior.variances(key)
        for _ in range(_SAMPLES):
            force = self._analyze(random.standard_normal(self.problem.m) @ self.J)
            force += np.sqrt(precisions) * random.standard_normal(precisions.size)
            # The rough modes hold most of the energy but little of the variance: solve for all.
            sample = self._minimize(precisions, force, None, 0.5, 0.0)
            total += (self.scale * self.prior.synthesize(sample)) ** 2
        return np.sqrt(total / _SAMPLES)

    def _preconditioner(self, diagonal: Array) -> Callable[[Array, Array], Array]:
        """Divides by a stiffness near `diagonal`, and by the point rows (Woodbury)."""
        points = self.points
        if points is None:
            return np.divide
        weighted = points / diagonal
        inverse = np.linalg.inv(np.eye(len(points)) + weighted @ points.T)

        def divide(gradient: Array, stiffness: Array) -> Array:
            # The transpose of the same projection on both sides keeps this symmetric.
            forces = inverse @ (weighted @ gradient)
            free = (gradient - forces @ points) / stiffness
            return free + (inverse @ (forces - points @ free)) @ weighted

        return divide

    def _minimize(
        self,
        precisions: Array,
        gradient: Array,
        start: Array | None,
        absolute: float,
        relative: float,
        constrained: bool = False,
    ) -> Array:
        """Minimizes ‖J·Φu‖² + uᵀ·precisions·u + 2·gradientᵀu by preconditioned CG.

        Constraints add an augmented Lagrangian, which makes the function piecewise quadratic.
        """
        prior, gained, gains = self.prior, 0.0, []
        u = np.zeros(precisions.size)
        if start is not None and start.any():
            u, first = start.copy(), gradient
            image = self.J @ (self.scale * prior.synthesize(u))
            gradient = gradient + self._analyze(image @ self.J) + precisions * u
            gained = max(0.0, -float(u @ (first + gradient)))
        diagonal = self.diagonal + precisions
        penalty = _Penalty(self, diagonal) if constrained else None
        precondition = self._preconditioner(diagonal)
        direction, previous, alignment = np.zeros(u.size), gradient, math.inf
        for self.iterations in range(1, _MOST_ITERATIONS + 1):
            total, stiffness = gradient, diagonal
            if penalty and (force := penalty.force(self.iterations)).any():
                total = gradient + prior.analyze(force)
                stiffness = diagonal + penalty.weight * np.count_nonzero(force) / force.size
            descent = precondition(total, stiffness)
            beta = max(0.0, float(descent @ (total - previous)) / alignment)  # Polak and Ribière
            previous, alignment = total, float(descent @ total)
            direction = beta * direction - descent
            if direction @ total >= 0:
                direction = -descent
            if not alignment > 0:
                break
            change = prior.synthesize(direction)
            image = self.J @ (self.scale * change)
            curvature = norm(image) ** 2 + float(direction @ (precisions * direction))
            slope = float(direction @ gradient)
            length = penalty.advance(change, slope, curvature) if penalty else -slope / curvature
            u += length * direction
            gains.append(-length * float(direction @ total))
            enough = max(absolute, relative * (gained + sum(gains)))
            if len(gains) >= _WINDOW and sum(gains[-_WINDOW:]) <= enough:
                break
            gradient = gradient + length * (self._analyze(image @ self.J) + precisions * direction)
        if penalty:
            self.multipliers = penalty.force(0)
        return u


class _Penalty:
    """weight·‖y + multipliers/weight − its projection‖², for y = x + step in units of x_scale."""

    def __init__(self, posterior: KrylovPosterior, diagonal: Array) -> None:
        self.problem, self.scale = posterior.problem, posterior.scale
        # Stiffer would enforce the constraints sooner, but slow the conjugate gradients.
        self.weight = math.sqrt(diagonal.min() * max(posterior.diagonal.max(), diagonal.min()))
        self.y, self.shift = posterior.x / self.scale, posterior.multipliers / self.weight

    def _outside(self, y: Array) -> Array:
        x = self.scale * (y + self.shift)
        return (x - self.problem.feasible(x)) / self.scale

    def force(self, iteration: int) -> Array:
        if iteration and iteration % _MULTIPLIER_PERIOD == 0:
            self.shift = self._outside(self.y)
        return self.weight * self._outside(self.y)

    def advance(self, change: Array, slope: float, curvature: float) -> float:
        """Moves to the minimum along a line, by the secant method on the rising derivative."""

        def derivative(length: float) -> float:
            outside = self._outside(self.y + length * change)
            return slope + length * curvature + self.weight * float(outside @ change)

        low, at_low = 0.0, derivative(0.0)
        enough, length = -0.02 * at_low, -at_low / curvature
        high, at_high = length, derivative(length)
        for _ in range(12 if at_high > enough else 0):
            length = (low * at_high - high * at_low) / (at_high - at_low)
            value = derivative(length)
            if abs(value) <= enough:
                break
            if value > 0:
                high, at_high, at_low = length, value, at_low / 2
            else:
                low, at_low, at_high = length, value, at_high / 2
        self.y = self.y + length * change
        return length
