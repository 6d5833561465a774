from __future__ import annotations

import argparse
from collections.abc import Callable, Iterable

import numpy as np

from bench.hard.trial import Trial, geometric
from bench.shapes import meshes, oracles, problems
from regtrust.norms import Mesh

Case = tuple[Trial, float, dict[str, Mesh]]  # With the error to compare with, and any options.


def _against(build: Callable[[int], Trial], oracle: Callable[[Trial], float], seed: int) -> Case:
    return (trial := build(seed)), oracle(trial), {}


def _mesh(seed: int) -> Case:
    trial, cells = meshes.small(seed)
    given = cells.neighbours if seed % 4 > 1 else None
    return trial, oracles.matern(trial, cells.points), {"norm": Mesh(cells.points, given)}


def _smooth(trial: Trial) -> float:
    return trial.run(False, norm="smooth").error


ROWS: dict[str, tuple[str, Callable[[int], Case], int]] = {
    "jumps": (
        "total variation",
        lambda k: _against(problems.jumps, oracles.total_variation, k),
        200,
    ),
    "edges": (
        "total variation",
        lambda k: _against(problems.edges, oracles.total_variation, k),
        40,
    ),
    "spikes": ("the lasso", lambda k: _against(problems.spikes, oracles.lasso, k), 80),
    "smooth": ('`norm="smooth"`', lambda k: _against(problems.smooth, _smooth, k), 300),
    "mesh": ("the best Matérn prior", _mesh, 36),
}


def row(name: str, seeds: Iterable[int]) -> str:
    ratios, results = [], []
    for trial, theirs, options in map(ROWS[name][1], seeds):
        results.append(trial.solve(False, **options))
        ratios.append(trial.error(results[-1].x) / theirs)
    kinds = [own.kind for own in results]
    shares = ", ".join(f"{kinds.count(own) / len(kinds):.0%} {own}" for own in sorted(set(kinds)))
    halves = f"{geometric(ratios[::2]):.2f}, {geometric(ratios[1::2]):.2f}"
    calls, failures = np.mean([own.nfev for own in results]), sum(not r.success for r in results)
    cells = (
        name,
        ROWS[name][0],
        f"{geometric(ratios):.2f}",
        halves,
        shares,
        f"{calls:.1f}",
        failures,
    )
    return "| " + " | ".join(map(str, cells)) + " |"


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench.shapes")
    parser.add_argument("rows", nargs="*", default=list(ROWS), help=f"of {', '.join(ROWS)}")
    parser.add_argument(
        "--first", type=int, default=1000, help="seed; those under 300 set constants"
    )
    arguments = parser.parse_args()
    print("| Truth | Against | Error ratio | Even, odd seeds | Kinds | Model calls | Failures |")
    print("| --- | --- | --- | --- | --- | --- | --- |")
    for name in arguments.rows:
        print(row(name, range(arguments.first, arguments.first + ROWS[name][2])), flush=True)


if __name__ == "__main__":
    main()
