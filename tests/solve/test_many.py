import itertools
import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest

import regtrust
from regtrust.models import Conductivity

MODEL = Conductivity(
    [f"{mode}{s}f10000h1" for mode in ("HCP", "VCP") for s in (1.48, 2.82, 4.49)], [0.5, 1, 2]
)


def datasets(count=30):
    return [MODEL(x) for x in np.random.default_rng(0).uniform(5, 80, (count, 4))]


def spawned():
    return ProcessPoolExecutor(2, multiprocessing.get_context("spawn"))


def assert_same_as_solve(results, sets):
    for result, data in zip(results, sets, strict=True):
        expected = regtrust.solve(MODEL, data, sigma=0.2)
        np.testing.assert_equal(
            (result.x, result.status, result.history),
            (expected.x, expected.status, expected.history),
        )


@pytest.mark.parametrize("pool", [lambda: None, lambda: ThreadPoolExecutor(3), spawned])
def test_results_are_in_order_and_one_failure_costs_no_other(pool):
    sets, executor = datasets(), pool()
    mixed = [
        *sets[:9],
        np.full(6, np.nan),
        {"data": sets[9], "delta": 5.0},
        {"data": sets[9], "jac": lambda x: 1 / 0},
        *sets[9:],
    ]
    results = regtrust.solve_many(MODEL, mixed, executor=executor, sigma=0.2)
    assert_same_as_solve(results[:9] + results[12:], sets)
    assert results[9].status == results[11].status == "failed" and "data[0]" in results[9].message
    assert results[9].x.shape == (4,) and results[10].sigma == pytest.approx(5 / 6**0.5)
    np.testing.assert_equal(results[0].std(), regtrust.solve(MODEL, sets[0], sigma=0.2).std())
    if executor:
        executor.shutdown()


@pytest.mark.parametrize("executor", [None, ThreadPoolExecutor(2)])
def test_datasets_are_read_lazily(executor):
    counter, data = itertools.count(), datasets(1)[0]
    results = regtrust.solve_iter(MODEL, (data for _ in counter), executor=executor, sigma=0.2)
    assert len(list(itertools.islice(results, 3))) == 3 and next(counter) < 100


def test_a_misspelt_option_fails_at_once():
    with pytest.raises(TypeError, match="sigmas"):
        regtrust.solve_iter(MODEL, [], sigmas=1)


def test_dask_cluster_survives_a_dying_worker(tmp_path, cli):
    distributed = pytest.importorskip("distributed")
    sets, marker = datasets(120), tmp_path / "died"

    def die_once(state):
        if not marker.exists():
            marker.touch()
            os._exit(1)

    mixed = [*sets[:60], {"data": sets[60], "callback": die_once}, *sets[61:]]
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with distributed.LocalCluster(
        **options, scheduler_kwargs={"dashboard_address": "127.0.0.1:0"}
    ) as cluster:
        with distributed.Client(cluster) as client:
            assert_same_as_solve(
                regtrust.solve_many(MODEL, mixed, executor=client, sigma=0.2), sets
            )
        assert marker.exists()

        survey = tmp_path / "survey.csv"
        np.savetxt(
            survey, sets, delimiter=",", header=",".join(map(str, MODEL._coils)), comments=""
        )
        assert cli("emi", survey, "--out", tmp_path / "here.csv")[0] == 0
        assert (
            cli(
                "emi",
                survey,
                "--out",
                tmp_path / "there.csv",
                "--scheduler",
                cluster.scheduler_address,
            )[0]
            == 0
        )
    assert (tmp_path / "here.csv").read_text() == (tmp_path / "there.csv").read_text()
