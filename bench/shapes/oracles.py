"""The least error of the usual penalties, with the weight and the linearization of the truth."""

from __future__ import annotations

from functools import reduce
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.linalg import eigh

from bench.hard.trial import Trial
from bench.suite import Array

_ITERATIONS = 400  # At each weight, from the solution for the last.


def _linearized(trial: Trial) -> tuple[Array, Array]:
    J = trial.jac(trial.truth)
    J = J.toarray() if sp.issparse(J) else J
    return J, trial.data - trial.model(trial.truth) + J @ (trial.truth - trial.x0).ravel()


def _best_l1(trial: Trial, D: Any, groups: int, positive: bool = False) -> float:
    """Minimizes ½‖Jx − d‖² + λ·Σ‖(Dx)ᵢ‖ by ADMM, for a falling λ (Boyd and others 2011)."""
    J, data = _linearized(trial)
    gram, pull = J.T @ J, data @ J
    size, stiffness = np.trace(gram) / len(gram), (D.T @ D).toarray()
    values, V = eigh(gram, gram + size * stiffness)
    z, dual, errors = np.zeros(D.shape[0]), np.zeros(D.shape[0]), []
    for weight in trial.sigma * np.sqrt(size) * np.geomspace(300, 0.01, 31):
        threshold = 0.1 * np.abs(trial.truth - trial.x0).max()
        rho = weight / threshold
        inverse = V / (values + rho / size * (1 - values)) @ V.T
        for _ in range(_ITERATIONS):
            x = inverse @ (pull + rho * (D.T @ (z - dual)))
            moved = D @ x + dual
            parts = (np.maximum(moved, 0) if positive else moved).reshape(groups, -1)
            lengths = np.maximum(np.linalg.norm(parts, axis=0), threshold)
            z = (parts * (1 - threshold / lengths)).ravel()
            dual = moved - z
        errors.append(trial.error(trial.x0 + x.reshape(trial.x0.shape)))
    return min(errors)


def total_variation(trial: Trial) -> float:
    """In a picture, the better of the isotropic and the anisotropic one."""
    shape, blocks = trial.truth.shape, []
    for axis, n in enumerate(shape):
        step = sp.diags_array([np.r_[-np.ones(n - 1), 0], np.ones(n - 1)], offsets=[0, 1])
        parts = [step if k == axis else sp.eye_array(own) for k, own in enumerate(shape)]
        blocks.append(reduce(sp.kron, parts))
    D = sp.csr_array(sp.vstack(blocks))
    return min(_best_l1(trial, D, groups) for groups in {1, len(shape)})


def lasso(trial: Trial) -> float:
    """It is told if the spikes are positive."""
    return _best_l1(trial, sp.eye_array(trial.truth.size).tocsr(), 1, trial.truth.min() >= 0)


def matern(trial: Trial, points: Array) -> float:
    """Over three smoothnesses, five lengths and every weight."""
    J, data = _linearized(trial)
    distances = np.linalg.norm(points[:, None] - points, axis=2)
    best = np.inf
    for length in distances.max() * np.geomspace(1 / 27, 3, 5):
        r = distances / length
        for polynomial in (1, 1 + r, 1 + r + r**2 / 3):
            cross = (polynomial * np.exp(-r)) @ J.T
            values, U = np.linalg.eigh(J @ cross)
            weights = values[-1] * np.geomspace(1e-12, 1, 73)
            fits = cross @ (U @ ((data @ U)[:, None] / (np.abs(values)[:, None] + weights)))
            best = min(best, *(trial.error(trial.x0 + x) for x in fits.T))
    return float(best)
