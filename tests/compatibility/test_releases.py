"""Programs and files of each release, which has a folder here, keep working."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import regtrust
from compatibility.record import fields, surface

RELEASES = [path.parent for path in Path(__file__).parent.glob("*/surface.json")]
every_release = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)


def test_there_is_a_release():
    assert "e303187" in [path.name for path in RELEASES]


@every_release
def test_names_arguments_and_flags_remain(release):
    then, now = json.loads((release / "surface.json").read_text()), surface()
    assert set(then["names"]) <= set(now["names"])
    for name, old in then["names"].items():
        new = now["names"][name]
        positional = [own[:2] for own in old if "POSITIONAL" in own[1]]
        assert [own[:2] for own in new[: len(positional)]] == positional, name
        assert {own[0] for own in old} <= {own[0] for own in new}, name
        assert {own[0] for own in new if own[2]} <= {own[0] for own in old if own[2]}, name
    for command, flags in then["flags"].items():
        assert set(flags) <= set(now["flags"][command])


@every_release
def test_saved_and_pickled_results_open_whole(release):
    expected = json.loads((release / "result.json").read_text())
    pickled = pickle.loads((release / "result.pickle").read_bytes())
    for result in (regtrust.load(release / "result.npz"), pickled):
        assert type(result) is regtrust.Result and result.status is regtrust.Status.NOISE_LEVEL
        found = fields(result)
        np.testing.assert_equal({name: found[name] for name in expected}, expected)
        assert "success" in str(result) and result.plot().axes


@every_release
def test_pickled_models_and_settings_still_solve(release):
    arguments, methods = pickle.loads((release / "arguments.pickle").read_bytes())
    for method in methods:
        assert method == type(method)()
        assert regtrust.solve(**arguments, method=method).success


@every_release
def test_pickled_inversions_open_whole(release, tmp_path):
    inversions = pickle.loads((release / "inversions.pickle").read_bytes())
    recorded = json.loads((release / "inversions.json").read_text())
    for found, expected in zip(inversions, recorded, strict=True):
        summary, message = found.summary, expected["summary"].pop("message")
        assert {name: summary[name] for name in expected["summary"]} == expected["summary"]
        assert summary["message"].startswith(message)
        for table in (found.table, pickle.loads(pickle.dumps(found)).table):
            pd.testing.assert_frame_equal(table, pd.DataFrame(expected["table"]))
        found.save(tmp_path / "out.csv")
        assert list(pd.read_csv(tmp_path / "out.csv")) == list(expected["table"])
        assert found.plot().axes
