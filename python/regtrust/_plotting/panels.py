"""A sheet of simple panels, for the papers' figures."""

from __future__ import annotations

import numpy as np
from matplotlib.figure import Figure

from regtrust._plotting.panel import Panel


def draw(panels: list[Panel]) -> Figure:
    columns = 4 if len(panels) > 3 else len(panels)
    rows = -(-len(panels) // columns)
    figure = Figure(figsize=(4 * columns, 3.1 * rows), layout="constrained")
    for k, panel in enumerate(panels, 1):
        axes = figure.add_subplot(rows, columns, k, xlabel=panel.xlabel, ylabel=panel.ylabel)
        axes.set_title(panel.title, fontsize="medium")
        if panel.image is not None:
            figure.colorbar(axes.contourf(panel.image.T, 12, extent=(0, 1, 0, 1)))
        for label, (x, y) in panel.curves.items():
            style = (
                "k-"
                if label == "truth"
                else ".-"
                if 2 < np.size(x) < 25
                else "--"
                if np.size(x) == 2
                else "-"
            )
            axes.plot(x, y, style, linewidth=1.2, label=label)
        for name in panel.log:
            axes.set(**{f"{name}scale": "log"})
        if len(panel.curves) > 1:
            axes.legend(fontsize="x-small")
    return figure
