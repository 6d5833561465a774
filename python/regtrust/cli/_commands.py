"""What each command does. `main` finds each by its name, and gets its summary."""

from __future__ import annotations

import sys
from pathlib import Path
from typing import Any

import numpy as np

import regtrust
from regtrust._base.arrays import choice
from regtrust._io import writing

Summary = dict[str, Any]


def _with_files(summary: Summary, flags: dict[str, Any]) -> Summary:
    return summary | {name: flags[name] for name in ("out", "plot") if name in flags}


def _watched() -> bool:
    """Whether progress would go to a terminal, and not fill a log."""
    return sys.stderr is not None and sys.stderr.isatty()


def gravity(**flags: Any) -> Summary:
    return _with_files(regtrust.surveys.invert_gravity(**flags, progress=_watched()).summary, flags)


def emi(**flags: Any) -> Summary:
    return _with_files(regtrust.surveys.invert_emi(**flags, progress=_watched()).summary, flags)


def demo(**flags: Any) -> Summary:
    import pandas as pd

    def basin(x: Any) -> Any:
        deep, shallow = (x - 12e3) / 4e3, (x - 20e3) / 2.5e3
        return 1800 * np.exp(-(deep**2)) + 900 * np.exp(-(shallow**2))

    stations, fine = np.linspace(0, 30e3, 81), np.linspace(0, 30e3, 401)
    anomaly = regtrust.models.GravityProfile(stations, fine, -400)(basin(fine))
    anomaly += np.random.default_rng(0).normal(0, 0.15, stations.size)
    flags = {"out": "regtrust-demo.csv", "plot": "regtrust-demo.png", **flags}
    found = regtrust.surveys.invert_gravity(
        pd.DataFrame({"x": stations, "gravity": anomaly}), -400, **flags
    )
    error = found.table["depth"] - basin(found.table["x"])
    return _with_files(
        found.summary | {"rms_depth_error": float(np.sqrt(np.mean(error**2)))}, flags
    )


def reproduce(table: str | None, plot: str | None = None) -> Summary:
    from tqdm import tqdm

    from regtrust._plotting import panels
    from regtrust.problems._reproduce import TABLES

    names = list(TABLES) if table is None else [choice(table, "TABLE", TABLES)]
    one_file = plot is not None and writing.suffix(plot) in writing.PICTURES
    if one_file:
        writing.check_output(plot, "--plot", writing.PICTURES, [])
    elif plot is not None:
        Path(plot).mkdir(exist_ok=True)
    reports = {
        name: TABLES[name]()
        for name in tqdm(names, desc="regtrust", unit=" papers", disable=not _watched())
    }
    if plot is not None and one_file:
        writing.write_figure(
            plot, panels.draw([panel for report in reports.values() for panel in report.panels])
        )
    elif plot is not None:
        for name, report in reports.items():
            writing.write_figure(Path(plot, f"{name}.png"), panels.draw(report.panels))
    tables = {
        name: {"title": own.title, "note": own.note, "rows": own.rows}
        for name, own in reports.items()
    }
    return {"success": True, "tables": tables, **({"plot": plot} if plot else {})}
