"""Independent soundings, from a file to a table."""

import json
import signal
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from emi_surveys import MINI, layered
from helpers import rms
from regtrust.surveys import invert_emi


def survey(count=40, error=0.02):
    """A conductive top, 0.4 m thick, on resistive ground."""
    return layered(2.0 * np.arange(count), (np.linspace(40, 70, count), 10), [0.4], MINI, error)


@pytest.mark.parametrize("error", [2, None])
def test_layers_and_noise_are_recovered(error):
    found = invert_emi(survey(200), error=error)
    table, summary = found.table, found.summary
    assert list(table) == ["sounding", "x", "y", "top", "bottom", "conductivity", "misfit"]
    assert summary["succeeded"] >= 195 and summary["sigma"] == pytest.approx(2, rel=0.35)
    layers = table.conductivity.to_numpy().reshape(200, 10)
    assert rms(np.log(layers[:, 1] / np.linspace(40, 70, 200))) < 0.25
    assert np.median(layers[:, -2]) == pytest.approx(10, rel=0.4)


def test_bad_readings_never_stop_the_survey(cli, tmp_path):
    table = survey().astype(object)
    table.iloc[3, :6], table.iloc[5, 1], table.iloc[7, 2], table.iloc[9, 4] = np.nan, -40, "OVER", 0
    table.iloc[10:, 0] = -0.5
    table.to_csv(tmp_path / "in.csv", index=False)
    status, output, errors = cli(
        "emi", tmp_path / "in.csv", "--json", "--out", tmp_path / "out.csv", "--error", 3
    )
    assert status == 0 and MINI[0] in errors and "line 9" in errors
    assert json.loads(output)["statuses"]["failed"] == 1
    found = pd.read_csv(tmp_path / "out.csv")
    assert len(found) == 400 and list(found.sounding[~(found.conductivity > 0)].unique()) == [3]


def test_mostly_failed_soundings_exit_1(cli, tmp_path):
    survey(error=0.1).to_csv(tmp_path / "in.csv", index=False)
    status, output, _ = cli(
        "emi", tmp_path / "in.csv", "--error", 0.1, "--json", "--out", tmp_path / "out.csv"
    )
    assert (
        status == 1
        and json.loads(output)["failed"] > 20
        and len(pd.read_csv(tmp_path / "out.csv")) == 400
    )


def test_raw_export_matches_the_named_table(tmp_path):
    pytest.importorskip("pyproj")
    named = survey(12)
    channels = "Cond.1[mS/m] Inph.1[ppt] Cond.2[mS/m] Cond.3[mS/m] Inv.Cond.1[mS/m]"
    lines = [f"Latitude Longitude {channels} Note".replace(" ", "\t")]
    for k, (a, b, c) in enumerate(named[MINI[3:]].to_numpy().tolist()):
        lines.append(
            f"53{30 + k / 100:.6f}N\t00300.000000W\t{a}\t1.7\t{b}\t{c}\t500" + "\tgate" * (k == 4)
        )
    (path := tmp_path / "raw.dat").write_text("\n".join(lines))
    meter = {"instrument": "cmd-mini-explorer", "orientation": "HCP", "reading": "lin"}
    raw = invert_emi(path, **meter, error=2).table
    np.testing.assert_allclose(
        raw.conductivity,
        invert_emi(named, coils="HCP0.32,hcp0.71,HCP1.18", error=2).table.conductivity,
    )
    assert raw.x.to_numpy() == pytest.approx(5e5) and np.diff(raw.y[::10]) == pytest.approx(
        18.54, abs=0.02
    )
    for flags, words in (
        ({}, "--instrument"),
        ({"instrument": "cmd-mini-explorer-6l", "orientation": "VCP"}, "3 channels"),
    ):
        with pytest.raises(ValueError, match=words):
            invert_emi(path, **flags)


def test_names_without_a_frequency_need_the_flag():
    short = survey(5).rename(columns=lambda name: name.split("f")[0].lower())
    with pytest.raises(ValueError, match="--frequency"):
        invert_emi(short)
    pd.testing.assert_frame_equal(
        invert_emi(short, frequency=30000).table, invert_emi(survey(5)).table
    )


def test_workers_and_netcdf_change_nothing(tmp_path):
    xarray = pytest.importorskip("xarray")
    expected = invert_emi(survey(), layers=4, max_depth=2).table
    invert_emi(survey(), layers=4, max_depth=2, jobs=2, out=tmp_path / "out.nc")
    stored = xarray.load_dataset(tmp_path / "out.nc")
    assert (stored.conductivity.values.ravel() == expected.conductivity).all()
    assert stored.top[-1] == 2


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupted_run_keeps_what_it_finished(tmp_path, stop):
    pd.concat([survey(100)] * 500).to_csv(tmp_path / "in.csv", index=False)
    # As if on a terminal, since the progress bar tells when some soundings are finished.
    watched = "import sys, regtrust.cli as c; sys.stderr.isatty = lambda: True; sys.exit(c.main())"
    command = [
        sys.executable,
        "-c",
        watched,
        "emi",
        tmp_path / "in.csv",
        "--error",
        "2",
        "--out",
        tmp_path / "out.csv",
    ]
    with subprocess.Popen(command, stderr=subprocess.PIPE) as process:
        seen = b""
        while seen.count(b"/50000") < 3 and process.poll() is None:
            seen += process.stderr.read1()
        process.send_signal(stop)
        assert b"Traceback" not in process.stderr.read() and process.wait() == 130
    kept, expected = pd.read_csv(tmp_path / "out.csv"), invert_emi(survey(100), error=2).table
    assert 0 < len(kept) < 500_000 and len(kept) % 10 == 0
    np.testing.assert_allclose(kept.conductivity[:10], expected.conductivity[:10])


@pytest.mark.parametrize(
    ("flags", "count"),
    [
        ("boxford.csv --reading halfspace", 43),
        ("hollin-hill.csv", 1260),
        ("cover-crop.csv --frequency 30000 --height 0", 121),
        ("potatoes-hi.dat --instrument cmd-mini-explorer --orientation HCP", 4721),
    ],
)
def test_real_surveys_run_from_file_to_picture(shared, cli, tmp_path, flags, count):
    name, *rest = flags.split()
    if name.endswith(".dat"):  # It has longitudes.
        pytest.importorskip("pyproj")
    status, output, errors = cli(
        "emi", shared / "emi" / name, *rest, "--json", "--plot", tmp_path / "a.png"
    )
    assert (
        status == 0
        and json.loads(output)["soundings"] == count
        and (tmp_path / "a.png").stat().st_size > 10_000
    )
    assert ("Cond.1" in errors) == (count == 4721)
