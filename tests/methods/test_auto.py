"""What the default method chooses, and how well."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.ndimage import gaussian_filter
from scipy.optimize import lsq_linear
from scipy.sparse.linalg import LinearOperator

import regtrust
from bench import nist, peers, suite
from helpers import Blur, relative, rms
from regtrust.norms import Blocks, Sobolev


def test_accuracy_against_tuned_solvers():
    ratios = []
    for case in (case for case in suite.cases() if case.truth.size <= 120):
        for level in case.levels:
            data, sigma = case.noisy(level, draw=100)
            given, unknown = (
                regtrust.solve(case.model, data, case.x0, jac=case.jac, sigma=s)
                for s in (sigma, None)
            )
            assert given.success and unknown.success
            l2, h1 = (peers.best_tikhonov(case, data, order) for order in (0, 1))
            error = case.error(given.x)
            ratios.append(
                [error / l2, error / min(l2, h1), case.error(unknown.x) / error, given.nfev]
            )
    assert (np.exp(np.log(ratios).mean(axis=0)) < [0.85, 1.3, 1.15, 10]).all()


def test_nist_certified_values(shared):
    digits = nist.digits(shared / "nist")
    assert len(digits) == 54 and min(digits.values()) >= 4


def test_a_correct_sigma_does_not_fail_by_chance():
    assert sum(Blur(n=20, m=25, seed=seed).solve().success for seed in range(200)) >= 199


@pytest.mark.parametrize("factor", [1.5, 4, 30])
def test_a_generous_sigma_is_landed_on(factor):
    blur = Blur()
    result = blur.solve(sigma=factor * blur.sigma)
    assert result.success and rms(result.predicted - blur.data) == pytest.approx(
        factor * blur.sigma, rel=0.04
    )


@pytest.mark.parametrize("sigma", [0.1, 1e-3, 1e-6, 1e-9])
def test_noise_is_estimated_at_any_level(sigma):
    blur = Blur(m=200, sigma=sigma)
    result = blur.solve(sigma=None)
    assert result.success and result.sigma == pytest.approx(sigma, rel=0.2)
    assert blur.solve().status == "noise-level"


def test_solution_minimizes_the_tikhonov_functional_within_bounds():
    blur = Blur()
    data = blur.A @ blur.truth + 0.002 * np.random.default_rng(0).normal(size=60)
    result = regtrust.solve(
        lambda x: blur.A @ x,
        data,
        blur.x0,
        jac=lambda x: blur.A,
        sigma=0.002,
        norm="l2",
        bounds=(1, 1.95),
    )
    root = np.sqrt(result.history["alpha"][-1])
    expected = lsq_linear(
        np.vstack([blur.A, root * np.eye(40)]),
        np.r_[data, root * blur.x0],
        (1, 1.95),
        method="bvls",
    )
    assert expected.active_mask.any() and relative(result.x, expected.x) < 1e-4


def test_sobolev_norms_are_the_stated_matrices():
    blur = Blur()
    M = peers.h1_matrix((40,))
    for name, matrix in (("h1", M), ("h2", M @ M), (Sobolev(1, spacing=250), sp.csr_array(M))):
        for method in ("auto", "regularizing-tr"):
            assert (
                relative(
                    blur.solve(norm=name, method=method).x, blur.solve(norm=matrix, method=method).x
                )
                < 1e-3
            )


def test_reference_fills_in_where_the_data_say_nothing():
    blur = Blur()
    weights = np.arange(60) < 25
    result = blur.solve(weights=weights, norm="l2", reference=7.0, x0=np.full(40, 1.5))
    np.testing.assert_allclose(result.x[-5:], 7, atol=1e-3)
    first = blur.solve()
    assert relative(blur.solve(x0=first.x, reference=blur.x0).x, first.x) < 5e-3


def test_blocks_keep_a_parameter_apart_from_a_field():
    blur, t = Blur(), np.linspace(0, 1, 60)
    wiggle = 1e-3 * np.cos(50 * t)

    def model(x):
        return blur.model(x[:40]) + x[40] * wiggle

    result = regtrust.solve(
        model,
        blur.data + 300 * wiggle,
        np.r_[blur.x0, 0],
        sigma=blur.sigma,
        norm=Blocks((40, "auto"), (1, "l2")),
    )
    assert (
        result.success
        and blur.error(result.x[:40]) < 0.05
        and result.x[40] == pytest.approx(300, rel=0.01)
    )


@pytest.mark.parametrize("sigma", [0.05, None])
@pytest.mark.parametrize("n", [3, 6, 12])
def test_a_well_posed_fit_is_not_smoothed(n, sigma):
    random = np.random.default_rng(n)
    A, truth = random.normal(size=(80, n)), 5 * random.normal(size=n)
    data = A @ truth + 0.05 * random.normal(size=80)
    result = regtrust.solve(lambda x: A @ x, data, np.ones(n), sigma=sigma)
    assert result.success and relative(result.x, np.linalg.lstsq(A, data)[0]) < 1e-7
    np.testing.assert_allclose(
        result.std(), result.sigma * np.sqrt(np.diag(np.linalg.inv(A.T @ A))), rtol=1e-5
    )


def test_std_covers_a_smooth_truth():
    inside = []
    for seed in range(40):
        blur = Blur(sigma=0.01, seed=seed)
        result = blur.solve()
        inside.append(np.abs(result.x - blur.truth) / result.std())
    assert np.mean(np.less(inside, 2)) > 0.9 and np.mean(np.less(inside, 0.3)) < 0.5


@pytest.mark.parametrize("n", [200, 2000])
def test_a_correct_sigma_is_honoured_beside_a_jump(n):
    x = np.linspace(0, 5e4, n)
    model, depth = regtrust.models.GravityProfile(x, x, -400), 800.0 * (abs(x - 2.5e4) < 5e3)
    result = regtrust.solve(
        model, model(depth) + 0.1 * np.random.default_rng(0).normal(size=n), sigma=0.1
    )
    assert result.success and rms(result.x - depth) < 60


@pytest.mark.parametrize("seed", range(3))
def test_a_long_profile_stays_smooth_where_the_data_see_little(seed):
    x = np.linspace(0, 1.5e4, 6000)
    model, depth = (
        regtrust.models.GravityProfile(x, x, -400),
        2000 * np.exp(-(((x - 6e3) / 2e3) ** 2)),
    )
    result = regtrust.solve(
        model, model(depth) + 0.3 * np.random.default_rng(seed).normal(size=x.size)
    )
    assert result.success and rms(result.x - depth) < 30


@pytest.mark.parametrize("period", [20, 200])
def test_a_signal_that_is_all_fine_detail_is_not_taken_for_noise(period):
    truth = np.sin(2 * np.pi * np.arange(20_000) / period)
    data = truth + 0.1 * np.random.default_rng(0).normal(size=truth.size)
    result = regtrust.solve(lambda x: x, data, 0 * truth, jac=lambda x: sp.eye_array(truth.size))
    assert result.sigma == pytest.approx(0.1, rel=0.15) and rms(result.x - truth) < 0.07


def test_exact_data_of_an_ill_posed_problem():
    problem = regtrust.problems.get("P1")
    result = regtrust.solve(problem.model, problem.data, problem.x0, delta=0)
    assert result.status == "converged" and problem.error(result.x) < 0.005


def test_a_projection_that_clips_acts_as_bounds():
    blur = Blur()
    clipped, bounded = (
        blur.solve(project=lambda x: np.clip(x, 1.01, 1.99)),
        blur.solve(bounds=(1.01, 1.99)),
    )
    assert relative(clipped.x, bounded.x) < 1e-4


def deblur(n, **options):
    def smooth(v):
        return gaussian_filter(v.reshape(n, n), 1.2).ravel()

    y, x = np.mgrid[:n, :n] / n
    truth = np.maximum(np.sin(7 * x) * np.cos(5 * y), 0) ** 2
    data = smooth(truth) + 0.02 * np.random.default_rng(0).normal(size=n * n)
    J = LinearOperator((n * n, n * n), smooth, smooth, dtype=float)
    return regtrust.solve(smooth, data, 0 * truth, jac=lambda x: J, **options), truth


def test_iterative_posterior_agrees_with_the_factored_one(monkeypatch):
    iterative, truth = deblur(20, norm="h2")
    deviations = iterative.std()
    monkeypatch.setattr("regtrust._posterior.posteriors.CHEAP_RANK", 400)
    factored, _ = deblur(20, norm="h2")
    assert iterative.history["inner_iterations"].all()
    assert not factored.history["inner_iterations"].any()
    assert rms(iterative.x - factored.x) < 0.3 * rms(factored.x - truth)
    assert iterative.sigma == pytest.approx(factored.sigma, rel=0.05)
    assert np.median(deviations / factored.std()) == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize(
    "constraint", [{"bounds": (0, np.inf)}, {"project": lambda x: np.maximum(x, 0)}]
)
def test_constraints_help_at_scale(constraint):
    (free, truth), (held, _) = deblur(64), deblur(64, **constraint)
    assert held.success and held.x.min() >= 0 > free.x.min()
    assert rms(held.x - truth) < rms(free.x - truth) and held.sigma == pytest.approx(0.02, rel=0.05)
