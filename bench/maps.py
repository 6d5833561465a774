"""Gravity maps against Harmonica and, with ``--invert4geom PYTHON``, against Invert4Geom."""

from __future__ import annotations

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import regtrust
from bench.measure import ONE_THREAD, duration, isolated, parser_with_release, table, timed
from regtrust.models import GravityGrid

WIDTH, DENSITY = 40e3, -400


def basin(n: int, floor: float = 0.0) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
    """The axis, the depths, the anomaly with noise of 1% of its peak, and that sigma."""
    axis = (np.arange(n) + 0.5) * WIDTH / n
    x, y = np.meshgrid(axis / WIDTH, axis / WIDTH)
    depth = floor + 2000 * np.exp(-((x - 0.45) ** 2 + (y - 0.55) ** 2) / 0.18**2)
    depth += 1000 * np.exp(-((x - 0.7) ** 2 + (y - 0.3) ** 2) / 0.1**2)
    exact = GravityGrid(axis, axis, DENSITY)(depth)
    sigma = 0.01 * float(np.abs(exact).max())
    return axis, depth, exact + sigma * np.random.default_rng(0).normal(size=depth.shape), sigma


def _error(found: np.ndarray, depth: np.ndarray) -> str:
    return f"{np.sqrt(np.mean((found - depth) ** 2)) / np.ptp(depth):.2%}"


def invert(n: int, axes: str = "even") -> tuple[float, str]:
    """Or "float32" in UTM, or "uneven", with cells that grow by 1% and scatter as much."""
    axis, depth, data, _ = basin(n)
    east = north = axis
    if axes == "float32":
        east, north = ((axis + origin).astype(np.float32) for origin in (5e5, 5.4e6))
    elif axes == "uneven":
        steps = np.linspace(0.995, 1.005, n) + np.random.default_rng(1).uniform(-0.01, 0.01, (2, n))
        east, north = WIDTH / n * steps.cumsum(axis=1)
    if axes != "even":
        data += GravityGrid(east, north, DENSITY)(depth) - GravityGrid(axis, axis, DENSITY)(depth)
    seconds, result = timed(lambda: regtrust.solve(GravityGrid(east, north, DENSITY), data))
    assert result.success
    return seconds, _error(result.x, depth)


def _against_harmonica() -> Iterator[list[Any]]:
    import harmonica

    axis, depth, _, _ = basin(100)
    (x, y), half = np.meshgrid(axis, axis), WIDTH / 200
    prisms = np.stack([x - half, x + half, y - half, y + half, -depth, 0 * x], axis=-1).reshape(
        -1, 6
    )
    harmonica.prism_gravity((x, y, 0 * x), prisms[:1], [DENSITY], "g_z")  # Compiles it.
    theirs, expected = timed(
        lambda: harmonica.prism_gravity((x, y, 0 * x), prisms, np.full(x.size, DENSITY), "g_z")
    )
    ours, found = timed(lambda: GravityGrid(axis, axis, DENSITY)(depth))
    yield ["Harmonica's forward run, 100 × 100", duration(theirs), ""]
    difference = np.abs(found - expected).max() / np.abs(expected).max()
    yield [
        "Forward run, 100 × 100",
        f"{duration(ours)} ({theirs / ours:.0f}× faster)",
        f"{difference:.0e} from Harmonica",
    ]


def _inversions(released: str | None) -> Iterator[list[Any]]:
    def run(call: str, python: str = sys.executable, **environment: str) -> tuple[float, str]:
        (seconds, error), peak = isolated(f"maps.invert({call})", python, **environment)
        return seconds, f"{duration(seconds)}, {peak:.0f} MB, {error}"

    for n in (100, 316, 1000):
        seconds, cell = run(f"{n}")
        others = (run(f"{n}, {axes!r}")[0] for axes in ("float32", "uneven"))
        yield [
            f"{n} × {n}",
            cell,
            run(f"{n}", released)[1] if released else "",
            *(f"{own / seconds:.2f}×" for own in (run(f"{n}", **ONE_THREAD)[0], *others)),
        ]


def _with_boreholes(peer: str | None) -> Iterator[list[Any]]:
    axis, depth, anomaly, sigma = basin(40, floor=200)
    x, y = np.meshgrid(axis, axis)
    anomaly = anomaly + 10 + 2e-4 * x - 1e-4 * y
    drilled = np.random.default_rng(1).choice(depth.size, 12, replace=False)
    holes = pd.DataFrame(
        {"easting": x.flat[drilled], "northing": y.flat[drilled], "depth": depth.flat[drilled]}
    )
    survey = pd.DataFrame({"easting": x.ravel(), "northing": y.ravel(), "gravity": anomaly.ravel()})
    seconds, found = timed(
        lambda: regtrust.surveys.invert_gravity(survey, DENSITY, known=holes, regional="plane")
    )
    yield ["regtrust", duration(seconds), _error(found.result.x, depth)]
    if peer is None:
        return
    with tempfile.TemporaryDirectory() as folder:
        np.savez(
            Path(folder, "in.npz"), axis=axis, anomaly=anomaly, holes=holes.to_numpy(), sigma=sigma
        )
        script = Path(__file__).with_name("invert4geom_peer.py").resolve()
        subprocess.run(
            [peer, script, "in.npz", "out.npz"], cwd=folder, check=True, capture_output=True
        )
        runs = dict(np.load(Path(folder, "out.npz")))
    best = np.argmin(((runs["depths"] - depth) ** 2).sum(axis=(1, 2)))
    times = f"{duration(runs['seconds'][best])}; {duration(runs['seconds'].sum())} for all five"
    yield ["Invert4Geom, the best of five dampings", times, _error(runs["depths"][best], depth)]


def main() -> None:
    parser = parser_with_release(__doc__)
    parser.add_argument(
        "--invert4geom", metavar="PYTHON", help="an interpreter that has Invert4Geom"
    )
    arguments = parser.parse_args()
    table(["Work", "Time", "Largest difference"], _against_harmonica())
    table(
        ["Cells", "regtrust", "Released", "One thread", "float32 axes", "Uneven axes"],
        _inversions(arguments.released),
    )
    table(
        ["40 × 40, 12 boreholes, a regional plane", "Time", "RMS error, of the relief"],
        _with_boreholes(arguments.invert4geom),
    )


if __name__ == "__main__":
    main()
