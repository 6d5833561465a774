"""The hot paths against their NumPy twins, and against the machine's limits."""

from __future__ import annotations

import json
import shutil
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import regtrust
from bench.measure import duration, table, timed
from reference import kernels, subproblems


def _against_twins() -> Iterator[list[Any]]:
    def row(work: str, ours: Any, twin: Any) -> list[Any]:
        own, theirs = timed(ours)[0], timed(twin)[0]
        return [work, duration(own), duration(theirs), f"{theirs / own:.1f}×"]

    def setting(n: int) -> tuple[Any, Any, np.ndarray, tuple[Any, ...]]:
        problem, s = regtrust.problems.get("P1", n), np.linspace(0, 1, n)
        subproblem = (
            problem.model.jacobian(problem.x0),
            -problem.noisy(0.01),
            float(np.linalg.norm(problem.truth)),
        )
        return problem.model, kernels.Gravimetry(s, s, 0.2), problem.truth, subproblem

    model, twin, x, _ = setting(2000)
    yield row(
        "F and J of `Gravimetry`, n = 2000",
        lambda: (model(x), model.jacobian(x)),
        lambda: (twin(x), twin.jacobian(x)),
    )
    for label, name, n in (
        ("α-Newton", "cholesky_newton", 64),
        ("α-Newton", "cholesky_newton", 1000),
        ("Truncated CG", "truncated_cg", 64),
    ):
        given = setting(n)[3]
        ours, theirs = getattr(regtrust.subproblem, name), getattr(subproblems, name)
        for reach in (0.8, 1.0) if name == "truncated_cg" else (0.8,):
            own = (*given[:2], reach * given[2])
            work = f"{label}, n = {n}, iterations: {ours(*own).iterations}"
            yield row(work, lambda f=ours, a=own: f(*a), lambda f=theirs, a=own: f(*a))


def _against_limits() -> Iterator[list[Any]]:
    build = Path("build/bench")
    cmake = shutil.which("cmake") or Path(sys.executable).with_name("cmake")
    for command in (
        ["-B", build, "-DREGTRUST_BUILDS=native", f"-DPython_EXECUTABLE={sys.executable}"],
        ["--build", build, "-j2"],
    ):
        subprocess.run([cmake, *command], check=True, stdout=subprocess.DEVNULL)
    output = subprocess.check_output(
        [build / "bench/cpp/microbenchmarks", "--benchmark_format=json"]
    )
    limits: dict[str, float] = {}
    for run in json.loads(output)["benchmarks"]:
        name, kind = (
            run["name"].removesuffix("/real_time"),
            next((k for k in ("flops", "read", "written") if k in run), ""),
        )
        if name.startswith("limit"):
            limits[kind] = run[kind]
        rate = (
            f"{run[kind] / 1e9:.0f} {'GFLOP/s' if kind == 'flops' else f'GB/s {kind}'}"
            if kind
            else ""
        )
        yield [
            f"`{name}`",
            duration(1e-9 * run["real_time"]),
            rate,
            f"{run[kind] / limits[kind]:.0%}" if kind else "",
        ]


def main() -> None:
    table(["Work", "regtrust", "NumPy twin", "Ratio"], _against_twins())
    try:
        table(["C++ kernel / size", "Time", "Rate", "Share of the limit"], _against_limits())
    except subprocess.CalledProcessError:
        sys.exit("The C++ microbenchmarks need Google Benchmark: apt install libbenchmark-dev")


if __name__ == "__main__":
    main()
