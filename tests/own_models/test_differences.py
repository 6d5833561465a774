"""Fits with no Jacobian, whatever the model's units, precision and cost."""

from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import curve_fit

import regtrust
from bench.fits import minpack
from helpers import METHODS, Blur, relative

U = np.linspace(-5, 5, 80)


def peak(t, height, centre, width):
    return height * np.exp(-(((t - centre) / width) ** 2) / 2)


@pytest.mark.parametrize("offset", [0, 1e3, -1e6, 1e9])
@pytest.mark.parametrize("unit", [1e-6, 1, 1e4])
@pytest.mark.parametrize("jac", [None, "2-point", "3-point"])
def test_a_parameter_far_from_zero(offset, unit, jac):
    data = peak(U, 2, 0.4, 1) + 0.02 * np.random.default_rng(0).normal(size=80)
    best, covariance = curve_fit(peak, U, data, [1.5, 0, 1.3])
    shift, units, t = np.array([0, offset, 0]), np.array([1, unit, unit]), unit * (U + offset)
    result = regtrust.solve(lambda p: peak(t, *p), data, units * [1.5, offset, 1.3], jac=jac)
    errors = np.sqrt(covariance.diagonal())
    assert result.success and (abs(result.x / units - shift - best) < 0.02 * errors).all()
    assert result.std() / units == pytest.approx(errors, rel=0.01)


@pytest.mark.parametrize(
    ("offset", "baseline", "log", "dtype"),
    [
        *[(5e3, 100, False, "f8"), (5e3, 3e3, False, "f8"), (1.7e9, 1e3, False, "f8")],
        *[(1e7, 0.2, True, "f8"), (1e9, 0.2, True, "f8"), (0, 1e4, False, "f4")],
    ],
)
def test_a_peak_on_a_baseline(offset, baseline, log, dtype):
    data = peak(U, 1, 0.3, 1) + 0.02 * np.random.default_rng(0).normal(size=80)
    best, covariance = curve_fit(lambda t, *p: peak(t, *p[:3]) + p[3], U, data, [1, 0, 1, 0])
    errors, shift = np.sqrt(covariance.diagonal()), np.array([0, offset, 0, baseline])

    def model(p):
        return (peak(U + offset, *p[:3]) + p[3]).astype(dtype)

    result = regtrust.solve(model, data + baseline, [0.8, offset, 1.3, baseline], log=log)
    assert result.success and (abs(result.x - shift - best) < 0.3 * errors).all()
    assert result.std() == pytest.approx(errors, rel=0.05)


@pytest.mark.parametrize("options", [{}, {"delta": 0}])
@pytest.mark.parametrize(
    ("degree", "origin", "span"), [(1, 1.7e9, 50), (3, 2005, 15), (4, 2005, 15)]
)
def test_polynomials_in_a_raw_time(degree, origin, span, options):
    u, t = U / 5, origin + span * U / 5
    data = np.polyval(np.ones(degree + 1), u) + 0.02 * np.random.default_rng(0).normal(size=80)
    best, covariance = np.polyfit(u, data, degree, cov=True)
    result = regtrust.solve(lambda p: np.polyval(p, t), data, np.zeros(degree + 1), **options)
    assert result.success and result.predicted == pytest.approx(np.polyval(best, u), abs=1e-3)
    assert result.std()[0] * span**degree == pytest.approx(covariance[0, 0] ** 0.5, rel=0.05)


def test_error_bars_of_parameters_in_their_own_units():
    random, units = np.random.default_rng(0), 10.0 ** np.tile([-3, 3], 5)
    A = random.normal(size=(30, 9)) @ random.normal(size=(9, 10))
    data = A @ random.normal(size=10) + 0.1 * random.normal(size=30)
    result = regtrust.solve(lambda x: A @ (x / units), data, 0 * units, jac=lambda x: A / units)
    assert result.kind != "none" and 0.05 < np.median(result.std() / units) < 2


def decay(p):
    return p[0] * np.exp(-p[1] * (U + 5) / 2.5) + p[2]


@pytest.mark.parametrize(
    "coarse",
    [
        lambda p, random: decay(p) * (1 + 5e-3 * random.normal(size=80)),
        lambda p, random: decay(p).round(2),
        lambda p, random: decay(p.round(3)),
        lambda p, random: decay(p).astype("f2"),
    ],
)
def test_a_coarse_model_and_a_start_of_zero(coarse):
    for random in map(np.random.default_rng, range(6)):
        data = decay([2.5, 1.3, 0.5]) + 0.02 * random.normal(size=80)
        best = regtrust.solve(decay, data, [1, 1, 0])
        result = regtrust.solve(partial(coarse, random=random), data, [1, 1, 0])
        assert result.success and (abs(result.x - best.x) < 1.5 * best.std()).all()
        assert result.std() == pytest.approx(best.std(), rel=0.3)


@pytest.mark.parametrize("method", METHODS)
def test_exact_data_need_no_delta(method):
    result = regtrust.solve(decay, decay([2.5, 1.3, 0.5]), [1, 1, 0], method=method)
    assert result.status == "converged" and result.x == pytest.approx([2.5, 1.3, 0.5])


@pytest.mark.parametrize("method", METHODS)
def test_a_field_far_from_zero(method):
    blur = Blur(n=20, m=30)
    far = blur.solve(model=lambda x: blur.model(x - 1e8), x0=blur.x0 + 1e8, jac=None, method=method)
    near = blur.solve(method=method)
    assert far.success and blur.error(far.x - 1e8) < 1.3 * blur.error(near.x) + 0.01


def populations(p, **options):
    def rates(_, z):
        return [z[0] * (p[0] - p[1] * z[1]), z[1] * (p[3] * z[0] - p[2])]

    return solve_ivp(rates, (0, 12), [8, 4], t_eval=np.linspace(0, 12, 35), **options).y


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("as_residual", [False, True])
@pytest.mark.parametrize("integrator", ["RK45", "LSODA"])
def test_an_ode_at_its_default_tolerance(seed, as_residual, integrator):
    truth, x0 = np.array([1.2, 0.45, 0.5, 0.12]), [1.15, 0.42, 0.52, 0.13]
    data = populations(truth, rtol=1e-9) + 0.15 * np.random.default_rng(seed).normal(size=(2, 35))
    off = as_residual * data
    result = regtrust.solve(lambda p: populations(p, method=integrator) - off, data - off, x0)
    assert result.success and result.nfev < 400 and result.x == pytest.approx(truth, rel=0.1)


@pytest.mark.parametrize("method", METHODS)
def test_a_model_that_scatters(method):
    blur, random = Blur(n=20, m=30, sigma=0.01), np.random.default_rng(0)
    result = blur.solve(
        model=lambda x: blur.model(x) + 1e-5 * random.normal(size=30), jac=None, method=method
    )
    assert result.success and "noise of its own" in result.message
    assert blur.error(result.x) < 1.5 * blur.error(blur.solve(method=method).x)


@pytest.mark.parametrize("method", METHODS)
def test_a_model_in_32_bits(method):
    blur = Blur(n=20, m=30)
    result = blur.solve(model=lambda x: blur.model(x).astype("f4"), jac=None, method=method)
    exact = blur.solve(method=method)
    assert result.success and "32 bits" in result.message and "bits" not in exact.message
    assert blur.error(result.x) < 1.2 * blur.error(exact.x)


@pytest.mark.parametrize("options", [{}, {"delta": 0}, {"sigma": 0.01}])
@pytest.mark.parametrize("given", [False, True])
def test_parameters_that_the_data_do_not_separate(options, given):
    t = np.linspace(0, 4, 40)

    def model(p):
        return p[0] * p[2] * np.exp(-p[1] * t)

    def jac(p):
        return model(p)[:, None] * np.c_[0 * t + 1 / p[0], -t, 0 * t + 1 / p[2]]

    data = model([2, 1.3, 1.5]) + 0.01 * np.random.default_rng(0).normal(size=40)
    result = regtrust.solve(model, data, [1, 1, 1], jac=jac if given else None, **options)
    assert result.success and "well posed" not in result.message
    assert result.x == pytest.approx([3**0.5, 1.3, 3**0.5], rel=0.05)
    assert "do not separate x[0], x[2]," in result.warnings[0]


T = np.linspace(0, 5, 60)


def two_rates(p):
    return p[0] * np.exp(-(p[1] + p[2]) * T)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("first", [0.3, 0.01])
@pytest.mark.parametrize(
    ("model", "jac"),
    [
        (two_rates, None),
        (two_rates, lambda p: two_rates(p)[:, None] * np.c_[T**0 / p[0], -T, -T]),
        (lambda p: two_rates(p).round(5), None),
        (lambda p: two_rates(p).round(6), None),
        (lambda p: solve_ivp(lambda _, y: -(p[1] + p[2]) * y, (0, 5), p[:1], t_eval=T).y[0], None),
    ],
)
def test_two_rates_that_act_as_one_share_the_change(model, jac, first, seed):
    data = two_rates([2, 0.3, 1]) + 0.02 * np.random.default_rng(seed).normal(size=60)
    result = regtrust.solve(model, data, [1, first, 1 - first], jac=jac)
    assert result.success and "do not separate x[1], x[2]," in result.warnings[-1]
    assert result.x[1:] == pytest.approx([first + 0.15, 1.15 - first], abs=0.03)


@pytest.mark.parametrize("gap", [0.1, 0.01])
def test_two_rates_that_barely_differ_are_told_apart(gap):
    def model(p):
        return p[0] * np.exp(-p[1] * T) + p[2] * np.exp(-p[3] * T)

    truth = [1, 1, 1.5, 1 + gap]
    result = regtrust.solve(model, model(truth), [1.2, 0.8, 1.2, 1.3], delta=0)
    assert result.success and not result.warnings and result.x == pytest.approx(truth, rel=1e-4)


def test_the_shape_of_a_vanished_amplitude_is_not_determined():
    result = regtrust.solve(lambda p: p[0] * np.exp(-p[1] * T) + p[2], 0 * T, [1, 1, 1])
    assert result.success and "do not determine x[1]," in result.warnings[0]


@pytest.mark.parametrize("centre", [1e6, 1e7, 1.7e9])
def test_a_model_that_only_returns_32_bits(centre):
    data = peak(U, 2, 0.4, 1) + 0.02 * np.random.default_rng(0).normal(size=80)
    best, covariance = curve_fit(peak, U, data, [1.5, 0, 1.3])
    result = regtrust.solve(lambda p: peak(U + centre, *p).astype("f4"), data, [1.5, centre, 1.3])
    assert result.success and result.x - [0, centre, 0] == pytest.approx(best, abs=1e-3)
    assert result.std() == pytest.approx(np.sqrt(covariance.diagonal()), rel=0.01)


@pytest.mark.parametrize(("unit", "digits"), [(1e12, 15), (1e6, 4)])
def test_an_amplitude_that_leaves_zero_wakes_its_centre(unit, digits):
    data = peak(U, 2, 0.4, 1) + 0.02 * np.random.default_rng(0).normal(size=80)
    result = regtrust.solve(lambda p: peak(U * unit, *p).round(digits), data, [0, 0, 1.3 * unit])
    assert result.success and result.x / [1, unit, unit] == pytest.approx([2, 0.4, 1], abs=0.02)


@pytest.mark.parametrize("method", ["trust-region", "levenberg-marquardt"])
@pytest.mark.parametrize(("unit", "x_scale"), [(1e-12, None), (1e-3, "jac"), (1e3, "jac")])
def test_parameters_that_are_measured_by_their_effects(method, unit, x_scale):
    data = peak(U, 2, 0.4, 1) + 0.02 * np.random.default_rng(0).normal(size=80)
    units, options = np.array([unit, 1, 1]), {"sigma": 0.02, "method": method}
    plain = regtrust.solve(lambda p: peak(U, *p), data, [1.5, 0, 1.3], x_scale="jac", **options)
    result = regtrust.solve(
        lambda p: peak(U, *p / units), data, units * [1.5, 0, 1.3], x_scale=x_scale, **options
    )
    covariance = curve_fit(peak, U, data, plain.x, np.full(80, 0.02), True)[1]
    assert result.success and result.x / units == pytest.approx(plain.x, rel=1e-4)
    assert result.std() / units == pytest.approx(np.sqrt(covariance.diagonal()), rel=0.05)


@pytest.mark.parametrize("options", [{}, {"delta": 0}])
@pytest.mark.parametrize(
    ("model", "data", "x0", "solution"),
    [
        (minpack.rosenbrock, [0, 0], [-1.2, 1], [1, 1]),
        (minpack.rosenbrock, [0, 0], [1, 1], [1, 1]),
        (minpack.powell_singular, [0] * 4, [3, -1, 0, 1], [0] * 4),
        (lambda x: np.sinh(U * x[0]), 0 * U, [0.3], [0]),
        (lambda x: peak(U, *x), peak(U, 2, 0.4, 1), [1, 0, 1.5], [2, 0.4, 1]),
    ],
)
def test_exact_solutions_converge(model, data, x0, solution, options):
    result = regtrust.solve(model, data, x0, **options)
    assert result.status == "converged" and result.x == pytest.approx(solution, abs=1e-6)


def test_minpack_minima():
    runs = list(minpack.runs())
    results = [regtrust.solve(r.residual, 0 * r.residual(r.x0), r.x0, delta=0) for r in runs]
    reached = [own for run, own in zip(runs, results, strict=True) if run.reaches(own.x)]
    assert len(runs) == 53 and len(reached) >= 52
    assert all(own.success or abs(own.x).max() > 1e4 for own in reached)


@pytest.mark.parametrize("n", [12, 300])
def test_workers_change_nothing(n):
    blur, batches = Blur(n=n), []

    def counting(function, points):
        batches.append(len(points))
        return map(function, points)

    serial = blur.solve(jac=None)
    with ThreadPoolExecutor(3) as threads, ProcessPoolExecutor(2) as processes:
        for workers in (threads, processes, threads.map, counting, 1, 2):
            result = blur.solve(jac=None, workers=workers)
            assert result.nfev == serial.nfev and relative(result.x, serial.x) < 1e-12
    assert sum(batches) > 0.7 * serial.nfev and max(batches) >= 12
    assert result.std() == pytest.approx(serial.std())


@pytest.mark.parametrize("workers", [0, -2, 1.5, "all"])
def test_bad_workers(workers):
    with pytest.raises((TypeError, ValueError), match="workers"):
        Blur().solve(jac=None, workers=workers)
