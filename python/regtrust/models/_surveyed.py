"""An interface as a survey sees it: its anomaly over a background, and its depth at some points."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from regtrust._base.arrays import Array
from regtrust._base.operators import compose


class Surveyed:
    """The anomaly after the symmetric map `whitened`; then depths, by the sparse matrix `known`."""

    def __init__(self, model: Any, whitened: Callable[[Array], Array], known: Any) -> None:
        self._model, self.whitened, self._known = model, whitened, known
        defaults = getattr(model, "solve_defaults", {})
        self.solve_defaults = {**defaults, "x0": model.x0, "bounds": model.bounds}

    def __call__(self, x: Array) -> Array:
        return np.concatenate([self.whitened(self._model(x)), self._known @ x.ravel()])

    def _stack(self, J: Array) -> Array:
        return np.vstack([self.whitened(J), self._known.toarray()])

    def jacobian(self, x: Array) -> Array:
        return self._stack(self._model.jacobian(x))

    def linearize(self, x: Array) -> Any:
        J = self._model.linearize(x)._regtrust
        m, n = J.shape
        return compose(
            J,
            (m + self._known.shape[0], n),
            lambda A, v: np.concatenate([self.whitened(A @ v), self._known @ v]),
            lambda A, w: self.whitened(w[:m]) @ A + w[m:] @ self._known,
            self._stack,
        ).for_scipy()
