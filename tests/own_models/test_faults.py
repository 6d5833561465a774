"""Models and Jacobians that fail after a good start lose no work."""

import itertools
import pickle
import time
from functools import partial

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

import regtrust
from helpers import METHODS, Blur, python, rms
from regtrust._problem.workers import Workers

every_method = pytest.mark.parametrize("method", METHODS)


class Diverged(Exception):
    pass


def failing(function, calls, instead=None):
    """At these calls, counted from 1, it raises or returns `instead(value)`."""
    counter = itertools.count(1)

    def wrapped(x):
        if next(counter) not in calls:
            return function(x)
        if instead is None:
            raise Diverged("no steady state")
        return instead(function(x))

    return wrapped


@every_method
@pytest.mark.parametrize("form", [np.asarray, sp.csr_array, aslinearoperator])
def test_a_jacobian_that_fails_once(method, form):
    blur = Blur()
    jac = failing(blur.jac, [2], lambda J: np.nan * J)
    result = blur.solve(jac=lambda x: form(jac(x)), method=method)
    assert result.success and blur.error(result.x) < 1.3 * blur.error(blur.solve(method=method).x)


@every_method
def test_a_jacobian_that_fails_for_good(method):
    blur = Blur()
    result = blur.solve(jac=failing(blur.jac, range(3, 999), lambda J: np.inf * J), method=method)
    assert result.status == "stalled" and "Jacobian fails" in result.message
    assert blur.error(result.x) < 1 and result.predicted == pytest.approx(blur.model(result.x))


def test_overflow_in_the_differences():
    t = np.linspace(0, 700, 30)
    result = regtrust.solve(lambda p: np.log(np.exp(p[0] * t) + p[1]), 1.0139 * t, [1.0, 0.0])
    assert np.isfinite(result.x).all() and result.x[0] == pytest.approx(1.0139, abs=1e-4)


@every_method
@pytest.mark.parametrize("given", [True, False])
def test_catch_makes_a_point_infeasible(method, given):
    blur = Blur(n=20, m=30)
    model = failing(blur.model, [2] if given else [9, 26, 27])
    result = blur.solve(model=model, jac=blur.jac if given else None, method=method, catch=Diverged)
    assert result.success and blur.error(result.x) < 0.1


def test_a_failure_names_what_was_caught():
    blur = Blur()
    result = blur.solve(model=failing(blur.model, range(3, 9999)), catch=Diverged)
    assert not result.success and "no steady state" in result.message and "bounds" in result.message


def test_a_start_that_is_caught_says_why():
    with pytest.raises(ValueError, match="fails at x0") as caught:
        Blur().solve(model=failing(Blur().model, [1]), catch=(KeyError, Diverged))
    assert isinstance(caught.value.__cause__, Diverged)
    with pytest.raises(TypeError, match="catch must be"):
        Blur().solve(catch="ValueError")


@every_method
def test_other_exceptions_carry_the_last_iterate(method):
    blur = Blur()
    with pytest.raises(Diverged) as caught:
        blur.solve(model=failing(blur.model, [3]), method=method, catch=KeyError)
    last = caught.value.regtrust_result
    assert "regtrust_result" in caught.value.__notes__[0]
    assert last.status == "failed" and last.nit == 1 and blur.error(last.x) < 1
    resumed, whole = blur.solve(x0=last, method=method), blur.solve(method=method)
    assert resumed.success and blur.error(resumed.x) < 1.3 * blur.error(whole.x)


def test_an_interrupt_carries_it_too():
    def interrupt(_):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as caught:
        Blur().solve(model=failing(Blur().model, [3], interrupt))
    assert caught.value.regtrust_result.status == "stopped"


def interrupted_or_waiting(folder, x):
    if x[0] != 1:
        raise KeyboardInterrupt
    if x[1] != 1:
        for _ in range(3000):
            time.sleep(0.01 * (not (folder / "go").exists()))
        (folder / "ended").touch()
    return x


def test_an_interrupt_does_not_wait_for_other_processes(tmp_path):
    workers, model = Workers(2), partial(interrupted_or_waiting, tmp_path)
    with pytest.raises(KeyboardInterrupt):
        workers(model, [np.array([2, 1]), np.array([1, 2])])
    workers.close()
    ended = (tmp_path / "ended").exists()
    (tmp_path / "go").touch()
    assert not ended


@pytest.mark.parametrize("options", [{}, {"log": True}, {"sigma": None, "bounds": (1, 1.9)}])
def test_resuming_reaches_the_same_answer(options, tmp_path):
    blur = Blur()
    whole, part = blur.solve(**options), blur.solve(max_iterations=2, **options)
    part.save(tmp_path / "part.npz")
    for x0 in (part, regtrust.load(tmp_path / "part.npz"), pickle.loads(pickle.dumps(part)), whole):
        resumed = blur.solve(x0=x0, **options)
        assert resumed.success == whole.success and len(resumed.warnings) == len(whole.warnings)
        assert "attribute" not in resumed.message
        assert rms(resumed.x - whole.x) < 0.3 * rms(whole.x - blur.truth)


@every_method
def test_a_vast_jacobian_is_refused(method):
    blur = Blur()
    given = {"model": lambda x: blur.model(1e153 * x), "jac": lambda x: 1e153 * blur.jac(1e153 * x)}
    with pytest.raises(ValueError, match="rescale x"):
        blur.solve(**given, x0=blur.x0 / 1e153, method=method)


@pytest.mark.parametrize(
    "work",
    [
        "regtrust.subproblem.cholesky_newton(J, J[:, 0], 0.1)",
        "regtrust.subproblem.truncated_cg(operator(J), J[0], 1e3, eta=1e-9)",
    ],
)
def test_exit_while_a_thread_is_in_the_core(work):
    code = f"""
import threading, time, numpy as np, regtrust
from scipy.sparse.linalg import aslinearoperator as operator
J = np.random.default_rng(0).normal(size=(300, 300))
def work():
    while True: {work}
for _ in range(3): threading.Thread(target=work, daemon=True).start()
time.sleep(0.3)
print("done")"""
    assert [python(code) for _ in range(3)] == ["done"] * 3
