"""Conductivity sections and depth slices."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator

from regtrust._base.arrays import Array

_MOST_SLICES = 5


def _colours(conductivity: Array) -> LogNorm:
    known = conductivity[np.isfinite(conductivity)]
    low, high = np.quantile(known, [0.02, 0.98]) if known.size else (1, 100)
    return LogNorm(low / 1.05, high * 1.05)


def _colour_bar(figure: Figure, image: Any, axes: Any) -> None:
    decades = np.log10(image.norm.vmax / image.norm.vmin)
    ticks = MaxNLocator(6) if decades < 0.8 else LogLocator(subs=(1, 2, 5) if decades < 3 else (1,))
    bar = figure.colorbar(
        image, ax=axes, label="Conductivity (mS/m)", ticks=ticks, format="%g", extend="both"
    )
    bar.ax.yaxis.set_minor_locator(NullLocator())


def section(distance: Array, tops: Array, conductivity: Array, misfit: Array, label: str) -> Figure:
    figure = Figure(figsize=(9, 5.5), layout="constrained")
    above, below = figure.subplots(2, sharex=True, height_ratios=(1, 3))
    order = np.argsort(distance, kind="stable")
    x = distance[order]
    margin = np.ptp(x) / (2 * x.size) or 0.5
    sides = np.r_[x[0] - margin, (x[1:] + x[:-1]) / 2, x[-1] + margin]
    depths = np.append(tops, 1.2 * tops[-1] or 1.0)
    image = below.pcolormesh(
        sides, depths, conductivity[order].T, norm=_colours(conductivity), rasterized=True
    )
    below.set(xlabel=label, ylabel="Depth (m)", ylim=(depths[-1], 0))
    _colour_bar(figure, image, below)
    above.plot(x, misfit[order], ".", color="0.3")
    above.set(ylabel="Misfit (%)", ylim=(0, None))
    return figure


def slices(x: Array, y: Array, tops: Array, conductivity: Array, misfit: Array) -> Figure:
    layers = np.unique(np.linspace(0, tops.size - 1, _MOST_SLICES).round().astype(int))
    height = np.clip(3.4 * np.ptp(y) / np.ptp(x), 1.5, 5) + 0.8
    figure = Figure(figsize=(13, 2 * height), layout="compressed")
    panels = figure.subplots(2, 3, sharex=True, sharey=True).ravel()
    style = {
        "s": np.clip(3e4 / x.size, 0.5, 60),
        "linewidths": 0,
        "marker": "s",
        "rasterized": True,
    }
    colours = _colours(conductivity)
    for panel, k in zip(panels, layers, strict=False):
        image = panel.scatter(x, y, c=conductivity[:, k], norm=colours, **style)
        panel.set_title(
            f"{tops[k]:.2g} to {tops[k + 1]:.2g} m"
            if k + 1 < tops.size
            else f"Below {tops[k]:.2g} m"
        )
    _colour_bar(figure, image, panels[2])
    largest = np.quantile(np.nan_to_num(misfit), 0.98) or 1.0
    image = panels[-1].scatter(x, y, c=misfit, cmap="magma_r", vmin=0, vmax=largest, **style)
    figure.colorbar(image, ax=panels[-1], label="Misfit (%)", extend="max")
    panels[-1].set_title("Misfit")
    for panel in panels:
        panel.set(xlabel="Easting (m)", ylabel="Northing (m)", aspect="equal")
        panel.ticklabel_format(useOffset=False, style="plain")
        panel.locator_params(axis="x", nbins=3)
        panel.label_outer()
    for panel in panels[layers.size : -1]:
        panel.set_visible(False)
    return figure
