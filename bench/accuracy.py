"""The default method against tuned peers on the suite, then every method's error and cost."""

from __future__ import annotations

import time
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

import regtrust
from bench import peers, suite
from bench.measure import table
from regtrust.methods import _BY_NAME

DRAWS = 3


def _runs(case: suite.Case, draws: int) -> Iterator[tuple[np.ndarray, float]]:
    return (case.noisy(level, draw) for level in case.levels for draw in range(draws))


def _geometric(values: Any) -> Any:
    return np.exp(np.mean(np.log(values), axis=0))


def _against_peers(cases: list[suite.Case]) -> Iterator[list[Any]]:
    ratios, calls, estimates = [], [], []
    for case in cases:
        for data, sigma in _runs(case, DRAWS):
            given, unknown = (
                regtrust.solve(case.model, data, case.x0, jac=case.jac, sigma=s)
                for s in (sigma, None)
            )
            problem = (case.model, case.jac, data, case.x0, sigma * np.sqrt(data.size))
            lsmr, irgnm = (
                peers.scipy_stopped(*problem, "lsmr"),
                peers.regpy_stopped(*problem, "irgnm"),
            )
            l2, h1, error = (
                peers.best_tikhonov(case, data, 0),
                peers.best_tikhonov(case, data, 1),
                case.error(given.x),
            )
            ratios.append(
                [
                    error,
                    *(error / np.array([case.error(lsmr), case.error(irgnm), l2, min(l2, h1)])),
                    case.error(unknown.x) / error,
                ]
            )
            calls.append(given.nfev)
            estimates.append(abs(unknown.sigma / sigma - 1) <= 0.25)
        yield [
            case.name,
            *(
                f"{own:.2f}" if k else f"{own:.2g}"
                for k, own in enumerate(_geometric(ratios[-3 * DRAWS :]))
            ),
        ]
    yield ["**All**", *(f"**{own:.2f}**" for own in _geometric(ratios))]
    print(
        f"\nModel calls: {np.mean(calls):.1f} on average. Estimates of sigma within 25%: "
        f"{np.mean(estimates):.0%}."
    )


def _methods(cases: list[suite.Case]) -> Iterator[list[Any]]:
    found = defaultdict(list)
    for case in cases:
        for data, sigma in _runs(case, 1):
            for name in _BY_NAME:
                start = time.perf_counter()
                result = regtrust.solve(
                    case.model,
                    data,
                    case.x0,
                    jac=case.jac,
                    sigma=sigma,
                    method=name,
                    max_iterations=2000,
                )
                found[name].append(
                    (case.error(result.x), time.perf_counter() - start, result.nfev, result.success)
                )
    for name, rows in found.items():
        errors, seconds, calls, successes = np.array(rows).T
        relative = _geometric(seconds) / _geometric(np.array(found["auto"])[:, 1])
        yield [
            f"`{name}`",
            f"{_geometric(errors):.3f}",
            f"{np.median(calls):.0f}",
            f"{relative:.1f}×",
            f"{successes.sum():.0f} of {len(rows)}",
        ]


def main() -> None:
    cases = suite.cases()
    header = [
        "Problem",
        "Error of `auto`",
        "÷ SciPy-lsmr",
        "÷ RegPy IRGNM",
        "÷ best L2",
        "÷ best L2 or H1",
        "No sigma ÷ sigma",
    ]
    table(header, _against_peers(cases))
    table(["Method", "Error", "Model calls", "Time", "Successes"], _methods(cases))


if __name__ == "__main__":
    main()
