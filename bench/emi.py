"""Conductivity surveys against EMagPy: ``python -m bench.emi FOLDER``, with EMagPy's examples."""

from __future__ import annotations

import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bench.measure import duration, isolated, table, timed
from regtrust.models import Conductivity
from regtrust.surveys import invert_emi


def _emagpy(path: Path, interfaces: np.ndarray, **options: Any) -> tuple[float, np.ndarray]:
    from emagpy import Problem

    problem = Problem()
    problem.createSurvey(str(path))
    problem.setInit(depths0=interfaces, conds0=np.full(interfaces.size + 1, 20.0))
    start = time.perf_counter()
    problem.invert(**options, dump=lambda text: None)
    return time.perf_counter() - start, problem.models[0]


def _boxford(folder: Path) -> Iterator[list[Any]]:
    path = folder / "boxford.csv"
    survey, section = pd.read_csv(path), pd.read_csv(folder / "boxford-ert.csv")
    peat = np.interp(survey.x, *np.loadtxt(folder / "boxford-peat-depth.dat", skiprows=1).T)
    depths, coils = np.array([float(name[1:]) for name in section]), list(survey.columns[1:7])
    tops = invert_emi(path).table.top.unique()
    runs = {}
    for reading in ("lin", "halfspace"):
        seconds, found = timed(lambda reading=reading: invert_emi(path, reading=reading))
        runs[f"regtrust, `{reading}`"] = (
            seconds,
            found.table.conductivity.to_numpy().reshape(len(survey), -1),
            reading,
        )
    for method in ("Gauss-Newton", "L-BFGS-B"):
        seconds, layers = _emagpy(path, tops[1:], forwardModel="FSlin", method=method)
        runs[f"EMagPy, `FSlin`, {method}"] = (seconds, layers, "lin")

    for name, (seconds, layers, reading) in runs.items():
        layers = np.maximum(layers, 0.1)  # EMagPy's Gauss-Newton can go negative.
        model = Conductivity(coils, tops[1:], reading=reading)
        misfit = np.array([model(own) for own in layers]) / survey[coils].to_numpy() - 1
        sampled = layers[:, np.searchsorted(tops, depths[depths <= 4]) - 1]
        # The peat is conductive, so its base is taken where conductivity falls fastest.
        middles = np.convolve(np.append(tops, 2 * tops[-1] - tops[-2]), [0.5, 0.5], "valid")
        base = tops[1:][np.argmin(np.diff(layers) / np.diff(middles), axis=1)]
        distances = (misfit, np.log10(sampled / section.to_numpy()[:, depths <= 4]), base - peat)
        misfit, resistivity, probes = (np.sqrt(np.mean(own**2)) for own in distances)
        yield [
            name,
            duration(seconds / len(survey)),
            f"{misfit:.1%}",
            f"{resistivity:.2f}",
            f"{probes:.2f} m",
        ]


def repeated(folder: str, copies: int, jobs: int = 1) -> float:
    survey = pd.concat([pd.read_csv(Path(folder, "boxford.csv"))] * copies)
    return timed(lambda: invert_emi(survey, jobs=jobs))[0]


def main(folder: Path) -> None:
    table(
        [
            "Boxford",
            "Per sounding",
            "RMS misfit",
            "From the resistivity section (log10)",
            "From the probed peat",
        ],
        _boxford(folder),
    )
    flags = ["--instrument", "cmd-mini-explorer", "--orientation", "HCP"]
    command = [sys.executable, "-m", "regtrust", "emi", folder / "potatoes-hi.dat", *flags]
    rows = [
        [
            "potatoes-hi.dat, 4,721 soundings, whole process",
            duration(timed(lambda: subprocess.run(command, capture_output=True, check=True))[0]),
            "",
        ]
    ]
    for copies, jobs in ((50, 1), (500, 1), (500, 2)):
        seconds, peak = isolated(f"emi.repeated({str(folder)!r}, {copies}, {jobs})")
        rows.append(
            [f"{43 * copies:,} soundings, `--jobs {jobs}`", duration(seconds), f"{peak:.0f} MB"]
        )
    table(["Work", "Time", "Peak memory"], rows)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
