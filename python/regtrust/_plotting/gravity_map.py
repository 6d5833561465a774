"""A gravity map: the anomaly, the residual, the depth and its uncertainty."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import ScaledTranslation, blended_transform_factory

from regtrust._base.arrays import Array
from regtrust._plotting.scales import length_unit


class Layer(NamedTuple):
    """Points; or a grid, with `values` and perhaps x and y in two dimensions. NaN is not drawn."""

    x: Array
    y: Array
    values: Array


class Axes(NamedTuple):
    x: str
    y: str
    aspect: float  # The length of a unit of y, over one of x.


def draw(
    axes: Axes,
    anomaly: Layer,
    residual: Layer,
    depth: Layer,
    deviation: Layer | None,
    misfits: dict[str, Layer],
) -> Figure:
    """`misfits` are the model's depths less those that are known, or checked, by a marker."""
    metres, unit = length_unit(np.nanmax(depth.values))
    limit = np.nanquantile(np.abs(residual.values), 0.99) or 1.0
    layers: list[tuple[str, str, Layer, dict[str, Any]]] = [
        ("Anomaly", "mGal", anomaly, {"cmap": "viridis"}),
        (
            "Residual (data less fit)",
            "mGal",
            residual,
            {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit},
        ),
        ("Depth", unit, depth := depth._replace(values=depth.values / metres), {"cmap": "YlOrBr"}),
    ]
    if deviation:
        scaled = deviation._replace(values=deviation.values / metres)
        layers.append(
            ("Uncertainty (one standard deviation)", unit, scaled, {"cmap": "Purples", "vmin": 0})
        )
    shown = [own[np.isfinite(depth.values)] for own in _nodes(depth)]
    figure, panels = _arranged(
        len(layers), axes.aspect * np.ptp(shown[1]) / (np.ptp(shown[0]) or 1)
    )
    for panel, (title, label, layer, style) in zip(panels, layers, strict=True):
        figure.colorbar(_show(panel, layer, **style), label=f"{title.split()[0]} ({label})")
        panel.set(title=title, xlabel=axes.x, ylabel=axes.y, aspect=axes.aspect, facecolor="0.9")
        panel.ticklabel_format(useOffset=False, style="plain")
        panel.locator_params(axis="x", nbins=4)
    limits = [(own.min() - np.ptp(own) / 50, own.max() + np.ptp(own) / 50) for own in shown]
    if np.nanmax(depth.values) > np.nanmin(depth.values):
        levels = MaxNLocator(7).tick_values(np.nanmin(depth.values), np.nanmax(depth.values))
        style = {"colors": "0.25", "linewidths": 0.4}
        lines = panels[2].contour(
            *_nodes(depth), depth.values, [k for k in levels if k > 0], **style
        )
        for text in panels[2].clabel(lines, fontsize=6, fmt="%g"):
            text.set_path_effects([withStroke(linewidth=1.5, foreground="w")])
    _mark(
        figure,
        panels[2],
        {k: own._replace(values=own.values / metres) for k, own in misfits.items()},
        unit,
    )
    panels[0].set(xlim=limits[0], ylim=limits[1])
    return figure


def _nodes(layer: Layer) -> list[Array]:
    return [layer.x, layer.y] if layer.x.ndim == 2 else list(np.meshgrid(layer.x, layer.y))


def _arranged(count: int, aspect: float) -> tuple[Figure, list[Any]]:
    columns = 1 if aspect < 0.4 else count if count < 4 or aspect > 1.8 else 2
    width = 7.5 if columns == 1 else min(4.0 if columns == 2 else 3.3, 6 / aspect)
    rows = math.ceil(count / columns)
    size = columns * (width + 1.6), rows * (width * max(aspect, 0.15) + 1.0) + 0.5
    figure = Figure(figsize=size, layout="compressed")
    return figure, list(figure.subplots(rows, columns, sharex=True, sharey=True).ravel())


def _show(panel: Any, layer: Layer, **style: Any) -> Any:
    if layer.values.ndim == 2:
        return panel.pcolormesh(*layer, shading="nearest", rasterized=True, **style)
    area = np.clip(2.5e4 / layer.values.size, 0.5, 40)
    return panel.scatter(
        layer.x, layer.y, area, layer.values, linewidths=0, rasterized=True, **style
    )


def _mark(figure: Figure, panel: Any, misfits: dict[str, Layer], unit: str) -> None:
    if not misfits:
        return
    values = np.concatenate([own.values for own in misfits.values()])
    limit, area = np.quantile(np.abs(values), 0.95) or 1.0, np.clip(3000 / values.size, 5, 24)
    style = {
        "cmap": "PiYG",
        "vmin": -limit,
        "vmax": limit,
        "edgecolors": "k",
        "linewidths": area / 60,
    }
    for label, own in misfits.items():
        marker = "o" if label == "Known" else "s"
        points = panel.scatter(
            own.x, own.y, area, own.values, marker=marker, label=label, zorder=3, **style
        )
    if len(misfits) > 1:
        panel.legend(fontsize="x-small", loc="upper right")
    beneath = panel.inset_axes([0.1, 0, 0.8, 0.12], transform=_below(figure, panel))
    figure.colorbar(
        points, beneath, orientation="horizontal", label=f"Model less known depth ({unit})"
    )


def _below(figure: Figure, panel: Any) -> Any:
    """Shares of the panel across, and inches up from a line under its labels."""
    inches = figure.dpi_scale_trans
    up = inches + ScaledTranslation(0, 0, panel.transAxes) + ScaledTranslation(0, -0.7, inches)
    return blended_transform_factory(panel.transAxes, up)
