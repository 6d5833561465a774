"""Gravity profiles and maps."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from regtrust._base.arrays import Array

Known = tuple[Array, Array] | None  # Points, a row per axis, and their depths.


def _length_unit(positions: Array) -> tuple[float, str]:
    return (1e3, "km") if np.ptp(positions) > 5e3 else (1.0, "m")


def profile(
    stations: Array, anomaly: Array, predicted: Array, axes: list[Array], depth: Array, known: Known
) -> Figure:
    figure = Figure(figsize=(8, 6), layout="constrained")
    above, below = figure.subplots(2, sharex=True)
    order, (metres, unit) = np.argsort(stations[0]), _length_unit(axes[0])
    x = stations[0, order] / metres
    above.plot(x, anomaly[order], ".", color="0.3", label="Data")
    above.plot(x, predicted[order], color="C3", label="Fit")
    above.set(ylabel="Gravity anomaly (mGal)")
    above.legend()
    below.fill_between(axes[0] / metres, depth, color="wheat")
    below.plot(axes[0] / metres, depth, color="saddlebrown", label="Interface")
    if known:
        below.plot(known[0][0] / metres, known[1], "kv", label="Known depth")
        below.legend()
    below.set(xlabel=f"Distance ({unit})", ylabel="Depth (m)", ylim=(below.get_ylim()[1], 0))
    return figure


def maps(
    stations: Array, anomaly: Array, predicted: Array, axes: list[Array], depth: Array, known: Known
) -> Figure:
    metres, unit = _length_unit(max(axes, key=np.ptp))
    aspect = np.ptp(axes[1]) / np.ptp(axes[0])
    stacked = aspect < 0.4
    size = (9, 3 * (7.5 * max(aspect, 0.15) + 0.9)) if stacked else (14, min(3.5 * aspect + 1.2, 8))
    figure = Figure(figsize=size, layout="compressed")
    panels = figure.subplots(*((3, 1) if stacked else (1, 3)), sharex=True, sharey=True)
    steps = np.array([axis[1] - axis[0] for axis in axes])
    nodes = (stations - [[axis[0]] for axis in axes]) / steps[:, None]
    extent = [
        (axis[k] + side * step / 2) / metres
        for axis, step in zip(axes, steps, strict=True)
        for k, side in ((0, -1), (-1, 1))
    ]

    def show(panel: Any, values: Array, **style: Any) -> Any:
        if values.ndim == 1 and np.abs(nodes - nodes.round()).max() > 1e-6:
            area = np.clip(2.5e4 / values.size, 0.5, 40)
            return panel.scatter(
                *stations / metres, area, values, linewidths=0, rasterized=True, **style
            )
        image = values
        if values.ndim == 1:
            image = np.full(depth.shape, np.nan)
            image[tuple(nodes.round().astype(int)[::-1])] = values
        return panel.imshow(image, origin="lower", extent=extent, **style)

    residual = anomaly - predicted
    limit = np.quantile(np.abs(residual), 0.99) or 1.0
    layers: tuple[tuple[str, str, Array, dict[str, Any]], ...] = (
        ("Anomaly", "mGal", anomaly, {"cmap": "viridis"}),
        (
            "Residual (data less fit)",
            "mGal",
            residual,
            {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit},
        ),
        ("Depth", "m", depth, {"cmap": "YlOrBr"}),
    )
    for panel, (title, label, values, style) in zip(panels, layers, strict=True):
        figure.colorbar(show(panel, values, **style), label=f"{title.split()[0]} ({label})")
        panel.set(
            title=title, xlabel=f"Easting ({unit})", ylabel=f"Northing ({unit})", aspect="equal"
        )
        panel.ticklabel_format(useOffset=False, style="plain")
        panel.locator_params(axis="x", nbins=4)
        if known:
            panel.plot(*known[0] / metres, "wv", markeredgecolor="k", label="Known depth")
    if known:
        panels[-1].legend(loc="upper right", fontsize="small")
    return figure
