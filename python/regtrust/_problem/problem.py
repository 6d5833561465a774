"""The problem as the methods see it: flat real vectors, weighted residuals, a feasible set."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from regtrust._base.arrays import (
    EPSILON,
    Array,
    NoJacobian,
    TooLarge,
    norm,
    require,
    to_array,
    too_large,
)
from regtrust._base.differences import FiniteDifferences
from regtrust._base.directions import Directions
from regtrust._base.jacobians import as_jacobian, check_finite
from regtrust._base.operators import Jacobian, mix_rows, scale, take_rows, to_dense
from regtrust._base.rank import Resolved
from regtrust._base.redundancy import Redundancy
from regtrust._likelihoods.groups import Likelihood
from regtrust._problem.model import Model, Workers, precision_of
from regtrust._problem.noise import Noise

_TINY = 1e-300  # An entry that is solved in its logarithm stays positive.
_MOST_SEPARATED = 200  # Unknowns. More that are dependent are a field, whose differences are dear.
_ROUNDINGS = 100  # That the operations of a model may gather.
_NEARLY_THERE = 1e-9  # Of the misfit. After a smaller fall, forward differences limit the fit.


@dataclass(slots=True, eq=False)
class Point:
    x: Array  # In the solver's variables, of which some may be logarithms.
    predicted: Array
    residual: Array  # predicted - data, whitened, without the omitted data.
    misfit: float  # Its norm; infinite if the model gave NaN.
    residual_norm: float  # The same, unweighted.


@dataclass(eq=False)
class Problem:
    model: Model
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
    workers: Workers = field(default_factory=lambda: Workers(None))
    resumed: Array | None = None  # Where to go on from, in place of x0.
    exact: bool = False  # The fit runs to the minimum, and needs accurate differences near it.
    smooth: bool = False  # Whether they may be taken along smooth directions alone.
    central: bool = False  # Whether all differences are to be.
    by_effects: bool = False  # Whether a few parameters are to be measured by J's columns.
    roughness: float = 0.0  # The model's own noise over the data's size, if steps have shown it.
    nfev: int = 0
    njev: int = 0

    def __post_init__(self) -> None:
        self.complex = self.data.dtype.kind == "c"
        self.constrained = self.bounds is not None or self.project is not None
        self._differences: FiniteDifferences | None = None
        self._differenced = math.inf  # The misfit where that was last done.
        self._singular = False  # Whether their errors have hidden a direction.
        self.errors = np.zeros(self.x0.size)  # Relative, of the last Jacobian's columns.
        self._allowed = self.likelihood.present  # The data that the user has not omitted.
        self._kept = self._rows(self._allowed)
        self._data = self._select(self.data)
        self._measured = 0.0
        self._refined = True  # Whether the last Jacobian was as good as it can be.
        self._directions: Directions | None = None
        self._raw: tuple[Array, Jacobian] | None = None
        self._resolved: tuple[Array, Resolved] | None = None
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
        if self.weights is not None or isinstance(deviations, np.ndarray) or deviations != 1:
            self._weights = np.concatenate(
                [self.weights_in_use[likelihood.present]] * (1 + self.complex)
            )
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
        return self._weigh_rows(self._select(values))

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
        return max(self._measured, self.roughness, self.model.precision)

    @property
    def rounding(self) -> float:
        """A misfit that may be all the model's own error."""
        return _ROUNDINGS * self.precision * self.data_norm

    def size_at(self, point: Point) -> float:
        """That of the data, or for a model of residuals, of what x contributes to them."""
        return self.data_norm or norm(self.jacobian(point) @ point.x)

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
        """Frees the Jacobian, which is outdated, or which a result should not keep alive."""
        self._linearized = self._raw = self._resolved = None

    def _from_user(self, jac: Callable[[Array], Any], point: Point) -> Jacobian:
        size = (self.data.size, point.x.size)
        try:
            raw = jac(self.to_user(point.x))
        except TooLarge:
            raise
        except MemoryError as error:
            raise too_large(*size) from error
        except self.model.catch as error:
            raise NoJacobian(f"jac raised {error!r}") from error
        if self.model.reordered:
            raise ValueError(
                "model(x) and data have their dimensions or coordinates in different orders, so "
                "jac's rows could follow either; give the data in the model's order"
            )
        J = as_jacobian(raw, self.data.shape, self.shape, size, self.complex)
        if self._kept is not None:
            J = take_rows(J, self._kept)
        check_finite(J)
        self.errors[:] = max(self.model.precision, precision_of(raw))
        return J if self.logarithmic is None else scale(J, columns=self.slopes(point.x))

    def _by_differences(self, point: Point) -> Array:
        if self._differences is None:
            far = np.full(point.x.size, np.inf)
            limits, unit = self.bounds or (-far, far), self.model.precision
            self._differences = FiniteDifferences(self._predict_all, *limits, self._data, unit)
            self._redundancy = Redundancy(self._differences)
        differences, value = self._differences, self._select(point.predicted)
        if self.precision > EPSILON:
            differences.precision = self.precision
        near = self.exact and abs(point.misfit - self._differenced) < _NEARLY_THERE * point.misfit
        scale = differences.scale(point.x, value, self.central or self._singular or near)
        self._measured, self._differenced = differences.precision, point.misfit
        self._refined = scale.central
        if self.smooth and not self.exact:
            units = 1.0 if self.x_scale is None else self.x_scale
            self._directions = self._directions or Directions(differences, self.shape, units)
            J = self._directions(point.x, value, self._data, scale, self._weigh_rows)
        else:
            J = differences(point.x, value, scale, self._singular)
        check_finite(J, "the finite-difference jac")
        self.errors = differences.errors.copy()
        if not self.exact:
            return J
        if self.separate(J):
            return self._by_differences(point)
        if not 1 < np.count_nonzero(differences.effects) <= min(self.m, _MOST_SEPARATED):
            return J
        return self._redundancy.removed(J, self._resolve(J), point.x, scale)

    def separate(self, J: Any) -> bool:
        """If the errors of these differences hide a direction, finer ones are taken from now on."""
        if self.jac or self._singular:
            return False
        count = np.count_nonzero(used := np.logical_or.reduce(J, 0))
        if 1 < count <= min(self.m, _MOST_SEPARATED):
            if count == used.size and self._live is None and self._weights is None:
                seen = self._resolve(J)
            else:
                seen = Resolved.of(self._weigh_rows(J.T[used]).T, self.errors[used])
            if seen.unseen.size:
                self._singular = True
                self.release()
        return self._singular

    def resolved(self, J: Jacobian) -> Resolved:
        """Of the free columns of its last Jacobian, however the rows are weighted."""
        if self.bounds is None:
            return self._resolve(to_dense(J))
        return Resolved.of(to_dense(J)[:, self.free], self.errors[self.free])

    def _resolve(self, J: Array) -> Resolved:
        """Several rules ask it of each Jacobian."""
        if self._resolved is None or self._resolved[0] is not J:
            self._resolved = J, Resolved.of(J, self.errors)
        return self._resolved[1]

    def _weigh_rows(self, rows: Array) -> Array:
        rows = rows if self._live is None else rows[..., self._live]
        return rows if self._weights is None else rows * self._weights

    def refine(self) -> bool:
        """Makes differences central from now on. False if the last were as good as they can be."""
        if self._refined:
            return False
        self.central = True
        self.release()
        return True

    def difference_fully(self) -> bool:
        """Along rough directions too, from now on. False if none was left out."""
        partly, self.smooth = self._directions is not None and self._directions.partial, False
        if partly:
            self._directions = None
            self.release()
        return partly

    def roughen(self, roughness: float) -> None:
        self.roughness = roughness
        if not self.jac:
            self._differences = self._directions = None
            self.release()

    def _predict_all(self, points: list[Array]) -> list[Array]:
        self.nfev += len(points)
        return list(map(self._select, self.workers(self.model, list(map(self.to_user, points)))))

    def _predict(self, x: Array) -> Array:
        self.nfev += 1
        return self.model(self.to_user(x))

    def _select(self, values: Array) -> Array:
        flat = values.ravel()
        if self.complex:
            flat = np.concatenate([flat.real, flat.imag])
        return flat if self._kept is None else flat[self._kept]
