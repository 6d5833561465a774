"""``loss="huber"``: reweights until the wild data stand out, then leaves them out.

Each pass fits with Huber's weights min(1, k·s/|r|) on the residuals of the pass before, where s is
their median-based scale. Data still beyond a few s are then skipped, as in Huber's skipped mean.
The others keep their full weight, so that the noise level means what it does without outliers.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from regtrust._iteration.loop import Run
from regtrust._problem.noise import robust_sigma
from regtrust._problem.problem import Problem

_HUBER = 2.0
_WILD = 3.7  # Gaussian noise exceeds this twice in 10,000 data.
_PASSES = 10


def omit(problem: Problem, fit: Callable[[], Run]) -> int:
    """Sets the weights of wild data to zero, and returns how many there are."""
    base = np.ones(problem.data.size) if problem.weights is None else problem.weights
    used, first_start = base > 0, problem.x0
    point, wild, scale = problem.start(), np.zeros(base.size, dtype=bool), np.inf
    freedom = 0.0
    for passes in range(_PASSES + 1):
        sizes = np.where(used, base * np.abs(point.predicted - problem.data).ravel(), 0)
        previous, before = scale, wild
        scale = max(robust_sigma(sizes[used]), 1e-14 * np.mean(sizes), 1e-300)
        scale *= np.sqrt(problem.m / max(problem.m - freedom, 1))  # The fit absorbs some noise.
        wild = sizes > _WILD * scale
        if passes == _PASSES or (passes > 1 and scale > 0.9 * previous and (wild == before).all()):
            break
        # At the start a residual is mostly signal, so only the very wildest are held back.
        threshold = _HUBER * (scale if passes else max(scale, np.quantile(sizes[used], 0.9)))
        problem.set_weights(base * threshold / np.maximum(sizes, threshold))
        run = fit()
        point, freedom = run.point, run.stepper.freedom
        problem.x0 = point.x
    problem.x0 = first_start
    problem.set_weights(np.where(wild, 0, base))
    return int(wild.sum())
