import numpy as np
import pytest
import scipy.sparse as sp
from scipy.ndimage import gaussian_filter
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import regtrust
from helpers import METHODS, Blur, relative


@pytest.mark.parametrize("method", METHODS)
def test_dense_sparse_operator_and_differences_agree(method):
    blur = Blur()
    dense = blur.solve(method=method)
    assert dense.status == "noise-level" and blur.error(dense.x) < 0.1
    for form in (sp.csr_array, sp.coo_matrix, aslinearoperator, None):
        other = blur.solve(method=method, jac=form and (lambda x, form=form: form(blur.jac(x))))
        assert other.nit == dense.nit and relative(other.x, dense.x) < 2e-3


def test_subspace_matches_the_dense_elliptical_iterates():
    blur, paths = Blur(), ([], [])
    for path, jac in zip(paths, (blur.jac, lambda x: aslinearoperator(blur.jac(x))), strict=True):
        blur.solve(
            method="elliptical-tr", jac=jac, callback=lambda state, path=path: path.append(state.x)
        )
    assert relative(paths[1], np.array(paths[0])) < 1e-6


@pytest.mark.parametrize("method", METHODS)
def test_a_hundred_thousand_unknowns(method):
    n, products = 100_000, []

    def smooth(v):
        products.append(1)
        return gaussian_filter(v.ravel(), 2.0)

    def jac(x):
        return LinearOperator(
            (n, n),
            lambda v: smooth((1 + 0.2 * x) * v),
            lambda w: (1 + 0.2 * x) * smooth(w),
            dtype=float,
        )

    truth = np.sin(np.arange(n) / 40)
    data = smooth(truth + 0.1 * truth**2) + 0.02 * np.random.default_rng(0).normal(size=n)
    result = regtrust.solve(
        lambda x: smooth(x + 0.1 * x**2), data, np.zeros(n), jac=jac, sigma=0.02, method=method
    )
    assert result.success
    assert np.linalg.norm(result.x - truth) < 0.1 * np.linalg.norm(truth)
    assert len(products) < 3000


@pytest.mark.parametrize("name", regtrust.problems.names())
def test_problems_are_consistent(name):
    problem = regtrust.problems.get(name, 12)
    assert regtrust.check_jacobian(problem.model, problem.x0)
    assert np.linalg.norm(problem.noisy(0.3, 1) - problem.data) == pytest.approx(0.3)
    residual = problem.model(problem.truth) - problem.data
    expected = {"6.2": 0.1, "6.3": 0.48, "6.4": 0.54}.get(name, 0)
    if name != "6.1":  # Its residual comes from interpolation, and depends on n.
        assert np.linalg.norm(residual) == pytest.approx(expected, abs=1e-9)
        assert (
            np.linalg.norm(residual @ problem.model.jacobian(problem.truth))
            <= 2e-3 * expected + 1e-9
        )


def test_data_norms_of_wang_and_yuan():
    norms = [np.linalg.norm(regtrust.problems.get(f"wang-yuan-{k}").data) for k in (1, 2, 3, 4)]
    np.testing.assert_allclose(norms, [5.0, 7.5, 9.5, 1.05], rtol=0.04)
