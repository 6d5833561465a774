"""The core's linear algebra against NumPy, and against its twins."""

from itertools import islice

import numpy as np
import pytest

from helpers import relative
from reference import subproblems
from regtrust import _core


def test_golub_kahan():
    random = np.random.default_rng(0)
    J, r = random.normal(size=(30, 20)), random.normal(size=30)
    subspace = _core.GolubKahan(_core.DenseMap(J), r)
    subspace.extend(6)
    B, V = subproblems.golub_kahan(J, r, 6)
    assert relative(subspace.bidiagonal(), B) < 1e-12
    assert relative(subspace.expand(np.arange(6.0)), V @ np.arange(6)) < 1e-12


@pytest.mark.parametrize("n", [1, 5, 60])
def test_multipliers(n):
    random = np.random.default_rng(n)
    normals, violations = random.normal(size=(n, n + 3)), 1e-7 * random.normal(0.5, 1, n)
    normals /= np.linalg.norm(normals, axis=1)[:, None]
    S = normals @ normals.T
    assert relative(_core.multipliers(S, violations), subproblems.multipliers(S, violations)) < 1e-6


@pytest.mark.parametrize("guess", [False, True])
@pytest.mark.parametrize("penalized", [None, "set", "box"])
def test_penalized_cg(guess, penalized):
    random = np.random.default_rng(0)
    J, B = random.normal(size=(25, 20)), random.normal(size=(20, 30)) / 5
    precisions, gradient = np.geomspace(0.1, 100, 30), random.normal(size=30)
    inverse, start = 1 / (precisions + 20), random.normal(size=30) if guess else None
    penalty = (7.0, random.normal(size=20), lambda y: np.minimum(y, 0)) if penalized else None
    system = (inverse.__mul__, precisions, gradient, start)

    def ours(error, limit):
        accuracy = _core.Accuracy(error, 0, 1e-2 if penalized else 1, limit)
        maps = (_core.DenseMap(J), _core.DenseMap(B))
        given = (*penalty[:2], np.zeros(20), np.full(20, np.inf)) if penalized == "box" else penalty
        return _core.penalized_cg(*maps, *system, accuracy, given, None)

    path = subproblems.penalized_cg(J, B, *system, penalty)
    path = list(islice(path, 200))
    for k in (1, 2, 6):  # Ours searches a line only roughly, where the penalty bends it.
        assert relative(ours(0, k).u, path[k - 1]) < (0.1 if penalized else 1e-10)
        assert not ours(0, k).converged
    found = ours(1e-8, 500)
    error = found.u - path[-1]
    assert found.converged and ((J @ B @ error) ** 2).sum() + precisions @ error**2 < 1e-8
    assert relative(found.image, J @ B @ found.u) < 1e-12


@pytest.mark.parametrize("n", [1, 7, 13, 96, 301])
def test_cholesky(n):
    A = np.random.default_rng(n).normal(size=(n, n + 2))
    S, shifts = A @ A.T, np.linspace(1, 2, n)
    expected = np.linalg.solve(S + np.diag(shifts), A).T
    assert relative(_core.Cholesky(S, shifts).solve(A.T.copy()), expected) < 1e-11
    with pytest.raises(ValueError, match="positive definite"):
        _core.Cholesky(-S, 0 * shifts)


@pytest.mark.parametrize(("m", "k", "n"), [(1, 1, 1), (3, 5, 7), (13, 40, 1003), (30, 700, 2050)])
def test_wide_products(m, k, n):
    random = np.random.default_rng(m)
    A, B = random.normal(size=(m, k)), random.normal(size=(k, n))
    assert relative(_core.multiply_wide(A, B), A @ B) < 1e-13
    assert _core.dot(B.ravel(), B.ravel() + 1) == pytest.approx(np.vdot(B, B + 1), rel=1e-12)


@pytest.mark.parametrize(("m", "n"), [(1, 1), (4, 4), (200, 4), (60, 12)])
@pytest.mark.parametrize("order", "CF")
def test_unit_svd(m, n, order):
    random = np.random.default_rng(m)
    A = random.normal(size=(m, n)) * np.geomspace(1, 1e-8, n) @ random.normal(size=(n, n))
    A = np.array(A * np.geomspace(1e-100, 1e100, n), order=order)
    U, values, Vt, sizes = _core.unit_svd(A)
    np.testing.assert_allclose(sizes, np.linalg.norm(A, axis=0), rtol=1e-14)
    np.testing.assert_allclose(values, np.linalg.svd(A / sizes)[1], rtol=1e-5)
    assert relative(U * values @ Vt, A / sizes) < 1e-13
    assert relative(U.T @ U, np.eye(n)) < 1e-12 and relative(Vt @ Vt.T, np.eye(n)) < 1e-13


def test_orthonormal_polynomials():
    points, others = np.random.default_rng(0).uniform(-1, 1, 300), np.linspace(-1, 1, 12)
    Q, R = np.linalg.qr(np.polynomial.chebyshev.chebvander(points, 11))
    beside = np.polynomial.chebyshev.chebvander(others, 11) @ np.linalg.inv(R)
    for found, expected in zip(
        _core.orthonormal_polynomials(points, others), (Q, beside), strict=True
    ):
        assert relative(found.T, expected * np.sign(R.diagonal())) < 1e-12


def test_row_basis_spans_what_the_svd_does():
    random = np.random.default_rng(0)
    rows = random.normal(size=(30, 7)) * 10.0 ** -np.arange(7) @ random.normal(size=(7, 80))
    basis, Vt = _core.row_basis(rows, 1e-11), np.linalg.svd(rows)[2][:7]
    assert relative(basis @ basis.T, np.eye(7)) < 1e-13
    assert relative(basis.T @ basis, Vt.T @ Vt) < 1e-8
