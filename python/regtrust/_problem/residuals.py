"""The whitened residual, as a function of the solver's variables.

Data become rows in three steps. They are flattened, with imaginary parts after the real ones, and
without those that the user omits. Then the likelihood drops any outliers, and weights the rest.
Last, it takes out any correlation.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from regtrust._base.arrays import (
    Array,
    norm,
    require,
)
from regtrust._likelihoods.groups import Likelihood
from regtrust._problem.model import Model
from regtrust._problem.noise import Noise
from regtrust._problem.variables import Variables
from regtrust._problem.workers import Workers

_ROUNDINGS = 100  # That the operations of a model may gather.


@dataclass(slots=True, eq=False)
class Point:
    x: Array  # In the solver's variables, of which some may be logarithms.
    predicted: Array
    residual: Array  # predicted - data, whitened, without the omitted data.
    misfit: float  # Its norm; infinite if the model gave NaN.
    residual_norm: float  # The same, unweighted.


@dataclass(eq=False, kw_only=True)
class Residuals(Variables):
    model: Model
    workers: Workers
    data: Array
    weights: Array | None  # One per datum; a zero omits it.
    given_unit: Any  # The user's sigma, per unit of sigma in the residuals that `weights` give.
    likelihood: Likelihood  # Of those residuals.
    # The model's own error over the data's norm, as differences and as failed steps have shown it.
    measured_error: float = 0.0
    roughness: float = 0.0
    nfev: int = 0

    def __post_init__(self) -> None:
        super().__post_init__()
        self.complex = self.data.dtype.kind == "c"
        self._given = self.likelihood.present  # The data that the user has not omitted.
        self._given_rows = self._rows(self._given)
        self.flat_data = self.flatten(self.data)
        self.first: Point | None = None  # Of the start.
        self.set_likelihood(self.likelihood)

    def _rows(self, chosen: Array) -> Array | None:
        if np.count_nonzero(chosen) == chosen.size:
            return None
        return np.flatnonzero(np.tile(chosen, 1 + self.complex))

    def set_likelihood(self, likelihood: Likelihood) -> None:
        """Points that were made under the last one must be made again."""
        self.likelihood, deviations = likelihood, likelihood.deviations
        self._used_rows = self._rows(likelihood.present[self._given])
        self._weights = None
        if self.weights is not None or isinstance(deviations, np.ndarray) or deviations != 1:
            self._weights = np.concatenate(
                [self.weights_in_use[likelihood.present]] * (1 + self.complex)
            )
        data = self.flat_data if self._used_rows is None else self.flat_data[self._used_rows]
        self.m, lifts = data.size, likelihood.lifts
        self._lift = None if lifts is None else lifts * data
        self.data_norm = norm(data if self._weights is None else data * self._weights)

    def flatten(self, values: Array) -> Array:
        flat = values.ravel()
        if self.complex:
            flat = np.concatenate([flat.real, flat.imag])
        return flat if self._given_rows is None else flat[self._given_rows]

    def weigh(self, rows: Array) -> Array:
        """Flattened data on the last axis, weighted and without outliers."""
        rows = rows if self._used_rows is None else rows[..., self._used_rows]
        return rows if self._weights is None else rows * self._weights

    def weighted(self, values: Array) -> Array:
        """What has the shape of the data, as a residual before any correlation is taken out."""
        return self.weigh(self.flatten(values))

    @property
    def weights_in_use(self) -> Array:
        """What makes each datum's noise alike, whether it is wild or not."""
        weights = np.ones(self.data.size) if self.weights is None else self.weights
        return weights / self.likelihood.deviations

    @property
    def wild(self) -> Array:
        return (self._given & ~self.likelihood.present).reshape(self.data.shape)

    @property
    def sigma_unit(self) -> Any:
        """The user's sigma, per unit of sigma in the whitened residuals."""
        deviations = self.likelihood.deviations
        if np.ndim(deviations):
            deviations = deviations.reshape(self.data.shape)
        return self.given_unit * deviations

    @property
    def typical_sigma(self) -> float:
        return float(np.nanmedian(self.sigma_unit))

    def noise(self, sigma: float | None) -> Noise:
        return Noise(sigma, self.m, tails=sum(own.tails for own in self.likelihood.sets))

    @property
    def precision(self) -> float:
        """The model's relative rounding error, as far as it is known."""
        return max(self.measured_error, self.roughness, self.model.precision)

    @property
    def rounding(self) -> float:
        """A misfit that may be all the model's own error."""
        return _ROUNDINGS * self.precision * self.data_norm

    def evaluate(self, x: Array) -> Point:
        self.nfev += 1
        return self.point(x, self.model(self.to_user(x)))

    def predict_all(self, points: list[Array]) -> list[Array]:
        self.nfev += len(points)
        return list(map(self.flatten, self.workers(self.model, list(map(self.to_user, points)))))

    def point(self, x: Array, predicted: Array) -> Point:
        residual = self.flatten(predicted) - self.flat_data
        residual = residual if self._used_rows is None else residual[self._used_rows]
        misfit = residual_norm = norm(residual)
        if self._lift is not None:
            residual -= self._lift
        if self._weights is not None:
            residual *= self._weights
            misfit = norm(residual)
        if self.likelihood.coupled:
            misfit = norm(residual := self.likelihood.decorrelate(residual))
        if not misfit < math.inf:
            misfit = residual_norm = math.inf
        return Point(x, predicted, residual, misfit, residual_norm)

    def start(self) -> Point:
        x = self.x0 if self.resumed is None else self.resumed
        self.model.caught = None
        point = self.evaluate(self.feasible(x) if self.constrained else x)
        if point.misfit == math.inf:
            if self.model.caught:
                raise ValueError("the model fails at x0; choose another x0") from self.model.caught
            good = np.isfinite(point.predicted)
            if self.weights is not None:
                good |= self.weights.reshape(good.shape) == 0
            require(good, point.predicted, "model(x0)", "finite (choose another x0)")
            raise ValueError("the residual at x0 is too large to square; rescale the data")
        self.first = point if self.resumed is None else None
        return point
