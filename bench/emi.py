"""Conductivity surveys against EMagPy: ``python -m bench.emi FOLDER [TABLE ...]``."""

from __future__ import annotations

import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bench.measure import duration, isolated, table, timed
from regtrust._base.arrays import Array
from regtrust.models import _coils
from regtrust.models._meter import Meter
from regtrust.surveys import EmiInversion, invert_emi
from regtrust.surveys._emi.calibration import calibrate_coils
from regtrust.surveys._emi.files import read_soundings

_METERS = {
    "Explorer": [f"{mode}{s}f10000" for mode in ("VCP", "HCP") for s in (1.48, 2.82, 4.49)],
    "Mini-Explorer": [f"{mode}{s}f30000" for mode in ("VCP", "HCP") for s in (0.32, 0.71, 1.18)],
    "DUALEM-21HS": [f"{own}f9000" for s in (0.5, 1, 2) for own in (f"HCP{s}", f"PRP{s + 0.1}")],
}
_LINES = [  # Meter, height, upper and lower conductivity, and mean depth.
    ("Explorer", 1.0, 50, 10, 1.0),
    ("Explorer", 0.2, 30, 18, 1.2),
    ("Explorer", 0.0, 20, 100, 2.5),
    ("Explorer", 1.0, 10, 60, 1.2),
    ("Mini-Explorer", 0.1, 60, 15, 0.5),
    ("DUALEM-21HS", 0.16, 15, 70, 0.9),
]


def _rms(values: Any) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


def _by_layer(found: EmiInversion, column: str) -> Array:
    return found.table[column].to_numpy().reshape(-1, found.summary["layers"])


def _emagpy(
    survey: pd.DataFrame, interfaces: Array, start: Any = 20.0, free: Any = None, **options: Any
) -> tuple[float, Array, Array]:
    """`free` says which conductivities are, and frees the interfaces too."""
    from emagpy import Problem

    problem = Problem()
    with tempfile.TemporaryDirectory() as folder:
        survey.to_csv(path := Path(folder, "survey.csv"), index=False)
        problem.createSurvey(str(path))
    sharp = (
        {} if free is None else {"fixedDepths": [False], "fixedConds": [not own for own in free]}
    )
    problem.setInit(depths0=interfaces, conds0=np.full(interfaces.size + 1, start), **sharp)
    begun = time.perf_counter()
    problem.invert(forwardModel="FSlin", **options, dump=lambda text: None)
    # Its Gauss-Newton can go negative.
    return time.perf_counter() - begun, np.maximum(problem.models[0], 0.1), problem.depths[0]


def _read(path: Path, profiles: Path | None = None, **flags: Any) -> pd.DataFrame:
    """As a table that both programs read."""
    own = read_soundings(path, **flags)
    if profiles:
        own = calibrate_coils(own, profiles)[0]
    return pd.DataFrame(own.readings, columns=list(map(str, own.coils))).assign(x=own.x, y=own.y)


def peat(folder: Path) -> None:
    raw, profiles, probes = (
        folder / f"boxford-{own}" for own in ("raw.csv", "ert.csv", "peat-depth.dat")
    )
    survey, (x, depth) = _read(raw, profiles), np.loadtxt(probes, skiprows=1).T
    due = np.interp(survey.x, x, depth)

    def rows() -> Iterator[list[Any]]:
        yield ["Guessing the mean", f"{due.std():.2f} m", ""]
        for flags, options in (
            ("--sharp 2 --lateral", {"lateral": True}),
            ("--sharp 2", {}),
            ("--sharp 2 --fix 1=30", {"fix": {1: 30}}),
        ):
            seconds, found = timed(lambda own=options: invert_emi(survey, sharp=2, **own))
            error = _rms(_by_layer(found, "bottom")[:, 0] - due)
            yield [f"regtrust `{flags}`", f"{error:.2f} m", duration(seconds)]
        for name, free in (("two layers", [True, True]), ("the peat at 30 mS/m", [False, True])):
            seconds, _, found = _emagpy(survey, np.array([0.5]), [30.0, 10.0], free, alpha=0)
            yield [f"EMagPy, {name}", f"{_rms(found[:, 0] - due):.2f} m", duration(seconds)]

    table(["Boxford", "RMS from the probed peat", "Time"], rows())


def sections(folder: Path) -> None:
    survey = _read(folder / "proefhoeve.csv", frequency=9000, height=0.165)
    x, y, z, resistivity = pd.read_csv(folder / "proefhoeve-ert.csv").to_numpy().T
    nearest = np.hypot(x[:, None] - survey.x.values, y[:, None] - survey.y.values).argmin(axis=1)
    logs, shallow = np.log10(1000 / resistivity), z <= 3
    tops = _by_layer(invert_emi(survey), "top")[0]
    middles = np.convolve(np.append(tops, 3), [0.5, 0.5], "valid")
    profiles = [np.flatnonzero(nearest == k) for k in np.unique(nearest)]
    profiles = [own[np.argsort(z[own])] for own in profiles]
    at_middles = np.array([np.interp(middles, z[own], logs[own]) for own in profiles])

    def row(name: str, seconds: float, layers: Array) -> list[Any]:
        found = np.log10(layers)
        sampled = found[nearest, np.searchsorted(tops, z, "right") - 1]
        errors = (sampled - logs)[shallow], found[np.unique(nearest)] - at_middles
        return [name, *(f"{_rms(own):.3f}" for own in errors), duration(seconds)]

    def rows() -> Iterator[list[Any]]:
        yield ["Guessing the mean", f"{logs[shallow].std():.3f}", f"{at_middles.std():.3f}", ""]
        for name, lateral in (("regtrust `--lateral`", True), ("regtrust", False)):
            seconds, found = timed(lambda own=lateral: invert_emi(survey, lateral=own))
            yield row(name, seconds, _by_layer(found, "conductivity"))
        for method in ("Gauss-Newton", "L-BFGS-B"):
            yield row(f"EMagPy, {method}", *_emagpy(survey, tops[1:], method=method)[:2])

    table(["Proefhoeve", "At each depth", "At each layer's middle", "Time"], rows())


def _generated(meter: str, height: float, layers: Any, depth: Array, seed: int) -> pd.DataFrame:
    names = [f"{own}h{height}" for own in _METERS[meter]]
    coils: Any = list(map(_coils.parse, names))
    conductivity = np.column_stack(np.broadcast_arrays(*layers, depth)[:-1])
    readings = Meter(coils, "lin", depth.min()).respond(conductivity, depth[:, None])[0]
    noise = np.random.default_rng(seed).normal(1, 0.03, readings.shape)
    return pd.DataFrame(readings * noise, columns=names)


def lines(folder: Path) -> None:
    x = np.arange(150.0)

    def row(meter: str, height: float, upper: float, lower: float, mean: float) -> list[Any]:
        depth, errors, covered = mean * (1 + 0.35 * np.sin(x / 14) + 0.1 * np.sin(x / 5.3)), [], []
        for seed in range(10):
            survey = _generated(meter, height, (upper, lower), depth, seed).assign(x=x)
            found = [invert_emi(survey, sharp=2, lateral=k, uncertainty=k) for k in (False, True)]
            errors.append([_by_layer(own, "bottom")[:, 0] - depth for own in found])
            covered.append(np.abs(errors[-1][1]) < 2 * _by_layer(found[1], "bottom_std")[:, 0])
        alone, tied = map(_rms, np.swapaxes(errors, 0, 1))
        return [
            f"{meter} at {height:g} m, {upper} over {lower} mS/m",
            *(f"{own:.2f} m" for own in (depth.std(), alone, tied)),
            f"{tied / alone:.2f}",
            f"{np.mean(covered):.0%}",
        ]

    header = ["Line", "Guessing the mean", "Independent", "`--lateral`", "Ratio", "Covered"]
    table(header, (row(*own) for own in _LINES))


def field(size: int, **flags: Any) -> float:
    """The time for a map of two layers with faults, walked in lines with a jittering receiver."""
    row, column = np.divmod(np.arange(size), int(np.sqrt(2 * size)))
    x, y = np.array([column / 2, row]) + np.random.default_rng(1).normal(0, 0.1, (2, size))
    depth = 1 + 0.35 * np.sin(x / 9) * np.cos(y / 13) + 0.6 * ((x + y / 2) % 150 > 90)
    survey = _generated("Explorer", 0.2, (45 * np.exp(0.2 * np.sin(x / 40)), 10), depth, 0)
    seconds, found = timed(lambda: invert_emi(survey.assign(x=x, y=y), **flags))
    assert found.summary["succeeded"] > 0.99 * size
    return seconds


def speed(folder: Path) -> None:
    def rows() -> Iterator[list[Any]]:
        meter = ["--instrument", "cmd-mini-explorer", "--orientation", "HCP"]
        for flags in ([], ["--lateral"]):
            command = [sys.executable, "-m", "regtrust", "emi", folder / "potatoes-hi.dat"]
            command += [*meter, *flags]
            seconds, _ = timed(
                lambda own=command: subprocess.run(own, capture_output=True, check=True)
            )
            name = "potatoes-hi.dat, 4,721 soundings, whole process"
            yield [name, "".join(f"`{own}`" for own in flags), duration(seconds), ""]
        for size, flags, keywords in (
            (10_000, "", ""),
            (10_000, "`--jobs 2`", "jobs=2"),
            (10_000, "`--lateral`", "lateral=True"),
            (100_000, "`--lateral`", "lateral=True"),
            (100_000, "`--lateral --jobs 2`", "lateral=True, jobs=2"),
            (100_000, "`--lateral --sharp 2`", "lateral=True, sharp=2"),
        ):
            seconds, peak = isolated(f"emi.field({size}, {keywords})")
            yield [f"A map of {size:,}", flags, duration(seconds), f"{peak:.0f} MB"]

    table(["Soundings", "Flags", "Time", "Peak memory of the main process"], rows())


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    tables = {own.__name__: own for own in (peat, sections, lines, speed)}
    for name in sys.argv[2:] or tables:
        tables[name](Path(sys.argv[1]))
