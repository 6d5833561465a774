"""A gravity model together with a regional field and known depths."""

from __future__ import annotations

from typing import Any

import numpy as np

from regtrust._base.arrays import Array
from regtrust._base.operators import compose


def regional_basis(stations: Array, kind: str) -> Array:
    """Orthonormal rows that span the regional fields at the stations."""
    if kind == "none":
        return np.zeros((0, stations.shape[1]))
    rows = [np.ones(stations.shape[1])]
    if kind == "plane":
        rows += list(
            (stations - stations.mean(axis=1, keepdims=True)) / np.ptp(stations, axis=1).max()
        )
    _, values, basis = np.linalg.svd(rows, full_matrices=False)
    return basis[values > 1e-9 * values[0]]


class SurveyModel:
    """The anomaly less its best regional field, followed by weighted depths at known points.

    The regional field is linear, so projecting it out of data and model solves for it exactly.
    """

    def __init__(self, model: Any, regional: Array, known: Any) -> None:
        self._model, self._regional, self._known = model, regional, known
        self.x0, self.bounds = model.x0, model.bounds
        self.solve_defaults = getattr(model, "solve_defaults", {})
        self._point_rows = known.shape[0]

    def local(self, anomaly: Array) -> Array:
        return anomaly - self._regional.T @ (self._regional @ anomaly)

    def __call__(self, x: Array) -> Array:
        return np.concatenate([self.local(self._model(x)), self._known @ x.ravel()])

    def _stack(self, J: Array) -> Array:
        return np.vstack([self.local(J), self._known.toarray()])

    def jacobian(self, x: Array) -> Array:
        return self._stack(self._model.jacobian(x))

    def linearize(self, x: Array) -> Any:
        J = self._model.linearize(x)._regtrust
        m, n = J.shape
        return compose(
            J,
            (m + self._point_rows, n),
            lambda A, v: np.concatenate([self.local(A @ v), self._known @ v]),
            lambda A, w: self.local(w[:m]) @ A + w[m:] @ self._known,
            self._stack,
        ).for_scipy()
