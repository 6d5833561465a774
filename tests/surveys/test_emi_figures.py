"""Sections, maps and GeoTIFFs of a conductivity survey."""

import io
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from regtrust._io import frames
from regtrust._io.frames import Frame
from regtrust.models._coils import Coil
from regtrust.surveys._emi import slices, track
from regtrust.surveys._emi.check import read_checks
from regtrust.surveys._emi.figure import draw
from regtrust.surveys._emi.layers import Layers
from regtrust.surveys._emi.plan import Plan
from regtrust.surveys._emi.soundings import Soundings

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "error::RuntimeWarning")

X = np.arange(40.0)
COILS = [Coil("HCP", 1.0, 1e4, 0.0), Coil("VCP", 1.0, 1e4, 0.0)]


def case(x=X, y=None, sharp=True, doi=None):
    """50 mS/m over 10, with a boundary at 1 + x/100 m if it is sharp."""
    y, one = 0 * x if y is None else y, np.ones((x.size, 1))
    soundings = Soundings(x, y, one * [20, 30], COILS, None, {}, [], frame=Frame())
    depth = one + sharp * np.nan_to_num(x[:, None]) / 100
    layers = Layers(one * [50, 10], depth, one * [21, 29], sharp)
    if doi:
        layers = replace(
            layers, conductivity_std=one * [5, 2], interface_std=0.1 * one, doi=doi * one[:, 0]
        )
    return soundings, layers, 3 * one[:, 0]


def lines():
    """Eleven wavering lines 10 m apart, with a corner that was not surveyed."""
    x, y = (own.ravel() for own in np.meshgrid(np.arange(101.0), 10.0 * np.arange(11)))
    kept = (x < 50) | (y < 50)
    return x[kept], y[kept] + 0.3 * np.sin(x[kept])


def panel(figure, name):
    return next(own for own in figure.axes if name in (own.get_title(), own.get_ylabel()))


def pixel(axes, x, y):
    """The value shown there, and its opacity."""
    (image,) = axes.images
    left, right, bottom, top = image.get_extent()
    values, up = image.get_array().filled(np.nan), (y - bottom) / (top - bottom)
    row = int(len(values) * (up if image.origin == "lower" else 1 - up))
    column = int(values.shape[1] * (x - left) / (right - left))
    return values[row, column], 1 if image.get_alpha() is None else image.get_alpha()[row, column]


def test_a_section_follows_the_ground_and_leaves_gaps_blank():
    x = np.r_[X, 60 + X]
    soundings, layers, misfit = case(x, doi=1.8)
    soundings.elevation = np.where(x == 5, np.nan, 100 + x / 50)
    checks = read_checks(pd.DataFrame({"x": [10], "depth": [0.7]}), soundings)
    figure = draw(soundings, layers, misfit, checks)
    section = panel(figure, "Elevation (m)")
    assert pixel(section, 20, 100.4 - 1.1) == (pytest.approx(50), 1)
    assert pixel(section, 20, 100.4 - 1.3) == (pytest.approx(10), 1)
    assert pixel(section, 20, 100.4 - 1.9)[1] < 0.5
    assert np.isnan([pixel(section, 20, 100.5)[0], pixel(section, 50, 100)[0]]).all()
    assert np.interp(20, *section.lines[1].get_data()) == pytest.approx(99.2)
    band, marks = section.collections
    assert band.get_paths()[0].contains_points([(20, 99.39), (20, 99.41)]).tolist() == [True, False]
    assert marks.get_offsets()[0].tolist() == pytest.approx([10, 99.5])
    errors = [own for own in figure.axes if own.images][1]
    assert [pixel(errors, 20, own)[0] for own in (99.3, 99.1)] == pytest.approx([10, 20])
    assert "depth of investigation" in figure.get_supxlabel()
    observed, predicted = panel(figure, "Reading (mS/m)").lines[:2]
    assert (observed.get_ydata()[0], predicted.get_ydata()[0]) == (20, 21)
    assert np.isnan(predicted.get_ydata()[40])


def test_a_smooth_section_shows_the_boundary_that_is_checked():
    soundings, layers, misfit = case(sharp=False)
    checks = read_checks(pd.DataFrame({"x": [10], "depth": [0.7]}), soundings)
    (line,) = panel(draw(soundings, layers, misfit, checks), "Depth (m)").lines
    assert np.interp(10, *line.get_data()) == pytest.approx(0.7 + checks.score(layers)["bias"])


@pytest.mark.parametrize("slope", [0, 5])
def test_level_or_steep_ground_is_drawn_by_depth(slope):
    soundings, layers, misfit = case()
    figure = draw(replace(soundings, elevation=30 + slope * X), layers, misfit)
    assert panel(figure, "Depth (m)").yaxis_inverted()
    assert ("relief" in figure.get_supxlabel()) == bool(slope)


@pytest.mark.parametrize("count", [100, 20_000])
def test_a_stop_adds_no_distance(count):
    stop = np.random.default_rng(0).normal([[40], [0]], 0.7, (2, count))
    distance = track.distances(np.hstack([[X, 0 * X], stop, [40 + 0 * X, 1 + X]]))
    assert distance[-1] == pytest.approx(80, abs=6)
    assert not track.distances(stop).any()


def test_a_walk_there_and_back_is_unrolled():
    x = np.r_[X, X[-2::-1]]
    assert track.distances(np.array([x, 0 * x])) == pytest.approx(np.arange(79))
    bent = case(np.r_[X, 39 + 0 * X], np.r_[0 * X, 1 + X])
    assert panel(draw(*bent, section=True), "Depth (m)").get_xlim() == pytest.approx((-0.5, 79.5))
    misfit = panel(draw(*bent), "Misfit")
    assert pixel(misfit, 20, 0)[0] == pytest.approx(3)
    assert np.isnan(pixel(misfit, 35.5, 3.5)[0])


def test_passes_side_by_side_are_a_map_but_a_jittery_line_is_not():
    assert Plan.of(case(np.tile(X, 4), np.repeat(X[:4], 40))[0]).is_map
    assert not Plan.of(case(X, np.random.default_rng(0).normal(size=40))[0]).is_map


def test_a_map_is_filled_between_lines_and_ignores_a_stray():
    x, y = lines()
    x[3], y[4] = 1e6, np.nan
    soundings, layers, misfit = case(x, y, doi=1.5)
    checks = read_checks(pd.DataFrame({"x": [20], "y": [25], "depth": [3]}), soundings)
    figure = draw(soundings, layers, misfit, checks)
    names = "Layer 1", "Layer 2", "Interface 1"
    titles = [name + end for name in names for end in ("", ": uncertainty")]
    assert [own.get_title() for own in figure.axes] == [*titles, "Depth of investigation", "Misfit"]
    assert pixel(panel(figure, "Layer 2: uncertainty"), 30, 35)[0] == pytest.approx(20)
    depth = panel(figure, "Interface 1")
    assert pixel(depth, 30, 35) == (pytest.approx(1.3, abs=0.01), 1)
    assert pixel(depth, 80, 15)[1] < 0.5
    assert np.isnan(pixel(depth, 80, 70)[0])
    assert depth.get_xlim()[1] < 110
    assert depth.collections[0].norm is depth.images[0].norm
    assert depth.images[0].norm.vmax >= 3
    assert "2 of the soundings" in figure.get_supxlabel()


def test_each_slice_has_its_own_scale():
    figure = draw(*case(*lines(), sharp=False))
    for title, value in (("0 to 1 m", 50), ("Below 1 m", 10)):
        assert panel(figure, title).images[0].get_clim() == pytest.approx((value, value), rel=0.05)


@pytest.mark.parametrize("fault", ["one layer", "no result"])
@pytest.mark.parametrize(
    "place", [(X, None), (X % 5, X // 5), (X[:3], X[:3] % 2), (X[:1], None), (X * np.nan, None)]
)
def test_degenerate_surveys_are_drawn(place, fault):
    soundings, layers, misfit = case(*place, doi=1)
    if fault == "one layer":
        layers = Layers(layers.conductivity[:, :1], layers.interfaces[:, :0], layers.predicted)
    else:
        for own in (*vars(layers).values(), misfit):
            if isinstance(own, np.ndarray):
                own[:] = np.nan
    draw(soundings, layers, misfit).savefig(io.BytesIO(), format="png", dpi=30)


def test_soundings_without_positions_are_counted():
    soundings, layers, misfit = case()
    figure = draw(replace(soundings, frame=None), layers, misfit, section=True)
    assert panel(figure, "Depth (m)").get_xlabel() == "Sounding"


@pytest.mark.parametrize(("code", "metres"), [(32630, 1), (2227, 1200 / 3937)])
def test_a_geotiff_has_each_band_in_its_place(code, metres, tmp_path):
    rasterio = pytest.importorskip("rasterio")
    soundings, layers, misfit = case(*lines(), doi=1.5)
    soundings.crs = frames.coordinate_system(code)
    slices.write(tmp_path / "map.tif", soundings, layers, misfit)
    with rasterio.open(tmp_path / "map.tif") as raster:
        inside, outside = raster.sample(np.array([(30, 85), (80, 70)]) / metres)
        assert list(zip(raster.descriptions, raster.units, inside, strict=True)) == [
            ("conductivity layer 1", "mS/m", pytest.approx(50)),
            ("conductivity layer 2", "mS/m", pytest.approx(10)),
            ("depth interface 1", "m", pytest.approx(1.3, abs=0.01)),
            ("conductivity_std layer 1", "mS/m", pytest.approx(5)),
            ("conductivity_std layer 2", "mS/m", pytest.approx(2)),
            ("depth_std interface 1", "m", pytest.approx(0.1)),
            ("doi", "m", pytest.approx(1.5)),
            ("misfit", "percent", pytest.approx(3)),
        ]
        assert np.isnan([*outside, raster.nodata]).all()
        assert raster.crs.to_epsg() == code


def test_soundings_on_a_grid_keep_their_nodes_and_values(tmp_path):
    rasterio = pytest.importorskip("rasterio")
    soundings, layers, misfit = case(X % 8, 2 * (X // 8), sharp=False)
    layers.conductivity[:, 0] = np.where(X == 19, np.nan, 1 + X)
    slices.write(tmp_path / "map.tif", soundings, layers, misfit)
    with rasterio.open(tmp_path / "map.tif") as raster:
        assert raster.descriptions == ("conductivity 0 to 1 m", "conductivity below 1 m", "misfit")
        assert raster.read(1)[::-1].ravel() == pytest.approx(layers.conductivity[:, 0], nan_ok=True)


def test_only_a_map_can_be_a_geotiff():
    for soundings, cause in (
        (case(X, X)[0], "along a line"),
        (case(X[:1])[0], "in one place"),
        (replace(case()[0], frame=None), "no positions"),
    ):
        with pytest.raises(ValueError, match=f"--out .*{cause}"):
            slices.require_map(soundings)
    soundings = case(np.r_[X % 8, 500], np.r_[X // 8, 0])[0]
    slices.require_map(soundings)
    assert "left out of the GeoTIFF" in soundings.warnings[0]
