"""Each C++ kernel against its NumPy twin."""

from functools import partial
from itertools import islice

import numpy as np
import pytest

from helpers import relative
from reference import kernels, subproblems
from regtrust import _core
from regtrust.models import Conductivity, Gravimetry
from regtrust.models._coils import Coil
from regtrust.models._meter import Meter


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
    ("kernel", "twin"),
    [
        (_core.Rectangle, kernels.rectangle),
        (_core.Prism, kernels.prism),
        *(
            (partial(own, 4.0), partial(kernels.smoothed, radius=4.0, integrated=bool(k)))
            for k, own in enumerate((_core.SmoothedRectangle, _core.SmoothedPrism))
        ),
    ],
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


@pytest.mark.parametrize("reading", ["lin", "F-0m", "F-1m"])
def test_layered_earths_in_bulk_with_the_derivative_by_thickness(reading):
    coils = [Coil("HCP", 1.18, 30000, 0), Coil("VCP", 4.49, 10000, 1), Coil("PRP", 2.1, 9000, 0.2)]
    rows = np.exp(np.random.default_rng(0).normal([3, 3, 3, -1, -1], 1, (4, 5)))

    def twin(row, coil):
        if reading == "lin":
            return kernels.apparent_conductivity(*coil, row[3:].cumsum(), row[:3])
        uniform = kernels.apparent_conductivity(*coil[:3], int(reading[2]), [], [50])
        return 50 * kernels.apparent_conductivity(*coil, row[3:].cumsum(), row[:3]) / uniform

    found = Meter(coils, reading, 0.03).respond(rows[:, :3], rows[:, 3:], True)
    for row, readings, slopes in zip(rows, *found, strict=True):
        assert relative(readings, [twin(row, own) for own in coils]) < 1e-4
        steps = 1e-5 * np.diag(row)
        changes = [[twin(row + h, own) - twin(row - h, own) for h in steps] for own in coils]
        assert relative(slopes * row, np.divide(changes, 2e-5)) < 1e-3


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
    assert (
        relative(
            _core.Cholesky(S, shifts).solve(A.T.copy()), np.linalg.solve(S + np.diag(shifts), A).T
        )
        < 1e-11
    )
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


def test_a_tree_in_blocks_and_in_single_precision():
    random = np.random.default_rng(0)
    targets, weights = np.sort(random.random((1, 900))), random.random(700)
    sources = np.array([np.sort(random.random(700)), random.uniform(-0.002, 0, 700)])
    kernel = _core.LogDerivative(0.005)
    J = kernel.assemble(targets, sources, weights)
    tree = kernel.assemble_on_tree(_core.Tree(targets), sources, weights)
    v, w = random.normal(size=(19, 700)), random.normal(size=(19, 900))
    assert relative(tree.apply_to_rows(v, False), v @ J.T) < 1e-9
    assert relative(tree.apply_to_rows(w, True), w @ J) < 1e-9
    assert relative(tree.rough().apply(v[0]), J @ v[0]) < 1e-5
    assert relative(tree.rough().apply_adjoint(w[0]), w[0] @ J) < 1e-5


def test_row_basis_spans_what_the_svd_does():
    random = np.random.default_rng(0)
    rows = random.normal(size=(30, 7)) * 10.0 ** -np.arange(7) @ random.normal(size=(7, 80))
    basis, Vt = _core.row_basis(rows, 1e-11), np.linalg.svd(rows)[2][:7]
    assert relative(basis @ basis.T, np.eye(7)) < 1e-13
    assert relative(basis.T @ basis, Vt.T @ Vt) < 1e-8
