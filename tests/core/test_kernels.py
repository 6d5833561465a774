"""Each C++ kernel against its NumPy twin."""

import numpy as np
import pytest

from helpers import relative
from reference import kernels, subproblems
from regtrust import _core
from regtrust.models import Conductivity, Gravimetry


@pytest.mark.parametrize(("m", "n"), [(1, 2), (7, 5), (64, 64), (130, 701)])
def test_log_kernel(m, n):
    random = np.random.default_rng(n)
    t, s, x = random.random(m), np.sort(random.random(n)), random.normal(0, 0.3, n)
    model, twin = Gravimetry(t, s, 0.2), kernels.Gravimetry(t, s, 0.2)
    assert relative(model(x), twin(x)) < 1e-13
    assert relative(model.jacobian(x), twin.jacobian(x)) < 1e-14


def test_vector_log_over_the_whole_range():
    x = np.r_[10.0 ** np.linspace(-150, 150, 4001), 1 + np.linspace(-0.3, 0.5, 500)]
    found = _core.LogKernel(0.0).assemble(
        np.ones((1, 1)), np.array([np.ones(x.size), x]), np.ones(x.size)
    )
    assert np.isneginf(found).all()  # log 0
    found = _core.LogKernel(1.0).assemble(
        np.ones((1, 1)), np.array([np.ones(x.size), 1 + x]), np.ones(x.size)
    )[0]
    with np.errstate(divide="ignore"):
        np.testing.assert_allclose(found, np.log(1 / ((1 + x) - 1) ** 2), rtol=2e-15, atol=1e-15)


@pytest.mark.parametrize(
    ("kernel", "twin"), [(_core.Strip, kernels.strip), (_core.Column, kernels.column)]
)
def test_profile_kernels(kernel, twin):
    random = np.random.default_rng(0)
    targets, left = random.random((2, 50)) * [[10], [1]], 10 * random.random(300)
    sources, weights = (
        np.array([left, left + random.random(300), random.random(300) ** 4]),
        random.random(300),
    )
    expected = weights * twin(targets[0, :, None], *sources[:2], sources[2] + targets[1, :, None])
    assert relative(kernel().assemble(targets, sources, weights), expected) < 1e-13
    assert relative(kernel().integrate(targets, sources, weights), expected.sum(axis=1)) < 1e-13


@pytest.mark.parametrize(
    ("kernel", "twin"), [(_core.Rectangle, kernels.rectangle), (_core.Prism, kernels.prism)]
)
def test_map_kernels(kernel, twin):
    random = np.random.default_rng(0)
    targets, (west, south, z) = random.random((3, 40)) * [[5], [5], [1]], 5 * random.random((3, 90))
    sources, weights = np.array([west, west + 0.7, south, south + 1.1, z]), random.random(90)
    expected = weights * twin(*targets[:2, :, None], sources[:4], z + targets[2, :, None])
    assert relative(kernel().assemble(targets, sources, weights), expected) < 1e-12
    chosen = random.integers(90, size=(40, 6))
    found = kernel().assemble_chosen(targets, sources, weights, chosen)
    assert relative(found, np.take_along_axis(expected, chosen, 1)) < 1e-12


@pytest.mark.parametrize(
    "coil", [("HCP", 0.32, 30000, 0), ("VCP", 4.49, 10000, 1), ("PRP", 2.1, 9000, 0.2)]
)
def test_layered_earth(coil):
    interfaces, sigma = [0.1, 0.5, 2.0], np.array([300.0, 4.0, 80.0, 15.0])
    model = Conductivity("{}{}f{}h{}".format(*coil), interfaces)
    assert model(sigma)[0] == pytest.approx(
        kernels.apparent_conductivity(*coil, interfaces, sigma), rel=1e-4
    )


def test_golub_kahan():
    random = np.random.default_rng(0)
    J, r = random.normal(size=(30, 20)), random.normal(size=30)
    subspace = _core.GolubKahan(_core.DenseMap(J), r)
    subspace.extend(6)
    B, V = subproblems.golub_kahan(J, r, 6)
    assert relative(subspace.bidiagonal(), B) < 1e-12
    assert relative(subspace.expand(np.arange(6.0)), V @ np.arange(6)) < 1e-12


@pytest.mark.parametrize(("m", "n"), [(1, 4), (12, 40), (30, 20), (40, 1500), (150, 200)])
def test_ridge_and_spectrum(m, n):
    random = np.random.default_rng(m)
    rows, variances, d = (
        random.normal(size=(m, n)),
        1 / np.arange(1.0, n + 1) ** 2,
        random.normal(size=m),
    )
    A, ridge = rows * np.sqrt(variances), _core.Ridge(rows, variances)
    spectrum = ridge.spectrum(d, -d, 0.0, m)
    fit = spectrum.at(0.3, 2.0)
    np.testing.assert_allclose(
        (fit.score, fit.misfit, fit.freedom), subproblems.evidence(A, d, 0.3, 2.0), 1e-10
    )
    assert (
        relative(ridge.solve(0.3, d[None])[0], np.linalg.solve(A @ A.T + 0.3 * np.eye(m), d))
        < 1e-11
    )
    scores = [subproblems.evidence(A, d, alpha, 0.5)[0] for alpha in np.logspace(-4, 4, 41)]
    assert spectrum.likeliest(0.5, 1e-4, 1e4).score <= min(scores) + 1e-9
    assert spectrum.alpha_for_misfit(fit.misfit, 1e-9, 1e9) == pytest.approx(0.3, rel=1e-6)


@pytest.mark.parametrize("n", [1, 7, 13, 96, 301])
def test_cholesky(n):
    A = np.random.default_rng(n).normal(size=(n, n + 2))
    S, shifts = A @ A.T, np.linspace(1, 2, n)
    assert (
        relative(
            _core.Cholesky(S, shifts).solve(A.T.copy()), np.linalg.solve(S + np.diag(shifts), A).T
        )
        < 1e-11
    )
    with pytest.raises(ValueError, match="positive definite"):
        _core.Cholesky(-S, 0 * shifts)


def test_row_basis_spans_what_the_svd_does():
    random = np.random.default_rng(0)
    rows = random.normal(size=(30, 7)) * 10.0 ** -np.arange(7) @ random.normal(size=(7, 80))
    basis, Vt = _core.row_basis(rows, 1e-11), np.linalg.svd(rows)[2][:7]
    assert relative(basis @ basis.T, np.eye(7)) < 1e-13
    assert relative(basis.T @ basis, Vt.T @ Vt) < 1e-8
