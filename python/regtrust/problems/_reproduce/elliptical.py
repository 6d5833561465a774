"""Section 6 of Bellavia and Riccietti."""

from __future__ import annotations

import math
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from regtrust import problems
from regtrust._base.arrays import Array
from regtrust._driver.result import Result
from regtrust._driver.solve import solve
from regtrust.methods import EllipticalTR, TrustRegion
from regtrust.problems._reproduce.report import Panel, Report
from regtrust.stopping import GradientDiscrepancy

DELTA = 0.01
# The residual at the solution, ‖J‖, and the stop's factor 0.1‖J‖.
_PUBLISHED = {
    "6.1": (1e-3, 0.04, 4e-3),
    "6.2": (0.1, 0.01, 1e-3),
    "6.3": (0.48, 0.1, 0.01),
    "6.4": (0.54, 5, 0.5),
}
_NEARLY_EXACT = 1e-6
_get = cache(problems.get)


class _Run(NamedTuple):
    result: Result
    iterates: list[Array]


def _run(name: str, delta: float, method: Any = None, steps: int | None = None) -> _Run:
    return _cached_run(name, delta, method, steps)


@cache
def _cached_run(name: str, delta: float, method: Any, steps: int | None) -> _Run:
    """Noise of `delta` in each datum. With `steps`, the stopping rule is off for that many."""
    problem = _get(name)
    noise = delta * math.sqrt(problem.data.size)
    iterates = [problem.x0]
    result = solve(
        problem.model,
        problem.noisy(noise, 0),
        problem.x0,
        delta=noise,
        method=method or EllipticalTR(),
        stop=(lambda state: None) if steps else GradientDiscrepancy(0.1),
        max_iterations=steps or (2000 if name == "6.1" and method is None else 150),
        callback=lambda state: iterates.append(state.x),
    )
    return _Run(result, iterates)


def runs() -> Report:
    from scipy.sparse.linalg import svds

    report = Report(
        "Bellavia and Riccietti, section 6: elliptical-tr",
        f"Seed 0, noise of {DELTA} in each datum, at most 150 iterations (6.1: 2000). Starts "
        "are ours, and errors are\n"
        "relative to the true solution. 'standard' is the textbook trust region with the same "
        "stop.",
    )
    for name, (residual, size, factor) in _PUBLISHED.items():
        problem, result, run = _get(name), _run(name, DELTA).result, f"Problem {name}"
        J = getattr(problem.model, "linearize", problem.model.jacobian)(result.x)
        largest = svds(J, 1, v0=np.ones(min(J.shape)), return_singular_vectors=False)[0]
        exact = _run(name, _NEARLY_EXACT).result
        report.add(run, "residual, exact data", exact.residual_norm, residual)
        report.add(run, "norm of J", largest, size)
        report.add(run, "stop factor", 0.1 * largest, factor)
        report.add(run, "iterations", result.nit)
        report.add(
            run,
            "share of steps with q >= 0.8",
            np.mean(result.history["q"] >= 0.8),
            "almost all" if name == "6.1" else None,
        )
        report.add(run, "error", problem.error(result.x))
        report.add(
            run,
            "error, standard",
            problem.error(_run(name, DELTA, TrustRegion.standard()).result.x),
        )
    report.panels = [*map(_assumption, _PUBLISHED), *_histories(), *_solutions()]
    return report


def _assumption(name: str) -> Panel:
    """Figure 2: both sides of (38), at a random point 0.3 from each iterate."""
    problem, random = _get(name), np.random.default_rng(0)
    linearize = getattr(problem.model, "linearize", problem.model.jacobian)

    def gradient(x: Array) -> Array:
        return linearize(x).T @ (problem.model(x) - problem.data)

    sides = []
    for x in _run(name, DELTA).iterates[::2]:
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
        label: against_steps([field.error(x) for x in _run("6.2", DELTA, steps=steps).iterates])
        for label, steps in (("no stop", 100), ("stopped", None))
    }
    by_q = [fit.error(_run("6.4", DELTA, EllipticalTR(q=one)).result.x) for one in qs]
    by_delta = [fit.error(_run("6.4", delta).result.x) for delta in deltas]
    return [
        Panel(
            "6.1: the q-condition",
            "Iteration",
            "q",
            {"q of each step": against_steps(q), "q = 0.8": ([0, q.size], [0.8, 0.8])},
        ),
        Panel("6.4: error against q", "q", "Relative error", {"": (qs, by_q)}),
        Panel(
            "6.4: error against the noise", "δ", "Relative error", {"": (deltas, by_delta)}, "xy"
        ),
        Panel(
            "6.3: multipliers",
            "Iteration",
            "λ",
            {"": against_steps(_run("6.3", DELTA).result.history["alpha"])},
            "y",
        ),
        Panel("6.2: error with and without the stop", "Iteration", "Relative error", errors, "y"),
    ]


def _solutions() -> list[Panel]:
    """Figures 4 to 8."""
    standard, panels = TrustRegion.standard(), []
    s, z = np.linspace(0, 1, 113), np.linspace(0, 2.5, 60)
    for label, method in (("elliptical", None), ("standard", standard)):
        curves = {
            f"δ = {d:g}": (s, _run("6.1", d, method).result.x) for d in (1e-2, 1e-3, _NEARLY_EXACT)
        }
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
        **{f"δ = {d:g}": _run("6.2", d).result.x for d in (_NEARLY_EXACT, 1e-4, DELTA)},
        "no stop": _run("6.2", DELTA, steps=100).result.x,
        "standard": _run("6.2", DELTA, standard).result.x,
    }
    return panels + [
        Panel(f"6.2: {label}", "x", "y", image=image) for label, image in images.items()
    ]
