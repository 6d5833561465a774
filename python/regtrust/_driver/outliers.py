"""``loss="huber"``: reweights until the wild data stand out, then leaves them out.

Each pass fits with Huber's weights min(1, k·s/|r|) on the residuals of the pass before, where s is
their median-based scale. Data still beyond a few s are then skipped, as in Huber's skipped mean.
The others keep their full weight, so that the noise level means what it does without outliers.
"""

from __future__ import annotations

import numpy as np

from regtrust._posterior.evidence import Estimate
from regtrust._problem.noise import robust_sigma
from regtrust._problem.problem import Point, Problem

_HUBER = 2.0
_WILD = 3.7  # Gaussian noise exceeds this twice in 10,000 data.
_PASSES = 10


class Reweighting:
    """Inside its ``with`` block the problem has each pass's weights, and starts from the last."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._weights, self._x0 = problem, problem.weights, problem.x0
        self._base = np.ones(problem.data.size) if problem.weights is None else problem.weights
        self._used, self._wild = self._base > 0, np.zeros(self._base.size, dtype=bool)
        self._point, self._scale, self._freedom, self._passes = problem.start(), np.inf, 0.0, 0

    def __enter__(self) -> Reweighting:
        return self

    def __exit__(self, *_: object) -> None:
        self._problem.x0 = self._x0
        self._problem.set_weights(self._weights)

    def reweight(self) -> bool:
        """Sets the weights for another pass, unless the wild data are known."""
        problem, used, passes = self._problem, self._used, self._passes
        sizes = np.where(used, self._base * np.abs(self._point.predicted - problem.data).ravel(), 0)
        scale = max(robust_sigma(sizes[used]), 1e-14 * np.mean(sizes), 1e-300)
        scale *= np.sqrt(problem.m / max(problem.m - self._freedom, 1))  # The fit absorbs noise.
        wild = sizes > _WILD * scale
        steady = passes > 1 and scale > 0.9 * self._scale and (wild == self._wild).all()
        self._scale, self._wild = scale, wild
        if passes == _PASSES or steady:
            return False
        # At the start a residual is mostly signal, so only the very wildest are held back.
        threshold = _HUBER * (scale if passes else max(scale, np.quantile(sizes[used], 0.9)))
        problem.set_weights(self._base * threshold / np.maximum(sizes, threshold))
        return True

    def observe(self, point: Point, estimate: Estimate | None) -> None:
        self._point, self._freedom = point, estimate.freedom if estimate else 0.0
        self._problem.x0, self._passes = point.x, self._passes + 1

    def omit(self) -> int:
        """Sets the weights of wild data to zero, and returns how many there are."""
        self._problem.set_weights(np.where(self._wild, 0, self._base))
        return int(self._wild.sum())
