"""Seeded problems with real noise. Each comes with the error of the solve that it is to match."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from bench import suite
from bench.hard.trial import Trial
from bench.shapes import problems as shapes
from bench.shapes.problems import Generator, log_uniform
from bench.suite import Array, bump, centres
from regtrust.noise import Correlated, Groups

Case = tuple[Trial, Callable[[], float]]


def clean(seed: int) -> Trial:
    """A profile, without its noise. One in four has jumps."""
    trial = shapes.jumps(seed) if seed % 4 == 3 else shapes.smooth(3 * seed)
    return replace(trial, data=trial.model(trial.truth))


def _told(trial: Trial, **options: Any) -> Callable[[], float]:
    return lambda: trial.run(False, **options).error


def _with_covariance(trial: Trial, correlations: Array, random: Generator, **options: Any) -> Case:
    covariance = trial.sigma**2 * correlations
    noise = np.linalg.cholesky(covariance) @ random.normal(size=len(covariance))
    trial = replace(trial, data=trial.data + noise.reshape(trial.data.shape), options=options)
    return trial, _told(trial, noise=covariance)


def white(seed: int) -> Case:
    trial = (shapes.smooth, shapes.jumps, shapes.smooth, shapes.spikes)[seed % 4](seed // 2)
    return trial, _told(trial, noise="white")


def white_picture(seed: int) -> Case:
    trial = shapes.edges(seed) if seed % 2 else gridded(seed)[0]
    exact = trial.model(trial.truth)
    noise = np.random.default_rng([seed, 10]).normal(size=exact.shape)
    trial = replace(trial, data=exact + trial.sigma * noise)
    return trial, _told(trial, noise="white")


def autoregressive(seed: int, **options: Any) -> Case:
    random, trial = np.random.default_rng([seed, 11]), clean(seed)
    lags = np.abs(np.subtract.outer(*[np.arange(trial.data.size)] * 2))
    return _with_covariance(trial, random.choice([0.5, 0.7, 0.8, 0.9]) ** lags, random, **options)


def _field(points: Array, spacing: float, random: Generator) -> Array:
    """The correlations of a smooth field of one to four spacings, with some white noise."""
    distances = cdist(points, points) / (spacing * log_uniform(random, 1, 4))
    gaussian, share = random.integers(2), log_uniform(random, 0.02, 0.3)
    field = np.exp(-(distances**2) / 2) if gaussian else (1 + distances) * np.exp(-distances)
    return (1 - share) * field + share * np.eye(len(points))


def _picture(random: Generator, places: Array, shape: tuple[int, ...]) -> Trial:
    n, width = int(random.integers(20, 27)), random.uniform(0.05, 0.1)
    grid = np.meshgrid(*[centres(n)] * 2, indexing="ij")
    K = bump(cdist(places, np.reshape(grid, (2, -1)).T), 0, width) / (np.pi * (n * width) ** 2)
    model, jac = suite.saturating(lambda _: K, 0.5)(n)
    truth = (shapes.hills, shapes.peaks)[random.integers(2)](random, list(grid))
    exact = model(truth).reshape(shape)
    sigma = log_uniform(random, 0.01, 0.1) * float(np.sqrt(np.mean(exact**2)))
    return Trial("picture", lambda x: model(x).reshape(shape), jac, truth, 0 * truth, exact, sigma)


def gridded(seed: int) -> Case:
    random = np.random.default_rng([seed, 12])
    m = int(random.integers(20, 32))
    places = np.reshape(np.meshgrid(*[centres(m)] * 2, indexing="ij"), (2, -1)).T
    return _with_covariance(_picture(random, places, (m, m)), _field(places, 1 / m, random), random)


def scattered(seed: int) -> Case:
    random = np.random.default_rng([seed, 13])
    places = random.uniform(size=(m := int(random.integers(200, 700)), 2))
    trial, correlations = _picture(random, places, (m,)), _field(places, m**-0.5, random)
    return _with_covariance(trial, correlations, random, noise=Correlated(places))


def two_sets(seed: int) -> Case:
    """A second instrument sees the same profile through another kernel."""
    random, first = np.random.default_rng([seed, 14]), clean(seed)
    K = suite.blur(random.uniform(0.01, 0.1), int(random.integers(30, 150)), first.truth.size)
    sizes = [first.data.size, len(K)]
    sigma = first.sigma * np.repeat(random.permutation([0.4, 20]), sizes)

    def model(x: Array) -> Array:
        return np.r_[first.model(x), 0.5 * K @ x]

    trial = replace(
        first,
        model=model,
        jac=lambda x: np.r_[first.jac(x), 0.5 * K],
        data=model(first.truth) + sigma * random.normal(size=sigma.size),
        options={"noise": Groups(*((size, "white") for size in sizes))},
    )
    return trial, _told(trial, noise="white", sigma=sigma)


def counts(seed: int) -> Case:
    """Peaks, in odd seeds on a background, at 0.3 to 300 counts a bin. Every third is a picture."""
    random, dimensions = np.random.default_rng([seed, 15]), 1 + (seed % 3 == 2)
    n = int(random.integers(*((80, 300) if dimensions == 1 else (20, 28))))
    K = suite.blur(random.uniform(0.02, 0.06) * dimensions, n, n)
    K = K if dimensions == 1 else np.kron(K, K)
    truth = shapes.peaks(random, list(np.meshgrid(*[centres(n)] * dimensions, indexing="ij")))
    truth = truth + 0.1 * (seed % 2)
    truth *= log_uniform(random, 0.3, 300) / (K @ truth.ravel()).mean()
    data = random.poisson(K @ truth.ravel()).astype(float)
    options = {"noise": "poisson", "bounds": (0, np.inf)}
    trial = Trial(
        "counts", lambda x: K @ x.ravel(), lambda x: K, truth, 0 * truth, data, 1, options
    )

    def richardson_lucy() -> float:
        x, best = np.full(truth.size, data.mean()), np.inf
        for _ in range(1000):
            x *= (data / np.maximum(K @ x, 1e-300)) @ K / K.sum(axis=0)
            best = min(best, trial.error(x.reshape(truth.shape)))
        return best

    return trial, richardson_lucy


def wild(seed: int, where: str) -> Case:
    """A tenth of the data are off by 10 to 1,000 sigma; in a run, half the time all alike."""
    random, trial = np.random.default_rng([seed, 16]), clean(seed)
    m = trial.data.size
    trial = replace(trial, data=trial.data + trial.sigma * random.normal(size=m))
    count = m // 10
    starts = {"run": random.integers(count, m - 2 * count), "edge": random.choice([0, m - count])}
    chosen = random.choice(m, count, replace=False)
    errors = random.choice([-1, 1], count) * random.uniform(0.5, 1.5, count)
    if where in starts:
        chosen = starts[where] + np.arange(count)
        errors = errors if random.integers(2) else np.sign(errors[0])
    data = trial.data.copy()
    data[chosen] += trial.sigma * log_uniform(random, 10, 1000) * errors
    return replace(trial, data=data, options={"loss": "huber"}), _told(trial)


def peak(seed: int) -> Case:
    """A line of one to three data's width, in odd seeds on a smooth background."""
    random = np.random.default_rng([seed, 17])
    n = int(random.integers(80, 250))
    model, jac = suite.saturating(lambda _: suite.blur(random.uniform(1, 3) / n, n, n), 0.3)(n)
    truth = bump(centres(n), random.uniform(0.1, 0.9), random.uniform(1, 4) / n)
    truth += 0.3 * (seed % 2) * shapes.hills(random, [centres(n)])
    sigma = log_uniform(random, 0.0005, 0.01)
    data = model(truth) + sigma * random.normal(size=n)
    trial = Trial("peak", model, jac, truth, 0 * truth, data, sigma, {"loss": "huber"})
    return trial, _told(trial, loss="linear")
