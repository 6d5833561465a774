"""The ground that soundings cover, and linear interpolation between them.

A sampler is a sparse matrix with a row per point and a column per sounding. A point that the
survey does not cover has an empty row.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from regtrust._base.arrays import Array
from regtrust._base.operators import sparse_rows
from regtrust.surveys._emi.plan import distinct
from regtrust.surveys._geometry import group_means

MAP_CELLS = 250_000  # Finer than a page shows, and quick to fill.
_GAP_STEPS = 4.0  # Of the upper quartile of the steps: random spacing passes it once in 250.
_GAP_LINES = 3.0  # A skipped line is bridged, but not two.
_WIDEST_GAP = 0.35  # Of the survey: that between four lines in a square. A bend encloses more.
_USUAL_SHARE = 0.3  # Of the area: over what a line's wiggles fill, and under what the lines do.
_MARGIN = 0.02  # Of the survey: wide enough for a single line to show its colours.


def sampled(sampler: Any, values: Array) -> Array:
    """NaN where most of the weight is on soundings that have no value."""
    known = np.isfinite(values)
    weight = sampler @ known.astype(float)
    return (sampler @ np.where(known, values, 0)) / np.where(weight > 0.499, weight, np.nan)


class Transect:
    """Soundings along a line. Those within `resolution` of each other are averaged."""

    def __init__(self, distance: Array, footprint: float, resolution: float = 0.0) -> None:
        bins = np.round((distance - distance.min()) / resolution) if resolution else distance
        self.means = group_means(np.unique(bins, return_inverse=True)[1])
        self.places = self.means @ distance
        steps = np.diff(self.places)
        self.step = float(np.quantile(steps, 0.75, method="lower")) if steps.size else 1.0
        self.gaps = steps > max(_GAP_STEPS * self.step, footprint)  # After each place.

    def sampler(self, distance: Array, nearest: bool = False) -> Any:
        """It reaches half a step into a gap, and past each end."""
        after = np.searchsorted(self.places, distance)
        pair = np.clip(np.column_stack([after - 1, after]), 0, self.places.size - 1)
        apart = np.abs(self.places[pair] - distance[:, None])
        bridged = ~np.r_[True, self.gaps, True][after]
        weights = np.eye(2)[apart.argmin(axis=1)]
        if not nearest:
            weights[bridged] = apart[bridged, ::-1] / apart[bridged].sum(axis=1, keepdims=True)
        weights[~(bridged | (apart.min(axis=1) <= self.step / 2))] = 0
        return sparse_rows(weights, pair, self.places.size) @ self.means


class Area:
    """Soundings on a map, joined by those Delaunay triangles that span no gap in the survey."""

    def __init__(self, points: Array, step: float) -> None:
        from scipy.spatial import Delaunay, QhullError

        # Qhull loses precision far from the origin.
        self._origin, extent = points.min(axis=1, keepdims=True), np.ptp(points, axis=1)
        self.resolution = math.sqrt(extent.prod() / MAP_CELLS) or 1.0
        points = points - self._origin
        self._means = group_means(distinct(np.round(points / self.resolution))[1])
        self._places = self._means @ points.T
        self.margin = max(step, self.resolution) / math.sqrt(2)
        self.size = 0.0  # Square metres.
        try:
            self._mesh = Delaunay(self._places)
        except QhullError:  # They are too few, or in a line.
            self._mesh = None
            return
        corners = self._places[self._mesh.simplices]
        sides = corners - np.roll(corners, 1, axis=1)
        spans = np.linalg.norm(sides, axis=2).max(axis=1)
        areas = np.abs(np.linalg.det(sides[:, :2])) / 2
        self._kept = spans <= max(_WIDEST_GAP * extent.max(), _GAP_LINES * step)
        if self._kept.any():
            order = np.flatnonzero(self._kept)[np.argsort(spans[self._kept])]
            total = areas[order].cumsum()
            spacing = spans[order[np.searchsorted(total, _USUAL_SHARE * total[-1])]]
            # Lines are about their area over their length apart, or twice that if only two.
            # The triangles in the corner of one bent line are far wider.
            length = len(self._places) * max(step, self.resolution)
            spacing = min(spacing, max(2 * total[-1] / length, step))
            self._kept &= spans <= _GAP_LINES * spacing
            self.margin = max(self.margin, min(spacing / 2, _MARGIN * extent.max()))
            self.size = float(areas[self._kept].sum())

    def sampler(self, points: Array, margin: float) -> Any:
        """Outside the triangles, it takes the nearest sounding within `margin`."""
        from scipy.spatial import KDTree

        points = (points - self._origin).T
        weights, corners = np.zeros((len(points), 3)), np.zeros((len(points), 3), int)
        inside = np.zeros(len(points), bool)
        if self._mesh is not None:
            triangle = self._mesh.find_simplex(points)
            inside = (triangle >= 0) & self._kept[triangle]
            affine = self._mesh.transform[triangle[inside]]
            two = np.einsum("kij,kj->ki", affine[:, :2], points[inside] - affine[:, 2])
            weights[inside] = np.column_stack([two, 1 - two.sum(axis=1)])
            corners[inside] = self._mesh.simplices[triangle[inside]]
        distances, nearest = KDTree(self._places).query(points[~inside], 1, 0, 2, margin)
        near = np.isfinite(distances)
        weights[~inside, 0], corners[~inside, 0] = near, np.where(near, nearest, 0)
        return sparse_rows(weights, corners, len(self._places)) @ self._means
