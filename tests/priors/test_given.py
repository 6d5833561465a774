"""Covariances, semidefinite matrices, logarithms, and a model's own defaults."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import least_squares
from scipy.sparse.linalg import aslinearoperator

import regtrust
from helpers import METHODS, Blur, relative, rms
from reference import priors
from regtrust.norms import Blocks, Covariance, Grid, Mesh


def estimation(n, m, power=1):
    random, s = np.random.default_rng(n), np.linspace(0, 1, n)
    K = np.exp(-np.abs(np.linspace(0, 1, m)[:, None] - s) * 15) / n
    sizes = 10 ** np.linspace(-1, 1, n)
    C = np.exp(-((np.abs(s[:, None] - s) / 0.2) ** power)) * np.outer(sizes, sizes)
    reference = 30 * sizes
    truth = random.multivariate_normal(reference, C, method="eigh")
    return K, C, reference, K @ truth + 0.01 * random.normal(size=m)


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array, aslinearoperator])
@pytest.mark.parametrize(("n", "m", "power"), [(3, 8, 1), (40, 12, 1), (60, 90, 2), (300, 260, 1)])
@pytest.mark.parametrize("sigma", [0.01, 0.1])
def test_a_covariance_gives_optimal_estimation(form, n, m, power, sigma):
    K, C, reference, data = estimation(n, m, power)
    mean, covariance, _ = priors.posterior(K, data - K @ reference, C, sigma**2)
    given = {
        "jac": lambda x: form(K),
        "sigma": sigma,
        "norm": Covariance(C),
        "reference": reference,
    }
    result = regtrust.solve(lambda x: K @ x, data, 0.9 * reference, x_scale=reference, **given)
    errors = np.sqrt(covariance.diagonal())
    assert result.success and result.kind == "given"
    assert np.abs((result.x - reference - mean) / errors).max() < 1e-6
    np.testing.assert_allclose(result.std(), errors, rtol=1e-6)


def test_a_covariance_with_a_nonlinear_model_and_no_sigma():
    K, C, reference, data = estimation(30, 80)
    root = np.linalg.inv(np.linalg.cholesky(C))

    def model(x):
        return K @ x + np.sin(K @ x - data) ** 2

    result = regtrust.solve(model, data, reference, norm=Covariance(C))

    def stacked(x):
        return np.r_[(model(x) - data) / result.sigma, root @ (x - reference)]

    expected = least_squares(stacked, result.x, xtol=1e-14, ftol=1e-14, x_scale="jac").x
    assert result.success and result.sigma == pytest.approx(0.01, rel=0.25)
    assert np.abs((result.x - expected) / result.std()).max() < 0.02


def test_blocks_of_covariances_are_one_covariance():
    K, C, reference, data = estimation(40, 50)
    C[:15, 15:] = C[15:, :15] = 0
    norms = (Covariance(C), Blocks((15, Covariance(C[:15, :15])), (25, Covariance(C[15:, 15:]))))
    whole, parts = (
        regtrust.solve(lambda x: K @ x, data, reference, sigma=0.02, norm=own) for own in norms
    )
    assert (
        parts.kind == ("given", "given") and np.abs((parts.x - whole.x) / whole.std()).max() < 1e-3
    )
    np.testing.assert_allclose(parts.std(), whole.std(), rtol=1e-4)


def test_a_covariance_is_in_x_s_own_units_under_log():
    K, C, reference, data = estimation(40, 50)
    given = {"sigma": 0.01, "norm": Covariance(C)}
    plain, logged = (
        regtrust.solve(lambda x: K @ x, data, reference, log=own, **given) for own in (False, True)
    )
    assert rms((logged.x - plain.x) / plain.std()) < 0.1
    np.testing.assert_allclose(logged.std(), plain.std(), rtol=0.15)


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        (np.ones(40), "square matrix"),
        (np.eye(39), "but x has 40 entries"),
        (np.diag(np.r_[np.ones(39), -1]), "diagonal must be at least 0"),
        (np.zeros((40, 40)), "all zero"),
        (np.eye(40) + np.eye(40, k=1) / 2, "symmetric"),
        (np.eye(40) + np.eye(40, k=1) + np.eye(40, k=-1), "positive semidefinite"),
        (np.full((40, 40), np.nan), "covariance must be finite"),
        (sp.eye_array(10**6), "10,000 rows"),
    ],
)
def test_a_covariance_that_is_not_one(matrix, message):
    with pytest.raises(ValueError, match=message):
        Blur().solve(norm=Covariance(matrix))


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array, np.float32])
@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("n", [40, 400])
def test_a_semidefinite_norm_leaves_its_null_space_free(form, order, n):
    blur, D = Blur(n=n, m=n + 20), np.diff(np.eye(n), order, axis=0)
    M = D.T @ D * (1 + 1e-9 * np.tri(n))  # And it is not quite symmetric.
    M, noise = form(D.T @ D if n > 40 else M), blur.data - blur.model(blur.truth)

    def solved(shift):
        data = blur.A @ (blur.truth + shift) + noise
        result = regtrust.solve(lambda x: blur.A @ x, data, blur.x0, jac=lambda x: blur.A, norm=M)
        assert result.success and result.kind == "given" and np.isfinite(result.std()).all()
        return result.x - shift

    plain, shifted = (
        solved(0),
        solved((1e4 if n == 400 and order == 1 else 20) + 10 * (order - 1) * np.linspace(0, 1, n)),
    )
    assert rms(plain - blur.truth) < 0.05 and rms(shifted - plain) < 0.3 * rms(plain - blur.truth)


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array, aslinearoperator])
@pytest.mark.parametrize("order", [1, 2])
def test_a_semidefinite_norm_under_a_narrow_kernel(form, order):
    """Its rank is too high to factor, so the weight is found from solves."""
    s, D = np.linspace(0, 1, 400), np.diff(np.eye(400), order, axis=0)
    K = np.exp(-(((s[:, None] - s) / 0.004) ** 2))
    K, truth, M = K / K.sum(axis=1)[:, None], 3 + np.sin(7 * s) + s, D.T @ D
    data = K @ truth + 0.02 * np.random.default_rng(0).normal(size=400)
    result = regtrust.solve(lambda x: K @ x, data, 0 * s, jac=lambda x: form(K), norm=M)
    swept = (np.linalg.solve(K.T @ K + 10.0**k * M, K.T @ data) for k in np.arange(-2, 7, 0.5))
    assert result.success and rms(result.x - truth) < 2 * min(rms(x - truth) for x in swept)


def positive():
    blur = Blur(n=60, m=80)
    truth = 1e-5 * np.exp(3 * np.sin(5 * np.linspace(0, 1, 60)))
    data = np.log(blur.A @ truth) + 0.01 * np.random.default_rng(0).normal(size=80)
    return blur.A, truth, data


@pytest.mark.parametrize("method", METHODS)
def test_log_is_the_same_as_solving_for_the_logarithm(method):
    A, _, data = positive()
    given, seen = {"sigma": 0.01, "method": method, "max_iterations": 60}, []
    inner = regtrust.solve(
        lambda v: np.log(A @ np.exp(v)), data, np.full(60, np.log(1e-5)),
        jac=lambda v: A * np.exp(v) / (A @ np.exp(v))[:, None], bounds=(-14, np.inf), **given,
    )  # fmt: skip
    outer = regtrust.solve(
        lambda x: np.log(A @ x), data, np.full(60, 1e-5), jac=lambda x: A / (A @ x)[:, None],
        log=True, bounds=(np.exp(-14), np.inf), callback=lambda now: seen.append(now.x), **given,
    )  # fmt: skip
    assert relative(np.log(outer.x), inner.x) < 1e-5 and np.min(seen) >= np.exp(-14)
    np.testing.assert_allclose(outer.std(), outer.x * inner.std(), rtol=1e-3)


def test_log_for_some_entries():
    A, truth, data = positive()
    wave = np.cos(np.arange(80))
    result = regtrust.solve(
        lambda x: np.log(A @ x[:60]) + x[60] * wave,
        data - 0.3 * wave,
        np.r_[np.full(60, 1e-5), 0],
        log=np.arange(61) < 60,
        norm=Blocks((60, "auto"), (1, "l2")),
        bounds=(np.r_[np.zeros(60), -1], np.inf),
    )
    assert result.success and rms(np.log(result.x[:60] / truth)) < 0.05
    assert result.x[60] == pytest.approx(-0.3, abs=0.01)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        (
            {"x0": np.r_[np.ones(39), 0]},
            ValueError,
            r"positive where log is true, but x0\[39\] is 0",
        ),
        ({"reference": -1}, ValueError, "reference must be positive"),
        ({"bounds": (-2, 0)}, ValueError, "the upper of bounds must be positive"),
        ({"log": [True, False]}, ValueError, "log has shape"),
        ({"log": [3, 7]}, TypeError, "a boolean for each entry"),
    ],
)
def test_bad_logs(options, error, message):
    with pytest.raises(error, match=message):
        Blur().solve(**{"x0": np.ones(40), "log": True, **options})


class Described:
    def __init__(self, **defaults):
        self.A, self.solve_defaults = positive()[0], defaults

    def __call__(self, x):
        return np.log(self.A @ x)


def test_a_model_s_defaults():
    data, mesh = positive()[2], Mesh(np.linspace(0, 1, 60) ** 2)
    model = Described(
        x0=lambda data: np.full(60, np.exp(data.mean())), log=True, norm=mesh, sigma=0.01
    )
    x0 = np.full(60, np.exp(data.mean()))

    def plain(**options):
        return regtrust.solve(Described(), data, x0, log=True, **options).x

    np.testing.assert_array_equal(regtrust.solve(model, data).x, plain(norm=mesh, sigma=0.01))
    found = regtrust.solve(model, data, norm="blocky", delta=0.1)
    np.testing.assert_array_equal(found.x, plain(norm=Mesh(mesh.points, kind="blocky"), delta=0.1))
    found = regtrust.solve(model, data, method="irgnm")
    np.testing.assert_array_equal(found.x, plain(method="irgnm", sigma=0.01))
    assert (
        regtrust.solve(model, data, -x0, log=False, bounds=(1e-9, 1), max_iterations=0).x.max()
        == 1e-9
    )
    with pytest.raises(TypeError, match="solve_defaults has 'bound'"):
        regtrust.solve(Described(bound=(0, 1)), data, x0)


def test_the_built_in_models_use_them():
    sounding = regtrust.models.Conductivity(["HCP1f10000h0"], [1, 2])
    assert sounding.solve_defaults["log"] is True
    assert sounding.solve_defaults["x0"](sounding([30, 30, 30])) == pytest.approx(30, rel=0.02)
    basin = regtrust.models.GravityGrid([0, 100, 200], [0, 300], -400)
    assert basin.solve_defaults["norm"] == Grid((300, 100))
