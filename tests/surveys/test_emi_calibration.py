"""A gain and an offset per coil, from profiles known by tomography."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from regtrust._io import frames
from regtrust._io.frames import Frame
from regtrust.models._coils import Coil
from regtrust.models._meter import Meter
from regtrust.surveys._emi.calibration import calibrate_coils
from regtrust.surveys._emi.calibration.gain import fit_gain
from regtrust.surveys._emi.soundings import Soundings

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

COILS = [Coil("VCP", 1.0, 1e4, 0.2), Coil("HCP", 1.0, 1e4, 0.2), Coil("HCP", 2.0, 1e4, 0.2)]
GAINS, OFFSETS = np.array([1.3, 0.8, 1.1]), np.array([-4.0, 3.0, 6.0])
BOTTOMS = np.cumsum(0.1 * 1.2 ** np.arange(15))
MIDDLES = BOTTOMS - np.diff(BOTTOMS, prepend=0) / 2
X = np.arange(40.0)


def ground(x, depth, variation=0.5):
    return (20 + 40 * np.exp(-depth)) * (1 + variation * np.sin(x / 5))


def survey(x=X, variation=0.5, reading="lin"):
    """Miscalibrated soundings, and what they should read."""
    true = Meter(COILS, reading, 0.1).respond(
        ground(x[:, None], MIDDLES, variation), np.diff(BOTTOMS, prepend=0)[:-1]
    )[0]
    shown = (true - OFFSETS) / GAINS
    return Soundings(x, 0 * x, shown, COILS, None, {}, ["earlier"], reading, frame=Frame()), true


def cells(x=X, depths=MIDDLES, variation=0.5):
    x, depth = (own.ravel() for own in np.meshgrid(x, depths))
    return pd.DataFrame({"x": x, "depth": depth, "conductivity": ground(x, depth, variation)})


def rows(x=X):
    return pd.DataFrame(ground(x[:, None], MIDDLES), columns=[f"d{own:.6f}" for own in MIDDLES])


def column(report, key):
    return [own[key] for own in report]


def said(soundings, text):
    return [own for own in soundings.warnings if text in own]


@pytest.mark.parametrize("reading", ["lin", "halfspace", "F-1m"])
@pytest.mark.parametrize("table", [cells(), rows(), rows(X[::3]).assign(x=X[::3])])
def test_both_forms_give_the_gains_and_offsets(table, reading):
    soundings, true = survey(reading=reading)
    before = soundings.readings.copy()
    calibrated, report = calibrate_coils(soundings, table)
    assert calibrated.readings == pytest.approx(true, rel=1e-3)
    assert column(report, "gain") == pytest.approx(GAINS, rel=1e-3)
    assert column(report, "offset") == pytest.approx(OFFSETS, abs=0.02)
    assert list(json.loads(json.dumps(report))[0]) == [
        "coil",
        "gain",
        "offset",
        "r2",
        "rms",
        "count",
    ]
    assert calibrated.warnings == soundings.warnings == ["earlier"]
    assert np.array_equal(soundings.readings, before)


@pytest.mark.parametrize(
    ("heading", "convert"),
    [
        ("resistivity (ohm m)", lambda own: 1e3 / own),
        ("Rho [Ω·m]", lambda own: 1e3 / own),
        ("res_ohm_cm", lambda own: 1e5 / own),
        ("Resistivity", lambda own: 1e3 / own),
        ("EC (S/m)", lambda own: own / 1e3),
    ],
)
def test_units_and_negative_depths(heading, convert, tmp_path):
    table = cells()
    table[heading], table["depth (cm)"] = (
        convert(table.pop("conductivity")),
        -100 * table.pop("depth"),
    )
    table["Resistivity(log10)"] = 1.0
    table.to_csv(tmp_path / "ert.csv", index=False)
    _, report = calibrate_coils(survey()[0], tmp_path / "ert.csv")
    assert column(report, "gain") == pytest.approx(GAINS, rel=1e-3)


def test_depths_in_headings_have_units_and_yield_to_a_column_of_depths():
    names = [f"d{own:.4f}m" if own > 1 else f"d{100 * own:.2f}cm" for own in MIDDLES]
    for table in (rows().set_axis(names, axis=1), cells().assign(D1=3.0)):
        assert column(calibrate_coils(survey()[0], table)[1], "gain") == pytest.approx(
            GAINS, rel=1e-3
        )


def test_depths_in_centimetres_that_do_not_say_so_are_suspected():
    calibrated, _ = calibrate_coils(survey()[0], cells().eval("depth = 100 * depth"))
    assert said(calibrated, "start 5 m down")


def test_scattered_and_staggered_cells():
    rng = np.random.default_rng(0)
    x, depth = rng.uniform(-10, 50, 4000), 7 * rng.uniform(size=4000) ** 2
    scattered = pd.DataFrame({"x": x, "depth": depth, "conductivity": ground(x, depth)})
    staggered = pd.concat([cells(X, MIDDLES[::2]), cells(X + 0.5, MIDDLES[1::2])])
    soundings, true = survey()
    for table in (scattered, staggered):
        assert calibrate_coils(soundings, table)[0].readings == pytest.approx(true, rel=0.04)


def test_profiles_of_different_lengths():
    table = cells(X[::8]).query("x < 10 or depth < 5")
    soundings, true = survey()
    assert calibrate_coils(soundings, table)[0].readings == pytest.approx(true, rel=5e-3)


def test_degrees_beside_a_projected_survey():
    pytest.importorskip("pyproj")
    crs = frames.coordinate_system("EPSG:32630")
    soundings = replace(survey()[0], x=5e5 + X, y=np.full(40, 5.9e6), frame=Frame(1.0, crs, crs))
    table = cells()
    table["lon"], table["lat"] = Frame(None, frames.longitudes_of(crs), crs).unproject(
        5e5 + table.pop("x").to_numpy(), np.full(len(table), 5.9e6)
    )
    assert column(calibrate_coils(soundings, table)[1], "gain") == pytest.approx(GAINS, rel=1e-3)


def test_far_profiles_are_counted_and_a_sounding_is_used_once():
    calibrated, report = calibrate_coils(survey()[0], cells(np.arange(0, 60, 0.5)))
    assert column(report, "count") == [40] * 3
    assert said(calibrated, "37 of the 120 profiles")


@pytest.mark.parametrize("noises", [(0.5, 0), (0, 0.5), (0.35, 0.35)])
def test_noise_on_either_side_does_not_bias_the_gain(noises):
    rng, signal, gains = np.random.default_rng(1), np.sqrt(2) * np.sin(np.arange(60) / 5), []
    for _ in range(60):
        readings, modelled = (10 + signal + own * rng.normal(size=60) for own in noises)
        beside = (np.roll(readings, 1) + np.roll(readings, -1)) / 2
        gains.append(fit_gain(readings, 1.5 * modelled, beside).gain)
    # Either regression is 20% off in one of these, and their geometric mean 11%.
    assert np.mean(gains) == pytest.approx(1.5, rel=0.04)


def test_a_narrow_anomaly_is_not_taken_for_wild_points():
    rng, signal = np.random.default_rng(2), np.r_[np.zeros(34), 10, 25, 40, 40, 25, 10]
    readings, modelled = 20 + signal + rng.normal(size=40), 1.5 * (20 + signal)
    fit = fit_gain(readings, modelled, np.full(40, np.nan))
    assert (fit.gain, fit.wild) == (pytest.approx(1.5, rel=0.05), 0)


def test_wild_and_missing_readings():
    soundings, _ = survey()
    soundings.readings[[3, 17, 30], 0] = 900, -200, 75
    soundings.readings[:10, 1] = soundings.readings[:, 2] = np.nan
    calibrated, report = calibrate_coils(soundings, cells())
    assert column(report, "gain") == pytest.approx([*GAINS[:2], 1], rel=1e-3)
    assert column(report, "count") == [37, 30, 0]
    assert said(calibrated, "VCP1f10000h0.2 (3 of 40): wild")
    assert said(calibrated, "HCP2f10000h0.2: no reading")
    json.dumps(report, allow_nan=False)


@pytest.mark.parametrize(
    ("variation", "table", "reason"),
    [
        (0.005, cells(variation=0.005), "too much alike"),
        (0.5, cells(X[:1]), "needs 5 profiles"),
        (0.5, cells(X[::15]), "needs 5 profiles"),
        (0.5, cells(variation=-0.5), "should rise"),
        (0.0, cells(), "too loosely"),
    ],
)
def test_only_an_offset_where_no_gain_is_supported(variation, table, reason):
    soundings, true = survey(variation=variation)
    soundings.readings += np.random.default_rng(3).normal(0, 0.3, true.shape)
    calibrated, report = calibrate_coils(soundings, table)
    assert column(report, "gain") == [1, 1, 1]
    assert "VCP1f10000h0.2, HCP1f10000h0.2, HCP2" in said(calibrated, reason)[0]
    if variation == 0.005:
        assert calibrated.readings.mean(axis=0) == pytest.approx(true.mean(axis=0), rel=1e-3)


def test_warns_of_a_poor_coil_an_odd_gain_and_a_shallow_section():
    soundings, _ = survey()
    soundings.readings[:, 0] += np.random.default_rng(4).normal(0, 9, 40)
    soundings.readings[:, 1] /= 5
    calibrated, _ = calibrate_coils(soundings, cells(depths=MIDDLES[:9]))
    for remark, coil in (("is poor", "VCP1"), ("far from 1", "HCP1"), ("from below", "HCP2")):
        (warning,) = said(calibrated, remark)
        assert coil in warning
        assert warning.count("f10000") == 1


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (cells(X + 500), r"no profile .*x 500 to 539.*x 0 to 39.*--calibrate"),
        (rows(X[1:]), "39 profiles and no positions, but there are 40"),
        (cells().drop(columns="depth"), "--calibrate needs columns"),
        (cells().eval("conductivity = conductivity / 1000"), "unit in the heading"),
        (cells().eval("depth = depth - 1"), "of one sign"),
        (rows().join(rows().add_suffix(" (std)")), "several columns for one depth"),
        (rows().add_suffix(" (log10 ohm m)"), "logarithms"),
        (cells().rename(columns={"conductivity": "apparent resistivity"}), "inverted section"),
        (cells().assign(conductivity=-1), "--nodata -1"),
        (cells().assign(conductivity=np.nan), "finds no conductivity"),
        (cells().rename(columns={"conductivity": "rho (mV)"}), "not a unit of resistivity"),
    ],
)
def test_bad_files(table, message):
    with pytest.raises(ValueError, match=message):
        calibrate_coils(survey()[0], table)


def test_positions_that_cannot_be_compared():
    soundings, _ = survey()
    with pytest.raises(ValueError, match="soundings have no positions"):
        calibrate_coils(replace(soundings, frame=None), cells())
    with pytest.raises(ValueError, match="survey is a map"):
        calibrate_coils(replace(soundings, x=X % 5, y=X // 5), cells())
