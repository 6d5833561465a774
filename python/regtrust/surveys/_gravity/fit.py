"""The solves that make up a gravity inversion."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from regtrust import Result, solve
from regtrust._base.arrays import Array
from regtrust._base.lazy import lazy
from regtrust.models._surveyed import Surveyed
from regtrust.surveys._geometry import neighbours
from regtrust.surveys._gravity import variances
from regtrust.surveys._gravity.background import Background
from regtrust.surveys._gravity.calibration import Alone, Calibration, Survey
from regtrust.surveys._gravity.known import Known
from regtrust.surveys._gravity.layout import Layout
from regtrust.surveys._gravity.physics import Physics
from regtrust.surveys._gravity.regional import Regional, scaled_to_range

_PASSES = 8  # Of calibration. Most surveys need one or two, and a fitted density four.
# An exact depth counts as much as this many times the thickness of slab that one datum resolves.
_EXACT = 20.0
# Of the misfit's square, shared with the nearest station; and that in its standard errors.
_PATTERNED, _CLEARLY = 0.3, 3.0
_BETTER = 0.7  # Of a misfit. Freedom alone, as in a rougher smooth fit, gains less.
_LOWER = 0.9  # Of the noise. Its estimate from a profile scatters by so much.
_FAR_BETTER = 0.5  # Of the noise. Steps gain less by fitting a few stations that are noisier.
# Of the anomaly's range. A body attracts about so much at the edge of a survey that spans it, so
# the data may move the regional field this far from what was assumed.
_REGIONAL_ERROR = 0.03


class Fit(NamedTuple):
    result: Result
    physics: Physics
    local: Array  # The body's own anomaly.
    regional: Array
    field: Array  # What the model leaves out, as the known depths reveal it.
    calibration: Calibration | None
    misfit: Array  # The anomaly less all three.

    @property
    def noise(self) -> float:
        """The level that the misfit shows, allowing for the freedom of the fit."""
        spare = max(self.misfit.size - self.result.freedom, self.misfit.size / 4)
        return float(np.linalg.norm(self.misfit)) / math.sqrt(spare)


@dataclass(frozen=True)
class Job:
    layout: Layout
    anomaly: Array
    physics: Physics
    regional: Regional
    known: Known | None
    fitted: tuple[str, ...] = ()
    sigma: float | None = None
    norm: str = "auto"
    method: Any = "auto"
    progress: bool = False

    def run(self) -> Fit:
        """Fits to the gravity alone give the level of the noise, and are set against the depths."""
        physics, norm = self.physics, "blocky" if self.norm == "blocky" else "smooth"
        slab = physics.slab(self.layout)
        assumed = self.regional.of_least_relief(self.anomaly, slab, physics.reference)
        if self.known:
            return self._calibrated(self.known, assumed, norm)
        alone = self._solver(physics, assumed)
        if self.regional.kind == "none":
            return self._final(alone)
        fit = self._final(alone) if self._chooses else alone(norm=norm)
        solver = self._solver(physics, assumed, self._level(fit))
        if fit.result.kind == "blocky":
            return solver(sigma=self.sigma, norm="blocky")
        return self._final(solver)

    def _calibrated(self, known: Known, assumed: Array, norm: str) -> Fit:
        """Fits and calibrations by turns, from the `assumed` regional field and this `norm`."""
        alone = self._solver(self.physics, assumed)
        fit = alone(norm=norm)
        level = self._level(fit)
        survey = Survey(
            self.layout, self.anomaly, self.regional, assumed, self.physics, known, self.fitted
        )
        found = Calibration(survey, self._alone(fit, level), None)
        # Under a rough field, no edge is evidence of a fault. The search for one would then take
        # several times as long as the smooth fit, which is why that is made first.
        if (
            self._chooses
            and not found.rough
            and (own := self._final(alone)).result.kind == "blocky"
        ):
            fit, norm, level = own, "blocky", self._level(own)
            found = Calibration(survey, self._alone(fit, level), None)
        for _ in range(_PASSES):
            if found.settled:
                break
            fit = self._solver(found.physics, found.regional + found.field)(norm=norm)
            level = min(level, self._level(fit))
            found = Calibration(survey, self._alone(fit, level), found)
        solver = self._solver(found.physics, found.regional, level, found)
        if self._chooses and (norm == "blocky" or found.rough):
            return solver(sigma=self.sigma, norm=norm)
        return self._final(solver)

    @property
    def _chooses(self) -> bool:
        return self.norm == self.method == "auto"

    def _alone(self, fit: Fit, level: float) -> Alone:
        return Alone(fit.result.x.ravel(), fit.local, level, self.is_patterned(fit.misfit))

    def _level(self, fit: Fit) -> float:
        """Of the noise. Exact data have that of the fast sums."""
        return max(self.sigma or float(fit.result.sigma), 1e-5 * np.abs(fit.local).max(), 1e-9)

    def _solver(
        self,
        physics: Physics,
        regional: Array,
        level: float | None = None,
        calibration: Calibration | None = None,
        free: bool = True,
    ) -> Callable[..., Fit]:
        """With a `level` of noise, the background may move, and any known depths are data."""
        model, count = physics.model(self.layout), self.anomaly.size
        points, depths, weights = self.layout.stations[:, :0], np.zeros(0), None
        field, covariance = np.zeros(count), None
        if self.known and calibration and level:
            field, covariance = calibration.field, calibration.field_covariance if free else None
            points, depths, errors = self.known.points, self.known.depths, calibration.errors
            if self.known.exact:
                points, depths = self.known.by_cell(self.layout)
                errors = np.zeros(depths.size)
            least = level / (_EXACT * abs(physics.slab(self.layout)))
            weights = np.append(np.ones(count), level / np.maximum(errors, least))
        basis = self.regional.basis[: None if level and free else 0]
        deviation = scaled_to_range(_REGIONAL_ERROR, self.anomaly)
        background = Background(level or 1.0, basis, deviation, covariance)
        surveyed = Surveyed(model, background.whitened, self.layout.sampler(points))
        rest = self.anomaly - regional - field
        data = np.append(background.whitened(rest), depths)

        def solver(**options: Any) -> Fit:
            result = solve(
                surveyed, data, weights=weights, noise="white", progress=self.progress, **options
            )
            worse = level and (result.sigma * _BETTER > level or not result.success)
            if worse and (covariance or len(basis)):
                # The background has grown with the noise, and taken a part of the body for its own.
                return self._solver(physics, regional, level, calibration, False)(**options)
            local = model(result.x)
            moved, other = background.within(rest - local)
            misfit = rest - local - moved - other
            return Fit(result, physics, local, regional + moved, field + other, calibration, misfit)

        return solver

    def _final(self, solver: Callable[..., Fit]) -> Fit:
        """A misfit with a pattern, or at few stations, voids a choice that took it for noise.

        Faults that reach the surface are too nonlinear for that choice to see, so they are tried.
        Otherwise the cause is geology that the model lacks. The smoothest priors continue it
        downward into false relief, and the first-order one does so least.
        """
        options = {"sigma": self.sigma, "method": self.method}
        fit = solver(**options, norm=None if self.norm == "auto" else self.norm)
        if not self._chooses:
            return fit
        if fit.result.kind != "smooth":
            # A rounded body that ends in a kink can pass for a flight of small steps.
            x = fit.result.x
            if max(np.abs(np.diff(x, axis=k)).max() for k in range(x.ndim)) > np.ptp(x) / 2:
                return fit
            smooth = solver(**options, norm="smooth")
            return smooth if smooth.result.success and fit.noise > _LOWER * smooth.noise else fit
        patterned, misfit = self.is_patterned(fit.misfit), np.linalg.norm(fit.misfit)
        typical = math.sqrt(fit.misfit.size * variances.typical(fit.misfit**2))
        if patterned or typical < _BETTER * misfit:
            faulted = solver(**options, norm="blocky")
            if faulted.result.success and faulted.noise < _FAR_BETTER * fit.noise:
                return faulted
        if patterned:
            plain = solver(**options, norm="h1")
            if plain.result.success and _BETTER * np.linalg.norm(plain.misfit) < misfit:
                return plain
        return fit

    @lazy
    def _neighbours(self) -> Array:
        return neighbours(self.layout.stations)

    def is_patterned(self, misfit: Array) -> bool:
        """Whether it is like that at the next station."""
        share = misfit @ misfit[self._neighbours] / (misfit @ misfit or 1)
        visible = np.abs(misfit).max() > 1e-4 * np.abs(self.anomaly).max()
        # Stations are often each other's nearest, so about half of the pairs are new.
        return bool(visible and share > max(_PATTERNED, _CLEARLY / math.sqrt(misfit.size / 2)))
