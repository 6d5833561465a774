"""The problem as the methods see it: flat real vectors, weighted residuals, a feasible set."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from regtrust._base.arrays import EPSILON, Array, TooLarge, norm, require, to_array, too_large
from regtrust._base.differences import FiniteDifferences
from regtrust._base.jacobians import as_jacobian, check_finite
from regtrust._base.operators import Jacobian, mix_rows, scale, take_rows
from regtrust._likelihoods.groups import Likelihood
from regtrust._problem.noise import Noise

_TINY = 1e-300  # An entry that is solved in its logarithm stays positive.


@dataclass(slots=True, eq=False)
class Point:
    x: Array  # In the solver's variables, of which some may be logarithms.
    predicted: Array
    residual: Array  # predicted - data, whitened, without the omitted data.
    misfit: float  # Its norm; infinite if the model gave NaN.
    residual_norm: float  # The same, unweighted.


@dataclass(eq=False)
class Problem:
    model: Callable[[Array], Any]
    jac: Callable[[Array], Any] | None
    data: Array
    shape: tuple[int, ...]
    x0: Array
    reference: Array
    weights: Array | None  # One per datum; a zero omits it.
    bounds: tuple[Array, Array] | None
    project: Callable[[Array], Any] | None
    x_scale: Array | None
    logarithmic: Array | None  # Which entries are solved in their logarithm, if any are.
    user_bounds: tuple[Array, Array] | None  # The same as `bounds` but for those.
    given_unit: Any  # The user's sigma, per unit of sigma in the residuals that `weights` give.
    likelihood: Likelihood  # Of those residuals.
    # How far x must be expected to stray from its reference, whatever a few data suggest.
    spread: float | None = None
    exact: bool = False  # The fit runs to the minimum, and needs accurate differences.
    nfev: int = 0
    njev: int = 0

    def __post_init__(self) -> None:
        self.complex = self.data.dtype.kind == "c"
        self.constrained = self.bounds is not None or self.project is not None
        # How many of the last data are values of x, weighted so heavily that they hold no noise.
        self.point_rows: int = getattr(self.model, "_point_rows", 0)
        self._differences: FiniteDifferences | None = None
        self._allowed = self.likelihood.present  # The data that the user has not omitted.
        self._kept = self._rows(self._allowed)
        self._data = self._select(self.data)
        self._raw: tuple[Array, Jacobian] | None = None
        self.first: Point | None = None  # Of the start.
        self.set_likelihood(self.likelihood)

    def _rows(self, chosen: Array) -> Array | None:
        if np.count_nonzero(chosen) == chosen.size:
            return None
        return np.flatnonzero(np.tile(chosen, 1 + self.complex))

    def set_likelihood(self, likelihood: Likelihood) -> None:
        """Points that were made under the last one must be made again."""
        self.likelihood, deviations = likelihood, likelihood.deviations
        self._live = self._rows(likelihood.present[self._allowed])
        self._weights = None
        if self.weights is not None or np.ndim(deviations) or deviations != 1:
            self._weights = np.tile(self.weights_in_use[likelihood.present], 1 + self.complex)
        data = self._data if self._live is None else self._data[self._live]
        self.m, lifts = data.size, likelihood.lifts
        self._lift = None if lifts is None else lifts * data
        self.data_norm = norm(data if self._weights is None else data * self._weights)
        self._linearized: tuple[Point, Jacobian] | None = None

    @property
    def weights_in_use(self) -> Array:
        """What makes each datum's noise alike, whether it is wild or not."""
        weights = np.ones(self.data.size) if self.weights is None else self.weights
        return weights / self.likelihood.deviations

    def weighted(self, values: Array) -> Array:
        """What has the shape of the data, as a residual before any correlation is taken out."""
        rows = self._select(values)
        rows = rows if self._live is None else rows[self._live]
        return rows if self._weights is None else rows * self._weights

    def weighted_jacobian(self) -> Jacobian:
        """The same of the last Jacobian."""
        assert self._raw is not None
        J = self._raw[1]
        return scale(J if self._live is None else take_rows(J, self._live), self._weights)

    @property
    def wild(self) -> Array:
        return (self._allowed & ~self.likelihood.present).reshape(self.data.shape)

    @property
    def sigma_unit(self) -> Any:
        """The user's sigma, per unit of sigma in the whitened residuals."""
        deviations = self.likelihood.deviations
        if np.ndim(deviations):
            deviations = deviations.reshape(self.data.shape)
        return self.given_unit * deviations

    def noise(self, sigma: float | None) -> Noise:
        return Noise(sigma, self.m, tails=sum(own.tails for own in self.likelihood.sets))

    @property
    def precision(self) -> float:
        """The model's relative rounding error, as far as it is known."""
        return (self._differences and self._differences.precision) or EPSILON

    @property
    def free(self) -> Array:
        """Which entries of x the bounds do not fix."""
        return np.full(self.x0.size, True) if self.bounds is None else np.less(*self.bounds)

    def offset(self, x: Array) -> Array:
        """x − reference, in units of x_scale."""
        return x - self.reference if self.x_scale is None else (x - self.reference) / self.x_scale

    @property
    def typical_sigma(self) -> float:
        return float(np.nanmedian(self.sigma_unit))

    @property
    def units(self) -> Array | None:
        """How far the user's x moves from the reference for an offset of 1, if not by 1."""
        if self.logarithmic is None:
            return self.x_scale
        return self.slopes(self.reference) * (1.0 if self.x_scale is None else self.x_scale)

    def slopes(self, x: Array) -> Any:
        """Of the user's x, by the solver's."""
        return 1.0 if self.logarithmic is None else np.exp(self.logarithmic * x)

    def to_user(self, x: Array) -> Array:
        """A new array, so that the user's code may change it."""
        if self.logarithmic is None:
            return x.reshape(self.shape).copy()
        x = np.where(self.logarithmic, np.maximum(np.exp(x), _TINY), x)
        return (np.clip(x, *self.user_bounds) if self.user_bounds else x).reshape(self.shape)

    def feasible(self, x: Array) -> Array:
        if self.project is not None:
            projected = to_array(self.project(self.to_user(x)), "project(x)").ravel()
            if projected.size != x.size:
                raise ValueError(f"project returned {projected.size} entries, but x has {x.size}")
            require(np.isfinite(projected), projected, "project(x)", "finite")
            x = projected
            if self.logarithmic is not None:
                x = np.where(self.logarithmic, np.log(np.maximum(x, _TINY)), x)
        if self.bounds is not None:
            x = np.minimum(np.maximum(x, self.bounds[0]), self.bounds[1])
        return x

    def evaluate(self, x: Array) -> Point:
        return self.point(x, self._predict(x))

    def point(self, x: Array, predicted: Array) -> Point:
        residual = self._select(predicted) - self._data
        residual = residual if self._live is None else residual[self._live]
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
        point = self.evaluate(self.feasible(self.x0) if self.constrained else self.x0)
        if point.misfit == math.inf:
            good = np.isfinite(point.predicted)
            if self.weights is not None:
                good |= self.weights.reshape(good.shape) == 0
            require(good, point.predicted, "model(x0)", "finite (choose another x0)")
            raise ValueError("the residual at x0 is too large to square; rescale the data")
        self.first = point
        return point

    def jacobian(self, point: Point) -> Jacobian:
        """The whitened Jacobian, kept until another point's is asked for."""
        if self._linearized is None or self._linearized[0] is not point:
            self._linearized = None
            self._plain_jacobian(point)
            J, mix = self.weighted_jacobian(), self.likelihood.decorrelate
            if self.likelihood.coupled:
                J = mix_rows(J, mix, partial(mix, adjoint=True))
            self._linearized = (point, J)
        return self._linearized[1]

    def _plain_jacobian(self, point: Point) -> Jacobian:
        """It serves every likelihood."""
        if not self.is_linearized_at(point):
            self._raw, self.njev = None, self.njev + 1
            J = self._from_user(self.jac, point) if self.jac else self._by_differences(point)
            self._raw = (point.predicted, J)
        assert self._raw is not None
        return self._raw[1]

    def is_linearized_at(self, point: Point) -> bool:
        return self._raw is not None and self._raw[0] is point.predicted

    def foretell(self, point: Point, step: Array | None) -> Array:
        """The flattened data that the linearization predicts, wild ones too."""
        predicted = point.predicted.ravel()
        if step is None:
            return predicted
        change = np.zeros(predicted.size * (1 + self.complex))
        change[... if self._kept is None else self._kept] = self._plain_jacobian(point) @ step
        parts = change.reshape(-1, predicted.size)
        return predicted + (parts[0] + 1j * parts[1] if self.complex else parts[0])

    @property
    def last_jacobian(self) -> Jacobian | None:
        """Of all the data that the user gave, at the last point that was linearized."""
        return self._raw and self._raw[1]

    def release(self) -> None:
        """Frees the Jacobian, which a result should not keep alive."""
        self._linearized = self._raw = self._differences = None

    def _from_user(self, jac: Callable[[Array], Any], point: Point) -> Jacobian:
        size = (self.data.size, point.x.size)
        try:
            raw = jac(self.to_user(point.x))
        except TooLarge:
            raise
        except MemoryError as error:
            raise too_large(*size) from error
        J = as_jacobian(raw, self.data.shape, self.shape, size, self.complex)
        if self._kept is not None:
            J = take_rows(J, self._kept)
        check_finite(J)
        return J if self.logarithmic is None else scale(J, columns=self.slopes(point.x))

    def _by_differences(self, point: Point) -> Array:
        if self._differences is None:
            far = np.full(point.x.size, np.inf)
            self._differences = FiniteDifferences(
                lambda x: self._select(self._predict(x)),
                *(self.bounds or (-far, far)),
                norm(self._data),
            )
        J = self._differences(point.x, self._select(point.predicted), self.exact)
        check_finite(J, "the finite-difference jac")
        return J

    def _predict(self, x: Array) -> Array:
        self.nfev += 1
        predicted = self.model(self.to_user(x))
        if type(predicted) is np.ndarray and predicted.dtype == self.data.dtype:
            predicted = predicted.copy()
        else:
            predicted = to_array(predicted, "model(x)", allow_complex=True)
            if predicted.dtype.kind == "c" and not self.complex:
                raise TypeError("model(x) is complex, but data are real; pass complex data")
        if predicted.shape == self.data.shape:
            return predicted
        if predicted.size == self.data.size and min(predicted.ndim, self.data.ndim) < 2:
            return predicted.reshape(self.data.shape)
        raise ValueError(
            f"model(x) has shape {predicted.shape}, but data has shape {self.data.shape}"
        )

    def _select(self, values: Array) -> Array:
        flat = values.ravel()
        if self.complex:
            flat = np.concatenate([flat.real, flat.imag])
        return flat if self._kept is None else flat[self._kept]
