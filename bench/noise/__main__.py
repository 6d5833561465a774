from __future__ import annotations

import argparse
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np

from bench.hard.trial import geometric
from bench.measure import table
from bench.noise import problems

ROWS: dict[str, tuple[Callable[[int], problems.Case], int]] = {
    "white": (problems.white, 400),
    "pictures": (problems.white_picture, 40),
    "autoregressive": (problems.autoregressive, 200),
    "correlated": (partial(problems.autoregressive, noise="correlated"), 200),
    "gridded": (problems.gridded, 30),
    "scattered": (problems.scattered, 30),
    "sets": (problems.two_sets, 100),
    "counts": (problems.counts, 90),
    "wild": (partial(problems.wild, where="scattered"), 100),
    "run": (partial(problems.wild, where="run"), 100),
    "edge": (partial(problems.wild, where="edge"), 100),
    "peak": (problems.peak, 100),
}


def row(name: str, seeds: Iterable[int]) -> list[Any]:
    ratios, results, totals = [], [], []
    for trial, theirs in map(ROWS[name][0], seeds):
        results.append(trial.solve(False))
        ratios.append(trial.error(results[-1].x) / theirs())
        totals.append(abs(results[-1].predicted.sum() / trial.data.sum() - 1))
    return [
        name,
        geometric(ratios),
        float(np.quantile(ratios, 0.9)),
        max(ratios),
        float(np.mean([own.nfev for own in results])),
        f"{np.mean([bool(own.warnings) for own in results]):.1%}",
        sum(not own.success for own in results),
        f"{np.mean(totals):.1%}, at most {max(totals):.1%}" if name == "counts" else "",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench.noise")
    parser.add_argument("rows", nargs="*", default=list(ROWS), help=f"of {', '.join(ROWS)}")
    parser.add_argument(
        "--first", type=int, default=1000, help="seed; those under 700 set constants"
    )
    arguments = parser.parse_args()
    table(
        ["Noise", "Error ratio", "90%", "Worst", "Model calls", "Warned", "Failures", "Total off"],
        (row(own, arguments.first + np.arange(ROWS[own][1])) for own in arguments.rows),
    )


if __name__ == "__main__":
    main()
