"""The table and figures of Bellavia, Morini and Riccietti's slides."""

from __future__ import annotations

from typing import Any

import numpy as np

from regtrust import problems
from regtrust._driver.result import Result
from regtrust._driver.solve import solve
from regtrust._plotting.panel import Panel
from regtrust.methods import LevenbergMarquardt, RegularizingTR, TrustRegion
from regtrust.problems._reproduce.report import SEEDS, Report
from regtrust.stopping import Discrepancy

DELTA = 0.01
# For each start: its name, then (it, nf, cf) of the trust region and of Levenberg-Marquardt.
PUBLISHED = {
    "P1": (
        ("0e", (20, 21, 6), (17, 18, 4)),
        ("-0.5e", (29, 30, 6), (22, 23, 4)),
        ("-1e", (35, 36, 5), (24, 25, 4)),
        ("-2e", (40, 41, 5), (25, 26, 4)),
    ),
    "P2": (
        ("0e", (30, 31, 5), None),
        ("0.5e", (25, 26, 5), None),
        ("1e", (29, 30, 5), (22, 23, 5)),
        ("2e", (37, 39, 5), (25, 26, 5)),
    ),
    "P3": (
        ("x0(1.25)", (15, 16, 4), (12, 13, 4)),
        ("x0(1.5)", (17, 18, 4), (14, 15, 4)),
        ("x0(1.75)", (19, 20, 4), (15, 16, 4)),
        ("x0(2)", (22, 23, 4), (16, 17, 4)),
    ),
    "P4": (
        ("x0(1,1)", (17, 18, 5), (10, 11, 4)),
        ("x0(0.5,0)", (20, 21, 4), None),
        ("x0(1.5,1)", (22, 23, 4), (15, 16, 4)),
        ("x0(1.5,0)", (26, 27, 4), None),
    ),
}


def _solve(name: str, start: int, method: Any, seed: int = 0, delta: float = DELTA) -> Result:
    problem = problems.get(name)
    data = problem.noisy(delta, seed)
    return solve(
        problem.model,
        data,
        problem.starts[start],
        delta=delta,
        method=method,
        stop=Discrepancy(1.5),
    )


def table() -> Report:
    report = Report(
        "Bellavia, Morini and Riccietti (2016): regularizing-tr (TR) and levenberg-marquardt (LM)",
        f"Medians over seeds 0 to {SEEDS[-1]}, with noise of norm {DELTA}. it: iterations; nf: "
        "model calls;\n"
        "cf: Newton iterations for the multiplier in each step, one factorization each in TR.\n"
        "The slides give no true solutions, tau or mu0: ours are chosen to match these counts.",
    )
    for name, rows in PUBLISHED.items():
        for start, (label, *published) in enumerate(rows):
            for short, method, theirs in zip(
                ("TR", "LM"), (RegularizingTR(), LevenbergMarquardt()), published, strict=True
            ):
                results = [_solve(name, start, method, seed) for seed in SEEDS]
                counts = [(r.nit, r.nfev, r.history["inner_iterations"].mean()) for r in results]
                failed = 2 * sum(r.success for r in results) < len(results)
                for k, quantity in enumerate(("it", "nf", "cf")):
                    ours = "failed" if failed else round(np.median(counts, axis=0)[k], 1)
                    report.add(
                        f"{name} {label}",
                        f"{short} {quantity}",
                        ours,
                        theirs[k] if theirs else "failed",
                    )
    report.panels = _figures()
    return report


def _figures() -> list[Panel]:
    def solutions(name: str, start: int, title: str, methods: dict[str, Any]) -> Panel:
        s, truth = np.linspace(0, 1, 64), problems.get(name).truth
        curves = {label: (s, _solve(name, start, method).x) for label, method in methods.items()}
        return Panel(
            f"{name} {PUBLISHED[name][start][0]}: {title}",
            "s",
            "x",
            {"truth": (s, truth), **curves},
        )

    starts = {"P1": 0, "P2": 1, "P3": 0, "P4": 1}
    rivals = {
        "regularizing TR": RegularizingTR(),
        "LM": LevenbergMarquardt(),
        "standard TR": TrustRegion.standard(),
    }
    panels = [solutions(name, start, "three methods", rivals) for name, start in starts.items()]
    for name, start in starts.items():
        q = _solve(name, start, RegularizingTR()).history["q"]
        curves = {
            "q of each step": (np.arange(q.size), q),
            "q = 1.1/τ": ([0, q.size - 1], [1.1 / 1.5] * 2),
        }
        panels.append(Panel(f"{name}: the q-condition", "Iteration", "q", curves))
    for label, build in (("LM", LevenbergMarquardt), ("regularizing TR", RegularizingTR)):
        sweep = {f"q = {q}": build(q=q) for q in (0.67, 0.70, 0.73, 0.87)}
        panels.append(solutions("P4", 1, f"{label} for several q", sweep))
    deltas = np.logspace(-1, -5, 5)
    errors = {
        name: (
            deltas,
            [
                problems.get(name).error(_solve(name, 0, RegularizingTR(), 0, delta).x)
                for delta in deltas
            ],
        )
        for name in starts
    }
    return [*panels, Panel("Error against the noise level", "δ", "Relative error", errors, "xy")]
