"""The picture of any solve."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from regtrust._base.arrays import Array
from regtrust._plotting import mesh

_FEW = 12  # Fewer entries are drawn as separate parameters.
_OUTLIER_STYLE: dict[str, Any] = {"markersize": 4, "label": "Left out"}


class Fit(NamedTuple):
    data: Array
    predicted: Array
    noise: Any  # The standard deviation of each datum.
    outliers: Array


def draw(
    x: Array, std: Array | None, points: Array | None, fit: Fit, history: dict[str, Array]
) -> Figure:
    picture = np.squeeze(x).ndim > 1 or (points is not None and mesh.dimensions(points) > 1)
    beside = picture and std is not None
    figure = Figure(figsize=(15 if beside else 11, 7), layout="constrained")
    panels = figure.subplot_mosaic(
        [["x", "std", "data"], ["history", "history", "residuals"]]
        if beside
        else [["x", "data"], ["history", "residuals"]]
    )
    _field(panels["x"], "Solution", x, None if picture else std, points)
    if beside and std is not None:
        _field(panels["std"], "Standard deviation", std, None, points)
    fit = Fit._make(np.squeeze(np.broadcast_to(own, fit.data.shape)) for own in fit)
    with np.errstate(all="ignore"):
        residuals = np.where(fit.noise < np.inf, (fit.data - fit.predicted) / fit.noise, np.nan)
    gridded = fit.data.ndim == 2 and not np.iscomplexobj(fit.data)
    (_maps if gridded else _series)(panels["data"], panels["residuals"], fit, residuals)
    _history(panels["history"], history)
    return figure


def _field(axes: Axes, title: str, x: Array, std: Array | None, points: Array | None) -> None:
    if points is not None:
        mesh.draw(axes, title, points, x if x.size > len(x) else x.ravel(), std)
    elif (x := np.squeeze(x)).ndim > 1:
        title += ", middle slice" * (x.ndim > 2)
        while x.ndim > 2:
            x = x[len(x) // 2]
        _image(axes, title, x)
    else:
        axes.plot(x := x.ravel(), "o" if x.size < _FEW else "-")
        if std is not None and x.size < _FEW:
            errors = np.where(std < np.inf, 2 * std, np.nan).ravel()
            axes.errorbar(range(x.size), x, errors, fmt="none", color="C0", label="± 2 std")
            axes.legend()
        elif std is not None:
            mesh.band(axes, np.arange(x.size), x, std.ravel())
        axes.set(title=title, xlabel="Entry", ylabel="x")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))


def _image(axes: Axes, title: str, values: Array, **style: Any) -> None:
    axes.figure.colorbar(axes.imshow(values, origin="lower", aspect="auto", **style))
    axes.set(title=title, xlabel="Column", ylabel="Row")


def _maps(above: Axes, below: Axes, fit: Fit, residuals: Array) -> None:
    _image(above, "Fit to the data", fit.predicted)
    kept = np.where(fit.outliers, np.nan, residuals)
    _image(below, "Data less fit, in sigmas", kept, cmap="RdBu_r", norm=CenteredNorm())
    if fit.outliers.any():
        below.plot(*np.nonzero(fit.outliers)[::-1], "kx", **_OUTLIER_STYLE)
        below.legend()


def _series(above: Axes, below: Axes, fit: Fit, residuals: Array) -> None:
    outliers = fit.outliers.ravel()
    parts: dict[str, Any] = {"": np.real}
    if np.iscomplexobj(fit.data):
        parts = {" (real)": np.real, " (imaginary)": np.imag}
    for label, part in parts.items():
        data, left = (
            np.where(outliers, np.nan, part(own).ravel()) for own in (fit.data, residuals)
        )
        (dots,) = above.plot(data, ".", markersize=4, alpha=0.6, label=f"Data{label}")
        above.plot(part(fit.predicted).ravel(), label=f"Fit{label}")
        below.plot(left, ".", markersize=4, color=dots.get_color())
    below.axhspan(-2, 2, color="0.9", zorder=0)
    below.axhline(0, color="0.5", linewidth=0.8)
    if outliers.any():  # They would set the scale, so those beyond it are drawn at its edge.
        for axes, values in ((above, fit.data), (below, residuals)):
            axes.set_ylim(limits := axes.get_ylim())
            shown = np.clip(values.real.ravel()[outliers], *limits)
            axes.plot(np.flatnonzero(outliers), shown, "C3x", clip_on=False, **_OUTLIER_STYLE)
    above.set(title="Data and fit", xlabel="Datum", ylabel="Value")
    above.legend()
    below.set(title="Weighted residuals", xlabel="Datum", ylabel="Data less fit, in sigmas")


def _history(axes: Axes, history: dict[str, Array]) -> None:
    norms, accepted = history["residual_norm"], history["accepted"]
    trials = np.arange(1, norms.size + 1)
    axes.plot(trials[accepted], norms[accepted], "o-", markersize=4, label="Accepted")
    if not accepted.all():
        axes.plot(trials[~accepted], norms[~accepted], "x", label="Rejected")
        axes.legend()
    axes.set(title="Misfit", xlabel="Trial step", ylabel="Residual norm")
    axes.set_yscale("log" if (norms[accepted] > 0).any() else "linear")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
