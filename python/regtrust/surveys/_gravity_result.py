"""The outcome of a gravity inversion, as a table, a summary, a picture or a file."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from regtrust._base.arrays import Array
from regtrust._base.files import PathLike
from regtrust._driver.result import Result
from regtrust._io import writing
from regtrust.surveys._known import Known
from regtrust.surveys._layout import Layout
from regtrust.surveys._stations import Stations

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame


class GravityInversion:
    """What `invert_gravity` returns.

    Attributes
    ----------
    table : a DataFrame with a row per cell, as ``--out`` writes it.
    summary : a dict, as ``--json`` prints it.
    result : the solver's `Result`, whose ``std()`` is the uncertainty of each depth.
    """

    def __init__(
        self,
        result: Result,
        stations: Stations,
        layout: Layout,
        local: Array,
        known: Known | None,
        regional: str,
        reference_depth: float,
        inputs: list[Any],
    ) -> None:
        self.result, self._stations, self._layout, self._known, self._inputs = (
            result,
            stations,
            layout,
            known,
            inputs,
        )
        self._predicted = local
        self.summary: dict[str, Any] = {
            "success": result.success,
            "status": str(result.status),
            "message": result.message,
            "kind": "profile" if len(layout.axes) == 1 else "map",
            **stations.report,
            "cells": result.x.size,
            "cell_size": max(layout.steps),
            "sigma": float(result.sigma),
            "rms_misfit": None,
            "nit": result.nit,
            "min_depth": float(result.x.min()),
            "max_depth": float(result.x.max()),
        }
        if stations.frame.crs is not None:
            self.summary["crs"] = stations.frame.crs.to_string()
        if regional != "none":
            self._fit_regional(regional, reference_depth)
        self.summary["rms_misfit"] = _rms(stations.anomaly - self._predicted)
        if known:
            self._compare_known(known)

    def _fit_regional(self, kind: str, reference_depth: float) -> None:
        points = self._layout.stations
        slopes = (
            (points - points.mean(axis=1, keepdims=True)) / 1000 if kind == "plane" else points[:0]
        )
        terms = np.vstack([np.ones(points.shape[1]), slopes])
        found = np.linalg.lstsq(terms.T, self._stations.anomaly - self._predicted)[0]
        self._predicted = self._predicted + found @ terms
        report = {
            "kind": kind,
            "mean_mgal": float(found[0]),
            "slope_mgal_per_km": found[1:].tolist(),
        }
        if not self._known or self._known.depths.size < found.size:
            report["assumed"] = (
                "Without enough known depths the regional field is ambiguous; it is assumed "
                "to leave "
                f"the least relief about the reference depth of {reference_depth:g} m."
            )
            self.summary["message"] += f" {report['assumed']}"
        self.summary["regional"] = report

    def _compare_known(self, known: Known) -> None:
        found = self._layout.sampler(known.points) @ self.result.x.ravel()
        names = (*self._axis_names, "depth", "model_depth", "misfit")
        rows = np.vstack([known.points, known.depths, found, found - known.depths]).T
        self.summary["known"] = {
            "count": known.depths.size,
            "left_out": known.left_out,
            "rms_misfit": _rms(found - known.depths),
            "points": [dict(zip(names, row, strict=True)) for row in rows.tolist()],
        }

    @property
    def _axis_names(self) -> tuple[str, ...]:
        return ("x",) if len(self._layout.axes) == 1 else ("easting", "northing")

    @cached_property
    def table(self) -> DataFrame:
        import pandas as pd

        layout, stations = self._layout, self._stations
        columns = {
            **dict(zip(self._axis_names, layout.centres, strict=True)),
            "depth": self.result.x.ravel(),
        }
        if layout.line:
            columns["easting"], columns["northing"] = layout.line.at(columns["x"])
        if stations.elevation is not None:
            columns["elevation"] = (
                layout.from_stations(stations.elevation, layout.centres) - columns["depth"]
            )
        if stations.frame.metres is None:
            columns["longitude"], columns["latitude"] = stations.frame.from_metres(
                columns["easting"], columns["northing"]
            )
        return pd.DataFrame(columns)

    def plot(self) -> Figure:
        """The data and the fit above a depth section, or maps of anomaly, residual and depth."""
        from regtrust._plotting import gravity

        known = (self._known.points, self._known.depths) if self._known else None
        draw = gravity.profile if len(self._layout.axes) == 1 else gravity.maps
        return draw(
            self._layout.stations,
            self._stations.anomaly,
            self._predicted,
            self._layout.axes,
            self.result.x,
            known,
        )

    def save(self, path: PathLike) -> None:
        """Writes CSV, netCDF or, for a map, GeoTIFF, by the suffix."""
        rasters = writing.GEOTIFF if len(self._layout.axes) == 2 else ()
        writing.check_output(path, "--out", writing.TABLES + writing.NETCDF + rasters, self._inputs)
        if writing.suffix(path) in writing.TABLES:
            writing.write_csv(path, [self.table])
        elif len(self._layout.axes) == 1:
            units = {"longitude": "degrees_east", "latitude": "degrees_north"}
            entries = {
                name: ("x", own.to_numpy(), units.get(name, "m"))
                for name, own in self.table.items()
            }
            coordinates = {"x": entries.pop("x")}
            writing.write_netcdf(path, entries, coordinates, self._stations.frame.crs)
        else:
            self._save_grid(path)

    def _save_grid(self, path: PathLike) -> None:
        layout, frame, source_axes = self._layout, self._stations.frame, self._stations.axes
        bands = {
            k: self.table[k].to_numpy().reshape(layout.shape)
            for k in ("depth", "elevation")
            if k in self.table
        }
        (x, y), crs, axes = layout.axes, frame.crs, {"easting": "m", "northing": "m"}
        if frame.metres is None and source_axes:  # A grid in degrees goes back onto its own nodes.
            (x, y), crs = source_axes, frame.source_crs
            axes = {"longitude": "degrees_east", "latitude": "degrees_north"}
            sampler = layout.sampler(
                np.array(frame.to_metres(*np.reshape(np.meshgrid(x, y), (2, -1))))
            )
            bands = {k: (sampler @ own.ravel()).reshape(y.size, x.size) for k, own in bands.items()}
        elif (
            frame.metres
            and crs is not None
            and (unit := crs.axis_info[0]).unit_conversion_factor != 1
        ):
            x, y = x / unit.unit_conversion_factor, y / unit.unit_conversion_factor
            axes = dict.fromkeys(axes, unit.unit_name)
        if writing.suffix(path) in writing.GEOTIFF:
            writing.write_geotiff(path, x, y, bands, crs)
            return
        coordinates = {
            name: (name, own, unit) for (name, unit), own in zip(axes.items(), (x, y), strict=True)
        }
        writing.write_netcdf(
            path, {k: (tuple(axes)[::-1], own, "m") for k, own in bands.items()}, coordinates, crs
        )


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2)))
