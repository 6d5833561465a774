"""The runs that Wang and Yuan report in the prose of their two papers."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from regtrust import problems
from regtrust._driver.result import Result
from regtrust._driver.solve import solve
from regtrust._plotting.panel import Panel
from regtrust.methods import TrustRegion, TrustRegionCG
from regtrust.problems._reproduce.report import SEEDS, Report
from regtrust.stopping import Discrepancy

# delta, tau, then the published outer and inner iterations, discrepancy and relative discrepancy.
_CHOLESKY = (
    (0.005, 1.4, 83, 300, 0.0070, 0.0014),
    (0.01, 1.3, 20, 90, 0.0112, 0.0015),
    (0.05, 1.2, 18, 110, 0.0540, 0.0057),
    (0.005, 1.01, 24, 135, 0.0042, 0.0040),
)
# The paper gives no c1. Beside our default: the one nearest its counts, and plain doubling.
_OTHER_C1 = (0.9, 0)
# delta, the discrepancy factor, eta, then the published outer and inner iterations.
_CG = ((0.01, 4.8, 0.8, 16, 18), (0.005, 6.7, 0.8, 18, 20), (0.05, 6.8, 0.9, 10, 7))


def _add(report: Report, name: str, results: list[Result], outer: int, inner: int) -> None:
    problem = problems.get(name)
    report.add(
        name, "outer iterations", np.median([r.history["ratio"].size for r in results]), outer
    )
    report.add(
        name,
        "inner iterations",
        np.median([r.history["inner_iterations"].sum() for r in results]),
        inner,
    )
    report.add(name, "relative error", np.median([problem.error(r.x) for r in results]))
    n = problem.truth.size
    s = np.arange(1, n + 1) / n
    report.panels.append(
        Panel(name, "s", "x", {"truth": (s, problem.truth), "computed": (s, results[0].x)})
    )


def cholesky() -> Report:
    report = Report(
        "Wang and Yuan (2005), section 5: trust-region",
        f"Medians over seeds 0 to {SEEDS[-1]}, with noise of norm delta. Starts are ours, "
        f"and so is c1 = {TrustRegion().c1}.",
    )
    method = TrustRegion(min_predicted_reduction=1e-7)
    tried: list[Panel] = []
    last: list[Panel] = []
    for k, (delta, tau, outer, inner, discrepancy, relative) in enumerate(_CHOLESKY, 1):
        problem = problems.get(name := f"wang-yuan-{k}")
        options: dict[str, Any] = {"delta": delta, "method": method, "stop": Discrepancy(tau)}
        # Noise of norm delta is chosen to match their discrepancies: (63) has it in each datum.
        draws = [problem.noisy(delta, seed) for seed in SEEDS]
        results = [solve(problem.model, data, problem.x0, **options) for data in draws]
        _add(report, name, results, outer, inner)
        report.add(name, "discrepancy", np.median([r.residual_norm for r in results]), discrepancy)
        shares = [r.residual_norm / np.linalg.norm(r.predicted) for r in results]
        report.add(name, "relative discrepancy", np.median(shares), relative)
        for c1 in _OTHER_C1:
            options["method"] = replace(method, c1=c1)
            others = [solve(problem.model, data, problem.x0, **options) for data in draws]
            steps = np.median([r.history["ratio"].size for r in others])
            report.add(name, f"outer iterations, c1 = {c1}", steps, outer)
            report.add(
                name, f"relative error, c1 = {c1}", np.median([problem.error(r.x) for r in others])
            )
        every = np.concatenate([own for own in results[0]._inner_alphas if own is not None])
        for panels, alphas, title, label in (
            (tried, every, "every α of Algorithm 4.1", "Inner iteration"),
            (last, results[0].history["alpha"], "last α of each step", "Outer iteration"),
        ):
            panels.append(
                Panel(
                    f"{name}: {title}",
                    label,
                    "α",
                    {"α": (np.arange(1, alphas.size + 1), alphas)},
                    "y",
                )
            )
    report.panels += tried + last
    return report


def conjugate_gradients() -> Report:
    report = Report(
        "Wang and Yuan (trust region-CG), section 6: trust-region-cg",
        f"Medians over seeds 0 to {SEEDS[-1]}, with noise uniform on [0, delta] in each datum, "
        "as in their (58).",
    )
    for k, (delta, factor, eta, outer, inner) in enumerate(_CG, 1):
        problem = problems.get(name := f"wang-yuan-cg-{k}")
        options: dict[str, Any] = {
            "delta": delta,
            "method": TrustRegionCG(eta=eta),
            "stop": Discrepancy(factor),
        }
        # (58) says both Gaussian and within [0, 1]. Uniform is chosen to match their factors,
        # which Gaussian noise often exceeds.
        draws = [
            problem.data + delta * np.random.default_rng(seed).random(problem.data.size)
            for seed in SEEDS
        ]
        results = [solve(problem.model, data, problem.x0, **options) for data in draws]
        _add(report, name, results, outer, inner)
    return report
