"""Families of problems that differ only in size or form, and so must not differ in outcome."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

from bench import suite
from bench.hard.trial import Trial, with_noise
from bench.suite import Array, bump, centres

Shape = tuple[int, ...]


def _scene(shape: Shape) -> Array:
    """Two hills on a slope that runs off the grid."""
    grid = np.meshgrid(*map(centres, shape), indexing="ij")
    first = np.prod([bump(s, 0.35 + 0.1 * k, 0.17) for k, s in enumerate(grid)], axis=0)
    second = np.prod([bump(s, 0.72 - 0.3 * k, 0.11) for k, s in enumerate(grid)], axis=0)
    return first - 0.6 * second + 0.4 * grid[-1]


def _through(name: str, K: Any, truth: Array, level: float, seed: int, **options: Any) -> Trial:
    def jac(x: Array) -> Any:
        slope = 1 + 0.2 * x.ravel()
        return K @ sp.diags_array(slope) if sp.issparse(K) else K * slope

    def model(x: Array) -> Array:
        return K @ (x + 0.1 * x**2).ravel()

    return with_noise(name, model, jac, truth, 0 * truth, level, seed, **options)


def _stencil(shape: Shape) -> Any:
    taps = np.array([1, 4, 6, 4, 1]) / 16
    axes = [sp.diags_array(taps, offsets=range(-2, 3), shape=(n, n)) for n in shape]
    return sp.csr_array(reduce(sp.kron, axes))


def wide_blur(n: int, seed: int, m: int = 60, level: float = 0.01) -> Trial:
    return _through("wide blur", suite.blur(0.08, m, n), _scene((n,)), level, seed)


def sharp_blur(shape: Shape, seed: int, level: float = 0.02) -> Trial:
    return _through("sharp blur", _stencil(shape), _scene(shape), level, seed)


def fading(shape: Shape, seed: int, level: float = 0.003) -> Trial:
    """Sensitivity falls 400-fold with depth."""
    decay = np.exp(-6 * np.repeat(centres(shape[0]), np.prod(shape[1:], dtype=int)))
    return _through("fading", _stencil(shape) @ sp.diags_array(decay), _scene(shape), level, seed)


def uneven(shape: Shape, seed: int) -> Trial:
    """Each row and each column has its own gain, over two decades."""
    gains = 10 ** np.random.default_rng(3).uniform(-2, 0, (2, np.prod(shape)))
    K = sp.diags_array(gains[0]) @ _stencil(shape) @ sp.diags_array(gains[1])
    return _through("uneven", K, _scene(shape), 0.02, seed)


def bounded(shape: Shape, seed: int) -> Trial:
    """Over half of the truth lies on its bound."""
    truth = np.maximum(_scene(shape) - 0.3, 0)
    return _through("bounded", _stencil(shape), truth, 0.05, seed, bounds=(0, np.inf))


def gap(n: int, seed: int) -> Trial:
    """A bounded picture with precise data, and none within a disc."""
    down, across = np.meshgrid(centres(n), centres(n), indexing="ij")
    K = _stencil((n, n))[np.flatnonzero(np.hypot(down - 0.45, across - 0.5) > 0.2)]
    truth = np.maximum(_scene((n, n)) - 0.1, 0) ** 2
    return _through("gap", K, truth, 1e-3, seed, bounds=(0, np.inf))


def spikes(n: int, seed: int) -> Trial:
    truth = np.zeros(n)
    truth[np.random.default_rng(4).choice(n, n // 25, replace=False)] = 1
    return _through("spikes", _stencil((n,)), truth, 0.02, seed, bounds=(0, np.inf))


def tomography(m: int, seed: int, n: int = 30) -> Trial:
    ends = np.random.default_rng(5).uniform(size=(m, 2))
    K = suite.rays(np.c_[ends[:, 0], np.zeros(m)], np.c_[ends[:, 1], np.ones(m)], n)
    return _through("tomography", sp.csr_array(K), _scene((n, n)), 0.01, seed)


def in_form(trial: Trial, form: str) -> Trial:
    convert = {
        "dense": lambda J: J.toarray() if sp.issparse(J) else J,
        "sparse": sp.csr_array,
        "operator": aslinearoperator,
    }[form]
    return replace(trial, jac=lambda x: convert(trial.jac(x)))


def in_units(trial: Trial, x_unit: float, data_unit: float) -> Trial:
    return replace(
        trial,
        model=lambda x: data_unit * trial.model(x / x_unit),
        jac=lambda x: trial.jac(x / x_unit) * (data_unit / x_unit),
        truth=x_unit * trial.truth,
        x0=x_unit * trial.x0,
        data=data_unit * trial.data,
        sigma=data_unit * trial.sigma,
    )


Ladder = tuple[str, Callable[[Any, int], Trial], list[Any]]


def ladders() -> Iterator[Ladder]:
    """Sizes in small steps, so that any switch inside the solver lies between two neighbours."""
    yield "Unknowns, 1-D", wide_blur, [*range(14, 41), *range(44, 130, 6)]
    yield "Data, 1-D", lambda m, seed: wide_blur(50, seed, m), [*range(14, 20)]
    levels = list(np.geomspace(1e-3, 1e-9, 91))
    yield "Noise", lambda level, seed: wide_blur(80, seed, 120, level), levels
    lengths = [round(n) for n in np.geomspace(80, 1600, 27)]
    yield "Sharp blur, 1-D", lambda n, seed: sharp_blur((n,), seed), lengths
    yield "Sharp blur, 2-D", lambda n, seed: sharp_blur((n, n), seed), [*range(12, 40)]
    yield "Sharp blur, 3-D", lambda n, seed: sharp_blur((n, 8, 8), seed), [*range(6, 22)]
    yield "Fading, 2-D", lambda n, seed: fading((n, n), seed), [*range(12, 40)]
    yield "Bounded, 2-D", lambda n, seed: bounded((n, n), seed), [*range(14, 40)]
    yield "Rays", tomography, [round(m) for m in np.geomspace(200, 1400, 18)]


def large(seed: int) -> Iterator[Trial]:
    yield replace(sharp_blur((20_000,), seed), name="sharp blur, 20,000")
    yield replace(sharp_blur((100, 100), seed), name="sharp blur, 100²")
    yield replace(sharp_blur((20, 20, 20), seed), name="sharp blur, 20³")
    yield replace(fading((3000,), seed), name="fading, 3,000")
    yield replace(fading((80, 80), seed), name="fading, 80²")
    yield replace(fading((16, 16, 16), seed), name="fading, 16³")
    yield replace(uneven((60, 60), seed), name="uneven, 60²")
    yield replace(bounded((70, 70), seed), name="bounded, 70²")
    yield replace(gap(56, seed), name="gap, 56²")
    yield replace(spikes(1000, seed), name="spikes, 1,000")
    yield replace(tomography(2500, seed, 50), name="tomography, 50²")
