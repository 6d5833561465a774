"""A sheet of simple panels, for the papers' figures."""

from __future__ import annotations

import numpy as np
from matplotlib.figure import Figure

from regtrust._plotting.panel import Panel


def draw(panels: list[Panel]) -> Figure:
    columns = min(len(panels), 4)
    rows = -(-len(panels) // columns)
    figure = Figure(figsize=(4 * columns, 3.1 * rows), layout="constrained")
    for k, panel in enumerate(panels, 1):
        axes = figure.add_subplot(rows, columns, k, xlabel=panel.xlabel, ylabel=panel.ylabel)
        axes.set_title(panel.title, fontsize="medium")
        if panel.image is not None:
            figure.colorbar(axes.contourf(panel.image.T, 12, extent=(0, 1, 0, 1)))
        for label, (x, y) in panel.curves.items():
            axes.plot(x, y, _style(label, np.size(x)), linewidth=1.2, label=label)
        for name in panel.log:
            axes.set(**{f"{name}scale": "log"})
        if len(panel.curves) > 1:
            axes.legend(fontsize="x-small")
    return figure


def _style(label: str, count: int) -> str:
    """Two points are a level or a slope to compare with, and a few are each marked."""
    if label == "truth":
        return "k-"
    if count == 2:
        return "--"
    return ".-" if 2 < count < 25 else "-"
