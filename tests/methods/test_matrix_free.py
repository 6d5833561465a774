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
