"""A worker that is killed costs only time, and none outlives its parent."""

import contextlib
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import BrokenExecutor
from functools import partial

import numpy as np
import pytest

import regtrust
from regtrust._base.processes import Processes

psutil = pytest.importorskip("psutil")
pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs signals and fork")
T = np.linspace(0, 1, 20)
COMMAND = [sys.executable, "-m", "regtrust", "emi", "in.csv", "--error", "2", "--jobs", "2"]


def decay(x):
    return x[0] * np.exp(-x[1] * T)


def dying_once(marker, parent, x):
    if os.getpid() != parent and not marker.exists():
        marker.touch()
        os.kill(os.getpid(), signal.SIGKILL)
    return decay(x)


def dying_as_it_replies(marker):
    if not marker.exists():
        marker.touch()
        # The reply is far longer than a pipe, so it is half sent when the alarm kills the worker.
        signal.signal(signal.SIGALRM, signal.SIG_DFL)
        signal.setitimer(signal.ITIMER_REAL, 0.05)
    return bytes(100_000_000)


def test_finite_differences_repeat_what_a_killed_worker_lost(tmp_path):
    data = decay([2, 3]) + 0.01 * np.sin(50 * T)
    model = partial(dying_once, tmp_path / "died", os.getpid())
    found = regtrust.solve(model, data, [1, 1], workers=2)
    assert (tmp_path / "died").exists() and (found.x == regtrust.solve(decay, data, [1, 1]).x).all()


def test_a_worker_killed_halfway_through_its_reply(tmp_path):
    with Processes(2) as pool:
        assert len(pool.submit(dying_as_it_replies, tmp_path / "died").result(60)) == 100_000_000


def test_work_that_always_kills_its_worker_costs_no_other():
    before = psutil.Process().children()
    with Processes(2) as pool:
        deadly, wrong, good = pool.submit(os._exit, 7), pool.submit(int, "a"), pool.submit(abs, -1)
        with pytest.raises(BrokenExecutor, match="exit code 7"):
            deadly.result()
        assert isinstance(wrong.exception(), ValueError) and good.result() == 1
        assert list(pool.map(abs, range(-4, 0))) == [4, 3, 2, 1]
    assert psutil.Process().children() == before


def test_workers_that_cannot_start_fail_at_once():
    with pytest.raises(BrokenExecutor):
        Processes(2, partial(os._exit, 1))


def survey(folder, count):
    rows = (f"{k},{20 + k % 97 / 10},{22 + k % 89 / 10}\n" for k in range(count))
    (folder / "in.csv").write_text("x,HCP1f10000h0,HCP2f10000h0\n" + "".join(rows))


def busy_workers(process):
    while process.poll() is None:
        # From Python 3.14 they are the children of a fork server, beside a resource tracker.
        with contextlib.suppress(psutil.Error):
            family = psutil.Process(process.pid).children(recursive=True)
            workers = [own for own in family if not own.children() and own.cpu_times().user > 0.1]
            if len(workers) == 2:
                return workers
        time.sleep(0.01)
    pytest.fail("the survey ended before its workers were seen")


def test_a_survey_is_the_same_after_its_workers_are_killed(tmp_path, cli):
    survey(tmp_path, 3000)
    options = {"cwd": tmp_path, "stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE}
    with subprocess.Popen([*COMMAND, "--out", "killed.csv"], **options) as process:
        first, second = busy_workers(process)
        first.kill()
        second.terminate()
        assert process.communicate(timeout=200)[1] == b"" and process.returncode == 0
    cli("emi", tmp_path / "in.csv", "--error", 2, "--out", tmp_path / "calm.csv")
    assert (tmp_path / "killed.csv").read_text() == (tmp_path / "calm.csv").read_text()


SLOW_MODEL = """
import os, regtrust
parent = os.getpid()
def model(x):
    while os.getpid() != parent: pass
    return x
regtrust.solve(model, [1, 2], [3, 4], workers=2)
"""


@pytest.mark.parametrize("command", [COMMAND, [sys.executable, "-c", SLOW_MODEL]])
def test_no_worker_outlives_its_parent(tmp_path, command):
    survey(tmp_path, 50_000)
    with subprocess.Popen(command, cwd=tmp_path) as process:
        workers = busy_workers(process)
        process.kill()

    def alive():
        return [own for own in workers if own.is_running() and own.status() != "zombie"]

    deadline = time.monotonic() + 30
    while alive() and time.monotonic() < deadline:
        time.sleep(0.05)
    assert not [own.kill() for own in alive()]
