"""The outcome of a conductivity inversion, as a table, a summary, a picture or a file."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import fields
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from regtrust import Status
from regtrust._base.arrays import Array
from regtrust._base.files import PathLike
from regtrust._io import writing
from regtrust.surveys._emi import slices
from regtrust.surveys._emi.check import Checks
from regtrust.surveys._emi.figure import draw
from regtrust.surveys._emi.layers import Layers, Part
from regtrust.surveys._emi.soundings import Soundings

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

OUTPUTS = writing.TABLES + writing.NETCDF + writing.GEOTIFF
_CSV_CHUNK = 5000  # Soundings, to bound the memory.
_UNITS = {"conductivity": "mS/m", "conductivity_std": "mS/m", "misfit": "percent"}  # Else metres.
_FEW = 0.01  # Of the soundings: so many fail by chance or beside metal, and need no advice.


class Extras(NamedTuple):
    sharp: bool = False
    uncertainty: bool = False
    checks: Checks | None = None
    section: bool = False
    lowest: float = -math.inf  # Readings from here down were left out.


class EmiInversion:
    """What `invert_emi` returns. It is not meant to be constructed directly.

    Attributes
    ----------
    table : pandas.DataFrame
        A row per sounding and layer, as `--out` writes it. Its `misfit` is the RMS percentage of
        each reading, or of the survey's median reading if that is larger.
    summary : dict
        As `--json` prints it; `sigma` and `rms_misfit` are such percentages.

    Examples
    --------
    >>> import pandas as pd
    >>> import regtrust
    >>> coils = [f"{kind}{s}f10000h0" for kind in ("HCP", "VCP") for s in (1.48, 2.82, 4.49)]
    >>> readings = [regtrust.models.Conductivity(coils, [z])([60, 10]) for z in (0.6, 0.8, 1)]
    >>> survey = pd.DataFrame(readings, columns=coils).assign(x=[0, 5, 10])
    >>> found = regtrust.surveys.invert_emi(survey, sharp=2, fix={1: 60}, error=1)
    >>> found.summary["succeeded"], list(found.table.columns)
    (3, ['sounding', 'x', 'y', 'top', 'bottom', 'conductivity', 'misfit'])
    >>> found.save("layers.csv")
    >>> figure = found.plot()
    """

    def __init__(
        self,
        soundings: Soundings,
        interfaces: Array,
        typical: float,
        settings: dict[str, Any],
        source: Any,
        *,
        _extras: Extras | None = None,
    ) -> None:
        self._soundings, self._typical, self._settings = soundings, typical, settings
        self._inputs = source if isinstance(source, list) else [source]
        self._extras, size = _extras or Extras(), len(soundings.readings)
        self._layers = layers = Layers(
            np.full((size, interfaces.size + 1), np.nan),
            np.tile(interfaces, (size, 1)),
            np.full(soundings.readings.shape, np.nan),
            self._extras.sharp,
        )
        if self._extras.uncertainty:
            layers.conductivity_std = np.full(layers.conductivity.shape, np.nan)
            layers.interface_std = np.full(layers.interfaces.shape, np.nan)
            layers.doi = np.full(size, np.nan)
        self._statuses = np.full(size, None)  # Until a sounding is finished.
        self._iterations = 0
        self._reasons: dict[int, str] = {}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_layers" in state:
            vars(self).update(state)
            return
        # Version 0.1 kept only the count of each status, and which sounding failed first.
        state["_soundings"].warnings = []
        given = [state[name] for name in ("_typical", "_settings", "_source")]
        EmiInversion.__init__(self, state["_soundings"], state["_tops"][1:], *given)
        statuses = sorted(state["_statuses"].elements(), key=lambda own: not own.success)
        if failure := state["_first_failure"]:
            first, why = failure.removeprefix("sounding ").split(": ", 1)
            statuses.insert(int(first), statuses.pop())
            self._reasons[int(first)] = why
        self._statuses[:], self._iterations = statuses, state["_iterations"]
        self._layers.conductivity = state["_conductivity"]
        self._layers.predicted = state["_predicted"]

    def _add(self, part: Part) -> None:
        found = np.isfinite(part.layers.predicted).any(axis=1)
        for field in fields(Layers):
            if isinstance(values := getattr(part.layers, field.name), np.ndarray):
                getattr(self._layers, field.name)[part.rows[found]] = values[found]
        failed = (row for row, own in zip(part.rows, part.statuses, strict=True) if not own.success)
        if (first := next(failed, None)) is not None:
            self._reasons[int(first)] = part.why
        self._iterations += part.iterations
        self._statuses[part.rows] = part.statuses

    @property
    def _finished(self) -> Array:
        return np.flatnonzero(self._statuses.astype(bool))

    def _misfits(self, rows: Array | slice = slice(None)) -> Array:
        readings, predicted = self._soundings.readings[rows], self._layers.predicted[rows]
        errors = 100 * (predicted - readings) / np.fmax(np.abs(readings), self._typical)
        errors[readings <= self._extras.lowest] = np.nan
        counts = np.isfinite(errors).sum(axis=1)
        return np.sqrt(np.nansum(errors**2, axis=1) / np.where(counts, counts, np.nan))

    @property
    def summary(self) -> dict[str, Any]:
        """The outcome, the settings and the warnings, as `--json` prints them."""
        statuses = Counter(self._statuses[self._finished]).most_common()
        size = sum(count for _, count in statuses)
        good = sum(count for status, count in statuses if status.success)
        success, checks = 2 * good >= size, self._extras.checks
        message = f"{good} of {size} soundings were fitted to the noise level.{self._why()}"
        if size - good - dict(statuses).get(Status.FAILED, 0) > max(_FEW * size, 1) or not success:
            given = not self._settings["sigma_estimated"]
            message += (
                f" Check --reading and --height{', and that --error is not too low' * given}."
            )
        misfits = self._misfits()
        misfits = misfits[np.isfinite(misfits)]
        return {
            "success": success,
            "status": next(status.value for status, _ in statuses if status.success == success),
            "message": message,
            "soundings": size,
            "succeeded": good,
            "failed": size - good,
            "statuses": {status.value: count for status, count in statuses},
            **self._soundings.report,
            "layers": self._layers.conductivity.shape[1],
            **self._settings,
            "rms_misfit": float(np.sqrt(np.mean(misfits**2))) if misfits.size else None,
            "nit": self._iterations,
            **({"check": checks.score(self._layers)} if checks else {}),
            **({"crs": self._soundings.crs.to_string()} if self._soundings.crs else {}),
            "warnings": list(self._soundings.warnings),
        }

    def _why(self) -> str:
        first = next((k for k in self._finished if not self._statuses[k].success), None)
        if first is None:
            return ""
        why = self._reasons.get(first) or "no layers were found that give its readings."
        if not (self._soundings.readings[first] > 0).any():
            why = "it has no usable reading."
        return f" The first that was not is sounding {first}: {why}"

    def _columns(self, rows: Array) -> dict[str, Array]:
        """With a value per sounding, or a row of them per layer."""
        layers = self._layers
        interfaces = layers.interfaces[rows]
        columns = {
            "sounding": rows,
            "x": self._soundings.x[rows],
            "y": self._soundings.y[rows],
            "top": np.pad(interfaces, ((0, 0), (1, 0))),
            "bottom": np.pad(interfaces, ((0, 0), (0, 1)), constant_values=np.inf),
            "conductivity": layers.conductivity[rows],
            "misfit": self._misfits(rows),
        }
        if layers.doi is None or layers.conductivity_std is None or layers.interface_std is None:
            return columns
        return columns | {
            "conductivity_std": layers.conductivity_std[rows],
            "bottom_std": np.pad(layers.interface_std[rows], ((0, 0), (0, 1))),
            "doi": layers.doi[rows],
        }

    @property
    def table(self) -> DataFrame:
        """A row per sounding and layer, as `--out` writes it."""
        return self._table(self._finished)

    def _table(self, rows: Array) -> DataFrame:
        import pandas as pd

        count = self._layers.conductivity.shape[1]
        return pd.DataFrame(
            {
                name: values.repeat(count) if values.ndim == 1 else values.ravel()
                for name, values in self._columns(rows).items()
            }
        )

    def plot(self) -> Figure:
        """Draws a section for a transect, or depth slices for a map, with the misfit.

        Returns
        -------
        matplotlib.figure.Figure
            The figure, to save or to show in a notebook.
        """
        return draw(
            self._soundings,
            self._layers,
            self._misfits(),
            self._extras.checks,
            self._extras.section,
        )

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
        writing.check_output(path, "--out", OUTPUTS, self._inputs)
        rows = self._finished
        if writing.suffix(path) in writing.TABLES:
            chunks = (rows[k : k + _CSV_CHUNK] for k in range(0, rows.size, _CSV_CHUNK))
            writing.write_csv(path, map(self._table, chunks))
        elif writing.suffix(path) in writing.GEOTIFF:
            slices.write(path, self._soundings, self._layers, self._misfits())
        else:
            self._save_netcdf(path, rows)

    def _save_netcdf(self, path: PathLike, rows: Array) -> None:
        variables: dict[str, Any] = {
            name: (("sounding", "layer")[: values.ndim], values, _UNITS.get(name, "m"))
            for name, values in self._columns(rows).items()
        }
        variables["sounding"] = ("sounding", rows, "1")
        if not self._layers.sharp:
            variables |= {name: ("layer", variables[name][1][0], "m") for name in ("top", "bottom")}
        names = ("sounding", "x", "y", "top", "bottom")
        coordinates = {name: variables.pop(name) for name in names}
        writing.write_netcdf(path, variables, coordinates, self._soundings.crs)
