"""The outcome of a gravity inversion, as a table, a summary, a picture or a file."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from regtrust import Result
from regtrust._base.arrays import Array
from regtrust._base.files import PathLike
from regtrust._base.lazy import lazy
from regtrust._io import frames, writing
from regtrust.surveys._gravity.fit import Fit, Job
from regtrust.surveys._gravity.ground import Ground
from regtrust.surveys._gravity.known import Known
from regtrust.surveys._gravity.layout import Layout, evened
from regtrust.surveys._gravity.outcome import Outcome
from regtrust.surveys._gravity.physics import Physics
from regtrust.surveys._gravity.regional import Regional
from regtrust.surveys._gravity.stations import Stations
from regtrust.surveys._gravity.summary import summarize

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

_CF_LENGTHS = {"foot": "foot", "US survey foot": "US_survey_foot", "kilometre": "km"}


def _bare(
    result: Result,
    stations: Stations,
    layout: Layout,
    local: Array,
    known: Known | None,
    regional: str,
    reference_depth: float,
) -> Outcome:
    """From as little as version 0.1 kept."""
    trend, physics = Regional(regional, layout.stations), Physics(0, reference_depth, "", 0)
    job = Job(layout, stations.anomaly, physics, trend, known)
    part = trend.part(misfit := stations.anomaly - local)
    fit = Fit(result, physics, local, part, 0 * part, None, misfit - part)
    return Outcome(job, fit, stations, None, None, False)


class GravityInversion:
    """What `invert_gravity` returns. It is not meant to be constructed directly.

    Attributes
    ----------
    table : pandas.DataFrame
        A row per cell, as `--out` writes it.
    summary : dict
        As `--json` prints it.
    result : Result
        The solver's last result. Its `std()` takes as known whatever the known depths have
        revealed; `depth_std` in the table does not.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> import regtrust
    >>> x = np.linspace(0, 10_000, 41)
    >>> depth = 500 * np.exp(-(((x - 5000) / 2000) ** 2))
    >>> anomaly = regtrust.models.GravityProfile(x, x, -400)(depth)
    >>> anomaly += 0.05 * np.random.default_rng(0).normal(size=41)
    >>> survey = pd.DataFrame({"x": x, "bouguer": anomaly})
    >>> found = regtrust.surveys.invert_gravity(survey, -400)
    >>> list(found.table.columns[:2]), found.result.success
    (['x', 'depth'], True)
    >>> found.save("depth.csv")
    >>> figure = found.plot()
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
        """From one solve that was made elsewhere, and the anomaly `local` of its depths."""
        self._hold(_bare(result, stations, layout, local, known, regional, reference_depth), inputs)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if "_outcome" in state:
            return
        # Version 0.1 kept the predicted anomaly whole, and no errors of the known depths.
        stations, layout, known = state["_stations"], state["_layout"], state["_known"]
        if known:
            known.errors = 0 * known.depths
        outcome = _bare(self.result, stations, layout, state["_predicted"], known, "none", 0)
        if stations.elevation is not None:
            ground = Ground(layout.stations, stations.elevation, min(layout.steps))
            outcome = replace(outcome, ground=ground)
        self._outcome = outcome

    @classmethod
    def _of(cls, outcome: Outcome, inputs: list[Any]) -> GravityInversion:
        (made := cls.__new__(cls))._hold(outcome, inputs)
        return made

    def _hold(self, outcome: Outcome, inputs: list[Any]) -> None:
        self.result, self.summary = outcome.fit.result, summarize(outcome)
        self._outcome, self._inputs = outcome, inputs
        self._stations, self._layout = outcome.stations, outcome.layout

    @property
    def _axis_names(self) -> tuple[str, ...]:
        return ("x",) if len(self._layout.axes) == 1 else ("easting", "northing")

    @lazy
    def _own_axes(self) -> tuple[Array, Array] | None:
        """A map's axes in the file's coordinates, if its cells are in others."""
        stations, frame = self._stations, self._stations.frame
        if len(self._layout.axes) == 1 or frame.crs is frame.source_crs:
            return None
        if stations.axes or not frame.reprojected:
            return stations.axes
        placed = frame.unproject(*self._layout.stations)
        x, y = (
            np.linspace(own.min(), own.max(), axis.size)
            for own, axis in zip(placed, self._layout.axes, strict=True)
        )
        return x, y

    def _at_nodes(self, x: Array, y: Array) -> dict[str, Array]:
        """NaN where there are no cells."""
        nodes = np.array(self._stations.frame.project(*np.reshape(np.meshgrid(x, y), (2, -1))))
        covered = self._layout.beyond(nodes) <= max(self._layout.steps)
        sampler = self._layout.sampler(np.nan_to_num(nodes))
        return {
            k: np.where(covered, sampler @ own, np.nan) for k, own in self._outcome.bands.items()
        }

    @cached_property  # The documentation knows it for a property, as it does not know `lazy`.
    def table(self) -> DataFrame:
        """A row per cell, with its position and `depth` in metres, as `--out` writes it."""
        import pandas as pd

        layout, frame = self._layout, self._stations.frame
        places, bands = layout.centres, self._outcome.bands
        if frame.reprojected and self._own_axes:
            places = np.reshape(np.meshgrid(*self._own_axes), (2, -1))
            bands = self._at_nodes(*self._own_axes)
        columns = {**dict(zip(self._axis_names, places, strict=True)), "depth": bands["depth"]}
        if layout.line:
            columns["easting"], columns["northing"] = frame.for_output(*layout.line.at(places[0]))
        columns |= bands
        if frame.metres is None:
            columns["longitude"], columns["latitude"] = frame.unproject(
                columns["easting"], columns["northing"]
            )
        if "depth_std" in columns:  # Last, so that the other columns keep their places.
            columns["depth_std"] = columns.pop("depth_std")
        return pd.DataFrame(columns)

    def plot(self) -> Figure:
        """Draws the data and the fit above a section, or maps of anomaly, residual and depth.

        Returns
        -------
        matplotlib.figure.Figure
            The figure, to save or to show in a notebook.
        """
        from regtrust.surveys._gravity.figure import draw

        return draw(self._outcome)

    def save(self, path: PathLike) -> None:
        """Writes CSV, netCDF or, for a map, GeoTIFF, by the suffix.

        Parameters
        ----------
        path : str or os.PathLike
            A file that ends in `.csv`, `.nc`, `.nc4`, `.tif` or `.tiff`. It is written whole or not
            at all.

        Raises
        ------
        ValueError
            If the suffix is another, the file is an input, or a GeoTIFF is asked of a line.
        OSError
            If the file cannot be written.
        ImportError
            If the format needs the `geo` extra.
        """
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
            writing.write_netcdf(path, entries, coordinates, self._stations.frame.output_crs)
        else:
            self._save_grid(path)

    def _save_grid(self, path: PathLike) -> None:
        frame, raster = self._stations.frame, writing.suffix(path) in writing.GEOTIFF
        (x, y), crs = self._layout.axes, frame.crs
        if self._own_axes:
            x, y = map(evened, self._own_axes) if raster else self._own_axes
            crs, bands = frame.source_crs, self._at_nodes(x, y)
        else:
            bands = self._outcome.bands
        bands = {k: own.reshape(y.size, x.size) for k, own in bands.items()}
        axes = {"easting": "m", "northing": "m"}
        if crs is not None and crs.is_geographic:
            axes = {"longitude": "degrees_east", "latitude": "degrees_north"}
        elif (metres := frames.metres_per_unit(crs)) != 1:
            x, y = x / metres, y / metres
            axes = dict.fromkeys(axes, _CF_LENGTHS.get(crs.axis_info[0].unit_name, f"{metres!r} m"))
        if raster:
            writing.write_geotiff(path, x, y, bands, crs)
            return
        coordinates = {
            name: (name, own, unit) for (name, unit), own in zip(axes.items(), (x, y), strict=True)
        }
        writing.write_netcdf(
            path, {k: (tuple(axes)[::-1], own, "m") for k, own in bands.items()}, coordinates, crs
        )
