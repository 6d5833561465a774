"""What users really pass, for every method."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import Bounds
from scipy.sparse import csr_array
from scipy.sparse.linalg import LinearOperator

import regtrust
from helpers import METHODS, Blur, relative, rms
from regtrust import stopping

every_method = pytest.mark.parametrize("method", METHODS)


def is_close(blur, result, error):
    return result.success and blur.error(result.x) < error


@every_method
@pytest.mark.parametrize("jac", [True, False])
def test_start_on_or_next_to_a_bound(method, jac):
    blur = Blur()

    def model(x):
        assert x.min() >= 0
        return blur.model(x)

    options = {"model": model, "bounds": Bounds(0, np.inf), "method": method} | (
        {} if jac else {"jac": None}
    )
    on, beside, near = (blur.solve(x0=np.full(40, start), **options) for start in (0, 1e-12, 1e-4))
    assert on.success and relative(on.x, near.x) < 5e-3 and relative(beside.x, near.x) < 5e-3


@every_method
@pytest.mark.parametrize("options", [{}, {"jac": None}, {"sigma": None}, {"delta": 0}])
def test_vanishing_gradient_is_reported(method, options):
    blur = Blur()
    given = {"model": lambda x: blur.A @ x**2, "jac": lambda x: 2 * blur.A * x, "x0": np.zeros(40)}
    result = blur.solve(method=method, **(given | options))
    assert result.status == "stalled" and "gradient vanishes" in result.message


@every_method
def test_active_bounds_converge_as_fast_as_the_free_problem(method):
    blur = Blur()
    blur.truth = np.clip(blur.truth, 1.2, 1.8)
    blur.data = blur.model(blur.truth) + blur.sigma * np.random.default_rng(0).normal(size=60)
    free, held = (
        blur.solve(method=method, x0=np.full(40, 1.3), bounds=bounds)
        for bounds in (None, (1.2, 1.8))
    )
    assert held.success and held.x.min() >= 1.2 and held.x.max() <= 1.8
    assert held.nit <= 1.5 * free.nit + 3 and blur.error(held.x) <= 1.05 * blur.error(free.x)


@every_method
def test_equal_bounds_fix_an_entry(method):
    blur = Blur()
    lower, upper = np.full(40, -np.inf), np.full(40, np.inf)
    lower[18] = upper[18] = blur.truth[18]
    result = blur.solve(method=method, bounds=(lower, upper), jac=None)
    assert result.success and result.x[18] == blur.truth[18] and result.std()[18] == 0


@every_method
def test_projection_on_a_ball(method):
    blur = Blur()
    radius = np.linalg.norm(blur.truth)
    result = blur.solve(method=method, project=lambda x: x * min(1, radius / np.linalg.norm(x)))
    assert is_close(blur, result, 0.1) and np.linalg.norm(result.x) <= radius * (1 + 1e-12)


@pytest.mark.parametrize("data_unit", [1e-12, 1, 1e12])
@pytest.mark.parametrize("x_unit", [1e-12, 1, 1e12])
@pytest.mark.parametrize("start", [0, 1])
@pytest.mark.parametrize("known", [True, False])
def test_auto_has_no_units(data_unit, x_unit, start, known):
    blur = Blur()
    scaled = blur.solve(
        model=lambda x: data_unit * blur.model(x / x_unit),
        jac=(lambda x: data_unit / x_unit * blur.jac(x / x_unit)) if known else None,
        data=data_unit * blur.data,
        x0=start * x_unit * blur.x0,
        sigma=data_unit * blur.sigma if known else None,
    )
    plain = blur.solve(x0=start * blur.x0, sigma=blur.sigma if known else None)
    assert scaled.success and relative(scaled.x / x_unit, plain.x) < (1e-6 if known else 1e-3)


@every_method
@pytest.mark.parametrize("x0", [[3e-9, 4e5], [0, 0], [1e-9, 0]])
@pytest.mark.parametrize("noise", [{"delta": 0}, {"sigma": 1e-5}])
def test_parameters_of_very_different_sizes(method, x0, noise):
    t = np.linspace(0, 1, 30)

    def model(x):
        return 1e9 * x[0] * np.cos(5 * t) + np.exp(-1e-6 * x[1] * t)

    result = regtrust.solve(model, model([1e-9, 1e6]), x0, method=method, **noise)
    assert result.success
    np.testing.assert_allclose(result.x, [1e-9, 1e6], rtol=1e-3)


@every_method
@pytest.mark.parametrize("start", [0, 1])
@pytest.mark.parametrize("finish", [lambda y: y, lambda y: y.astype(float) * np.pi / np.pi])
def test_float32_model(method, start, finish):
    blur = Blur()
    A = blur.A.astype(np.float32)

    def model(x):
        x = x.astype(np.float32)
        return finish(A @ (x + np.float32(0.1) * x**2))

    single, double = (
        blur.solve(model=f, jac=None, method=method, x0=start * blur.x0)
        for f in (model, blur.model)
    )
    assert single.success
    assert relative(single.x, double.x) < 0.01


@every_method
def test_containers_and_careless_models(method):
    blur, buffer, matrix = Blur(), np.empty(60), np.empty((60, 40))

    def model(x):
        buffer[:] = blur.model(x)
        x[:] = np.nan
        return buffer

    def jac(x):
        matrix[:] = blur.jac(x)
        x[:] = np.nan
        return matrix

    strided = np.repeat(blur.data, 2)[::2]
    strided.flags.writeable = False
    expected = blur.solve(method=method).x
    for data, x0 in (
        (strided, blur.x0),
        (blur.data.tolist(), [1] * 40),
        (pd.Series(blur.data), pd.Series(blur.x0)),
    ):
        result = blur.solve(model=model, jac=jac, data=data, x0=x0, method=method)
        assert (result.x == expected).all() and (blur.x0 == 1).all()
    assert relative(blur.solve(model=model, jac=None, method=method).x, expected) < 1e-3


@every_method
def test_shapes_are_kept(method):
    blur = Blur()

    def model(x):
        assert x.shape == (1, 40, 1)
        return blur.model(x.ravel()).reshape(6, 10)

    result = blur.solve(
        model=model,
        jac=None,
        x0=blur.x0.reshape(1, 40, 1),
        data=blur.data.reshape(6, 10),
        method=method,
    )
    assert (
        result.success
        and result.x.shape == result.std().shape == (1, 40, 1)
        and result.predicted.shape == (6, 10)
    )


@every_method
def test_complex_data(method):
    random, blur = np.random.default_rng(0), Blur()
    A = np.exp(-1j * np.outer(np.linspace(0, 25, 30), np.linspace(0, 1, 40))) / 40
    data = A @ blur.truth + 1e-3 * (random.normal(size=30) + 1j * random.normal(size=30))
    for jac in (
        None,
        lambda x: A,
        lambda x: csr_array(A),
        lambda x: LinearOperator(A.shape, A.dot, A.conj().T.dot),
    ):
        result = regtrust.solve(A.dot, data, blur.x0, jac=jac, sigma=1e-3, method=method)
        assert is_close(blur, result, 0.1)
        assert result.residual_norm == pytest.approx(np.linalg.norm(data - result.predicted))


@every_method
@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_a_bad_trial_step_is_rejected(method, bad):
    blur, calls = Blur(), []

    def model(x):
        calls.append(1)
        return blur.model(x) + (bad if len(calls) in (2, 3, 5) else 0)

    result = blur.solve(model=model, method=method)
    assert is_close(blur, result, 0.1) and not result.history["accepted"][:2].any()


@every_method
@pytest.mark.parametrize("unit", [1, 1e6])
def test_a_steep_model_is_still_regularized(method, unit):
    blur = Blur()
    given = {"model": lambda x: unit * blur.model(x), "jac": lambda x: unit * blur.jac(x)}
    sigma = unit * blur.sigma if unit > 1 else np.full(60, blur.sigma)  # Which makes weights.
    result = blur.solve(**given, data=unit * blur.data, sigma=sigma, method=method)
    assert result.success and blur.error(result.x) < 0.05


@every_method
def test_sigma_ten_times_too_small(method):
    blur = Blur(sigma=0.01)
    result = blur.solve(sigma=0.001, method=method)
    assert blur.error(result.x) < 0.15
    if method == "elliptical-tr":  # Its rule is made for data that no x fits to their noise.
        return
    assert result.status == "stalled"
    assert float(result.message.split("sigma = ")[1].split(",")[0]) == pytest.approx(0.01, rel=0.25)


@every_method
@pytest.mark.parametrize(
    "options", [{}, {"sigma": None}, {"delta": 0}, {"stop": stopping.LCurve()}]
)
def test_jacobian_of_the_wrong_sign(method, options):
    blur = Blur()
    result = blur.solve(jac=lambda x: -blur.jac(x), method=method, **options)
    assert not result.success and "check_jacobian" in result.message


@every_method
def test_unknown_noise_weights_and_omitted_data(method):
    blur, shape = Blur(m=120), np.linspace(1, 10, 120)
    data = blur.model(blur.truth) + 1e-3 * shape * np.random.default_rng(0).normal(size=120)
    given = blur.solve(data=data, sigma=1e-3 * shape, method=method)
    np.testing.assert_allclose(given.sigma, 1e-3 * shape)
    data[7], weights = np.nan, np.where(np.arange(120) == 7, 0, 1 / shape)
    estimated = blur.solve(data=data, sigma=None, weights=weights, method=method)
    assert given.success and is_close(blur, estimated, 0.15)
    assert estimated.sigma == pytest.approx(1e-3, rel=0.2)
    assert estimated.residual_norm == pytest.approx(
        np.sqrt(np.nansum((data - estimated.predicted) ** 2))
    )


@every_method
@pytest.mark.parametrize("rule", [stopping.QuasiOptimality(), stopping.LCurve()])
def test_heuristic_rules(method, rule):
    for seed in range(3):
        blur = Blur(sigma=0.01, seed=seed)
        result = blur.solve(sigma=None, stop=rule, method=method)
        assert is_close(blur, result, 0.3)


@pytest.mark.parametrize("method", ["auto", "levenberg-marquardt", "trust-region-cg"])
@pytest.mark.parametrize("rule", [stopping.QuasiOptimality(), stopping.LCurve()])
def test_heuristic_rules_where_the_noise_can_be_fitted(method, rule):
    for seed in range(3):
        blur = Blur(n=30, m=30, sigma=0.01, seed=seed)
        result = regtrust.solve(
            lambda x, A=blur.A: A @ x, blur.data, blur.x0, stop=rule, method=method
        )
        truth = blur.truth + 0.1 * blur.truth**2
        assert result.success and rms(result.x - truth) < 0.5 * rms(blur.x0 - truth)
    exact = regtrust.solve(np.cumsum, np.arange(1.0, 9) ** 2, np.zeros(8), stop=rule, method=method)
    assert "fitted exactly" in exact.message


@pytest.mark.parametrize("rule", [stopping.QuasiOptimality(), stopping.LCurve()])
def test_heuristic_rules_in_a_run_that_stalls_deep_in_the_noise(rule):
    s = np.linspace(0, 1, 200)
    A, truth = np.minimum.outer(s, s) * (1 - np.maximum.outer(s, s)) / 20, 5 + np.sin(6 * np.pi * s)
    data = A @ truth + 0.01 * np.std(A @ truth) * np.random.default_rng(1).normal(size=200)
    given = {"jac": lambda x: A, "stop": rule, "method": "regularizing-tr"}
    assert rms(regtrust.solve(A.dot, data, 0 * s, **given).x - truth) < 0.4 * rms(truth)


@every_method
@pytest.mark.parametrize("size", [0.1, 1, 1e4])
@pytest.mark.parametrize("sigma", [0.005, None])
def test_wild_data_at_most_double_the_error(method, size, sigma):
    blur, random = Blur(m=100, sigma=0.005), np.random.default_rng(1)
    wild = blur.data.copy()
    which = random.choice(100, 5, replace=False)
    wild[which] += size * random.choice([-1, 1], 5)
    clean, robust = (
        blur.solve(method=method, sigma=sigma),
        blur.solve(data=wild, loss="huber", method=method, sigma=sigma),
    )
    omitted = blur.solve(weights=~np.isin(np.arange(100), which), method=method, sigma=sigma)
    assert robust.success and relative(robust.x, omitted.x) < 1e-9
    # The other methods' errors jump with the iterate at which they happen to stop.
    assert blur.error(robust.x) <= 2 * blur.error(clean.x) or method != "auto"


def with_nan(array, index):
    array = np.array(array, dtype=float)
    array[index] = np.nan
    return array


@every_method
@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"data": with_nan(np.ones(60), 3)}, r"data\[3\] is nan"),
        ({"x0": with_nan(np.ones(40), 5)}, r"x0\[5\] is nan"),
        ({"x0": np.ones(40, complex)}, "x0 is complex.*real and imaginary"),
        ({"x0": None}, "x0 is needed"),
        ({"model": lambda x: with_nan(np.ones(60), 2)}, r"model\(x0\)\[2\]"),
        ({"model": lambda x: np.ones(59)}, r"\(59,\).*\(60,\)"),
        ({"jac": lambda x: with_nan(np.ones((60, 40)), (4, 6))}, r"jac\[4, 6\]"),
        ({"jac": lambda x: csr_array(with_nan(np.ones((60, 40)), (4, 6)))}, r"jac\[4, 6\]"),
        ({"jac": lambda x: np.ones((40, 60))}, r"jac.*\(40, 60\).*\(60, 40\)"),
        ({"jac": lambda x: LinearOperator((60, 40), lambda v: np.ones(60))}, "rmatvec"),
        ({"jac": np.ones((60, 40))}, "jac must be a function"),
        ({"bounds": (np.arange(40), 20)}, r"bounds.*\[21\]"),
        ({"bounds": (np.zeros(3), 20)}, r"bounds.*\(3,\).*\(40,\)"),
        ({"sigma": 0}, "sigma"),
        ({"sigma": np.arange(60)}, r"sigma\[0\]"),
        ({"sigma": 1, "delta": 1}, "sigma or delta"),
        ({"delta": -1}, "delta"),
        ({"weights": -1}, "weights"),
        ({"x_scale": 0}, "x_scale"),
        ({"norm": "h9"}, "norm"),
        ({"norm": -np.eye(40)}, "positive definite"),
        ({"loss": "l1"}, "loss"),
        ({"stop": 1.5}, "stop"),
        ({"stop": lambda state: True}, "stop must return"),
        ({"max_iterations": 2.5}, "max_iterations"),
    ],
)
def test_bad_arguments_are_named(method, options, words):
    with pytest.raises((ValueError, TypeError), match=words):
        Blur().solve(method=method, **options)


@every_method
@pytest.mark.parametrize("jac", [None, lambda x: np.broadcast_to(1.0, (x.size, x.size))])
def test_a_dense_jacobian_too_large_for_memory(method, jac):
    with pytest.raises(ValueError, match="LinearOperator"):
        regtrust.solve(
            lambda x: x, np.ones(10**6), np.zeros(10**6), jac=jac, sigma=0.1, method=method
        )


def test_the_models_exception_passes_through():
    class Own(Exception):
        pass

    def fail(v):
        raise Own

    for options in (
        {"model": fail},
        {"jac": lambda x: LinearOperator((60, 40), fail, np.ones((40, 60)).dot, dtype=float)},
    ):
        with pytest.raises(Own):
            Blur().solve(method="trust-region-cg", **options)
