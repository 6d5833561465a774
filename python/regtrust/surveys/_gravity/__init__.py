"""From a gravity survey to the depth of an interface."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from regtrust._base.arrays import Array, choice, number
from regtrust._base.files import PathLike
from regtrust._io import writing
from regtrust.surveys._geometry import Line
from regtrust.surveys._gravity.calibration import SETTINGS
from regtrust.surveys._gravity.density import parse_density
from regtrust.surveys._gravity.fit import Job
from regtrust.surveys._gravity.ground import Ground, cell_tops, read_ground
from regtrust.surveys._gravity.known import Reader
from regtrust.surveys._gravity.layout import Layout, map_layout, profile_layout
from regtrust.surveys._gravity.outcome import Outcome
from regtrust.surveys._gravity.physics import Physics
from regtrust.surveys._gravity.regional import KINDS, Regional
from regtrust.surveys._gravity.result import GravityInversion
from regtrust.surveys._gravity.stations import Flags, Stations, read_stations

_PROGRESS_CELLS = 20_000  # A smaller model is fitted before a bar is of any use.
_LEAST_EXPLAINED = 0.2  # Of the anomaly's square. With less, the body is not its main feature.
_JUST_OUTSIDE = 0.25  # Of the survey's width. Gravity says next to nothing of a depth further off.


def invert_gravity(
    source: Any,
    density: Any,
    *,
    decay: float | None = None,
    deep: float | None = None,
    reference_depth: float = 0,
    sigma: float | None = None,
    x: str | int | None = None,
    y: str | int | None = None,
    value: str | int | None = None,
    height: float | None = None,
    height_column: str | int | None = None,
    elevation: str | int | None = None,
    coordinates: str | None = None,
    unit: str | None = None,
    nodata: float | Sequence[float] | None = None,
    cell_size: float | None = None,
    edges: str = "finite",
    profile: bool = False,
    map: bool = False,
    known: Any = None,
    known_error: float | None = None,
    fit: str | Sequence[str] | None = None,
    regional: str = "none",
    topography: bool = False,
    dem: Any = None,
    margin: float = 0,
    norm: str = "auto",
    uncertainty: bool = False,
    check: Any = None,
    method: Any = "auto",
    out: PathLike | None = None,
    plot: PathLike | None = None,
    progress: bool = False,
) -> GravityInversion:
    """Inverts a gravity profile or map for the depth of one interface.

    The keywords are the flags of `regtrust gravity`. Lengths are metres.

    Parameters
    ----------
    source : str or os.PathLike or DataFrame or xarray object
        The survey: a table, or a grid such as netCDF, GeoTIFF, Surfer, GXF or Geosoft.
    density : float or callable or sequence or str
        kg/m³ above the interface less that below, so negative for a basin. Or a function of depth;
        or (depth, contrast) pairs, as a list or like `"0:-500,1000:-330"`, linear between and
        constant beyond.
    decay : float, optional
        Per km: the contrast is deep + (density − deep)·exp(−decay·km).
    deep : float, optional
        The contrast at great depth, with `decay`; by default 0.
    reference_depth : float, default 0
        The depth that gives no anomaly.
    sigma : float, optional
        The noise in mGal; by default it is estimated.
    x : str or int, optional
        The column of distance, easting or longitude: a name, or a number from 1. By default columns
        are found by their names.
    y : str or int, optional
        The column of northing or latitude.
    value : str or int, optional
        The column, variable or band of the anomaly.
    height : float, optional
        Of the stations above the model's top; by default 0.
    height_column : str or int, optional
        The column of that height for each station, in place of `height`.
    elevation : str or int, optional
        The column of the ground's elevation. The result then has the interface's too.
    coordinates : str, optional
        The unit of the positions, such as `"m"`, `"km"`, `"ftUS"` or `"degrees"`; by default the
        file's, or metres.
    unit : str, optional
        Of the anomaly, such as `"uGal"` or `"0.1 mGal"`; by default the file's, or mGal.
    nodata : float or sequence of float, optional
        Codes for no data that the file does not declare.
    cell_size : float, optional
        By default it comes from the spacing of the stations.
    edges : {"finite", "extend"}
        `"extend"` makes the outer cells reach far past the survey.
    profile : bool, default False
        Treat the stations as a profile, whatever their layout.
    map : bool, default False
        Treat them as a map.
    known : str or os.PathLike or DataFrame, optional
        A table of positions with known depth or elevation, and perhaps an error.
    known_error : float, optional
        Of those, if their table has none; 0 honours them exactly. By default it is estimated.
    fit : str or sequence of str, optional
        Find `"density"`, `"reference-depth"` or both from the known depths.
    regional : {"none", "constant", "plane"}
        A regional field to solve for.
    topography : bool, default False
        Hang the body from the ground, and stand the stations on it. It needs `elevation` or `dem`.
    dem : str or os.PathLike or DataFrame or xarray object, optional
        A grid or table of the ground's elevation, in place of `elevation`.
    margin : float, default 0
        Cells reach this far past the stations.
    norm : {"auto", "smooth", "blocky"}
        Whether the interface has faults; by default the data choose. `"blocky"` needs the default
        method.
    uncertainty : bool, default False
        Add each depth's standard deviation, as `depth_std`.
    check : str or os.PathLike or DataFrame, optional
        Score the result against these depths, without using them.
    method : str or object, default "auto"
        As for `solve`.
    out : str or os.PathLike, optional
        Write the result here: `.csv`, `.nc` or, for a map, `.tif`.
    plot : str or os.PathLike, optional
        Draw it here: `.png`, `.pdf`, `.svg` or `.jpg`.
    progress : bool, default False
        Show a bar, for a survey of 20,000 cells or more.

    Returns
    -------
    GravityInversion
        The depths. A fit that does not succeed returns too, so check `summary["success"]`.

    Raises
    ------
    TypeError
        If an argument has the wrong type.
    ValueError
        If an input is not understood, or the arguments are out of range or conflict. The message
        names them as flags.
    OSError
        If a file cannot be read or written.
    ImportError
        If a format or a coordinate system needs the `geo` extra.

    Warns
    -----
    UserWarning
        For what deserves a second look. The summary's `warnings` has them too.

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
    >>> print(found.summary["success"], round(found.table["depth"].max(), -2))
    True 500.0
    """
    if profile and map:
        raise ValueError("give --profile or --map, not both")
    if height is not None and height_column is not None:
        raise ValueError("give --height or --height-column, not both")
    if topography and elevation is None and dem is None:
        raise ValueError("--topography needs the ground's elevation, from --elevation or --dem")
    fitted = _fitted(fit)
    if known is None and (fitted or known_error is not None):
        why = (
            "since gravity alone cannot separate these from the depths" if fitted else "to apply to"
        )
        raise ValueError(f"{'--fit' if fitted else '--known-error'} needs --known, {why}")
    choice(regional, "--regional", KINDS)
    choice(edges, "--edges", ("finite", "extend"))
    if choice(norm, "--norm", ("auto", "smooth", "blocky")) == "blocky" and method != "auto":
        raise ValueError("--norm blocky needs --method auto")
    sigma = None if sigma is None else number(sigma, "--sigma", 0)
    height = None if height is None else number(height, "--height", 0, closed=True)
    reference_depth = number(reference_depth, "--reference-depth", 0, closed=True)
    cell_size = None if cell_size is None else number(cell_size, "--cell-size", 0)
    margin = number(margin, "--margin", 0, closed=True)
    known_error = (
        None if known_error is None else number(known_error, "--known-error", 0, closed=True)
    )
    density, inputs = parse_density(density, decay, deep), [source, known, check, dem]
    writing.check_output(out, "--out", writing.TABLES + writing.NETCDF + writing.GEOTIFF, inputs)
    writing.check_output(plot, "--plot", writing.PICTURES, inputs)

    flags = Flags(
        x, y, value, height_column, elevation, coordinates, unit, nodata,
        has_height=height is not None or topography, thin=cell_size is not None,
    )  # fmt: skip
    stations = read_stations(source, flags)
    layout = _lay_out(stations, cell_size, profile, map)
    if out is not None and len(layout.axes) == 1 and writing.suffix(out) in writing.GEOTIFF:
        raise ValueError(
            f"--out {out} is a GeoTIFF, which needs a map, but the survey is a profile"
        )
    heights = (height or 0) if stations.height is None else stations.height
    physics = Physics(density, reference_depth, edges, heights)
    _check_units(stations, layout, physics.slab(layout))
    if regional == "none" and reference_depth == 0:
        _check_sign(stations.anomaly, physics.slabs(layout))

    ground = None
    if dem is not None:
        ground = read_ground(dem, stations.frame, layout, nodata)
    elif stations.elevation is not None:
        ground = Ground(layout.stations, stations.elevation, min(layout.steps))
    layout = layout.reaching(layout.stations, margin)
    reader, holes = Reader(stations.frame, layout, ground, nodata), None
    if known is not None:
        holes = reader.read(known, "--known", _JUST_OUTSIDE * layout.width, known_error)
        layout = layout.reaching(holes.points)
    checked = None if check is None else replace(reader, layout=layout).read(check, "--check", 0)
    if topography and ground:
        physics = replace(physics, ground=cell_tops(ground, layout))

    job = Job(
        layout, stations.anomaly, physics, Regional(regional, layout.stations), holes,
        fitted, sigma, norm, method, progress and math.prod(layout.shape) >= _PROGRESS_CELLS,
    )  # fmt: skip
    inversion = GravityInversion._of(
        Outcome(job, job.run(), stations, ground, checked, uncertainty), inputs
    )
    if out is not None:
        inversion.save(out)
    if plot is not None:
        writing.write_figure(plot, inversion.plot())
    return inversion


def _fitted(fit: str | Sequence[str] | None) -> tuple[str, ...]:
    names = fit.split(",") if isinstance(fit, str) else fit or ()
    asked = {choice(str(own).strip().replace("_", "-"), "--fit", SETTINGS) for own in names}
    return tuple(name for name in SETTINGS if name in asked)


def _lay_out(stations: Stations, cell_size: float | None, profile: bool, as_map: bool) -> Layout:
    x, y = stations.x, stations.y
    if y is None:
        if as_map:
            raise ValueError(
                f"--map needs two coordinates, but {stations.name} has one; name the other with --y"
            )
        return profile_layout(x, None, cell_size)
    if profile or not (as_map or stations.axes or not Line.through(x, y).narrow):
        return profile_layout(x, y, cell_size)
    own = stations.frame.crs is stations.frame.source_crs
    layout = map_layout(x, y, cell_size, list(stations.axes) if stations.axes and own else None)
    if own or not stations.axes:
        return layout
    # Blank nodes have cells too, as in the file's own coordinates, unless they are far off.
    nodes = np.array(stations.frame.project(*np.reshape(np.meshgrid(*stations.axes), (2, -1))))
    return layout.reaching(nodes[:, layout.beyond(nodes) < layout.width])


def _check_units(stations: Stations, layout: Layout, slab: float) -> None:
    """Degrees or kilometres taken for metres would need a basin far deeper than it is wide."""
    relief, width = np.ptp(stations.anomaly) / abs(slab), layout.width
    if relief > 2 * width and not stations.frame.stated:
        raise ValueError(
            f"the anomaly needs {relief:.0f} m of relief, but the positions in {stations.name} "
            f"span only {width:.3g}, "
            "so they may be degrees or km; say which with --coordinates degrees, km or m"
        )


def _check_sign(anomaly: Array, slabs: Array) -> None:
    slab = max(slabs, key=abs)
    explained = np.sum(anomaly[anomaly * slab > 0] ** 2)
    if (slabs * slab >= 0).all() and explained < _LEAST_EXPLAINED * np.sum(anomaly**2):
        given, needed = ("positive", "negative") if slab > 0 else ("negative", "positive")
        raise ValueError(
            f"the anomaly is {needed}, which a {given} --density cannot explain; change its sign, "
            "or use --regional or --reference-depth"
        )
