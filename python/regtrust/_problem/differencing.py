"""Which finite differences a problem takes: the cheapest, until its solve needs better ones."""

from __future__ import annotations

import math

import numpy as np

from regtrust._base.arrays import (
    EPSILON,
    Array,
)
from regtrust._base.differences import FiniteDifferences
from regtrust._base.directions import Directions
from regtrust._base.jacobians import check_finite
from regtrust._base.rank import Resolved
from regtrust._base.redundancy import Redundancy
from regtrust._problem.residuals import Point, Residuals

_NEARLY_THERE = 1e-9  # Of the misfit. After a smaller fall, forward differences limit the fit.


class Differencing:
    def __init__(self, central: bool) -> None:
        self.smooth = False  # Whether they may be taken along smooth directions alone.
        self.singular = False  # Whether their errors have hidden a direction.
        self._central = central  # Whether all are to be.
        self._refined = True  # Whether the last were as good as they can be.
        self._last_misfit = math.inf
        self._differences: FiniteDifferences | None = None
        self._directions: Directions | None = None

    def jacobian(self, problem: Residuals, point: Point, exact: bool) -> tuple[Array, Array]:
        """Unweighted, with its columns' relative errors. An `exact` fit runs to the minimum."""
        if self._differences is None:
            far = np.full(point.x.size, np.inf)
            lower, upper = problem.bounds or (-far, far)
            self._differences = FiniteDifferences(
                problem.predict_all, lower, upper, problem.flat_data, problem.model.precision
            )
            self._redundancy = Redundancy(self._differences)
        differences, value = self._differences, problem.flatten(point.predicted)
        if problem.precision > EPSILON:
            differences.precision = problem.precision
        near = exact and abs(point.misfit - self._last_misfit) < _NEARLY_THERE * point.misfit
        self._scale = differences.scale(point.x, value, self._central or self.singular or near)
        problem.measured_error, self._last_misfit = differences.precision, point.misfit
        self._refined = self._scale.central
        if self.smooth and not exact:
            units = 1.0 if problem.x_scale is None else problem.x_scale
            self._directions = self._directions or Directions(differences, problem.shape, units)
            J = self._directions(point.x, value, problem.flat_data, self._scale, problem.weigh)
        else:
            J = differences(point.x, value, self._scale, self.singular)
        check_finite(J, "the finite-difference jac")
        self.effective = np.count_nonzero(differences.effects)  # Entries that move the data.
        return J, differences.errors.copy()

    def without_redundancy(self, J: Array, seen: Resolved, x: Array) -> Array:
        """The last Jacobian, less the directions along which the model does not change."""
        return self._redundancy.removed(J, seen, x, self._scale)

    def refine(self) -> bool:
        """Makes them central from now on. False if the last were as good as they can be."""
        self._central |= not self._refined
        return not self._refined

    def include_rough(self) -> bool:
        """Takes every direction from now on. False if none was left out."""
        partly, self.smooth = self._directions is not None and self._directions.partial, False
        if partly:
            self._directions = None
        return partly

    def forget_steps(self) -> None:
        self._differences = self._directions = None
