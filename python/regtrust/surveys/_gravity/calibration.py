"""Sets a fit against the known depths on coarse cells, and brings back what they reveal."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from regtrust._base.arrays import Array
from regtrust._base.lazy import lazy
from regtrust.surveys._geometry import group_means, neighbours
from regtrust.surveys._gravity.background import FieldCovariance
from regtrust.surveys._gravity.known import Known
from regtrust.surveys._gravity.kriging import Kriging, Linearized
from regtrust.surveys._gravity.layout import Layout
from regtrust.surveys._gravity.physics import Physics
from regtrust.surveys._gravity.regional import Regional, scaled_to_range

SETTINGS = ("density", "reference-depth")
# The kriging costs the cube of these. So many cells still hold any field that so many depths show.
_MOST_CELLS, _MOST_DEPTHS = {1: 300, 2: 800}, 1000
_PRIOR = 0.5  # Relative deviation of a fitted setting: a start may be off by a factor of three.
_LINEAR = 0.02  # Of the relief: what the second order of a correction may move it by.
_STEADY = 0.3  # Of a setting's own error.
_NOISY = 3.0  # Standard deviations, which noise alone may take a station past a bound.
_ROUGH = 0.1  # Of the anomaly's square from station to station: steps a third as high as its own.


@dataclass(frozen=True)
class Survey:
    """What stays the same from one pass to the next."""

    layout: Layout
    anomaly: Array
    regional: Regional
    assumed: Array  # The regional field of least relief.
    given: Physics
    known: Known
    fitted: tuple[str, ...]

    @lazy
    def coarse(self) -> Layout:
        return self.layout.coarsened(_MOST_CELLS[len(self.layout.axes)])

    @lazy
    def averager(self) -> Any:
        """From the stations to their means in coarse cells; or to themselves, if they are few."""
        rows = np.arange(self.anomaly.size)
        if rows.size > _MOST_CELLS[len(self.layout.axes)]:
            rows = np.unique(self.coarse.cell_of(self.layout.stations), return_inverse=True)[1]
        return group_means(rows)

    @lazy
    def differencer(self) -> Any:
        """From those means to the difference of each from its nearest neighbour."""
        from scipy.sparse import eye_array

        same = eye_array(self.averager.shape[0], format="csr")
        return same - same[neighbours((self.averager @ self.layout.stations.T).T)]

    @lazy
    def regionals(self) -> Array:
        """Rows, each as large as a part of the regional field may be."""
        return scaled_to_range(self.regional.basis, self.anomaly)

    @lazy
    def compared(self) -> Array:
        """Which of the known depths the kriging takes."""
        count = self.known.depths.size
        return np.linspace(0, count - 1, min(count, _MOST_DEPTHS)).round().astype(int)

    @lazy
    def prior_deviations(self) -> Array:
        """Of the density's logarithm, and of the reference depth."""
        depth = max(
            self.given.reference, float(np.median(self.known.depths)), self.coarse.steps[0] / 10
        )
        return np.array([_PRIOR * (1 if name == "density" else depth) for name in self.fitted])


class Alone(NamedTuple):
    """A fit to the gravity alone."""

    depth: Array
    local: Array  # The body's own anomaly.
    sigma: float
    patterned: bool  # Whether its misfit shows that the model leaves something out.


class Calibration:
    """From a fit that was made after taking out what the `last` calibration found.

    Attributes
    ----------
    physics : with any settings that are fitted.
    regional, field : at the stations.
    field_covariance : after the depths are seen; None if they show no field.
    error : the RMS of the depths' errors, beyond any that were stated.
    errors : of each known depth. That of a suspect is as large as it is wrong.
    misses : each known depth less what the gravity and the other depths predict.
    deviations : of the fitted settings; for the density, of its logarithm.
    shares : those over their prior deviations.
    rough : whether an edge in the anomaly may well be the field's.
    settled : whether another pass would change little.
    """

    def __init__(self, survey: Survey, fit: Alone, last: Calibration | None) -> None:
        self._survey, coarse, count = survey, survey.coarse, len(survey.regionals)
        physics = last.physics if last else survey.given
        relief = survey.layout.sampler(coarse.centres) @ fit.depth - physics.reference
        regional = last.regional if last else survey.assumed
        problem = _linearize(survey, physics, regional, fit, relief)
        self._foreseen: bool = fit.patterned or bool(
            last and last._foreseen and last.field_covariance
        )
        self._kriging = kriging = Kriging(problem, self._foreseen)

        sampler = coarse.sampler(survey.layout.stations)
        self.field = sampler @ kriging.field
        self.field_covariance: FieldCovariance | None = (
            FieldCovariance(sampler, kriging.field_covariance) if kriging.field.any() else None
        )
        multiples = _feasible(survey, physics, problem, kriging, self.field)
        self.regional: Array = survey.assumed + multiples @ survey.regionals
        self.rough = kriging.roughness > _ROUGH

        self.suspects, self.misses = survey.compared[kriging.suspects], kriging.misses
        estimated = kriging.errors(survey.layout.sampler(survey.known.points) @ fit.depth)
        self.error = float(np.sqrt(np.mean(estimated**2)))
        self.errors = np.hypot(survey.known.errors, estimated)
        self.errors[self.suspects] = np.abs(self.misses[kriging.suspects])

        offsets = kriging.offsets[count:]
        self.shares = np.sqrt(np.maximum(kriging.covariance.diagonal()[count:], 0))
        self.deviations = self.shares * survey.prior_deviations
        changes = dict(zip(survey.fitted, offsets * survey.prior_deviations, strict=True))
        self.physics: Physics = replace(
            physics,
            scale=math.exp(changes.get("density", 0)),
            reference=max(survey.given.reference + changes.get("reference-depth", 0), 0),
        )
        distance = (
            np.maximum(relief + physics.reference, 0) + np.mean(physics.height) + problem.step
        )
        second_order = np.linalg.norm((kriging.relief - relief) ** 2 / distance)
        steady = (np.abs(offsets - problem.offsets[count:]) < _STEADY * self.shares).all()
        self.settled = bool(steady and second_order < _LINEAR * np.linalg.norm(relief))

    def added_variances(self) -> Array:
        """Of each cell's depth, from what is not known of the background and the settings."""
        survey = self._survey
        return survey.coarse.sampler(survey.layout.centres) @ self._kriging.added_variances()


def _feasible(
    survey: Survey, physics: Physics, problem: Linearized, kriging: Kriging, field: Array
) -> Array:
    """The multiples of the regional's rows, kept from lifting the interface above the stations.

    The kriging knows no such bound. All stations count as one, so depths that insist can prevail.
    """
    from scipy.optimize import least_squares

    count, slab = len(survey.regionals), physics.slab(survey.layout)
    if not count:
        return np.zeros(0)
    values, vectors = np.linalg.eigh(kriging.covariance[:count, :count])
    root, noise = vectors * np.sqrt(np.maximum(values, 0)), np.sqrt(problem.noise)
    rest = survey.averager @ (survey.anomaly - survey.assumed - field)

    def costs(moves: Array) -> Array:
        local = rest - problem.B[:, :count] @ (kriging.offsets[:count] + root @ moves)
        room = (local + slab * physics.reference) * math.copysign(1, slab) / noise
        return np.append(moves, np.minimum(room + _NOISY, 0) / math.sqrt(room.size))

    return kriging.offsets[:count] + root @ least_squares(costs, np.zeros(count)).x


def _linearize(
    survey: Survey, physics: Physics, regional: Array, fit: Alone, relief: Array
) -> Linearized:
    """The coarse model gives only the derivatives, so its own error does not enter the data."""
    layout, coarse, mean, known = survey.layout, survey.coarse, survey.averager, survey.known
    depth, local, sigma, _ = fit
    heights = mean @ np.broadcast_to(physics.height, survey.anomaly.shape)
    model = physics.flat(coarse.axes, (mean @ layout.stations.T).T, heights)
    J, points = model.jacobian(relief + physics.reference), known.points[:, survey.compared]
    H, errors = coarse.sampler(points).toarray(), known.errors[survey.compared]
    # The change in the gravity and in every depth, and the offset from the prior's mean.
    columns = [(mean @ row, 0.0, 0.0) for row in survey.regionals]
    for name, deviation in zip(survey.fitted, survey.prior_deviations, strict=True):
        if name == "density":
            columns.append((deviation * (mean @ local), 0, math.log(physics.scale) / deviation))
        else:
            slope = (J - model.jacobian(model.x0)).sum(axis=1)
            offset = physics.reference - survey.given.reference
            columns.append((deviation * slope, deviation, offset / deviation))
    expected = layout.sampler(points) @ depth
    return Linearized(
        centres=coarse.centres,
        step=max(coarse.steps),
        relief=relief,
        J=J,
        H=H,
        gravity=J @ relief + mean @ (survey.anomaly - survey.assumed - local),
        depths=H @ relief + known.depths[survey.compared] - expected,
        expected=expected,
        noise=sigma**2 / np.diff(mean.indptr),
        errors=errors**2,
        stated=known.exact or bool(errors.all()),
        to_stations=mean @ coarse.sampler(layout.stations),
        differencer=survey.differencer,
        B=np.reshape([own[0] for own in columns], (-1, len(J))).T,
        D=np.tile([own[1] for own in columns], (len(H), 1)),
        offsets=np.array([own[2] for own in columns]),
        regional=mean @ (regional - survey.assumed),
        anomaly=mean @ (survey.anomaly - regional) * ("density" not in survey.fitted),
    )
