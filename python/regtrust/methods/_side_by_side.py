"""The default method on many small problems at once, each with one given prior and no constraint.

Each problem has a `Region` of its own, and so takes the trials that it would take alone. Only the
algebra and the model's calls are shared. A problem that needs more than this, or that does not
succeed, is dropped, for the caller to solve alone.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field, fields
from typing import NamedTuple

import numpy as np

from regtrust import _core
from regtrust._base.arrays import EPSILON, Array
from regtrust._iteration.status import Stop
from regtrust._posterior.base import posterior_error
from regtrust._posterior.evidence import least_scales, most_freedom
from regtrust._posterior.factored import SLACK
from regtrust._priors.base import Gaussian
from regtrust._problem.noise import Noise
from regtrust.methods._region import CONE, SETTLED, Measured, Region, verdict

# The columns that the core's `choose_for_each` returns. The first five are a `Fit`, and the last
# is its α over the least that rounding allows.
_FIT, _ALPHA = slice(5), 0
_RADIUS, _DAMPING, _WEIGHT, _ROOM = range(5, 9)


class Problems(NamedTuple):
    """A row for each."""

    data: Array  # Zero where the weight is.
    weights: Array
    starts: Array
    noises: list[Noise]


@dataclass(eq=False, slots=True)
class Course:
    """Of one problem."""

    region: Region
    noise: Noise
    trials: list[tuple[float, ...]] = field(default_factory=list)  # As a `History` has them.
    variances: tuple[float, float] = (0.0, 0.0)  # What the region said at this iterate.
    stop: Stop | None = None  # Only if it is a success.


@dataclass(eq=False)
class _Rows:
    """Of the problems that are still open."""

    places: Array
    u: Array
    x: Array
    predicted: Array
    residual: Array
    J: Array
    planned: Array
    bend: Array

    def among(self, chosen: Array) -> _Rows:
        return _Rows(*(getattr(self, own.name)[chosen] for own in fields(self)))


class SideBySide:
    """`respond` gives the data and the Jacobian for each row of x."""

    def __init__(
        self,
        respond: Callable[[Array], tuple[Array, Array]],
        problems: Problems,
        gaussian: Gaussian,
        spread: float | None,
    ) -> None:
        self._respond, self._problems, self._variances = respond, problems, gaussian.variances
        prior, (data, weights, starts, noises) = gaussian.prior, problems
        self._basis, self._raises_misfit = prior.synthesize(np.eye(prior.modes)), not spread
        scale = least_scales(spread or 0.0, prior, gaussian.factors)
        self.courses = [Course(Region(own.size, own.ceiling), own) for own in noises]
        fixed = [
            (own.sigma or 0.0, own.ceiling, most_freedom(own.size, prior.size), own.size, 0, scale)
            for own in noises
        ]
        self._fixed = np.array(fixed)  # As `choose_for_each` takes them.
        self._fixed[:, 4] = (EPSILON * _norms(data * weights)) ** 2
        self.x, self.predicted = starts.copy(), np.empty(data.shape)

    def run(self, limit: int) -> None:
        """Leaves `x`, `predicted` and a `stop` for those that succeed within so many trials."""
        places, u = np.arange(len(self.x)), np.zeros((len(self.x), len(self._basis)))
        predicted, residual, J = self._evaluate(places, self.x)
        rows = _Rows(places, u, self.x.copy(), predicted, residual, J, u.copy(), 0 * residual)
        misfits = _norms(residual)
        for course, misfit in zip(self.courses, misfits.tolist(), strict=True):
            course.variances = course.region.arrive(misfit)
        going = np.isfinite(misfits)
        for _ in range(limit):
            if not (rows := rows.among(going & np.isfinite(rows.J).all(axis=(1, 2)))).places.size:
                return
            going = self._attempt(rows)
            self.x[rows.places], self.predicted[rows.places] = rows.x, rows.predicted

    def _evaluate(self, places: Array, x: Array) -> tuple[Array, Array, Array]:
        (predicted, J), weights = self._respond(x), self._problems.weights[places]
        residual = np.where(weights > 0, (predicted - self._problems.data[places]) * weights, 0)
        return predicted, residual, J * weights[:, :, None]

    def _attempt(self, rows: _Rows) -> Array:
        """One trial of each. Returns which go on."""
        courses = [self.courses[k] for k in rows.places.tolist()]
        correcting, chosen, u = self._propose(rows, courses)
        x = self._problems.starts[rows.places] + _times(u, self._basis)
        predicted, residual, J = self._evaluate(rows.places, x)
        image = _times(x - rows.x, rows.J.swapaxes(1, 2))
        bend, last = residual - rows.residual - image, np.where(correcting, rows.planned, rows.u)
        weights, alphas = self._problems.weights[rows.places], chosen[:, _ALPHA]
        measured = np.column_stack(
            [
                _norms(residual),
                _norms(image),
                _norms(bend - correcting * rows.bend),
                -(image * (2 * rows.residual + image)).sum(axis=1),
                ((rows.residual - residual) * (rows.residual + residual)).sum(axis=1),
                alphas * ((last - u) * (last + u) / self._variances).sum(axis=1),
                _norms(residual / np.where(weights > 0, weights, 1)),
                _norms(rows.residual + image) / _norms(rows.residual),
            ]
        )
        usable = np.isfinite(measured).all(axis=1) & (chosen[:, _ROOM] >= SLACK)
        triples = zip(courses, chosen.tolist(), measured.tolist(), usable.tolist(), strict=True)
        accepted, going = np.array([_update(*own) for own in triples]).T
        rows.planned, rows.bend = np.where(correcting, rows.planned, u), bend
        old = (rows.u, rows.x, rows.predicted, rows.residual, rows.J)
        for own, new in zip(old, (u, x, predicted, residual, J), strict=True):
            own[accepted] = new[accepted]
        return going

    def _propose(self, rows: _Rows, courses: list[Course]) -> tuple[Array, Array, Array]:
        """Which steps are corrections, what the core has chosen, and the modes to try."""
        A = rows.J @ self._basis.T
        gram = (A * self._variances) @ A.swapaxes(1, 2)
        data = _times(rows.x - self._problems.starts[rows.places], rows.J.swapaxes(1, 2))
        data -= rows.residual
        regions = (own.region for own in courses)
        states = np.array(
            [
                (*course.variances, own.q, own.least_weight, own.damping, own.correcting)
                for course, own in zip(courses, regions, strict=True)
            ]
        )
        settings = np.hstack([self._fixed[rows.places], states[:, :4]])
        chosen = _core.choose_for_each(
            gram.reshape(len(gram), -1), data, rows.residual, settings, self._raises_misfit
        )
        alphas = np.where(chosen[:, _ROOM] >= SLACK, chosen[:, _ALPHA], np.nan)

        def minimize(own: Array, damping: Array, wanted: Array) -> Array:
            weights = (alphas[own] + damping[own])[:, None]
            centre = damping[own, None] / weights * rows.u[own]
            right = wanted[own] - _times(centre, A[own].swapaxes(1, 2))
            matrices = gram[own] + weights[:, :, None] * np.eye(gram.shape[1])
            dual = np.linalg.solve(matrices, right[:, :, None])[:, :, 0]
            return centre + self._variances * _times(dual, A[own])

        u, correcting = rows.u.copy(), states[:, 5] > 0
        u[correcting] = minimize(correcting, states[:, 4], data - rows.bend)
        turn, plan = (
            _norms((rows.planned - own) / np.sqrt(self._variances)) for own in (u, rows.u)
        )
        correcting &= turn <= CONE * plan
        u[~correcting] = minimize(~correcting, chosen[:, _DAMPING], data)
        chosen[correcting, _RADIUS] = math.nan  # A correction has no radius.
        return correcting[:, None], chosen, u


def _update(
    course: Course, chosen: list[float], measured: list[float], usable: bool
) -> tuple[bool, bool]:
    """Whether the trial is accepted, and whether the problem goes on."""
    if not usable:
        return False, False
    region, radius = course.region, chosen[_RADIUS]
    fit = region.fit = _core.Fit(chosen[_FIT])
    region.tolerance = SETTLED * posterior_error(fit)
    if not math.isnan(radius):
        region.plan(chosen[_DAMPING], chosen[_WEIGHT])
    accepted = region.judge(Measured._make(measured[:6]))
    size, left = measured[6:]
    course.trials.append(
        (size, radius, fit.alpha + region.damping, region.ratio, left, accepted, 0)
    )
    if stop := region.ending(True, False, True):
        if course.noise.sigma:
            misfit = measured[0] if accepted else region.misfits[-1]
            stop = verdict(stop, misfit, course.noise.ceiling)
        course.stop = stop if stop.status.success else None
        return accepted, False
    region.adapt()
    if accepted:
        course.variances = region.arrive(measured[0])
    return accepted, True


def _times(vectors: Array, matrices: Array) -> Array:
    """A product for each row by itself, so that no answer depends on its company."""
    return (vectors[:, None] @ matrices)[:, 0]


def _norms(rows: Array) -> Array:
    return np.sqrt((rows * rows).sum(axis=1))
