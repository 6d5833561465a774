"""Seeded problems on grids. Data come from a finer grid, so that jumps fall inside cells."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter
from scipy.sparse.linalg import LinearOperator

from bench import suite
from bench.hard.trial import Trial
from bench.suite import Array, box, bump, centres

Generator = np.random.Generator
Build = Callable[[int], suite.Pair]
_REFINEMENT = 4


def log_uniform(random: Generator, low: float, high: float) -> float:
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def _signed(random: Generator, count: int) -> Array:
    return random.choice([-1, 1], count) * random.uniform(0.4, 1, count)


def _trial(
    name: str, pair: suite.Pair, truth: Array, exact: Array, level: float, random: Generator
) -> Trial:
    x0 = np.zeros(truth.shape)
    sigma = level * float(np.sqrt(np.mean((exact - pair[0](x0)) ** 2)))
    data = exact + sigma * random.normal(size=exact.size)
    return Trial(f"{name}, {truth.shape}, noise {level:.1g}", *pair, truth, x0, data, sigma)


def _averaged(name: str, build: Build, fine: Array, level: float, random: Generator) -> Trial:
    n = len(fine) // _REFINEMENT
    truth = fine.reshape((n, _REFINEMENT) * fine.ndim).mean(axis=(1, 3)[: fine.ndim])
    return _trial(name, build(n), truth, build(len(fine))[0](fine), level, random)


def _line_model(random: Generator) -> tuple[str, Build]:
    m, width = int(random.integers(60, 200)), random.uniform(0.02, 0.06)

    def potential(n: int) -> Array:
        return width / ((centres(m)[:, None] - centres(n)) ** 2 + width**2) / n / np.pi

    def integral(n: int) -> Array:
        return np.clip(n * centres(m)[:, None] - np.arange(n), 0, 1) / n

    models = {
        "blur": suite.saturating(lambda n: suite.blur(width, m, n), 0.5),
        "potential": suite.saturating(potential, 0.5),
        "Abel": suite.saturating(lambda n: suite.abel(n, m), 0.4),
        "integral": suite.saturating(integral, 1.0),
        "heat": suite.saturating(lambda n: suite.backward_heat(n, m), 0.3),
    }
    name = str(random.choice(list(models)))
    return name, models[name]


def hills(random: Generator, grid: list[Array]) -> Array:
    total = sum(0.3 * random.normal() * s for s in grid)
    for height in _signed(random, 3):
        centre, width = random.uniform(size=len(grid)), random.uniform(0.1, 0.35, len(grid))
        total = total + 0.7 * height * np.prod(list(map(bump, grid, centre, width)), axis=0)
    return total


def peaks(random: Generator, grid: list[Array]) -> Array:
    total = np.zeros(grid[0].shape)
    for height in np.abs(_signed(random, int(random.integers(1, 4)))):
        centre, width = random.uniform(0.2, 0.8, len(grid)), random.uniform(0.06, 0.2, len(grid))
        total += height * np.prod(list(map(bump, grid, centre, width)), axis=0)
    return total


def front(random: Generator, grid: list[Array]) -> Array:
    return np.tanh(
        (grid[0] + 0.3 * grid[-1] - random.uniform(0.4, 0.9)) / random.uniform(0.06, 0.2)
    )


def jumps(seed: int) -> Trial:
    """Odd seeds put the jumps on a smooth trend."""
    random = np.random.default_rng([seed, 1])
    name, build = _line_model(random)
    s, count = centres(_REFINEMENT * int(random.integers(60, 160))), int(random.integers(1, 6))
    places = 0.08 + 0.84 * (np.arange(count) + random.uniform(0.2, 0.8, count)) / count
    fine = (s[:, None] > places) @ _signed(random, count)
    if seed % 2:
        fine = fine + 0.4 * np.sin(random.uniform(2, 7) * s + random.uniform(0, 6))
    level = log_uniform(random, 0.003, 0.05)
    return _averaged(f"{count} jumps, {name}", build, fine / np.abs(fine).max(), level, random)


def _picture_model(random: Generator) -> tuple[str, Build]:
    m, width = int(random.integers(20, 30)), random.uniform(0.04, 0.08)
    models = {
        "deblurring": suite.saturating(lambda n: np.kron(*[suite.blur(width, m, n)] * 2), 0.5),
        "X-rays": suite.saturating(suite.parallel_beam, 0.7),
        "crosswell": suite.saturating(suite.crosswell, 0.5),
    }
    name = str(random.choice(list(models), p=[0.5, 0.3, 0.2]))
    return name, models[name]


def bodies(random: Generator, down: Array, across: Array, count: int) -> Array:
    """Rectangles and ellipses, of which half lie along the axes."""
    picture = np.zeros(down.shape)
    for height in _signed(random, count):
        centre, sides = random.uniform(0.25, 0.75, 2), random.uniform(0.1, 0.25, 2)
        turn = np.exp(1j * random.choice([0, random.uniform(0, np.pi)]))
        place = turn * (down - centre[0] + 1j * (across - centre[1]))
        scaled = [place.real / sides[0], place.imag / sides[1]]
        inside = box(np.linalg.norm(scaled, random.choice([2, np.inf]), axis=0), -1, 1)
        picture = np.where(inside, height, picture)
    return picture


def edges(seed: int) -> Trial:
    random = np.random.default_rng([seed, 2])
    name, build = _picture_model(random)
    grid = np.meshgrid(*[centres(_REFINEMENT * int(random.integers(22, 33)))] * 2, indexing="ij")
    fine = bodies(random, *grid, int(random.integers(1, 4)))
    return _averaged(f"edges, {name}", build, fine, log_uniform(random, 0.015, 0.08), random)


def spikes(seed: int) -> Trial:
    """Odd seeds are positive. A spike has no shape to resolve, so there is no finer grid."""
    random = np.random.default_rng([seed, 3])
    n, count = int(random.integers(100, 300)), int(random.integers(3, 10))
    lag = (np.arange(n)[:, None] - np.arange(n)) / random.uniform(2, 5)
    matrices: dict[str, Any] = {
        "lines": np.exp(-(lag**2)),
        "wavelet": (1 - 2 * lag**2) * np.exp(-(lag**2)),
        "decay": np.exp(-np.abs(lag) / 2) * (lag >= 0),
        "random": random.normal(size=(n // 2, n)) / 3,
    }
    name = str(random.choice(list(matrices)))
    truth, heights = np.zeros(n), _signed(random, count)
    truth[random.choice(n, count, replace=False)] = np.abs(heights) if seed % 2 else heights
    pair = suite.saturating(lambda _: matrices[name], 0.3)(n)
    level = log_uniform(random, 0.01, 0.15)
    return _trial(f"{count} spikes, {name}", pair, truth, pair[0](truth), level, random)


def smooth(seed: int) -> Trial:
    """Every third is a picture. Odd seeds have narrow hills on level ground, or a front."""
    random, dimensions = np.random.default_rng([seed, 4]), 1 + (seed % 3 == 2)
    name, build = (_line_model if dimensions == 1 else _picture_model)(random)
    n = int(random.integers(*((60, 160) if dimensions == 1 else (22, 33))))
    grid = np.meshgrid(*[centres(_REFINEMENT * n)] * dimensions, indexing="ij")
    fine = (hills, peaks, hills, front)[seed % 4](random, list(grid))
    level = log_uniform(random, 0.003 if dimensions == 1 else 0.015, 0.1)
    return _averaged(f"smooth, {name}", build, fine, level, random)


def large_picture(n: int, seed: int = 0, blocky: bool = True, level: float = 0.02) -> Trial:
    """A linear blur of three pixels, which only an operator describes."""
    random = np.random.default_rng([seed, 8])
    grid = np.meshgrid(*[centres(_REFINEMENT * n)] * 2, indexing="ij")
    fine = bodies(random, *grid, 6) if blocky else hills(random, list(grid))
    truth = fine.reshape((n, _REFINEMENT) * 2).mean(axis=(1, 3))

    def blur(x: Array) -> Array:
        return gaussian_filter(x.reshape(n, n), 3.0, mode="constant").ravel()

    J = LinearOperator((n * n, n * n), blur, blur, dtype=float)
    exact = gaussian_filter(fine, 3.0 * _REFINEMENT, mode="constant")
    exact = exact.reshape((n, _REFINEMENT) * 2).mean(axis=(1, 3)).ravel()
    return _trial("deblurring", (blur, lambda x: J), truth, exact, level, random)
