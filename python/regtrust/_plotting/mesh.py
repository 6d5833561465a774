"""Values at scattered points, drawn where they lie."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.tri import Triangulation

from regtrust._base.arrays import Array

_NAMES = ("x", "y", "z")
_GAP = 4  # A triangle with a side this many times its corners' spacing bridges a hole or a bay.


def dimensions(points: Array) -> int:
    return int(np.count_nonzero(np.ptp(points, axis=0)))


def band(axes: Axes, places: Array, values: Array, std: Array) -> None:
    axes.fill_between(places, values - 2 * std, values + 2 * std, alpha=0.25, label="± 2 std")
    axes.legend()


def draw(axes: Axes, name: str, points: Array, values: Array, std: Array | None) -> None:
    """`values` has a row for each point. Of further axes, or of a volume, it shows the middle."""
    used = [k for k in range(points.shape[1]) if np.ptp(points[:, k])] or [0]
    title = name if values.ndim == 1 else f"{name}, middle slice"
    while values.ndim > (2 if len(used) == 1 else 1):
        values = values[..., values.shape[-1] // 2]
    if len(used) == 1:
        _along_line(axes, points[:, used[0]], values, std)
        axes.set_title(name)
        return
    if len(used) == 3:
        middle = (points[:, 1].min() + points[:, 1].max()) / 2
        slab = np.argsort(np.abs(points[:, 1] - middle))[: 2 * round(len(points) ** (2 / 3))]
        points, values, used = points[slab], values[slab], [0, 2]
        title = f"{name} near y = {middle:.3g}"
    axes.figure.colorbar(_surface(axes, points[:, used], values))
    axes.set(title=title, xlabel=_NAMES[used[0]], ylabel=_NAMES[used[1]])


def _along_line(axes: Axes, places: Array, values: Array, std: Array | None) -> None:
    order = np.argsort(places)
    places, values = places[order], values[order]
    axes.set(xlabel="Position", ylabel="x" if values.ndim == 1 else "Second axis")
    if values.ndim == 2:
        axes.figure.colorbar(axes.pcolormesh(places, np.arange(values.shape[1]), values.T))
        return
    axes.plot(places, values, ".-", markersize=3)
    if std is not None:
        band(axes, places, values, std.ravel()[order])


def _surface(axes: Axes, points: Array, values: Array) -> ScalarMappable:
    from scipy.spatial import KDTree

    try:
        mesh = Triangulation(*points.T)
    except (RuntimeError, ValueError):  # Too few points, or all on a slanting line.
        return axes.scatter(points[:, 0], points[:, 1], c=values)
    corners = points[mesh.triangles]
    longest = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).max(axis=1)
    spacing = KDTree(points).query(points, [min(7, len(points))])[0][:, 0]
    mesh.set_mask(longest > _GAP * spacing[mesh.triangles].max(axis=1))
    return axes.tripcolor(mesh, values, shading="gouraud")
