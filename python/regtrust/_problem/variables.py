"""x as the solver has it: flat, with some entries as logarithms, and within a feasible set."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from regtrust._base.arrays import (
    Array,
    require,
    to_array,
)

_TINY = 1e-300  # An entry that is solved in its logarithm stays positive.


@dataclass(eq=False, kw_only=True)
class Variables:
    shape: tuple[int, ...]  # Of the user's x.
    x0: Array
    reference: Array
    x_scale: Array | None
    logarithmic: Array | None  # Which entries are solved in their logarithm, if any are.
    bounds: tuple[Array, Array] | None
    user_bounds: tuple[Array, Array] | None  # The same, without logarithms.
    project: Callable[[Array], Any] | None
    resumed: Array | None = None  # Where to go on from, in place of x0.
    scale_by_jac: bool = False  # Whether a few parameters are to be measured by J's columns.
    # How far x must be expected to stray from its reference, whatever a few data suggest.
    spread: float | None = None

    def __post_init__(self) -> None:
        self.constrained = self.bounds is not None or self.project is not None

    @property
    def free(self) -> Array:
        """Which entries of x the bounds do not fix."""
        return np.full(self.x0.size, True) if self.bounds is None else np.less(*self.bounds)

    def offset(self, x: Array) -> Array:
        """x − reference, in units of x_scale."""
        return x - self.reference if self.x_scale is None else (x - self.reference) / self.x_scale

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
