"""Problems 6.3 and 6.4 of Bellavia and Riccietti, whose data no x fits."""

from __future__ import annotations

from typing import Any

import numpy as np

from regtrust._base.arrays import Array
from regtrust.models import Conductivity
from regtrust.models._base import Model
from regtrust.problems._problem import Problem


class _Sounding(Model):
    """`Conductivity` as the paper has it: in S/m, and bounded at zero, not logarithmic."""

    bounds = (0.0, np.inf)

    def __init__(self, interfaces: Array) -> None:
        # The paper names no instrument; these are the spacing and frequency of an EM38.
        coils = [f"HCP1f14600h{height:.6f}" for height in np.linspace(0, 1.9, 40)]
        self._model = Conductivity(coils, interfaces)
        self._shape = self._model._shape

    def __call__(self, x: Any) -> Array:
        return self._model(1e3 * self._flat(x)) / 1e3

    def jacobian(self, x: Any) -> Array:
        return self._model.jacobian(1e3 * self._flat(x))


class _Exponentials(Model):
    _shape = (4,)

    def __init__(self, t: Array) -> None:
        self._t = t

    def __call__(self, x: Any) -> Array:
        x = self._flat(x)
        return x[::2] @ np.exp(-np.outer(x[1::2], self._t))

    def jacobian(self, x: Any) -> Array:
        x, t = self._flat(x), self._t
        first, second = np.exp(-np.outer(x[1::2], t))
        return np.column_stack([first, -x[0] * t * first, second, -x[2] * t * second])


def _with_residual(model: Any, truth: Array, start: Array, size: float) -> Problem:
    """Adds a vector that Jᵀ nearly annihilates, so that the truth stays a stationary point.

    Its `size` is set to match the residual that the paper prints.
    """
    U, values, _ = np.linalg.svd(model.jacobian(truth), full_matrices=False)
    U = U[:, values > 1e-6 * values[0]]
    residual = np.random.default_rng(0).standard_normal(len(U))
    residual -= U @ (residual @ U)
    return Problem(
        model, truth, model(truth) + size / np.linalg.norm(residual) * residual, (start,)
    )


def sounding(n: int) -> Problem:
    z = np.linspace(0, 2.5, n)
    truth = np.where(z <= 0.5, 8 * z + 1, 6 - 2 * z) / 5
    return _with_residual(_Sounding(z[1:]), truth, np.full(n, 0.5), 0.48)


def exponentials(m: int) -> Problem:
    """Both terms decay: with the paper's negative rates, the model overflows."""
    model = _Exponentials(np.linspace(0, 10, max(m, 5)))
    return _with_residual(model, np.array([0.2, 5, 0.4, 100]), np.array([1.0, 2, 0.1, 90]), 0.54)
