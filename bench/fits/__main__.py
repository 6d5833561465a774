from __future__ import annotations

import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.optimize import least_squares

import regtrust
from bench import suite
from bench.fits import minpack
from bench.fits.problems import field
from bench.hard.trial import geometric
from bench.measure import table
from bench.suite import Array


def by_regtrust(run: minpack.Run, **options: Any) -> tuple[Array, bool, int]:
    result = regtrust.solve(run.residual, 0 * run.residual(run.x0), run.x0, **options)
    return result.x, result.success, result.nfev


def by_scipy(run: minpack.Run) -> tuple[Array, bool, int]:
    calls = []
    result = least_squares(lambda x: calls.append(0) or run.residual(x), run.x0, method="lm")
    return result.x, result.success, len(calls)


def minima() -> Iterator[list[Any]]:
    runs = list(minpack.runs())
    solvers = {"`delta=0`": lambda run: by_regtrust(run, delta=0), "SciPy, `lm`": by_scipy}
    for name, solver in solvers.items():
        with np.errstate(all="ignore"):
            xs, successes, calls = zip(*map(solver, runs), strict=True)
        reached = np.array([run.reaches(x) for run, x in zip(runs, xs, strict=True)])
        finite = np.array([np.abs(x).max() < 1e4 for x in xs])
        denied = int((reached & finite & ~np.array(successes)).sum())
        yield [name, f"{reached.sum()} of {len(runs)}", denied, int(np.median(calls))]


def fields() -> Iterator[list[Any]]:
    """Against a difference for each unknown, at each iterate of the solve with a Jacobian."""
    for name, first in (("Profiles", 1000), ("Pictures", 1001)):
        shares, errors = [], []
        for trial in map(field, range(first, first + 20, 2)):
            exact, found = trial.solve(False), replace(trial, options={"jac": None}).solve(False)
            shares.append(found.nfev / (exact.nfev + exact.njev * trial.x0.size))
            errors.append(trial.error(found.x) / trial.error(exact.x))
        yield [name, geometric(shares), max(shares), geometric(errors), max(errors)]


def waiting() -> Iterator[list[Any]]:
    s = np.linspace(0, 1, 48)

    def model(x: Array) -> Array:
        time.sleep(0.01)
        return np.tanh(suite.blur(0.08, 48, 48) @ x)

    data, seconds = model(np.sin(3 * s)) + 0.01 * np.random.default_rng(0).normal(size=48), []
    with ThreadPoolExecutor(8) as pool:
        for workers in (None, pool, 8):
            start = time.perf_counter()
            regtrust.solve(model, data, 0 * s, workers=workers)
            seconds.append(time.perf_counter() - start)
    yield [f"{seconds[0] / own:.1f}×" for own in seconds[1:]]


if __name__ == "__main__":
    table(["MINPACK's runs", "Minimum reached", "Called a failure", "Median calls"], minima())
    table(["1,000 unknowns", "Share of the calls", "Most", "Error ratio", "Worst"], fields())
    table(["Eight threads over one", "Eight processes"], waiting())
