"""The picture of any solve."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from regtrust._base.arrays import Array
from regtrust._plotting import mesh


def draw(
    x: Array,
    data: Array,
    predicted: Array,
    history: dict[str, Array],
    std: Array | None,
    points: Array | None,
) -> Figure:
    figure = Figure(figsize=(12, 3.8), layout="constrained")
    solution, fit, progress = figure.subplots(1, 3)
    if points is None:
        _solution(solution, np.squeeze(x), std)
    else:
        mesh.draw(solution, points, x if x.size > len(x) else x.ravel(), std)

    if np.squeeze(data).ndim == 2 and not np.iscomplexobj(data):
        figure.colorbar(
            fit.imshow(np.squeeze(data - predicted), cmap="RdBu_r", origin="lower", aspect="auto")
        )
        fit.set(title="Data less fit", xlabel="Column", ylabel="Row")
    else:
        parts = (
            {" (real)": np.real, " (imaginary)": np.imag}
            if np.iscomplexobj(data)
            else {"": np.real}
        )
        for label, part in parts.items():
            fit.plot(part(data).ravel(), ".", markersize=4, alpha=0.6, label=f"Data{label}")
            fit.plot(part(predicted).ravel(), label=f"Fit{label}")
        fit.set(title="Data and fit", xlabel="Datum", ylabel="Value")
        fit.legend()

    norms, accepted = history["residual_norm"], history["accepted"]
    trials = np.arange(1, norms.size + 1)
    progress.plot(trials[accepted], norms[accepted], "o-", markersize=4, label="Accepted")
    if not accepted.all():
        progress.plot(trials[~accepted], norms[~accepted], "x", label="Rejected")
        progress.legend()
    progress.set(title="Misfit", xlabel="Trial step", ylabel="Residual norm")
    progress.set_yscale("log" if (norms[accepted] > 0).any() else "linear")
    progress.xaxis.set_major_locator(MaxNLocator(integer=True))
    return figure


def _solution(axes: Axes, x: Array, std: Array | None) -> None:
    if x.ndim >= 2:
        title = "Solution" if x.ndim == 2 else "Solution, middle slice"
        while x.ndim > 2:
            x = x[len(x) // 2]
        axes.figure.colorbar(axes.imshow(x, origin="lower", aspect="auto"))
        axes.set(title=title, xlabel="Column", ylabel="Row")
        return
    x = x.ravel()
    axes.plot(x, "o" if x.size < 12 else "-")
    if std is not None:
        axes.fill_between(
            range(x.size), x - std.ravel(), x + std.ravel(), alpha=0.25, label="± 1 std"
        )
        axes.legend()
    axes.set(title="Solution", xlabel="Entry", ylabel="x")
