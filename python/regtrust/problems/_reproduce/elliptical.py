"""Section 6 of Bellavia and Riccietti."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from regtrust import problems
from regtrust._base.arrays import Array
from regtrust._driver.result import Result
from regtrust._driver.solve import solve
from regtrust._plotting.panel import Panel
from regtrust.methods import EllipticalTR, TrustRegion
from regtrust.problems._reproduce.report import SEEDS, Report
from regtrust.stopping import GradientDiscrepancy

DELTA = 0.01
# The residual at the solution, ‖J‖, and the stop's factor 0.1‖J‖.
_PUBLISHED = {
    "6.1": (1e-3, 0.04, 4e-3),
    "6.2": (0.1, 0.01, 1e-3),
    "6.3": (0.48, 0.1, 0.01),
    "6.4": (0.54, 5, 0.5),
}
_NEARLY_EXACT = 1e-6  # Stands for exact data, with which the stopping rule is undefined.
_MOST_ITERATIONS = 150  # Ours, to keep 6.2 to seconds: the paper names no limit.
_PRINTED_LIMITS = EllipticalTR(mu_max=1e5, max_radius=1e4)
_get = cache(problems.get)


class _Run(NamedTuple):
    result: Result
    iterates: list[Array]


def _run(name: str, delta: float, method: Any = None, on_norm: bool = False, seed: int = 0) -> _Run:
    return _cached_run(name, delta, method or EllipticalTR(), on_norm, seed)


@cache
def _cached_run(name: str, delta: float, method: Any, on_norm: bool, seed: int) -> _Run:
    """Noise of `delta` in each datum, and the stop ‖g‖ ≤ 0.1‖J‖δ with that δ or with its norm.

    The paper defines δ as the norm. The other reading is chosen to match its Figure 5.
    """
    problem = _get(name)
    root = math.sqrt(problem.data.size)
    iterates = [problem.x0]
    result = solve(
        problem.model,
        problem.noisy(delta * root, seed),
        problem.x0,
        delta=delta * root,
        method=method,
        stop=GradientDiscrepancy(0.1 if on_norm else 0.1 / root),
        max_iterations=_MOST_ITERATIONS,
        callback=lambda state: iterates.append(state.x),
    )
    return _Run(result, iterates)


def runs() -> Report:
    report = Report(
        "Bellavia and Riccietti, section 6: elliptical-tr",
        f"Seed 0, noise of {DELTA} in each datum, and a stop on that delta unless it is on the "
        "noise's norm.\n"
        f"At most {_MOST_ITERATIONS} iterations. Starts are ours, and errors are relative to the "
        "true solution.\n"
        "'standard' is the textbook trust region. 6.1's matrix and the stop are chosen to match "
        f"the paper.\nFigure 5 is Problem 6.1, over seeds 0 to {SEEDS[-1]}.",
    )
    for name in _PUBLISHED:
        _add_published(report, name)
        _add_errors(report, name)
    _add_figure_5(report)
    report.panels = [*map(_assumption, _PUBLISHED), *_histories(), *_solutions()]
    return report


def _add_published(report: Report, name: str) -> None:
    from scipy.sparse.linalg import svds

    residual, size, factor = _PUBLISHED[name]
    problem, result, run = _get(name), _run(name, DELTA).result, f"Problem {name}"
    J = getattr(problem.model, "linearize", problem.model.jacobian)(result.x)
    largest = svds(J, 1, v0=np.ones(min(J.shape)), return_singular_vectors=False)[0]
    left = _run(name, _NEARLY_EXACT).result.residual_norm
    if name == "6.1":  # Chosen to match: the L2 norm that poses it, not the Euclidean one of (51).
        left /= math.sqrt(problem.data.size - 1)
    report.add(run, "residual, exact data" + " (L2)" * (name == "6.1"), left, residual)
    report.add(run, "norm of J", largest, size)
    report.add(run, "stop factor", 0.1 * largest, factor)
    share = np.mean(result.history["q"] >= 0.8)
    report.add(run, "share of steps with q >= 0.8", share, "almost all" if name == "6.1" else None)


def _add_errors(report: Report, name: str) -> None:
    problem, run, standard = _get(name), f"Problem {name}", TrustRegion.standard()
    variants = {"": _run(name, DELTA), ", printed limits": _run(name, DELTA, _PRINTED_LIMITS)}
    for label, (result, _) in variants.items():
        report.add(run, f"iterations{label}", result.nit if result.success else "no stop")
    variants[", standard"] = _run(name, DELTA, standard)
    variants[", stop on the norm"] = _run(name, DELTA, on_norm=True)
    variants[", standard, stop on the norm"] = _run(name, DELTA, standard, on_norm=True)
    report.add(run, "error of the start", problem.error(problem.x0))
    for label, (result, _) in variants.items():
        report.add(run, f"error{label}", problem.error(result.x))


def _add_figure_5(report: Report) -> None:
    """One draw misleads here: the standard method's error runs from 0.3 to 0.9 among them."""
    problem = _get("6.1")
    for label, method in (("", None), (", standard", TrustRegion.standard())):
        for delta in (1e-2, 1e-3):
            errors = [problem.error(_run("6.1", delta, method, seed=k).result.x) for k in SEEDS]
            quantity = f"median error, delta {delta:g}{label}"
            report.add("Figure 5", quantity, np.median(errors))


def _assumption(name: str) -> Panel:
    """Figure 2: both sides of (38), at a random point 0.3 from each iterate."""
    problem, random = _get(name), np.random.default_rng(0)
    linearize = getattr(problem.model, "linearize", problem.model.jacobian)

    def gradient(x: Array) -> Array:
        return linearize(x).T @ (problem.model(x) - problem.data)

    sides = []
    for x in _run(name, DELTA, on_norm=name == "6.2").iterates[::2]:  # 6.2 meets no other stop.
        step = random.standard_normal(x.shape)
        step = np.maximum(x + 0.3 * step / np.linalg.norm(step), 0) - x
        J, change = linearize(x), gradient(x + step) - gradient(x)
        bound = (0.1 * np.linalg.norm(step) + max(_PUBLISHED[name][0], 4e-3)) * np.linalg.norm(
            change
        )
        sides.append((np.linalg.norm(change - J.T @ (J @ step.ravel())), bound))
    k = 2 * np.arange(len(sides))
    curves = dict(
        zip(("left side", "right side"), ((k, side) for side in np.transpose(sides)), strict=True)
    )
    return Panel(f"{name}: Assumption 4.1", "Iteration", "Norm", curves, "y")


def _histories() -> list[Panel]:
    """Figures 3, 4 and 9."""

    def against_steps(values: Any) -> tuple[Array, Any]:
        return np.arange(len(values)), values

    q, qs, deltas = (
        _run("6.1", DELTA).result.history["q"],
        np.linspace(0.5, 0.9, 5),
        np.logspace(-1, -5, 5),
    )
    fit, field = _get("6.4"), _get("6.2")
    errors = {
        label: against_steps([field.error(x) for x in _run("6.2", DELTA, None, on_norm).iterates])
        for label, on_norm in (("stop per datum, not reached", False), ("stop on the norm", True))
    }
    # The paper measures 6.4 against x*, the answer for exact data.
    limit = replace(fit, truth=_run("6.4", _NEARLY_EXACT).result.x)
    targets = {"to the truth": fit, "to x*": limit}
    by_q = {
        label: (qs, [own.error(_run("6.4", DELTA, EllipticalTR(q=q)).result.x) for q in qs])
        for label, own in targets.items()
    }
    by_delta = {
        label: (deltas, [own.error(_run("6.4", delta).result.x) for delta in deltas])
        for label, own in targets.items()
    }
    return [
        Panel(
            "6.1: the q-condition",
            "Iteration",
            "q",
            {"q of each step": against_steps(q), "q = 0.8": ([0, q.size], [0.8, 0.8])},
        ),
        Panel("6.4: error against q", "q", "Relative error", by_q, "y"),
        Panel("6.4: error against the noise", "δ", "Relative error", by_delta, "xy"),
        Panel(
            "6.3: multipliers",
            "Iteration",
            "λ",
            {"": against_steps(_run("6.3", DELTA).result.history["alpha"])},
            "y",
        ),
        Panel("6.2: error under the two stops", "Iteration", "Relative error", errors, "y"),
    ]


def _solutions() -> list[Panel]:
    """Figures 4 to 8."""
    standard, panels = TrustRegion.standard(), []
    s, z = np.linspace(0, 1, 113), np.linspace(0, 2.5, 60)
    for label, method in (("elliptical", None), ("standard", standard)):
        curves = {f"δ = {d:g}": (s, _run("6.1", d, method).result.x) for d in (1e-2, 1e-3)}
        curves["x*"] = (s, _run("6.1", _NEARLY_EXACT).result.x)
        panels.append(Panel(f"6.1: {label}", "s", "c", {"truth": (s, _get("6.1").truth), **curves}))
    curves = {
        label: (z, _run("6.3", DELTA, method).result.x)
        for label, method in (("elliptical", None), ("standard", standard))
    }
    panels.append(
        Panel("6.3", "Depth (m)", "Conductivity (S/m)", {"truth": (z, _get("6.3").truth), **curves})
    )
    images = {
        "truth": _get("6.2").truth,
        "x*": _run("6.2", _NEARLY_EXACT).result.x,
        **{
            f"δ = {d:g}, stop on the norm": _run("6.2", d, on_norm=True).result.x
            for d in (1e-4, DELTA)
        },
        f"δ = {DELTA:g}, {_MOST_ITERATIONS} iterations": _run("6.2", DELTA).result.x,
        f"δ = {DELTA:g}, standard": _run("6.2", DELTA, standard).result.x,
    }
    return panels + [
        Panel(f"6.2: {label}", "x", "y", image=image) for label, image in images.items()
    ]
