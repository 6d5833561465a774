"""What known depths reveal: the field that the model leaves out, and any error in its settings.

On coarse cells, and linearized about a fit, the relief u, the gravity g and the depths d obey

    g = J·u + field + B·β + noise,    d = H·u + D·β + error,

where β holds the regional field and any fitted settings. The gravity alone gives the estimate G·g,
with covariance P. Whatever else there is in g has become false relief, so the differences are

    d − H·G·g = H·(u's error) − H·G·field + (D − H·G·B)·β + error,

and all is inferred from them. The gravity has no say of its own, since it would take any shape
that the prior does not expect for a field, and would prefer a denser body with less relief.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from regtrust._base.arrays import Array
from regtrust.surveys._gravity import variances
from regtrust.surveys._gravity.discrepancy import Discrepancy

_LENGTH_RATIO = 3.0  # As in the solver's own priors.
_SHORTEST = 0.3  # In cells. Such a field is all but white.
_SLIGHT = 0.1  # Of the median relief at the holes. One that is off by less is not worth naming.
_SHALLOW = 0.1  # Of the error of the deepest hole. Even one at the surface has some.
_FINEST = 1e-3  # Of the relief and of its anomaly. Coarse cells and a linearization hold no better.
_IGNORED = 1e4  # Times the variance of the relief: an error that leaves a suspect depth no say.


@dataclass(frozen=True)
class Linearized:
    centres: Array  # A row per axis.
    step: float
    relief: Array  # The fit's.
    J: Array
    H: Array
    gravity: Array
    depths: Array
    expected: Array  # The fit's own depths at the holes, from the surface.
    noise: Array  # The variances of the gravity,
    errors: Array  # and those of the depths that are stated.
    stated: bool
    to_stations: Any  # From the cells, for the field.
    differencer: Any  # From the stations to the difference of each from its nearest.
    B: Array  # β is in units of its prior deviations,
    D: Array
    offsets: Array  # and so far from its prior mean where the problem is linearized.
    regional: Array  # The last estimate of that part of the gravity.
    anomaly: Array  # As measured, less that; zero if β holds the density.


class Kriging:
    """The estimates and their covariances. A field is `foreseen` if the gravity itself shows one.

    Attributes
    ----------
    relief, field : in each cell.
    field_covariance : of the field, after the depths are seen.
    roughness : the field's share in the gravity's square from one station to the next.
    offsets, covariance : of β from its prior mean.
    misses : each known depth, less what the gravity and the other depths predict.
    suspects : a boolean for each depth.
    """

    def __init__(self, problem: Linearized, foreseen: bool) -> None:
        J, H, g, d = problem.J, problem.H, problem.gravity, problem.depths
        kernels, lengths = _kernels(problem)
        anomaly = float(np.mean((g - problem.regional) ** 2) + problem.noise[0])
        size = max(anomaly / np.mean(J.sum(axis=1) ** 2), float(np.mean(d**2)))
        gain, spread = _from_gravity(problem, kernels, size * lengths, size)

        moves, false = -gain @ problem.B, -gain @ problem.to_stations
        slopes, seen = H @ moves + problem.D, H @ false
        # The fit knows the bounds and any faults, so G acts only on what it has left.
        alone = problem.relief + gain @ (g - J @ problem.relief)
        differences = d - H @ alone + slopes @ problem.offsets
        stated = problem.errors + _FINEST**2 * size
        fields, roughness = _fields(problem, kernels, anomaly, size)
        self._size, self._deepest = size, float(problem.expected.max()) or 1.0
        multiples, possible, self._shares, self.suspects = Discrepancy(
            differences,
            H @ spread @ H.T + np.diag(stated) + slopes @ slopes.T,
            seen @ fields @ seen.T,
            self._error_kinds(problem.expected),
            problem.stated,
            foreseen,
            _SLIGHT * float(np.median(np.abs(d))),
        ).explain()

        errors = stated + self.errors(problem.expected) ** 2
        errors = np.diag(errors + _IGNORED * size * self.suspects)
        prior, self.roughness = np.tensordot(multiples, fields, 1), float(multiples @ roughness)
        cross = (spread + false @ prior @ false.T) @ H.T + moves @ slopes.T
        precision = variances.inverse(H @ cross + problem.D @ slopes.T + errors)[0]
        pulls, shown = precision @ differences, seen @ prior

        self.misses = pulls / precision.diagonal()
        self.offsets = pulls @ slopes
        self.covariance = np.eye(self.offsets.size) - slopes.T @ precision @ slopes
        self.field = pulls @ shown
        self.field_covariance = prior - shown.T @ precision @ shown
        self.relief = alone - moves @ problem.offsets + cross @ pulls

        # The depths differ from the relief by a constant, which H passes on unchanged.
        self._moves = moves + problem.D[0]
        self._H, self._errors, self._spread = H, errors, spread
        self._false, self._possible_field = false, np.tensordot(possible, fields, 1)

    def _error_kinds(self, depths: Array) -> Array:
        """The largest that they may be: all alike, or growing with depth."""
        growing = np.hypot(depths / self._deepest, _SHALLOW)
        return math.sqrt(self._size) * np.array([np.ones(depths.size), growing])

    def errors(self, depths: Array) -> Array:
        """Of holes where the fit has these depths, beyond any that were stated."""
        return self._shares @ self._error_kinds(depths)

    def added_variances(self) -> Array:
        """Of each cell's depth, from what is not known of the field and of β."""

        def left(covariance: Array) -> Array:
            rows = self._H @ covariance
            known = variances.inverse(rows @ self._H.T + self._errors)[0] @ rows
            return covariance.diagonal() - (rows * known).sum(axis=0)

        added = self._false @ self._possible_field @ self._false.T + self._moves @ self._moves.T
        return np.maximum(left(self._spread + added) - left(self._spread), 0)


def _kernels(problem: Linearized) -> tuple[Array, Array]:
    """Matérn correlations on a ladder of lengths, and those as shares of the width."""
    from scipy.spatial.distance import cdist

    width = float(np.ptp(problem.centres, axis=1).max())
    count = max(1, int(math.log(width / (_SHORTEST * problem.step), _LENGTH_RATIO)))
    lengths = _LENGTH_RATIO ** -np.arange(1.0, count + 1)
    scaled = cdist(problem.centres.T, problem.centres.T) / (width * lengths[:, None, None])
    return (1 + scaled) * np.exp(-scaled), lengths


def _fields(
    problem: Linearized, kernels: Array, anomaly: float, relief: float
) -> tuple[Array, Array]:
    """The largest covariance that the field may have for each of its kinds, and its roughness.

    Geology has features of every size, from the survey's down to some least one. They would show
    everywhere, so they are no rougher than the gravity is at a typical station. A wrong level, or a
    wrong density, leaves a field of just one shape.
    """
    fields = np.cumsum(kernels, 0) / np.arange(1, len(kernels) + 1)[:, None, None]
    steps = problem.differencer @ problem.to_stations
    own = np.maximum([(steps * (steps @ field)).sum(axis=1) for field in fields], 1e-300)
    shown = (problem.differencer @ (problem.gravity - problem.regional)) ** 2
    sizes = np.minimum(anomaly, variances.typical(shown / own))
    S, level = problem.to_stations, relief * np.mean(problem.J.sum(axis=1) ** 2)
    body = problem.anomaly @ S / np.maximum(S.sum(axis=0), 1e-9)
    shapes = [np.full(fields.shape[1:], level), np.outer(body, body) / 4]
    roughness = sizes * own.sum(axis=1) / (shown.sum() or 1)
    return np.concatenate([sizes[:, None, None] * fields, shapes]), np.append(roughness, [0, 0])


def _from_gravity(
    problem: Linearized, kernels: Array, start: Array, size: float
) -> tuple[Array, Array]:
    """G and P, under the likeliest sum of the kernels.

    The relief's level and tilt are left free, or that prior would decide the regional field.
    """
    J, centres = problem.J, problem.centres
    terms = np.vstack(
        [np.ones(J.shape[1]), (centres.T - centres.mean(1)).T / np.ptp(centres, 1).max()]
    )
    images = J @ terms.T
    noise = np.maximum(problem.noise, _FINEST**2 * size * np.mean(images[:, 0] ** 2))
    fixed = np.diag(noise) + size * images @ images.T
    found = variances.likeliest(fixed, J @ kernels @ J.T, problem.gravity - problem.regional, start)
    prior = size * terms.T @ terms + np.tensordot(found.weights, kernels, 1)
    cross = prior @ J.T
    gain = cross @ found.inverse
    # The difference has lost digits, and must stay a covariance.
    values, vectors = np.linalg.eigh(prior - gain @ cross.T)
    return gain, vectors * np.maximum(values, 0) @ vectors.T
