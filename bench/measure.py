"""Timing, memory and tables."""

from __future__ import annotations

import argparse
import json
import os
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterable
from typing import Any

ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}


def timed(work: Callable[[], Any], seconds: float = 1.0) -> tuple[float, Any]:
    """The median time over about this many seconds, and the result. A long run is timed once."""
    time.sleep(0.15)  # Lets the last contender's BLAS threads stop spinning.
    times: list[float] = []
    while not times or sum(times) < seconds or (len(times) < 3 and times[-1] < 3 * seconds):
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return statistics.median(times), result


def isolated(call: str, python: str = sys.executable, **environment: str) -> tuple[Any, float]:
    """The JSON value of a call like ``speed.ours(10)`` in a new process, and its peak in MB."""
    code = (
        f"import json, bench.{call.split('(')[0].rpartition('.')[0]}; value = bench.{call}\n"
        "peak = next(line for line in open('/proc/self/status') if line.startswith('VmHWM'))\n"
        "print(json.dumps([value, int(peak.split()[1]) / 1024]))"
    )
    output = subprocess.check_output([python, "-c", code], env=os.environ | environment)
    value, peak = json.loads(output.splitlines()[-1])
    return value, peak


def parser_with_release(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--released", metavar="PYTHON", help="an interpreter with the last release")
    return parser


def duration(seconds: float) -> str:
    scale, unit = (1, "s") if seconds >= 1 else (1e3, "ms") if seconds >= 1e-3 else (1e6, "µs")
    return f"{scale * seconds:.3g} {unit}"


def table(header: list[str], rows: Iterable[list[Any]]) -> None:
    """Prints Markdown, a row at a time."""

    def line(cells: list[Any]) -> None:
        print(
            "|",
            " | ".join(f"{c:.3g}" if isinstance(c, float) else str(c) for c in cells),
            "|",
            flush=True,
        )

    print()
    line(header)
    line(["---"] * len(header))
    for row in rows:
        line(row)
