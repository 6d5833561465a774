"""Noise that is not white, or not all alike, is found from the data."""

import pickle
import tracemalloc
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp

import regtrust
from bench.hard import families
from bench.hard.trial import geometric
from bench.noise import problems
from bench.noise.__main__ import ROWS
from helpers import METHODS, Blur, rms
from reference.likelihoods import autoregression
from regtrust.noise import Correlated, Groups, White


@pytest.mark.parametrize(
    ("row", "count", "target"),
    [
        *[("white", 24, 1.03), ("autoregressive", 60, 1.25), ("correlated", 16, 1.25)],
        *[("gridded", 16, 1.5), ("scattered", 3, 1.5), ("sets", 16, 1.15), ("counts", 12, 1.2)],
        *[("wild", 12, 2), ("run", 12, 2), ("edge", 12, 2.5), ("peak", 12, 1.1)],
    ],
)
def test_against_being_told(row, count, target):
    """So few problems leave a ratio uncertain by a fifth; bench.noise measures it."""
    cases = [(*case, case[0].solve(False)) for case in map(ROWS[row][0], range(500, 500 + count))]
    assert all(result.success for *_, result in cases)
    assert geometric(trial.error(own.x) / told() for trial, told, own in cases) < target


def correlated(seed=0):
    blur = Blur(n=60, m=200, sigma=0.01)
    exact, C = blur.model(blur.truth), 1e-4 * autoregression(200, 0.85)
    blur.data = np.random.default_rng(seed).multivariate_normal(exact, C, method="cholesky")
    return blur


@pytest.mark.parametrize("sigma", [None, 0.01])
def test_correlation_is_found_unasked_and_said(sigma):
    blurs = [correlated(seed) for seed in range(6)]
    found, white = ([b.solve(sigma=sigma, noise=own) for b in blurs] for own in (None, "white"))
    assert all(own.success and "correlated" in own.message for own in found)
    assert np.median([own.sigma for own in found]) == pytest.approx(0.01, rel=0.25)
    assert (
        geometric(
            blurs[0].error(a.x) / blurs[0].error(b.x) for a, b in zip(found, white, strict=True)
        )
        < 0.8
    )


@pytest.mark.parametrize("build", [problems.autoregressive, problems.two_sets, problems.scattered])
def test_forms_and_units_change_nothing(build):
    trial = build(501)[0]
    result = trial.solve(False)
    variants = [(families.in_form(trial, form), 1) for form in ("sparse", "operator")]
    for variant, unit in [*variants, (families.in_units(trial, 1e-8, 1e7), 1e-8)]:
        assert rms(variant.solve(False).x / unit - result.x) < 0.2 * rms(result.x - trial.truth)


@pytest.mark.parametrize("method", METHODS)
def test_every_method_takes_a_description(method):
    blur, sigma = Blur(m=120), np.tile([0.001, 0.05], 60)
    order = np.argsort(sigma, kind="stable")
    blur.A, sigma = blur.A[order], sigma[order]
    blur.data = blur.model(blur.truth) + sigma * np.random.default_rng(0).normal(size=120)
    found = blur.solve(method=method, sigma=None, noise=Groups((60, "white"), (60, White())))
    assert found.success and found.sigma == pytest.approx(sigma, rel=0.3)
    assert blur.error(found.x) < 1.5 * blur.error(blur.solve(method=method, sigma=sigma).x)


def test_complex_data_with_gaps():
    blur, other = correlated(0), correlated(1)
    kept = np.arange(200) % 37 > 2
    data = np.where(kept, blur.data + 1j * other.data, np.nan)
    given = {"model": lambda x: (1 + 1j) * blur.model(x), "jac": lambda x: (1 + 1j) * blur.jac(x)}
    result = blur.solve(**given, data=data, weights=1.0 * kept, sigma=None)
    assert result.success and "correlated" in result.message and blur.error(result.x) < 0.05
    assert result.sigma == pytest.approx(0.01, rel=0.3) and not result.outliers.any()


@pytest.mark.parametrize("seed", range(500, 509))
@pytest.mark.parametrize("log", [False, True])
def test_counts_keep_their_total(seed, log):
    trial = problems.counts(seed)[0]
    if log:
        trial = replace(trial, x0=trial.x0 + trial.data.mean(), options={"noise": "poisson"})
    result = trial.solve(False, log=log)
    assert result.success and result.predicted.sum() == pytest.approx(trial.data.sum(), rel=0.03)


def test_no_counts_at_all():
    blur = Blur()
    result = blur.solve(data=np.zeros(60), sigma=None, noise="poisson", bounds=(0, np.inf))
    assert 0 <= result.predicted.sum() < 3
    rate = regtrust.solve(np.ones((10, 1)).dot, np.zeros(10), [1.0], noise="poisson")
    assert rate.x == pytest.approx(0, abs=0.01) and 0.1 <= rate.std()[0] <= 1.1


@pytest.mark.parametrize("wild", [np.arange(3, 120, 10), np.arange(40, 52), np.arange(108, 120)])
@pytest.mark.parametrize("sigma", [None, 0.002])
def test_wild_data_are_named(wild, sigma):
    blur = Blur(m=120)
    assert not blur.solve(loss="huber", sigma=sigma).outliers.any()
    blur.data[wild] += 0.3 * np.random.default_rng(0).choice([-1, 1, 2], wild.size)
    result = blur.solve(loss="huber", sigma=sigma)
    assert result.success and np.flatnonzero(result.outliers).tolist() == wild.tolist()
    assert "12 of 120 data were left out" in result.warnings[0]


def linear(K, data, x0=None, **options):
    x0 = np.zeros(K.shape[1]) if x0 is None else x0
    return regtrust.solve(lambda x: K @ x.ravel(), data, x0, jac=lambda x: K, **options)


def kernel(m, n, width):
    K = np.exp(-(((np.linspace(0, 1, m)[:, None] - np.linspace(0, 1, n)) / width) ** 2))
    return K / K.sum(axis=1)[:, None]


S = np.linspace(0, 1, 100)
SHARP = {"blocky": 1.0 * (abs(S - 0.4) < 0.15), "sparse": np.bincount([15, 47, 56], [1, 2, 1], 100)}


@pytest.mark.parametrize("noise", ["auto", "correlated"])
@pytest.mark.parametrize("kind", SHARP)
def test_jumps_and_spikes_are_found_in_correlated_noise(kind, noise):
    K, truth = kernel(150, 100, 0.03), SHARP[kind]
    root = 0.01 * (K @ truth).max() * np.linalg.cholesky(autoregression(150, 0.6))
    for random in map(np.random.default_rng, range(5)):
        result = linear(K, K @ truth + root @ random.normal(size=150), noise=noise)
        assert result.kind == kind and rms(result.x - truth) < 0.03 * rms(truth)


def test_a_field_is_kept_though_the_fit_hides_much_of_it():
    K, truth = kernel(100, 100, 0.08), np.sin(3 * np.pi * S) ** 2 * S
    root = 0.005 * np.linalg.cholesky(autoregression(100, 0.8))
    for random in map(np.random.default_rng, range(10)):
        data = np.tanh(K @ truth) + root @ random.normal(size=100)
        result = regtrust.solve(lambda x: np.tanh(K @ x), data, np.zeros(100))
        assert rms(result.x - truth) < 0.15 * rms(truth)


def test_a_weak_signal_is_not_taken_for_correlated_noise():
    K, truth = kernel(30, 30, 0.07), np.sin(np.linspace(0, 6, 30)) ** 2
    for random in map(np.random.default_rng, range(30)):
        result = linear(K, K @ truth + 0.2 * random.normal(size=30))
        assert rms(result.x - truth) < 0.6 * rms(truth)


@pytest.mark.parametrize(("kind", "K"), [("blocky", np.eye(100)), ("sparse", np.tri(100))])
@pytest.mark.parametrize("wild", [[], [8, 70, 91]])
def test_jumps_in_the_data_are_not_wild(kind, K, wild):
    for random in map(np.random.default_rng, range(4)):
        data = K @ SHARP[kind] + 0.01 * random.normal(size=100)
        data[wild] += 0.5
        result = linear(K, data, loss="huber")
        assert result.kind == kind and np.flatnonzero(result.outliers).tolist() == wild


@pytest.mark.parametrize("start", [0, 90])
@pytest.mark.parametrize("offset", [20, 100])
def test_a_run_with_an_offset_and_scatter(start, offset):
    blur, wild = Blur(n=80, m=200), start + np.arange(20)
    for random in map(np.random.default_rng, range(4)):
        data = blur.data.copy()
        data[wild] += blur.sigma * offset * (1 + 0.3 * random.normal(size=20))
        found = blur.solve(data=data, sigma=None, loss="huber").outliers
        assert found[wild].all() and found.sum() <= 22


def test_wild_rows_at_the_edge_of_a_picture():
    K, s = np.kron(*[kernel(24, 24, 0.06)] * 2), np.linspace(0, 3, 24)
    truth, random = np.outer(np.sin(s), np.sin(2 * s)), np.random.default_rng(0)
    data = (K @ truth.ravel()).reshape(24, 24) + 0.02 * random.normal(size=(24, 24))
    data[:2] += 0.5 + 0.15 * random.normal(size=(2, 24))
    found = linear(K, data, 0 * truth, loss="huber").outliers
    assert found[:2].mean() > 0.95 and found[2:].sum() <= 2


def test_positions_of_omitted_data_may_be_missing():
    blur, positions = correlated(), np.r_[np.nan, np.arange(199)]
    assert blur.solve(noise=Correlated(positions), weights=1.0 * (positions >= 0)).success
    with pytest.raises(ValueError, match="positions must be finite"):
        blur.solve(noise=Correlated(positions))


def test_a_description_that_is_too_small_is_not_blamed_on_sigma():
    result = Blur().solve(sigma=None, noise=1e-8 * np.eye(60))
    assert not result.success and "times the noise that was described" in result.message


def test_a_large_grid_needs_no_dense_matrix():
    from scipy.ndimage import gaussian_filter

    random, s = np.random.default_rng(0), np.linspace(-1, 1, 300)
    J = sp.csr_array(np.c_[np.ones(300**2), np.repeat(s, 300), np.tile(s, 300)])
    field = gaussian_filter(random.normal(size=(300, 300)), 3)
    data = (J @ [3, 2, 1]).reshape(300, 300) + 0.1 * field / field.std()
    data += 0.02 * random.normal(size=data.shape)
    tracemalloc.start()
    result = regtrust.solve(J.dot, data, np.ones(3), jac=lambda x: J, noise="correlated")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.success and peak < 200 * data.nbytes
    assert result.sigma == pytest.approx(0.1, rel=0.25)
    expected = 0.1 * np.sqrt(4 * np.pi * 3**2) / 300  # The error of such a field's mean.
    assert 0.7 * expected < result.std()[0] < 2 * expected  # White noise would have a tenth.


def test_saved_results_keep_the_new_fields(tmp_path):
    blur = Blur(m=120)
    blur.data[5::12] += 1
    result = blur.solve(sigma=None, loss="huber", noise=Groups((70, "white"), (50, "correlated")))
    result.save(tmp_path / "result.npz", std=True)
    assert np.load(tmp_path / "result.npz")["format_version"] == 2 and result.outliers.sum() == 10
    for other in (regtrust.load(tmp_path / "result.npz"), pickle.loads(pickle.dumps(result))):
        for name in ("outliers", "sigma", "freedom", "warnings", "kind"):
            np.testing.assert_equal(getattr(other, name), getattr(result, name))
        assert (other.std() == result.std()).all() and other.plot().axes


def test_results_from_other_processes_keep_their_noise():
    blur = correlated()
    here = blur.solve(sigma=None)
    with ProcessPoolExecutor(1) as pool:
        (there,) = regtrust.solve_many(
            blur.model, [blur.data], blur.x0, jac=blur.jac, executor=pool
        )
    assert there.std() == pytest.approx(here.std(), rel=1e-3) and there.freedom == here.freedom


def with_entry(value, matrix=None):
    matrix = np.eye(60) if matrix is None else matrix
    matrix.flat[3] = value
    return matrix


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (lambda: {"noise": "pink"}, "noise must be one of"),
        (lambda: {"noise": np.ones(60)}, "standard deviations go in sigma"),
        (lambda: {"noise": np.ones((60, 60))}, "positive definite"),
        (lambda: {"noise": 2 * np.eye(60) - 1}, "positive definite"),
        (lambda: {"noise": -np.eye(60)}, "positive definite"),
        (lambda: {"noise": with_entry(0.5)}, "symmetric"),
        (lambda: {"noise": with_entry(np.nan)}, "covariance.* finite"),
        (lambda: {"noise": np.eye(59)}, "59 rows, but there are 60 data"),
        (lambda: {"noise": sp.eye_array(20_000)}, "may have 10,000 rows"),
        (lambda: {"noise": np.eye(60), "sigma": 0.1}, "sigma"),
        (lambda: {"noise": Groups((30, "white"), (20, "white"))}, "add up to 50 data.* 60"),
        (lambda: {"noise": Groups((0, "white"), (60, "white"))}, "count"),
        (lambda: {"noise": Groups("white")}, r"\(count, noise\)"),
        (lambda: {"noise": White}, "not a class"),
        (lambda: {"noise": White(-1)}, "sigma"),
        (lambda: {"noise": Correlated(np.arange(59))}, "positions has 59 rows"),
        (lambda: {"noise": Correlated(np.eye(60))}, "one to three coordinates"),
        (lambda: {"noise": Correlated(np.ones(60))}, "all the same"),
        (lambda: {"noise": "poisson", "data": with_entry(-1, np.ones(60))}, "counts.* at least 0"),
        (lambda: {"noise": "poisson", "data": with_entry(np.inf, np.ones(60))}, "finite"),
        (lambda: {"noise": "poisson", "weights": np.full(60, 2)}, "0 or 1 for counts"),
        (lambda: {"noise": "poisson", "data": np.ones(60) * 1j}, "counts must be real"),
    ],
)
def test_bad_noise_is_named(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        Blur().solve(**{"sigma": None, **options()})
