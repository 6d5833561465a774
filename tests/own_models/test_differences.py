"""Fits with no Jacobian, whatever the model's units, precision and cost."""

from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import curve_fit

import regtrust
from bench.fits import minpack
from bench.fits.problems import field
from bench.hard.trial import geometric
from helpers import METHODS, Blur, relative, rms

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
def test_an_ode_at_its_default_tolerance(seed, as_residual):
    truth, x0 = np.array([1.2, 0.45, 0.5, 0.12]), [1.15, 0.42, 0.52, 0.13]
    data = populations(truth, rtol=1e-9) + 0.15 * np.random.default_rng(seed).normal(size=(2, 35))
    off = as_residual * data
    result = regtrust.solve(lambda p: populations(p) - off, data - off, x0)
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


@pytest.mark.parametrize("options", [{}, {"bounds": (-3, 3)}, {"x_scale": np.linspace(1, 2, 1000)}])
def test_a_smooth_field_needs_few_differences(options):
    shares, ratios = [], []
    for trial in map(field, (500, 502, 504)):
        exact, found = (trial.solve(False, jac=own, **options) for own in (trial.jac, None))
        assert found.success and found.std().mean() == pytest.approx(exact.std().mean(), rel=0.3)
        shares.append(found.nfev / (1000 * exact.njev))
        ratios.append(trial.error(found.x) / trial.error(exact.x))
    assert max(shares) < 0.2 and geometric(ratios) < 1.1


@pytest.mark.parametrize("kind", ["blocky", "sparse"])
def test_a_sharp_field_gets_every_difference(kind):
    blur = Blur(n=300, m=150)
    blur.A = np.exp(-(((np.linspace(0, 300, 150)[:, None] - np.arange(300)) / 6) ** 2)) / 10
    truth = 1 + (np.arange(300) > 130 if kind == "blocky" else 2 * (np.arange(300) % 110 == 40))
    data = blur.model(truth) + blur.sigma * np.random.default_rng(0).normal(size=150)
    exact, found = (blur.solve(data=data, jac=own) for own in (blur.jac, None))
    assert (
        found.kind == exact.kind == kind
        and rms(found.x - truth) < 1.3 * rms(exact.x - truth) + 0.01
    )


def test_smooth_differences_keep_to_the_bounds():
    trial = field(500)

    def model(x):
        assert x.min() >= 0 and x.max() <= 0.4
        return trial.model(x)

    exact = trial.solve(False, bounds=(0, 0.4))
    found = replace(trial, model=model).solve(False, jac=None, bounds=(0, 0.4))
    assert rms(found.predicted - trial.data) < 1.05 * rms(exact.predicted - trial.data)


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
