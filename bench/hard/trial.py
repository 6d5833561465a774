"""One noisy problem with a known answer, and what a solve of it is judged by."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

import regtrust
from bench.suite import Array


class Outcome(NamedTuple):
    error: float  # The share of the start's error that is left.
    success: bool
    sigma: float  # The result's, over the true one.
    calls: int
    iterations: int
    seconds: float


@dataclass(frozen=True)
class Trial:
    name: str
    model: Callable[[Array], Array]
    jac: Callable[[Array], Any]
    truth: Array
    x0: Array
    data: Array
    sigma: Any
    options: dict[str, Any] = field(default_factory=dict)
    mirror: Array | None = None  # A second solution, with the same data.

    def error(self, x: Array) -> float:
        solutions = [self.truth] if self.mirror is None else [self.truth, self.mirror]
        left, first = (min(np.linalg.norm(v - one) for one in solutions) for v in (x, self.x0))
        return float(left / first)

    def solve(self, told: bool = True, **options: Any) -> regtrust.Result:
        """Unless `told` sigma, the solver still gets its shape, as weights."""
        noise = {"sigma": self.sigma}
        if not told:
            noise = {"weights": 1 / self.sigma} if np.ndim(self.sigma) else {}
        given = {"jac": self.jac, **noise, **self.options, **options}
        return regtrust.solve(self.model, self.data, self.x0, **given)

    def run(self, told: bool = True, **options: Any) -> Outcome:
        start = time.perf_counter()
        result = self.solve(told, **options)
        seconds = time.perf_counter() - start
        true = 1.0 if np.ndim(self.sigma) and not told else self.sigma
        sigma = float(np.median(result.sigma / true))
        return Outcome(
            self.error(result.x), result.success, sigma, result.nfev, result.nit, seconds
        )


def with_noise(
    name: str,
    model: Callable[[Array], Array],
    jac: Callable[[Array], Any],
    truth: Array,
    x0: Array,
    level: float,
    seed: int,
    **options: Any,
) -> Trial:
    """The noise is `level` times the RMS signal that the start misses."""
    exact = model(truth)
    sigma = level * float(np.sqrt(np.mean((exact - model(x0)) ** 2)))
    data = exact + sigma * np.random.default_rng([seed, 1]).normal(size=exact.shape)
    return Trial(name, model, jac, truth, x0, data, sigma, options)


def geometric(values: Iterable[float]) -> float:
    return float(np.exp(np.mean(np.log(list(values)))))
