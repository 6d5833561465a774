"""What a figure of a gravity inversion shows, in the coordinates that its reader knows."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from regtrust._base.arrays import Array
from regtrust._plotting import gravity_map, gravity_profile
from regtrust._plotting.gravity_map import Layer
from regtrust._plotting.scales import length_unit
from regtrust.surveys._geometry import axes_under
from regtrust.surveys._gravity.known import Known
from regtrust.surveys._gravity.layout import Layout
from regtrust.surveys._gravity.outcome import Outcome

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FAR = 2.0  # Spacings of the sparser stations. Further off, a depth is only the prior's.


def draw(outcome: Outcome) -> Figure:
    return _profile(outcome) if len(outcome.layout.axes) == 1 else _Map(outcome).draw()


def _profile(outcome: Outcome) -> Figure:
    fit, layout, ground = outcome.fit, outcome.layout, outcome.ground
    backgrounds = {"Regional": fit.regional} if fit.regional.any() else {}
    if fit.field.any():
        label = "With what the model leaves out" if backgrounds else "Left out by the model"
        backgrounds[label] = fit.regional + fit.field

    def holes(
        label: str, known: Known, which: Array, errors: Array | None
    ) -> gravity_profile.Holes:
        points = known.points[:, which]
        tops = ground.at(points) if ground else None
        return gravity_profile.Holes(label, points[0], known.depths[which], errors, tops)

    marks = []
    if outcome.known and fit.calibration:
        good = np.setdiff1d(np.arange(outcome.known.depths.size), fit.calibration.suspects)
        errors = None if outcome.known.exact else fit.calibration.errors[good]
        marks.append(holes("Known depth", outcome.known, good, errors))
        marks.append(holes("Disagrees", outcome.known, fit.calibration.suspects, None))
    if check := outcome.check:
        errors = check.errors if check.errors.any() else None
        marks.append(holes("Checked depth", check, np.arange(check.depths.size), errors))
    return gravity_profile.draw(
        gravity_profile.Anomaly(
            layout.stations[0], outcome.stations.anomaly, outcome.predicted, backgrounds
        ),
        gravity_profile.Section(layout.axes[0], outcome.depth, outcome.deviations, outcome.tops),
        [own for own in marks if own.x.size],
    )


class _Map:
    def __init__(self, outcome: Outcome) -> None:
        self._outcome, self._frame = outcome, outcome.stations.frame
        metres = self._frame.metres
        self._unit, name = length_unit(outcome.layout.width)
        if metres and math.isclose(metres, 0.3048, rel_tol=1e-3):
            self._unit, name = metres, "ft"
        self._axes = gravity_map.Axes(f"Easting ({name})", f"Northing ({name})", 1.0)
        if metres is None:
            latitude = self._shown(outcome.layout.stations.mean(axis=1, keepdims=True))[1, 0]
            aspect = 1 / max(math.cos(math.radians(latitude)), 0.1)
            self._axes = gravity_map.Axes("Longitude (°)", "Latitude (°)", aspect)

    def _shown(self, points: Array) -> Array:
        x, y = self._frame.unproject(*points)
        if self._frame.metres:
            return np.array([x, y]) / self._unit
        middle = self._frame.longitude
        return np.array([middle + (x - middle + 180) % 360 - 180, y])

    def draw(self) -> Figure:
        outcome = self._outcome
        stations, cells = map(self._shown, (outcome.layout.stations, outcome.layout.centres))
        axes = axes_under(stations)
        on_grid = None if axes is None else Layout(axes, stations)

        def at_stations(values: Array) -> Layer:
            if on_grid is None:
                return Layer._make([*stations, values])
            grid = np.full(math.prod(on_grid.shape), np.nan)
            grid[on_grid.cell_of(stations)] = values
            return Layer(on_grid.axes[0], on_grid.axes[1], grid.reshape(on_grid.shape))

        far = self._far_cells()

        def at_cells(values: Array) -> Layer:
            return Layer(
                *np.reshape([*cells, np.where(far, np.nan, values)], (3, *outcome.layout.shape))
            )

        misfits = {
            label: Layer._make([*self._shown(own.points), outcome.misfits(own)])
            for label, own in (("Known", outcome.known), ("Checked", outcome.check))
            if own
        }
        return gravity_map.draw(
            self._axes,
            at_stations(outcome.stations.anomaly),
            at_stations(outcome.stations.anomaly - outcome.predicted),
            at_cells(outcome.depth),
            None if outcome.deviations is None else at_cells(outcome.deviations),
            misfits,
        )

    def _far_cells(self) -> Array:
        from scipy.spatial import KDTree

        layout = self._outcome.layout
        tree = KDTree(layout.stations.T)
        # Along lines, stations are close but the lines are not; the cells' size allows for that.
        spacing = np.quantile(tree.query(layout.stations.T, 2)[0][:, 1], 0.95)
        distances = tree.query(layout.centres.T)[0]
        return distances > _FAR * max(spacing, np.median(distances), *layout.steps)
