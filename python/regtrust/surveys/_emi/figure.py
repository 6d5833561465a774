"""Chooses between a section and maps of a conductivity survey, and works out what they show."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from regtrust._base.arrays import Array
from regtrust.surveys._emi import track
from regtrust.surveys._emi.check import Checks, steepest_change
from regtrust.surveys._emi.coverage import Transect, sampled
from regtrust.surveys._emi.layers import Layers
from regtrust.surveys._emi.plan import Plan
from regtrust.surveys._emi.slices import Grid, layer_names
from regtrust.surveys._emi.soundings import Soundings

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLUMNS, _ROWS = 1500, 600  # Of a section's picture: a little finer than it is saved.
_PLACES = 600  # Along a section. Closer soundings are averaged, as they could not be told apart.
_MOST_SLICES = 5  # Of each kind, so that they stay large enough to read.
# Relief, over the depth shown. Less would not be seen, and more leaves only a ribbon.
_FLAT, _STEEP = 0.01, 10.0


def draw(
    soundings: Soundings,
    layers: Layers,
    misfit: Array,
    checks: Checks | None = None,
    section: bool = False,
) -> Figure:
    """`misfit` is in percent. `section` draws any walk by the distance along it."""
    plan = Plan.of(soundings)
    notes = ["Faded: below the depth of investigation."] * (layers.doi is not None)
    axis, is_map = _axis(soundings, plan, section), plan.is_map and not section
    if axis is None and not is_map:
        rows = np.arange(len(misfit))
        marks = _marks(checks, plan, plan.rows, True)
        return _section(soundings, layers, misfit, rows, rows * 1.0, "Sounding", marks, notes)
    if lost := len(misfit) - plan.rows.size:
        notes.append(f"Not shown, for want of a position near the rest: {lost:,} of the soundings.")
    if axis is None:
        return _maps(plan, layers, misfit, checks, notes)
    distance, label = axis
    marks = _marks(checks, plan, distance, section)
    return _section(soundings, layers, misfit, plan.rows, distance, label, marks, notes)


def _axis(soundings: Soundings, plan: Plan, along_track: bool) -> tuple[Array, str] | None:
    """The distance of each placed sounding in a section, if they have distances."""
    if soundings.frame is None or not plan.has_extent:
        return None
    if along_track:
        distance = track.distances(plan.points)
        return (distance, "Distance along the track (m)") if distance.any() else None
    return None if plan.line is None else (plan.line.along(*plan.points), "Distance (m)")


def _marks(checks: Checks | None, plan: Plan, distance: Array, along_track: bool) -> Array | None:
    """A row of distances, with NaN where the track passes far off, and a row of depths."""
    from scipy.spatial import KDTree

    if checks is None:
        return None
    if plan.line is not None and not along_track:
        return np.array([plan.line.along(*checks.points), checks.depths])
    apart, nearest = KDTree(plan.points.T).query(checks.points.T)
    return np.array([np.where(apart <= plan.reach, distance[nearest], np.nan), checks.depths])


def _section(
    soundings: Soundings,
    layers: Layers,
    misfit: Array,
    rows: Array,
    distance: Array,
    label: str,
    marks: Array | None,
    notes: list[str],
) -> Figure:
    from regtrust._plotting import emi_section

    line = Transect(distance, soundings.footprint, np.ptp(distance) / _PLACES)
    ends = line.places[0] - line.step / 2, line.places[-1] + line.step / 2
    x = _centres(*ends, _COLUMNS)
    linear, nearest = line.sampler(x), line.sampler(x, nearest=True)
    conductivity = np.exp(sampled(nearest, np.log(layers.conductivity[rows])))

    def along(values: Array) -> Array:
        return sampled(linear, values[rows])

    def at_places(values: Array) -> Array:
        return np.insert(sampled(line.means, values[rows]), breaks, np.nan, axis=0)

    breaks = np.flatnonzero(line.gaps) + 1
    deepest = _deepest(layers, marks, soundings.footprint)
    ground = _ground(soundings.elevation, line, rows, x)
    if ground is not None and not _FLAT < np.ptp(ground) / deepest < _STEEP:
        if np.ptp(ground) > deepest:
            notes = [*notes, f"Drawn by depth, since the relief is {np.ptp(ground):.0f} m."]
        ground = None

    def level(depth: Array, at: Array = x) -> Array:
        """On the vertical axis."""
        return depth if ground is None else np.interp(at, x, ground) - depth

    top, bottom = (0, deepest) if ground is None else (ground.max(), ground.min() - deepest)
    # Depth and elevation turn into each other alike.
    depth = level(np.tile(_centres(top, bottom, _ROWS)[:, None], _COLUMNS))
    interfaces = along(layers.interfaces).T
    outside = (depth < 0) | (depth > deepest) | np.isnan(interfaces).any(axis=0)

    def painted(values: Array) -> Array:
        """From a row per column of the picture, with a value for each layer."""
        image = np.tile(values[:, 0], (_ROWS, 1))
        for interface, below in zip(interfaces, values.T[1:], strict=True):
            np.copyto(image, below, where=depth > interface)
        return np.where(outside, np.nan, image)

    bands, percent = None, _percent(layers)
    if layers.sharp and layers.interface_std is not None:
        reach = 2 * along(np.minimum(layers.interface_std, deepest)).T
        bands = level(np.stack([interfaces - reach, interfaces + reach], axis=1).clip(0, deepest))
    fit = emi_section.Fit(
        np.insert(line.places, breaks, np.nan),
        [str(coil) for coil in soundings.coils],
        *map(at_places, (soundings.readings, layers.predicted, misfit)),
    )
    picture = emi_section.Section(
        x,
        (*ends, bottom, top),
        painted(conductivity),
        None if percent is None else painted(sampled(nearest, percent[rows])),
        None if layers.doi is None else depth > along(layers.doi),
        None if ground is None else np.where(np.isfinite(along(soundings.x)), ground, np.nan),
        level(np.where(interfaces > deepest, np.nan, interfaces)) if layers.sharp else None,
        bands,
        None if layers.sharp or marks is None else level(along(steepest_change(layers))),
        None if marks is None else np.array([marks[0], level(marks[1], marks[0])]),
    )
    return emi_section.draw(fit, picture, label, notes)


def _percent(layers: Layers) -> Array | None:
    """The conductivities' errors as shares, since they span as many decades as the values."""
    if layers.conductivity_std is None:
        return None
    return 100 * layers.conductivity_std / layers.conductivity


def _centres(start: float, end: float, count: int) -> Array:
    return start + (end - start) * (np.arange(count) + 0.5) / count


def _deepest(layers: Layers, marks: Array | None, footprint: float) -> float:
    """Enough to show the last layer, and the checked depths."""
    last = layers.interfaces[:, -1:]
    last = last[np.isfinite(last)]
    # A few interfaces that the data leave free should not squeeze the rest.
    own = (1.4 if layers.sharp else 1.2) * np.quantile(last, 0.95) if last.size else footprint
    return float(own if marks is None else max(own, 1.1 * marks[1].max()))


def _ground(elevation: Array | None, line: Transect, rows: Array, x: Array) -> Array | None:
    if elevation is None:
        return None
    heights = sampled(line.means, elevation[rows])
    known = np.isfinite(heights)
    return np.interp(x, line.places[known], heights[known]) if known.any() else None


def _maps(
    plan: Plan, layers: Layers, misfit: Array, checks: Checks | None, notes: list[str]
) -> Figure:
    from regtrust._plotting.emi_maps import Map, draw

    grid, names = Grid.under(plan), layer_names(layers)
    doi = None if layers.doi is None else grid.of(layers.doi)

    def unseen(depth: Array) -> Array | None:
        return None if doi is None else grid.of(depth) > doi

    # A slice is judged at its middle. A sharp layer, like the last, is seen if its top is.
    depths = np.pad(layers.interfaces, ((0, 0), (1, 0)))
    if not layers.sharp:
        depths[:, :-1] = (depths[:, :-1] + depths[:, 1:]) / 2
    maps, percent = [], _percent(layers)
    # The checked depths take the place of one slice.
    for k in _some(len(names), _MOST_SLICES - (checks is not None and not layers.sharp)):
        own, title = grid.of_conductivity(layers.conductivity[:, k]), names[k].capitalize()
        maps.append(Map(title, "conductivity", own, unseen(depths[:, k])))
        if percent is not None:
            maps.append(Map(f"{title}: uncertainty", "percent", grid.of(percent[:, k])))
    marks = None if checks is None else np.array([*checks.points, checks.depths])
    if layers.sharp and len(names) > 1:
        scored = None if checks is None else checks.compare(layers)[0]
        for k in sorted({*_some(len(names) - 1), scored or 0}):
            own, title = layers.interfaces[:, k], f"Interface {k + 1}"
            maps.append(
                Map(title, "depth", grid.of(own), unseen(own), marks if k == scored else None)
            )
            if layers.interface_std is not None:
                deviation = grid.of(layers.interface_std[:, k])
                maps.append(Map(f"{title}: uncertainty", "deviation", deviation))
    elif marks is not None:
        own = steepest_change(layers)
        maps.append(Map("Steepest change", "depth", grid.of(own), unseen(own), marks))
    if doi is not None:
        maps.append(Map("Depth of investigation", "depth", doi))
    notes = notes + ["Circles: checked depths."] * (marks is not None)
    return draw(grid.x, grid.y, [*maps, Map("Misfit", "misfit", grid.of(misfit))], notes)


def _some(count: int, most: int = _MOST_SLICES) -> list[int]:
    return np.unique(np.linspace(0, count - 1, most).round().astype(int)).tolist()
