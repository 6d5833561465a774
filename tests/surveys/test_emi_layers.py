"""Sharp, fixed and blocky layers under independent soundings, with their errors."""

import json

import numpy as np
import pandas as pd
import pytest

from emi_surveys import EXPLORER, MINI, by_layer, layered
from helpers import relative, rms
from reference import lateral
from regtrust.models import Conductivity, _coils
from regtrust.surveys import invert_emi
from regtrust.surveys._emi.design import Design
from regtrust.surveys._emi.files import read_soundings

X = np.arange(80.0)
DEPTH = 1.1 + 0.4 * np.sin(X / 9)
LINE = layered(X, (50, 10), [DEPTH])


@pytest.mark.parametrize("lateral", [False, True])
@pytest.mark.parametrize("layers", [(50, 10), (8, 70)])
def test_exact_readings_give_the_exact_layers(layers, lateral):
    found = invert_emi(layered(X, layers, [DEPTH], noise=0), sharp=2, error=0.05, lateral=lateral)
    assert found.summary["failed"] == 0
    np.testing.assert_allclose(by_layer(found, "bottom")[:, 0], DEPTH, rtol=0.01)
    np.testing.assert_allclose(by_layer(found, "conductivity"), [layers] * 80, rtol=0.01)
    np.testing.assert_array_equal(by_layer(found, "top")[:, 1], by_layer(found, "bottom")[:, 0])


def test_a_fixed_conductivity_is_kept_and_sharpens_the_depth():
    free, fixed = (invert_emi(LINE, sharp=2, fix=own, uncertainty=True) for own in (None, {1: 50}))
    assert (by_layer(fixed, "conductivity")[:, 0] == 50).all()
    assert not by_layer(fixed, "conductivity_std")[:, 0].any()
    errors = [rms(by_layer(own, "bottom")[:, 0] - DEPTH) for own in (free, fixed)]
    assert errors[1] < 0.5 * errors[0]
    for own, error in zip((free, fixed), errors, strict=True):
        deviations = by_layer(own, "bottom_std")[:, 0]
        assert np.mean(np.abs(by_layer(own, "bottom")[:, 0] - DEPTH) < 2 * deviations) > 0.85
        assert rms(deviations) < 2 * error


@pytest.mark.parametrize("lateral", [False, True])
def test_a_grid_of_layers_may_be_fixed_or_blocky(lateral):
    table = layered(X[:20], (60, 8), [1.0], noise=0.01)
    fixed = invert_emi(table, fix=["1=60", "10=8"], lateral=lateral)
    assert (by_layer(fixed, "conductivity")[:, [0, -1]] == [60, 8]).all()
    assert fixed.summary["rms_misfit"] < 1.5
    errors = []
    for norm in ("smooth", "blocky"):
        found = invert_emi(table, norm=norm, lateral=lateral, error=1)
        truth = np.where(by_layer(found, "top") < 0.8, 60, 8)
        errors.append(np.abs(np.log(by_layer(found, "conductivity") / truth)).mean())
    assert errors[1] < (0.6 if lateral else 0.95) * errors[0]


@pytest.mark.parametrize(
    "flags", [(None, 3, {2: 30}, "auto"), (5, None, {1: 9}, "blocky"), (5, None, None, "auto")]
)
def test_the_derivatives_of_each_kind_of_earth(flags):
    soundings = read_soundings(LINE)
    earth = Design.of_flags(*flags[:2], None, *flags[2:]).earth(soundings)
    u = np.random.default_rng(0).normal(0, 0.5, (1, earth.size))
    steps = 1e-5 * np.eye(earth.size)
    expected = (earth.respond(u + steps)[0] - earth.respond(u - steps)[0]).T / 2e-5
    assert relative(earth.respond(u)[1][0], expected) < 1e-6


@pytest.mark.parametrize("lateral", [False, True])
def test_errors_of_smooth_layers_cover_smooth_ground(lateral):
    depths = np.linspace(0.1, 6, 30)

    def ground(z):
        return 30 * np.exp(0.8 * np.cos(z / 1.5 + X[:40, None] / 12))

    table = layered(X[:40], ground(np.append(depths - 0.1, 6)).T, depths)
    found = invert_emi(table, uncertainty=True, lateral=lateral)
    middles = (by_layer(found, "top") + by_layer(found, "bottom"))[0, :7] / 2
    values, deviations = (
        by_layer(found, own)[:, :7] for own in ("conductivity", "conductivity_std")
    )
    assert np.mean(np.abs(values - ground(middles)) < 2 * deviations) > 0.9
    assert np.median(deviations / values) < 0.7 and not by_layer(found, "bottom_std").any()


@pytest.mark.parametrize(("coils", "error"), [(EXPLORER, 3), (MINI, 1)])
def test_the_depth_of_investigation_is_where_the_signal_equals_the_noise(coils, error):
    table = layered(X[:1], (40, 15), [0.5], coils, noise=0)
    flags = {"sharp": 2, "fix": {1: 40, 2: 15}, "error_floor": 0, "uncertainty": True}
    doi = invert_emi(table, error=error, **flags).table.doi[0]
    weights = 100 / (error * table[coils].to_numpy()[0])
    signal = lateral.signal(list(map(_coils.parse, coils)), 0.5, 40, 15, weights, doi)
    assert signal == pytest.approx(1, rel=0.1)
    assert invert_emi(table, error=30 * error, **flags).table.doi[0] < 0.8 * doi


@pytest.mark.parametrize("flags", [[], ["--lateral"]])
def test_sharp_layers_and_errors_reach_each_format(cli, tmp_path, flags):
    xarray = pytest.importorskip("xarray")
    table = LINE.copy()
    table.iloc[3, :6] = np.nan
    table.to_csv(path := tmp_path / "in.csv", index=False)
    pd.DataFrame({"x": X[::9], "depth": DEPTH[::9]}).to_csv(tmp_path / "known.csv", index=False)
    flags = [*flags, "--sharp", 2, "--fix", "1=50", "--uncertainty", "--json"]
    for name in ("out.csv", "out.nc"):
        status, output, errors = cli(
            "emi", path, *flags, "--check", tmp_path / "known.csv", "--out", tmp_path / name
        )
        assert status == 0 and not errors
    summary = json.loads(output)
    assert summary["check"]["rms"] < 0.3 * summary["check"]["guessing_the_mean"]
    assert "sounding 3: it has no usable reading" in summary["message"]
    written, stored = pd.read_csv(tmp_path / "out.csv"), xarray.load_dataset(tmp_path / "out.nc")
    assert list(written)[-4:] == ["misfit", "conductivity_std", "bottom_std", "doi"]
    assert written.loc[6:7, ["conductivity", "doi"]].isna().all(axis=None)
    flat = stored.to_dataframe(["sounding", "layer"]).reset_index()
    np.testing.assert_allclose(flat[list(written)], written, rtol=1e-10)


@pytest.mark.parametrize("lateral", [False, True])
def test_the_wrong_definition_of_a_reading_is_a_warning(lateral):
    coils = [name.replace("h0.2", "h1") for name in EXPLORER]
    table = pd.DataFrame([Conductivity(coils, [], reading="F-1m")([20])] * 12, columns=coils)
    table["x"] = X[:12]
    right = invert_emi(table, reading="F-1m", lateral=lateral)
    assert not right.summary["warnings"]
    np.testing.assert_allclose(right.table.conductivity, 20, rtol=0.02)
    with pytest.warns(UserWarning, match="--reading.*--calibrate"):
        assert len(invert_emi(table, lateral=lateral).summary["warnings"]) == 1


def test_readings_that_are_left_out_are_counted_and_are_no_misfit():
    table = LINE.copy()
    table.iloc[::10, 2] = -300
    with pytest.warns(UserWarning, match=r"far below zero \(8\)"):
        summary = invert_emi(table, error=3).summary
    assert summary["rms_misfit"] < 3 and len(summary["warnings"]) == 1


def test_a_floor_that_hides_resistive_ground_is_a_warning():
    table = layered(X, (np.where(X < 20, 8, 300), np.where(X < 20, 2, 75)), [DEPTH])
    with pytest.warns(UserWarning, match="25% of the soundings.*--error-floor"):
        invert_emi(table, sharp=2)
    assert not invert_emi(table, sharp=2, error_floor=0.1).summary["warnings"]


def test_advice_comes_only_with_many_failures():
    few, many = (invert_emi(LINE, error=own, lateral=True).summary for own in (3, 1))
    assert "Check" not in few["message"] and "--error is not too low" in many["message"]


def test_more_unknowns_than_readings_is_a_warning():
    with pytest.warns(UserWarning, match="3 unknowns.*--fix"):
        invert_emi(LINE[:5], sharp=2, coils="HCP1.48,HCP4.49")


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--sharp 0", "--sharp must be at least 1"),
        ("--sharp 11", "limit of 10"),
        ("--sharp 2 --layers 5", "leave out --layers"),
        ("--sharp 2 --fix 3=20", "from 1 to 2"),
        ("--fix 0=20", "from 1 to 10"),
        ("--fix 1", "LAYER=MS_PER_M"),
        ("--fix 1=wet", "LAYER=MS_PER_M"),
        ("--fix 1=0", "above 0"),
        ("--fix 1=5 --fix 1=6", "two conductivities"),
        ("--sharp 1 --fix 1=5", "nothing to find"),
        ("--lateral --method landweber", "--method auto"),
        ("--sharp 1 --check in.csv", "at least two layers"),
        ("--out a.tif", "only for a map"),
    ],
)
def test_bad_flags_are_named(cli, tmp_path, monkeypatch, flags, words):
    if ".tif" in flags:
        pytest.importorskip("rasterio")
    monkeypatch.chdir(tmp_path)
    LINE[:9].to_csv("in.csv", index=False)
    status, _, errors = cli("emi", "in.csv", *flags.split())
    assert status == 2 and words in errors
