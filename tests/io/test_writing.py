"""A write that fails leaves the old file, and says so in one sentence."""

import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import regtrust
from regtrust._io.writing import write_csv
from regtrust.surveys import invert_gravity
from survey_files import TABLE

resource = pytest.importorskip("resource")
pytest.importorskip("rasterio")


@pytest.fixture
def survey(tmp_path):
    TABLE.to_csv(path := tmp_path / "in.csv", index=False)
    return path


def command(*arguments, room=resource.RLIM_INFINITY, **options):
    """With `room` bytes for each file, which to a program is much like a full disk."""
    return subprocess.run(
        [sys.executable, "-m", "regtrust", *map(str, arguments)],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (room, room)),
        **{"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True} | options,
    )


@pytest.mark.parametrize("suffix", [".csv", ".nc", ".tif", ".png", ".jpg", ".pdf"])
def test_a_full_disk_costs_no_file(survey, cli, suffix):
    out = survey.with_name(f"out{suffix}")
    flag = "--out" if suffix in (".csv", ".nc", ".tif") else "--plot"
    assert cli("gravity", survey, "--density", -400, flag, out)[0] == 0
    before = {path: path.read_bytes() for path in survey.parent.iterdir()}
    done = command("gravity", survey, "--density", -300, flag, out, room=len(before[out]) * 9 // 10)
    assert (done.returncode, done.stdout) == (2, "")
    assert (
        done.stderr
        == f"regtrust: error: cannot write {out} (File too large), so the old file is kept\n"
    )
    assert {path: path.read_bytes() for path in survey.parent.iterdir()} == before


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
def test_a_summary_that_cannot_be_written(survey):
    with open("/dev/full", "w") as full:
        done = command("gravity", survey, "--density", -400, stdout=full)
    assert done.returncode == 2 and done.stderr.count("\n") == 1 and "summary" in done.stderr


def test_a_disk_that_fails_only_when_it_is_flushed(tmp_path, monkeypatch):
    def fail(_):
        raise OSError(122, "Disk quota exceeded")

    (path := tmp_path / "result.npz").write_bytes(b"old")
    result = regtrust.solve(lambda x: x * [1, 2, 3], [1, 2, 3.1], [0.5])
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(OSError, match="quota") as caught:
        result.save(path)
    assert caught.value.errno == 122 and [own.read_bytes() for own in tmp_path.iterdir()] == [
        b"old"
    ]


def test_a_replaced_file_keeps_its_permissions_and_any_long_name(survey):
    (out := survey.with_name("a" * 250 + ".csv")).touch(0o600)
    invert_gravity(survey, -400, out=out)
    assert out.stat().st_size and out.stat().st_mode & 0o777 == 0o600


def test_an_input_is_known_by_any_of_its_names(survey, monkeypatch):
    monkeypatch.setenv("HOME", str(survey.parent))
    for source, out in (("~/in.csv", survey), (survey, "~/in.csv")):
        with pytest.raises(ValueError, match="not be overwritten"):
            invert_gravity(source, -400, out=out)


@pytest.mark.parametrize("rows", [0, 1, 60_000])
def test_numbers_are_written_as_pandas_writes_them(tmp_path, rows):
    random = np.random.default_rng(0)
    special = [np.nan, np.inf, -np.inf, 0.0, -0.0, 1e-310, 5.4e6, 0.1]
    frame = pd.DataFrame(
        {
            "count": random.integers(-(2**62), 2**62, rows),
            "a, b": random.normal(size=rows) * 10.0 ** random.integers(-20, 20, rows),
            "nan": random.choice(special, rows),
        }
    )
    write_csv(tmp_path / "out.csv", [frame, frame])
    options = {"index": False, "float_format": "%.12g", "lineterminator": "\n"}
    assert (tmp_path / "out.csv").read_text() == pd.concat([frame, frame]).to_csv(**options)
