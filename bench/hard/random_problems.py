"""Seeded random problems F(x) = K·link(x), whose link rises, so that none has a second solution."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import reduce

import numpy as np
from scipy.ndimage import gaussian_filter

from bench.hard.trial import Trial, with_noise
from bench.suite import Array, bump, centres

Generator = np.random.Generator
LINKS: dict[str, tuple[Callable[[Array], Array], Callable[[Array], Array]]] = {
    "linear": (lambda v: v, np.ones_like),
    "cubic": (lambda v: v + 0.3 * v**3, lambda v: 1 + 0.9 * v**2),
    "exponential": (np.exp, np.exp),
    "saturating": (lambda v: 0.3 * v + np.tanh(v), lambda v: 1.3 - np.tanh(v) ** 2),
}


def _log_uniform(random: Generator, low: float, high: float) -> float:
    return math.exp(random.uniform(math.log(low), math.log(high)))


def _matrix(random: Generator, kind: str, shape: tuple[int, ...], m: int) -> Array:
    n = math.prod(shape)
    if kind == "random":
        rank = min(m, n)
        U, V = (np.linalg.qr(random.normal(size=(size, rank)))[0] for size in (m, n))
        return U * np.geomspace(1, _log_uniform(random, 1e-6, 1), rank) @ V.T
    width = _log_uniform(random, 0.03, 0.25)
    profile = {
        "blur": lambda t, s: bump(t, s, width),
        "potential": lambda t, s: (1 + ((t - s) / width) ** 2) ** -1.5,
        "integral": lambda t, s: np.clip((t - s) * s.size + 0.5, 0, 1),
        "Laplace": lambda t, s: np.exp(-t * s / width),
    }[kind]
    factors = [profile(random.uniform(size=(m, 1)), centres(size)) for size in shape]
    return reduce(lambda a, b: (a[:, :, None] * b[:, None]).reshape(m, -1), factors)


def _pattern(random: Generator, kind: str, shape: tuple[int, ...]) -> Array:
    grid = np.meshgrid(*map(centres, shape), indexing="ij")
    if kind == "field":
        return gaussian_filter(random.normal(size=shape), random.uniform(0.05, 0.2) * max(shape))
    if kind == "rough":
        return random.normal(size=shape)
    hills = sum(
        random.normal()
        * math.prod(bump(s, random.uniform(), random.uniform(0.1, 0.4)) for s in grid)
        for _ in range(3)
    )
    if kind == "trend":
        return hills + sum(random.normal() * s for s in grid)
    return hills + (kind == "step") * (grid[0] > random.uniform(0.2, 0.7))


def problem(seed: int) -> Trial:
    random = np.random.default_rng([seed, 0])
    dimension = random.choice([1, 2, 3], p=[0.7, 0.22, 0.08])
    sizes = {1: (2, 150), 2: (4, 15), 3: (3, 7)}[dimension]
    shape = tuple(round(_log_uniform(random, *sizes)) for _ in range(dimension))
    n = math.prod(shape)
    m = max(n + 4, round(n * random.uniform(1, 2))) + int(random.integers(60))
    operator = random.choice(["blur", "potential", "integral", "Laplace", "random"])
    K = _matrix(random, operator, shape, m)
    uneven = random.choice(["even", "rows", "columns", "depth"], p=[0.55, 0.15, 0.15, 0.15])
    if uneven == "rows":
        K *= 10 ** random.uniform(-2, 0, (m, 1))
    elif uneven == "columns":
        K *= 10 ** random.uniform(-2, 0, n)
    elif uneven == "depth":
        K *= np.exp(-random.uniform(2, 8) * centres(n))

    kind = random.choice(["field", "hills", "trend", "step", "rough"])
    truth = _pattern(random, kind, shape)
    truth *= random.uniform(0.3, 1.5) / np.abs(truth).max()
    lower = None
    if random.uniform() < 0.2:
        truth, lower = np.maximum(truth * np.sign(truth.sum()), 0), 0.0
    name = random.choice(list(LINKS))
    link, slope = LINKS[name]
    x_unit, data_unit = 10.0 ** random.integers(-6, 7, 2)
    origin = x_unit * random.choice([0, 0, 1, 10])
    level = _log_uniform(random, *((1e-9, 1e-4) if random.uniform() < 0.2 else (1e-4, 0.3)))
    return with_noise(
        f"{seed}: {kind} {shape}, {m} data, {operator}, {uneven}, {name}, noise {level:.1g}",
        lambda x: data_unit * (K @ link((x.ravel() - origin) / x_unit)),
        lambda x: data_unit / x_unit * K * slope((x.ravel() - origin) / x_unit),
        origin + x_unit * truth,
        np.full(shape, origin),
        level,
        seed,
        **({} if lower is None else {"bounds": (origin + lower, np.inf)}),
    )


def noise_level(trial: Trial) -> float:
    signal = trial.model(trial.truth) - trial.model(trial.x0)
    return trial.sigma / float(np.sqrt(np.mean(signal**2)))
