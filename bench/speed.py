"""Whole solves of P1 against SciPy and RegPy. ``--plot FILE`` draws time against n."""

from __future__ import annotations

import argparse
import subprocess
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np

import regtrust
from bench.measure import duration, isolated, table, timed
from reference import kernels as twins

SIZES = (64, 300, 1000, 2000, 10_000, 100_000)
NOISE = 0.01  # Of the data's norm.


def _setting(n: int) -> tuple[Any, np.ndarray, float, np.ndarray]:
    problem = regtrust.problems.get("P1", n)
    delta = NOISE * float(np.linalg.norm(problem.data))
    return problem, problem.noisy(delta), delta, np.linspace(0, 1, n)


def ours(n: int, method: str = "auto") -> tuple[float, float]:
    """The time of a solve, with building its model, and its error."""
    problem, data, delta, s = _setting(n)
    seconds, result = timed(
        lambda: regtrust.solve(
            regtrust.models.Gravimetry(s, s, 0.2), data, problem.x0, delta=delta, method=method
        )
    )
    assert result.success
    return seconds, problem.error(result.x)


def profile(n: int) -> tuple[float, float]:
    """The same for a `GravityProfile` 50 km long, whose Jacobian is not of low rank."""
    x = np.linspace(0, 5e4, n)
    depth = 2000 * np.exp(-(((x - 2e4) / 6e3) ** 2)) + 800 * np.exp(-(((x - 3.5e4) / 3e3) ** 2))
    data = regtrust.models.GravityProfile(x, x, -400)(depth) + 0.3 * np.random.default_rng(
        0
    ).normal(size=n)
    seconds, result = timed(
        lambda: regtrust.solve(regtrust.models.GravityProfile(x, x, -400), data, sigma=0.3)
    )
    assert result.success
    return seconds, float(np.linalg.norm(result.x - depth) / np.linalg.norm(depth))


def _peers(n: int) -> dict[str, tuple[float, float]]:
    from bench import peers

    problem, data, delta, s = _setting(n)
    twin = twins.Gravimetry(s, s, 0.2)
    given = (twin, twin.jacobian, data, problem.x0, delta)
    runs = {
        "regtrust, NumPy model": lambda: regtrust.solve(twin, data, problem.x0, delta=delta).x,
        "SciPy-lsmr": lambda: peers.scipy_stopped(*given, "lsmr"),
        "SciPy default": lambda: peers.scipy_stopped(*given, "exact"),
        "RegPy IRGNM": lambda: peers.regpy_stopped(*given, "irgnm"),
        "RegPy Newton-CG": lambda: peers.regpy_stopped(*given, "newton-cg"),
    }
    if n > 1000:
        del runs["SciPy default"]  # Minutes of SVDs.
    found = {name: timed(run) for name, run in runs.items()}
    found = {name: (seconds, problem.error(x)) for name, (seconds, x) in found.items()}
    found["RegPy's fastest"] = min(found.pop("RegPy IRGNM"), found.pop("RegPy Newton-CG"))
    return found


def _published_methods() -> Iterator[list[Any]]:
    from reference import methods

    problem, data, delta, s = _setting(1000)
    twin = twins.Gravimetry(s, s, 0.2)
    for name, options in (
        ("trust-region", {}),
        ("trust-region-cg", {"radius": 0.1, "eta": 0.8, "c1": 0}),
    ):

        def run(options: dict[str, Any] = options) -> np.ndarray:
            iterates = methods.trust_region(twin, twin.jacobian, data, problem.x0, **options)
            return next(x for x, residual in iterates if np.linalg.norm(residual) <= 1.1 * delta)

        (own, error), (theirs, x) = ours(1000, name), timed(run)
        yield [
            f"`{name}`",
            _cell((own, error)),
            _cell((theirs, problem.error(x))),
            f"{theirs / own:.0f}×",
        ]


def _growth() -> Iterator[list[Any]]:
    for label, call in (("`Gravimetry`", "speed.ours"), ("`GravityProfile`", "speed.profile")):
        (small, small_peak), (large, large_peak) = (isolated(f"{call}({n})") for n in SIZES[-2:])
        single = isolated(f"{call}({SIZES[-1]})", OMP_NUM_THREADS="1")[0]
        yield [
            label,
            f"{duration(small[0])}, {small_peak:.0f} MB",
            f"{duration(large[0])}, {large_peak:.0f} MB",
            f"{large[0] / small[0]:.1f}× the time, {large_peak / small_peak:.1f}× the memory",
            f"{single[0] / large[0]:.2f}×",
        ]


def _cell(found: tuple[float, float] | None, base: float | None = None) -> str:
    if found is None:
        return ""
    return f"{duration(found[0])} ({found[1]:.2g})" + (
        f", **{found[0] / base:.3g}×**" if base else ""
    )


def _plot(results: dict[int, dict[str, tuple[float, float]]], path: str) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6.5, 4.2), layout="constrained")
    axes = figure.add_subplot(
        xscale="log", yscale="log", xlabel="Unknowns n", ylabel="Time of a whole solve (s)"
    )
    for name in results[SIZES[0]]:
        sizes = [n for n in results if name in results[n]]
        axes.plot(
            sizes,
            [results[n][name][0] for n in sizes],
            "o-" if "regtrust" in name else ".--",
            label=name,
        )
    axes.legend()
    axes.grid(alpha=0.3)
    figure.savefig(path, dpi=110)


def main() -> None:
    from bench import kernels

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plot", metavar="FILE")
    path = parser.parse_args().plot
    results = {n: {"regtrust": ours(n), **(_peers(n) if n <= 10_000 else {})} for n in SIZES}
    names = list(results[SIZES[0]])
    print("Time (relative error), and each time over that of regtrust.")
    table(
        ["n", *names],
        (
            [
                f"{n:,}",
                *(
                    _cell(own.get(name), own["regtrust"][0] * (name != "regtrust"))
                    for name in names
                ),
            ]
            for n, own in results.items()
        ),
    )
    if path:
        _plot(results, path)
    table(["Method, n = 1000", "regtrust", "NumPy twin", "Ratio"], _published_methods())
    table(["Model", "n = 10,000", "n = 100,000", "Growth", "All threads over one"], _growth())
    numpy, own = (
        timed(lambda name=name: subprocess.check_call([sys.executable, "-c", f"import {name}"]), 2)[
            0
        ]
        for name in ("numpy", "regtrust")
    )
    print(f"\n`import regtrust` takes {duration(own - numpy)} more than `import numpy`.")
    kernels.main()


if __name__ == "__main__":
    main()
