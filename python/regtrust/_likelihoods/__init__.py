"""Noise as a map that whitens it, a file for each kind, and what a `noise` argument stands for."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from regtrust._base.arrays import Array, Shape, require, spread
from regtrust._likelihoods.base import Independent
from regtrust._likelihoods.correlated import FEWEST, Field
from regtrust._likelihoods.covariance import Given
from regtrust._likelihoods.groups import Likelihood
from regtrust._likelihoods.poisson import Counts
from regtrust._likelihoods.scales import AtPoints, on_grid
from regtrust.noise import Correlated, Groups, White, _Covariance, _described


def build_likelihood(
    noise: Any, data: Array, weights: Array | None, sigma: float | None
) -> Likelihood:
    """For the weighted data, whose every set has the level `sigma` unless that is None."""
    noise, flat = _described(noise), data.ravel()
    weights = np.ones(flat.size) if weights is None else weights
    if not isinstance(noise, Groups):
        return Likelihood((_one(noise, data, weights, sigma, 1.0),), sigma or 1.0)
    sets, weighted, start = [], flat * weights, 0
    for shape, own in noise._split(data.shape):
        part = slice(start, start := start + math.prod(shape))
        guess = _scatter(weighted[part][weights[part] > 0])
        sets.append(_one(own, flat[part].reshape(shape), weights[part], sigma, guess))
    return Likelihood(tuple(sets), sigma or 1.0)


def _scatter(data: Array) -> float:
    """A first level, which is in the set's own units and seldom too low."""
    return float(data.std() or np.abs(data).max() or 1.0) if data.size else 1.0


def _one(noise: Any, data: Array, weights: Array, sigma: float | None, guess: float) -> Independent:
    found = _kind(noise, data, weights, sigma, guess)
    return found if data.ndim < 2 else replace(found, layout=data.shape)


def _kind(noise: Any, data: Array, weights: Array, sigma: Any, guess: float) -> Independent:
    level, known, present = sigma or guess, bool(sigma), weights > 0
    if isinstance(noise, White):
        if noise.sigma is None:
            return Independent(present, level, known)
        if np.ndim(noise.sigma) == 0:
            return Independent(present, noise.sigma, True)
        given = spread(noise.sigma, "sigma", data.shape, "its data").ravel()
        require(((given > 0) & (given < np.inf)) | ~present, given, "sigma", "positive and finite")
        return Independent(present, 1.0, True, given)
    if isinstance(noise, _Covariance):
        _check_count(noise.deviations.size, "the noise covariance", data.shape)
        return Given(present, 1.0, True, noise.deviations, correlations=noise.correlations)
    if isinstance(noise, Correlated) and noise.positions is not None:
        _check_count(len(noise.positions), "positions", data.shape)
        require(
            np.isfinite(noise.positions) | ~present[:, None], noise.positions, "positions", "finite"
        )
        if not (present.sum() < 2 or np.ptp(noise.positions[present], axis=0).any()):
            raise ValueError("positions are all the same")
        scattered = partial(_at_points, noise.positions)
        return Field(present, level, known, modes_of=scattered, optional=False).guessed()
    if noise == "auto" and np.count_nonzero(present) * (1 + np.iscomplexobj(data)) < FEWEST:
        return Independent(present, level, known)
    if noise != "poisson":
        modes = partial(on_grid, data.shape)
        return Field(present, level, known, modes_of=modes, optional=noise == "auto").guessed()
    if np.iscomplexobj(data):
        raise TypeError("counts must be real, but the data are complex")
    require((data >= 0) | ~present.reshape(data.shape), data, "counts", "at least 0")
    require((weights == 1) | ~present, weights, "weights", "0 or 1 for counts")
    return Counts.of(data.ravel(), present) if present.any() else Independent(present, 1.0, True)


def _at_points(positions: Array, present: Array) -> AtPoints:
    return AtPoints(positions[present])


def _check_count(rows: int, name: str, shape: Shape) -> None:
    if rows != math.prod(shape):
        raise ValueError(f"{name} has {rows} rows, but there are {math.prod(shape)} data")
