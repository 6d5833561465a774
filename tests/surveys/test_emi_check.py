"""Scoring the layers against depths that are known."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from regtrust._io.frames import Frame
from regtrust.models._coils import Coil
from regtrust.surveys._emi.check import read_checks, steepest_change
from regtrust.surveys._emi.layers import Layers
from regtrust.surveys._emi.soundings import Soundings

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

X = np.arange(30.0)


def survey(x=X, y=None):
    coils, y = [Coil("HCP", 1.0, 1e4, 0.0)], 0 * x if y is None else y
    return Soundings(x, y, np.ones((x.size, 1)), coils, None, {}, [], frame=Frame())


def sharp(*depths):
    count = depths[0].size
    return Layers(np.ones((count, len(depths) + 1)), np.array(depths).T, np.ones((count, 1)), True)


def score(soundings, layers, **columns):
    return read_checks(pd.DataFrame(columns), soundings).score(layers)


def test_a_line_is_interpolated_and_points_outside_it_are_counted(tmp_path):
    path, soundings = tmp_path / "probes.dat", survey()
    path.write_text("distance (m)\tdepth (cm)\n-3\t50\n2.5\t115\n10.25\t232.5\n12\t-1\n40\t70\n")
    checks = read_checks(path, soundings, nodata=-1)
    assert json.loads(json.dumps(checks.score(sharp(1 + X / 10)))) == {
        "rms": pytest.approx(np.sqrt(0.05)),
        "bias": pytest.approx(-0.1),
        "count": 2,
        "guessing_the_mean": pytest.approx(0.5875),
        "boundary": "interface 1",
    }
    assert "3 of the 5 rows" in soundings.warnings[0]


def test_a_slanting_line_takes_positions_or_distances():
    soundings, layers = survey(5e5 + 0.6 * X, 6e6 + 0.8 * X), sharp(1 + X / 10)
    found = score(soundings, layers, x=[5e5 + 6.8, 5e5 + 20], y=[6e6 + 7.4, 6e6], depth=[2, 2])
    assert (found["count"], found["rms"]) == (1, pytest.approx(0, abs=1e-6))
    assert score(soundings, layers, distance=[10], depth=[2])["rms"] == pytest.approx(0, abs=1e-6)
    assert "western end" in soundings.warnings[-1]


def test_lost_soundings_are_skipped_but_a_gap_is_not_bridged():
    x, layers = np.where(X == 5, np.nan, X), sharp(1 + X / 10)
    layers.interfaces[[5, 8]] = 99
    layers.conductivity[8] = layers.conductivity[15:25] = np.nan
    found = score(survey(x), layers, x=[5, 8, 20], depth=[1.5, 1.8, 3])
    assert (found["count"], found["rms"]) == (2, pytest.approx(0, abs=1e-12))
    layers.conductivity[:] = np.nan
    found = score(survey(x), layers, x=[5], depth=[1])
    assert (found["count"], found["rms"], found["bias"]) == (0, None, None)


def test_a_large_map_is_interpolated_between_its_lines():
    x, y = (own.ravel() for own in np.meshgrid(np.arange(2000) / 4, 10.0 * np.arange(50)))
    x[7] = 1e6
    east, north = np.array([33.3, 250, 480, 700]), np.array([15, 204, 333, 100])
    layers = sharp(1 + x / 500 + y / 200)
    found = score(survey(x, y), layers, x=east, y=north, depth=0.9 + east / 500 + north / 200)
    assert (found["count"], found["bias"]) == (3, pytest.approx(0.1))


@pytest.mark.parametrize(("known", "meant"), [(1.0, 1), (1.6, 1), (1.9, 2)])
def test_a_deeper_interface_must_agree_decisively_better(known, meant):
    found = score(survey(), sharp(1 + 0 * X, 2 + 0 * X), x=[3], depth=[known])
    assert (found["boundary"], found["bias"]) == (
        f"interface {meant}",
        pytest.approx(meant - known),
    )


@pytest.mark.parametrize(
    ("conductivity", "depth"),
    [
        ([50, 50, 50, 5, 5, 5], 1.0),
        ([5, 50, 50, 50, 50, 50], 0.2),
        ([5, 5, 5, 5, 5, 50], 2.5),
        (
            [1, 1, 10, 10, 100, 100],
            0.5,
        ),  # The same ratio over less depth, and a smaller difference.
        ([1, 1, 10**0.8, 100, 100, 100], 0.75),  # Equally steep at both sides of a layer.
        ([7] * 6, np.nan),
        ([np.nan] * 6, np.nan),
    ],
)
def test_the_steepest_change(conductivity, depth):
    interfaces = np.tile([0.2, 0.5, 1.0, 1.7, 2.5], (30, 1))
    layers = Layers(np.tile(conductivity, (30, 1)) * 1.0, interfaces, np.ones((30, 1)))
    assert steepest_change(layers)[0] == pytest.approx(depth, nan_ok=True)
    found = score(survey(), layers, x=[3], depth=[1])
    assert (found["boundary"], found["count"]) == ("steepest change", np.isfinite(depth))


def test_one_layer_and_one_sounding():
    uniform = Layers(np.ones((30, 1)), np.empty((30, 0)), np.ones((30, 1)))
    assert score(survey(), uniform, x=[3], depth=[1])["count"] == 0
    assert score(survey(X[:1]), sharp(np.array([1.5])), x=[0.3, 9], depth=[1, 3])["bias"] == 0.5


def test_elevations_are_taken_from_the_ground():
    soundings = replace(survey(), elevation=100 + X)
    assert score(soundings, sharp(2 + 0 * X), x=[3.5], elevation=[102])["bias"] == 0.5


@pytest.mark.parametrize(
    ("soundings", "columns", "message"),
    [
        (survey(), {"x": [1], "peat": [1]}, "--check needs columns"),
        (survey(), {"x": [100], "depth": [1]}, r"\(x 100 to 100\).*\(x 0 to 29\); --check"),
        (survey(), {"x": [1], "depth": [-1]}, "--check takes depth as positive down"),
        (survey(), {"x": [1], "depth": [np.nan]}, "--check finds no number"),
        (survey(), {"x": [1], "elevation": [1]}, "soundings have none; --check"),
        (survey(X % 5, X // 5), {"x": [1], "depth": [1]}, "--check needs both x and y"),
        (replace(survey(), frame=None), {"x": [1], "depth": [1]}, "--check .* no positions"),
    ],
)
def test_bad_files(soundings, columns, message):
    with pytest.raises(ValueError, match=message):
        read_checks(pd.DataFrame(columns), soundings)


def test_inches_are_read_and_depths_past_any_coil_are_a_warning():
    for heading in ("depth (in)", "Depth [inches]"):
        checks = read_checks(pd.DataFrame({"x": X[:2], heading: 50}), survey(X))
        assert checks.depths == pytest.approx(1.27)
    with pytest.warns(UserWarning, match="about 127 m.*unit"):
        read_checks(pd.DataFrame({"x": X[:2], "depth": 127}), survey(X))


def test_probed_peat(shared):
    checks = read_checks(shared / "emi" / "boxford-peat-depth.dat", survey(4.64 + np.arange(43)))
    found = checks.score(sharp(np.full(43, 0.6)))
    assert found["count"] == 42
    assert found["guessing_the_mean"] == pytest.approx(0.20, abs=0.005)
