"""The trust-region steps: their theorems, their twins, and any scale or form of J."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.linalg import norm
from scipy.sparse.linalg import aslinearoperator

from helpers import relative
from reference import subproblems
from regtrust.subproblem import cholesky_newton, truncated_cg


def random_problem(seed):
    """Tall or wide, of any rank and condition, with a radius from tiny to beyond the minimizer."""
    random = np.random.default_rng(seed)
    m, n = random.integers(1, 40, 2)
    rank = random.integers(1, min(m, n) + 1) if seed % 2 else min(m, n)
    U, V = (np.linalg.qr(random.normal(size=(k, rank)))[0] for k in (m, n))
    J = U * np.logspace(0, -random.uniform(0, 8), rank) @ V.T
    return (
        np.array(J, order="CF"[seed % 3 == 0]),
        random.normal(size=m),
        10 ** random.uniform(-4, 9),
    )


def decrease(J, r, p):
    return r @ r - norm(r + J @ p) ** 2


def test_exact_step_meets_the_optimality_conditions():
    for seed in range(400):
        J, r, radius = random_problem(seed)
        found = cholesky_newton(J, r, radius, rtol=1e-9)
        p, alpha = found.step, found.alpha
        assert alpha >= 0 and norm(p) <= radius * (1 + 1e-12), seed
        assert alpha == 0 or norm(p) >= radius * (1 - 1e-8), seed
        assert norm(J.T @ (r + J @ p) + alpha * p) <= 1e-7 * norm(r) + 1e-14 * norm(p), seed
        assert decrease(J, r, p) >= decrease(J, r, subproblems.by_svd(J, r, radius)[0]) * (
            1 - 1e-6
        ), seed


def test_cg_gains_half_of_the_best_decrease():
    for seed in range(400):
        J, r, radius = random_problem(seed)
        found = truncated_cg(J, r, radius)
        assert norm(found.step) <= radius * (1 + 1e-12) and np.isnan(found.alpha), seed
        assert decrease(J, r, found.step) >= 0.5 * decrease(
            J, r, subproblems.by_svd(J, r, radius)[0]
        ), seed


@pytest.mark.parametrize("shape", [(50, 30), (30, 50), (420, 330)])
@pytest.mark.parametrize("radius", [0.01, 0.2])
def test_both_agree_with_their_twins(shape, radius):
    random = np.random.default_rng(1)
    J, r = random.normal(size=shape), random.normal(size=shape[0])
    for ours, twin in (
        (cholesky_newton, subproblems.cholesky_newton),
        (truncated_cg, subproblems.truncated_cg),
    ):
        found, (step, alpha, iterations) = ours(J, r, radius), twin(J, r, radius)
        assert relative(found.step, step) < 1e-11 and found.iterations == iterations
        np.testing.assert_allclose(found.alpha, alpha, rtol=1e-10)


@pytest.mark.parametrize("solver", [cholesky_newton, truncated_cg])
@pytest.mark.parametrize("j_scale", [1e-100, 1, 1e100])
@pytest.mark.parametrize("r_scale", [1e-100, 1, 1e100])
@pytest.mark.parametrize("radius", [0.1, 1e3])
def test_any_scale(solver, j_scale, r_scale, radius):
    random = np.random.default_rng(2)
    for J in (random.normal(size=(9, 5)), random.normal(size=(5, 9)), np.ones((6, 4))):
        r, unit = random.normal(size=len(J)), r_scale / j_scale
        assert (
            relative(
                solver(J * j_scale, r * r_scale, radius * unit).step / unit,
                solver(J, r, radius).step,
            )
            < 1e-9
        )


@pytest.mark.parametrize("solver", [cholesky_newton, truncated_cg])
def test_degenerate_problems_and_extreme_radii(solver):
    J, r = np.array([[1.0, 0], [0, 2], [0, 0]]), np.ones(3)
    for matrix, residual in ((0 * J, r), (J, 0 * r), (J, np.array([0, 0, 1.0]))):
        assert not solver(matrix, residual, 1.0).step.any()
    assert relative(solver(J, r, 1e-200).step, -1e-200 * np.array([1, 2]) / 5**0.5) < 1e-12
    assert relative(solver(J, r, 1e200).step, [-1, -0.5]) < 1e-12


@pytest.mark.parametrize("solver", [cholesky_newton, truncated_cg])
@pytest.mark.parametrize(
    "form",
    [sp.csr_array, aslinearoperator, np.ndarray.tolist, lambda J: np.repeat(J, 2, 1)[:, ::2]],
)
def test_any_form_of_matrix(solver, form):
    random = np.random.default_rng(3)
    J = random.normal(size=(20, 12))
    r = random.normal(size=20)
    options = {"rtol": 1e-10} if solver is cholesky_newton else {}
    assert (
        relative(solver(form(J), r, 0.3, **options).step, solver(J, r, 0.3, **options).step) < 1e-8
    )


def test_cg_stops_at_eta_or_its_limit():
    random = np.random.default_rng(4)
    J, r = random.normal(size=(30, 30)), random.normal(size=30)
    found = truncated_cg(J, r, 1e9, eta=0.3)
    earlier = truncated_cg(J, r, 1e9, max_iterations=found.iterations - 1)
    assert norm(r + J @ found.step) <= 0.3 * norm(r) < norm(r + J @ earlier.step)


@pytest.mark.parametrize("solver", [cholesky_newton, truncated_cg])
@pytest.mark.parametrize(
    ("J", "r", "radius", "words"),
    [
        (np.eye(3), np.ones(2), 1, r"\(3, 3\).*\(2,\)"),
        (np.diag([1, np.nan]), np.ones(2), 1, r"J\[1, 1\]"),
        (np.eye(2), [1, np.inf], 1, r"residual\[1\]"),
        (np.eye(2), np.ones(2), 0, "radius"),
        (np.eye(2), np.ones(2), np.nan, "radius"),
    ],
)
def test_bad_input_is_named(solver, J, r, radius, words):
    with pytest.raises(ValueError, match=words):
        solver(J, r, radius)
