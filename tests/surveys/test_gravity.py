"""Gravity profiles and maps, from a file to depths."""

import json

import numpy as np
import pandas as pd
import pytest

from helpers import rms
from regtrust.models import GravityGrid, GravityProfile
from regtrust.surveys import invert_gravity

X = 250.0 * np.arange(60)
BASIN = 900 * np.exp(-(((X - 7000) / 2500) ** 2))
NOISE = 0.05 * np.random.default_rng(0).normal(size=2000)


def profile(depth=BASIN, density=-400, **options):
    return pd.DataFrame(
        {"x": X, "gravity": GravityProfile(X, X, density, **options)(depth) + NOISE[:60]}
    )


def basin_map(n=42, base=0):
    axis = 400.0 * np.arange(n)
    e, north = np.meshgrid(axis, axis)
    depth = base + 1000 * np.exp(-((e - 190 * n) ** 2 + (north - 220 * n) ** 2) / (80 * n) ** 2)
    anomaly = GravityGrid(axis, axis, -400)(depth).ravel() + NOISE[: n * n]
    return pd.DataFrame(
        {"easting": e.ravel(), "northing": north.ravel(), "gravity": anomaly}
    ), depth.ravel()


@pytest.mark.parametrize(
    ("name", "flags", "share"),
    [
        ("godavari", "--density -469.2 --decay 0.4078 --sigma 0.2", 0.06),
        ("san-jacinto", "--density -500 --deep -80 --decay 0.522 --sigma 0.6", 0.08),
    ],
)
def test_published_basins(shared, cli, tmp_path, name, flags, share):
    assert (
        cli(
            "gravity",
            shared / "gravity" / f"{name}.csv",
            *flags.split(),
            "--out",
            tmp_path / "out.csv",
        )[0]
        == 0
    )
    found, published = (
        pd.read_csv(tmp_path / "out.csv"),
        pd.read_csv(shared / "gravity" / f"{name}-published.csv"),
    )
    assert (
        rms(np.interp(published.x, found.x, found.depth) - published.depth)
        < share * published.depth.max()
    )


def test_estimated_noise_does_not_collapse_on_smooth_data(shared):
    found = invert_gravity(shared / "gravity" / "san-jacinto.csv", -500, deep=-80, decay=0.522)
    assert found.summary["success"] and found.summary["sigma"] > 0.1


def test_bern_against_the_drillings(shared):
    found = invert_gravity(
        shared / "gravity" / "bern-stations.txt", -300, value=7, sigma=0.12, elevation=4
    )
    table, holes = found.table, np.loadtxt(shared / "gravity" / "bern-drillings.txt")
    nearest = np.hypot(
        table.easting.to_numpy() - holes[:, 1:2], table.northing.to_numpy() - holes[:, 2:3]
    ).argmin(axis=1)
    assert found.summary["success"] and rms(table.elevation.to_numpy()[nearest] - holes[:, 3]) < 65


@pytest.mark.parametrize(
    "flags",
    [
        "clear-lake.csv --x xWGS84_UTM10N --y yWGS84_UTM10N --value ISO --reference-depth "
        "2500 --sigma 2",
        "trnava.grd --reference-depth 1",
    ],
)
def test_real_maps_run_from_file_to_picture(shared, cli, tmp_path, flags):
    name, *rest = flags.split()
    status, output, _ = cli(
        "gravity",
        shared / "gravity" / name,
        *rest,
        "--density",
        -400,
        "--json",
        "--plot",
        tmp_path / "map.png",
    )
    assert (
        status == 0
        and json.loads(output)["kind"] == "map"
        and (tmp_path / "map.png").stat().st_size > 10_000
    )


def test_command_and_function_agree(cli, tmp_path):
    profile(density=lambda z: np.interp(z, [0, 1000], [-500, -300]), height=30).to_csv(
        tmp_path / "in.csv", index=False
    )
    status, output, errors = cli(
        "gravity",
        tmp_path / "in.csv",
        "--density",
        "0:-500,1000:-300",
        "--height",
        30,
        "--json",
        "--out",
        tmp_path / "out.csv",
    )
    found = invert_gravity(tmp_path / "in.csv", [(0, -500), (1000, -300)], height=30)
    assert (status, errors) == (0, "") and found.summary.items() <= json.loads(output).items()
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "out.csv"), found.table, check_dtype=False)
    assert list(found.table) == ["x", "depth"] and rms(found.table.depth - BASIN) < 15
    assert [axes.get_ylabel() for axes in found.plot().axes] == [
        "Gravity anomaly (mGal)",
        "Depth (m)",
    ]


def test_demo(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    status, output, _ = cli("demo", "--json")
    assert status == 0 and json.loads(output)["rms_depth_error"] < 40
    assert sorted(path.name for path in tmp_path.iterdir()) == [
        "regtrust-demo.csv",
        "regtrust-demo.png",
    ]


def test_a_failed_fit_exits_1_and_is_still_written(cli, tmp_path):
    profile().to_csv(tmp_path / "in.csv", index=False)
    status, output, _ = cli(
        "gravity",
        tmp_path / "in.csv",
        "--density=-4e2",
        "--sigma",
        0.002,
        "--out",
        tmp_path / "out.csv",
    )
    assert status == 1
    assert float(output.split("support sigma = ")[1].split(",")[0]) == pytest.approx(
        NOISE[:60].std(), rel=0.2
    )
    assert rms(pd.read_csv(tmp_path / "out.csv").depth - BASIN) < 15


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("missing.csv --density -400", "no file missing.csv"),
        ("in.csv --density -400 --value bouguer", "no column 'bouguer'"),
        ("in.csv --density 400", "sign"),
        ("in.csv --density -0.4", "kg/m"),
        ("in.csv --density 0:-500,1000", "--density"),
        ("in.csv", "--density"),
        ("two.csv --density -400", "at least three"),
        ("km.csv --density -400", "--coordinates"),
        ("in.csv --density -400 --sigma 0", "sigma"),
        ("in.csv --density -400 --out ./in.csv", "not be overwritten"),
        ("in.csv --density -400 --out out.tif", "needs a map"),
        ("in.csv --density -400 --out out.docx", ".csv"),
        ("in.csv --density -400 --plot nowhere/a.png", "folder"),
        ("in.csv --density -400 --cell-size 1e-6", "--cell-size"),
        ("in.csv --density -400 --map", "--y"),
        ("in.csv --density -400 --known in.csv", "--known"),
    ],
)
def test_bad_input_exits_2_with_one_line(cli, tmp_path, monkeypatch, arguments, words):
    if ".tif" in arguments:
        pytest.importorskip("rasterio")
    monkeypatch.chdir(tmp_path)
    for name, table in (("in", profile()), ("two", profile()[:2]), ("km", profile() / [1000, 1])):
        table.to_csv(f"{name}.csv", index=False)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    status, output, errors = cli("gravity", *arguments.split())
    assert (status, output, errors.count("\n")) == (2, "", 1) and words in errors
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_an_oblique_profile_runs_from_its_western_end():
    table = (
        profile()
        .assign(east=5e5 - 0.6 * X, north=4e6 + 0.8 * X, elevation=300 + X / 100)
        .drop(columns="x")
    )
    found = invert_gravity(table, -400, elevation="elevation").table
    assert list(found) == ["x", "depth", "easting", "northing", "elevation"]
    np.testing.assert_allclose(found.easting, table.east[::-1], atol=1e-3)
    np.testing.assert_allclose(found.elevation + found.depth, table.elevation[::-1], atol=1e-3)
    assert rms(found.depth - BASIN[::-1]) < 15


def test_extended_edges_leave_no_false_rim():
    depth = 300 + X / 20
    table = profile(depth, edges="extend")
    errors = {
        edges: np.abs(
            invert_gravity(table, -400, edges=edges, sigma=0.05).table.depth - depth
        ).max()
        for edges in ("finite", "extend")
    }
    assert errors["extend"] < 30 and errors["finite"] > 300


def test_moho():
    x = 1e4 * np.arange(60)
    depth = 3e4 + 5e3 * np.exp(-(((x - 3e5) / 8e4) ** 2)) - 2e3 * np.exp(-(((x - 1e5) / 5e4) ** 2))
    table = pd.DataFrame(
        {"x": x, "g": GravityProfile(x, x, -400, reference_depth=3e4)(depth) + 5 * NOISE[:60]}
    )
    assert rms(invert_gravity(table, -400, reference_depth=3e4).table.depth - depth) < 150


@pytest.mark.parametrize(("known_error", "misfit"), [(0, 1), (None, 25)])
@pytest.mark.parametrize("sigma", [0.05, None])
def test_known_depths_resolve_a_regional_field_on_a_profile(sigma, known_error, misfit):
    table, holes = profile(BASIN + 150), [8, 27, 50]
    table["gravity"] += 12 - 4e-4 * X
    known = pd.DataFrame({"x": X[holes], "Bedrock elevation (m)": 400 - (BASIN + 150)[holes]})
    found = invert_gravity(
        table.assign(z=400),
        -400,
        regional="plane",
        known=known,
        elevation="z",
        sigma=sigma,
        known_error=known_error,
    )
    assert found.summary["success"] and rms(found.table.depth - BASIN - 150) < 25
    assert (
        found.summary["known"]["rms_misfit"] < misfit and "assumed" not in found.summary["regional"]
    )
    assert found.summary["regional"]["slope_mgal_per_km"] == pytest.approx([-0.4], abs=0.02)


@pytest.mark.parametrize(("known_error", "misfit"), [(0, 2), (None, 30)])
@pytest.mark.parametrize("n", [16, 42])
def test_known_depths_resolve_a_regional_field_on_a_map(n, known_error, misfit):
    table, depth = basin_map(n, base=200)
    table["gravity"] += 7 + 2e-4 * table.easting - 3e-4 * table.northing
    holes = [
        n * round(n * a) + round(n * b)
        for a, b in ((0.2, 0.2), (0.5, 0.5), (0.8, 0.3), (0.3, 0.8), (0.8, 0.8))
    ]
    known = table.iloc[holes, :2].assign(depth=depth[holes])
    found = invert_gravity(table, -400, regional="plane", known=known, known_error=known_error)
    assert found.summary["success"] and rms(found.table.depth - depth) < 30
    assert found.summary["known"]["rms_misfit"] < misfit and found.summary[
        "sigma"
    ] == pytest.approx(0.05, rel=0.15)
    assert [axes.get_ylabel() for axes in found.plot().axes[3:]] == [
        "Anomaly (mGal)",
        "Residual (mGal)",
        "Depth (m)",
    ]


@pytest.mark.parametrize("kind", ["profile", "map"])
def test_a_regional_field_without_known_depths_says_what_it_assumed(kind):
    table, depth = (profile(), BASIN) if kind == "profile" else basin_map()
    found = invert_gravity(table.assign(gravity=table.gravity + 30), -400, regional="constant")
    assert found.summary["success"] and "assumed" in found.summary["message"]
    assert rms(found.table.depth - depth) < 30
