"""A command says only what its user can act on, and keeps its logs clean."""

import json
import re
import sys
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from helpers import METHODS
from regtrust.surveys._messages import retold
from survey_files import TABLE, geotiff, grid

ARGUMENTS = re.compile(
    r"\b(x0|x_scale|max_iterations|bounds|jac|delta|weights|reference_depth)\b|\w="
)
JAGGED = pd.DataFrame({"x": 100 * np.arange(12), "g": np.resize([-9.0, -1.0], 12)})
SOUNDINGS = pd.DataFrame(
    {f"HCP{s}f10000h0": 20.0 + 9 * (s % 2) + np.arange(6) for s in range(1, 6)}
)


def assert_followable(cli, command, said):
    flags = set(re.findall(r"--[a-z-]+", cli(command, "--help")[1]))
    assert said and set(re.findall(r"--[a-z-]+", said)) <= flags and not ARGUMENTS.search(said)
    assert command == "gravity" or "sigma" not in said


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("command", "table", "flags"),
    [("gravity", JAGGED, "--density -400 --sigma 1e-7"), ("emi", SOUNDINGS[:1], "--error 0.01")],
    ids=["gravity", "emi"],
)
def test_a_failed_fit_names_flags_and_no_argument(cli, tmp_path, method, command, table, flags):
    table.to_csv(path := tmp_path / "in.csv", index=False)
    status, output, _ = cli(command, path, *flags.split(), "--method", method, "--json")
    assert status == 1 or method == "elliptical-tr"  # That stops on the gradient, not the misfit.
    assert_followable(cli, command, json.loads(output)["message"])


@pytest.mark.parametrize("flags", [[], ["--regional", "plane"], ["--profile"]])
def test_a_success_names_no_argument(cli, tmp_path, flags):
    TABLE[48:].to_csv(path := tmp_path / "in.csv", index=False)
    assert_followable(
        cli, "gravity", cli("gravity", path, "--density", -400, *flags)[1].replace(" = ", " ")
    )


@pytest.mark.parametrize(
    "source",
    [
        SOUNDINGS.assign(x=1, X=2),
        SOUNDINGS.assign(lon=1),
        SOUNDINGS.assign(lon=5e5, lat=4e6),
        SOUNDINGS.assign(**{"x (smoots)": 1}),
        SOUNDINGS.add_suffix(" (ppt)"),
        "grid.nc",
        "grid.tif",
        "huge.grd",
    ],
)
def test_a_refusal_of_soundings_names_only_their_flags(cli, tmp_path, source):
    pytest.importorskip("rasterio")
    grid().to_dataset().assign(gravity=grid()).to_netcdf(tmp_path / "grid.nc")
    geotiff(tmp_path / "grid.tif")
    (tmp_path / "huge.grd").write_text("DSAA\n90000 90000\n0 1\n0 1\n0 1\n")
    if not isinstance(source, str):
        source.to_csv(tmp_path / "in.csv", index=False)
    status, _, errors = cli("emi", tmp_path / (source if isinstance(source, str) else "in.csv"))
    assert status == 2
    assert_followable(cli, "emi", errors)


@pytest.mark.parametrize(
    "header", ["x,X,depth", "x (smoots),y,depth", "lon,n,depth", "x,depth,Depth"]
)
def test_a_refusal_of_known_depths_names_no_flag_of_the_survey(cli, tmp_path, header):
    TABLE.to_csv(tmp_path / "in.csv", index=False)
    (known := tmp_path / "known.csv").write_text(f"{header}\n1,2,3\n4,5,6\n")
    status, _, errors = cli("gravity", tmp_path / "in.csv", "--density", -400, "--known", known)
    assert status == 2 and "known.csv" in errors and "--" not in errors.replace("--known", "")


@pytest.mark.parametrize("flag", ["--reference-depth", "--sigma", "--height"])
def test_a_bad_value_is_named_by_its_flag(cli, flag):
    assert f"error: {flag} " in cli("gravity", "in.csv", "--density", -400, flag, -1)[2]


@pytest.mark.parametrize("terminal", [True, False])
def test_progress_is_shown_only_on_a_terminal(cli, tmp_path, monkeypatch, terminal):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    pd.concat([SOUNDINGS] * 90).to_csv(path := tmp_path / "in.csv", index=False)
    for arguments in (("emi", path, "--error", 30, "--layers", 2), ("reproduce", "wang-yuan-cg")):
        assert bool(cli(*arguments)[2]) == terminal


@pytest.mark.parametrize(
    ("message", "has_sigma", "kept"),
    [
        ("No stop in 5 iterations; raise max_iterations.", True, "No stop in 5 iterations."),
        ("It stalled. Check the model, the bounds and x0.", True, "It stalled."),
        ("It stalled; try method='auto'. Test it with regtrust.solve.", True, "It stalled."),
        ("They support sigma = 0.25.", True, "They support sigma = 0.25."),
        ("It stalled. The data support sigma = 0.25.", False, "It stalled."),
    ],
)
def test_only_clauses_that_name_an_argument_are_dropped(message, has_sigma, kept):
    failed = SimpleNamespace(message=message, success=False)
    assert retold(failed, "Check --flag.", has_sigma) == f"{kept} Check --flag."
