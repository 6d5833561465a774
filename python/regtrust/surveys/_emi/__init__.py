"""From a conductivity survey to a layered model under each sounding."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import numpy as np

from regtrust._base.arrays import count, number
from regtrust._base.files import PathLike
from regtrust._io import writing
from regtrust.surveys._emi import slices, workers
from regtrust.surveys._emi.calibration import calibrate_coils
from regtrust.surveys._emi.check import read_checks
from regtrust.surveys._emi.design import Design
from regtrust.surveys._emi.errors import USUAL, Errors
from regtrust.surveys._emi.files import read_soundings
from regtrust.surveys._emi.independent import Independent
from regtrust.surveys._emi.job import Job
from regtrust.surveys._emi.layers import Part
from regtrust.surveys._emi.result import OUTPUTS, EmiInversion, Extras
from regtrust.surveys._emi.warnings import warn_of_errors, warn_of_job, warn_of_misfit

if TYPE_CHECKING:
    from regtrust.surveys._emi.lateral import Lateral

_CHECKPOINT_SECONDS = 3.0  # The work that a kill may lose, while saving is quick.
_WORK_PER_SAVE = 30  # Times as long as the last save took, so that saving costs about 3%.
_PROGRESS_SOUNDINGS = 500  # Fewer are finished before a bar is of any use.


def invert_emi(
    source: Any,
    *,
    instrument: str | None = None,
    orientation: str | Sequence[str] | None = None,
    frequency: float | None = None,
    height: float | None = None,
    reading: str | None = None,
    layers: int | None = None,
    max_depth: float | None = None,
    sharp: int | None = None,
    fix: Mapping[int, float] | Sequence[str] | None = None,
    lateral: bool = False,
    norm: str = "auto",
    calibrate: Any = None,
    check: Any = None,
    uncertainty: bool = False,
    error: float | None = None,
    error_floor: float | None = None,
    coils: Any = None,
    channel: Mapping[Any, str] | Sequence[str] | None = None,
    x: str | int | None = None,
    y: str | int | None = None,
    coordinates: str | None = None,
    nodata: float | Sequence[float] | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    method: Any = "auto",
    out: PathLike | None = None,
    plot: PathLike | None = None,
    section: bool = False,
    progress: bool = False,
) -> EmiInversion:
    """Inverts a conductivity survey for a layered earth under each sounding.

    The keywords are the flags of `regtrust emi`. Lengths are metres, and conductivities mS/m.

    Parameters
    ----------
    source : str or os.PathLike or DataFrame or list
        A table with columns like `HCP1.48f10000h1`, or a meter's export. A list of them is joined.
    instrument : str, optional
        `"cmd-explorer"`, `"cmd-mini-explorer"`, `"cmd-mini-explorer-6l"`, `"dualem"` or `"gem-2"`.
    orientation : str or sequence of str, optional
        `"HCP"` or `"VCP"`, of the coils in a raw export; one per file.
    frequency : float, optional
        In hertz; by default from the columns' names or the instrument.
    height : float, optional
        Of the coils; by default from the columns' names, else 0.
    reading : str, optional
        How the meter defines apparent conductivity, as for `Conductivity`. By default `"lin"`, or
        for a raw CMD export whichever of `"F-0m"` and `"F-1m"` is nearer its height.
    layers : int, optional
        The number of layers with fixed boundaries; by default 10.
    max_depth : float, optional
        The top of the last of them; by default the widest coil spacing.
    sharp : int, optional
        Instead find this many layers, up to 10, with free boundaries.
    fix : dict or sequence of str, optional
        Known conductivities, as `{1: 60}` or `["1=60"]`, with layers counted from 1.
    lateral : bool, default False
        Let neighbouring soundings constrain each other.
    norm : {"auto", "smooth", "blocky"}
        `"auto"` is smooth with depth, and keeps lateral boundaries; `"smooth"` has no jumps either
        way, and `"blocky"` has both.
    calibrate : str or os.PathLike or DataFrame, optional
        Fit a gain and an offset per coil to these profiles from resistivity tomography.
    check : str or os.PathLike or DataFrame, optional
        Score the result against these depths, without using them.
    uncertainty : bool, default False
        Add `conductivity_std`, `bottom_std` and `doi`, the depth of investigation.
    error : float, optional
        The noise, in percent of each reading; by default it is estimated across the survey.
    error_floor : float, optional
        The least noise, in mS/m; by default `error` of the median reading.
    coils : str or sequence of str, optional
        Keep only these channels; in one string, separated by commas.
    channel : dict or sequence of str, optional
        Which coil a column holds, as `{"EC1": "HCP1f9000h0.2"}` or `["EC1=HCP1f9000h0.2"]`.
    x : str or int, optional
        The column of distance, easting or longitude: a name, or a number from 1. By default columns
        are found by their names.
    y : str or int, optional
        The column of northing or latitude.
    coordinates : str, optional
        The unit of the positions, such as `"m"`, `"km"`, `"ftUS"` or `"degrees"`; by default the
        file's, or metres.
    nodata : float or sequence of float, optional
        Codes for no data that the file does not declare.
    jobs : int, default 1
        The number of worker processes.
    scheduler : str, optional
        The address of a Dask cluster to run on, in place of `jobs`.
    method : str or object, default "auto"
        As for `solve`. `lateral`, `sharp`, `fix` and `norm="blocky"` need the default.
    out : str or os.PathLike, optional
        Write the result here: `.csv`, `.nc` or, for a map, `.tif`. If the run is interrupted, it
        holds the soundings that were finished.
    plot : str or os.PathLike, optional
        Draw it here: `.png`, `.pdf`, `.svg` or `.jpg`.
    section : bool, default False
        Draw a bent line as a section, not as a map.
    progress : bool, default False
        Show a bar, for a survey of 500 soundings or more.

    Returns
    -------
    EmiInversion
        The layers. A sounding that cannot be fitted stops nothing, and is counted in the summary.

    Raises
    ------
    TypeError
        If an argument has the wrong type.
    ValueError
        If an input is not understood, or the arguments are out of range or conflict. The message
        names them as flags.
    OSError
        If a file cannot be read or written, or the scheduler does not answer.
    ImportError
        If a format or a coordinate system needs the `geo` extra, or `scheduler` the `dask` extra.

    Warns
    -----
    UserWarning
        For what deserves a second look. The summary's `warnings` has them too.

    Examples
    --------
    The thickness of a top layer whose conductivity is known:

    >>> import pandas as pd
    >>> import regtrust
    >>> coils = [f"{kind}{s}f10000h0" for kind in ("HCP", "VCP") for s in (1.48, 2.82, 4.49)]
    >>> readings = [regtrust.models.Conductivity(coils, [z])([60, 10]) for z in (0.6, 0.8, 1)]
    >>> survey = pd.DataFrame(readings, columns=coils).assign(x=[0, 5, 10])
    >>> found = regtrust.surveys.invert_emi(survey, sharp=2, fix={1: 60}, error=1)
    >>> found.table.query("top == 0")["bottom"].round(1).tolist()
    [0.6, 0.8, 1.0]
    """
    design = Design.of_flags(layers, sharp, max_depth, fix, norm)
    if count(jobs, "--jobs") > 1 and scheduler:
        raise ValueError("give --jobs or --scheduler, not both")
    if method != "auto" and (lateral or not design.is_plain):
        raise ValueError("--lateral, --sharp, --fix and --norm blocky work only with --method auto")
    if check is not None and design.layers == 1:
        raise ValueError("--check scores a boundary, so it needs at least two layers")
    share = None if error is None else number(error, "--error", 0) / 100
    floor = None if error_floor is None else number(error_floor, "--error-floor", 0, closed=True)
    inputs = [*(source if isinstance(source, list | tuple) else [source]), calibrate, check]
    writing.check_output(out, "--out", OUTPUTS, inputs)
    writing.check_output(plot, "--plot", writing.PICTURES, inputs)

    soundings = read_soundings(
        source,
        instrument,
        orientation,
        frequency,
        height,
        coils,
        reading=reading,
        channel=channel,
        x=x,
        y=y,
        coordinates=coordinates,
        nodata=nodata,
    )
    settings: dict[str, Any] = {"reading": soundings.reading}
    if calibrate is not None:
        soundings, settings["calibration"] = calibrate_coils(soundings, calibrate, nodata)
    checks = None if check is None else read_checks(check, soundings, nodata)
    if out is not None and writing.suffix(out) in writing.GEOTIFF:
        slices.require_map(soundings)
    readings = soundings.readings
    typical = float(np.median(readings[readings > 0]))
    errors = Errors(share or USUAL, floor, typical, estimated=share is None)
    progress = progress and len(readings) >= _PROGRESS_SOUNDINGS

    with workers.executor(jobs, scheduler) as executor:
        earth = design.earth(soundings)
        job = Job(soundings, design, earth, errors, uncertainty, method, executor, progress)
        warn_of_job(job, lateral)
        solver = _solver(job, lateral)
        warn_of_errors(soundings, solver.errors)
        settings |= solver.report | {
            "sigma": 100 * solver.errors.share,
            "error_floor": solver.errors.least,
            "sigma_estimated": errors.estimated,
        }
        inversion = EmiInversion(
            soundings,
            np.full(earth.count - 1, np.nan) if design.sharp else design.interfaces(soundings),
            typical,
            settings,
            inputs,
            _extras=Extras(design.sharp, uncertainty, checks, section, solver.errors.lowest),
        )
        with _saving(inversion, out) as store:
            solver.run(store)
    warn_of_misfit(soundings, inversion.summary)
    if plot is not None:
        writing.write_figure(plot, inversion.plot())
    return inversion


def _solver(job: Job, lateral: bool) -> Independent | Lateral:
    if not lateral:
        return Independent(job)
    from regtrust.surveys._emi.lateral import Lateral  # It brings in SciPy, which is slow to load.

    return Lateral(job)


@contextmanager
def _saving(inversion: EmiInversion, out: PathLike | None) -> Iterator[Callable[[Part], None]]:
    """Stores parts as they come, and saves now and then, so that even a kill loses little."""
    due, unsaved = time.monotonic() + _CHECKPOINT_SECONDS, False

    def store(part: Part) -> None:
        nonlocal due, unsaved
        inversion._add(part)
        unsaved = out is not None and (unsaved or bool(np.isfinite(part.layers.predicted).any()))
        if out is not None and unsaved and (now := time.monotonic()) > due:
            inversion.save(out)
            unsaved = False
            pause = _WORK_PER_SAVE * (time.monotonic() - now)
            due = time.monotonic() + max(_CHECKPOINT_SECONDS, pause)

    try:
        yield store
        unsaved = True
    finally:
        if out is not None and unsaved:
            inversion.save(out)
