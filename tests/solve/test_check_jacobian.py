"""`check_jacobian` passes a right Jacobian, and names what is wrong with another."""

import numpy as np
import pytest
from scipy.sparse.linalg import LinearOperator

import regtrust
from helpers import Blur


def test_check_jacobian():
    blur = Blur()
    J = blur.jac(blur.x0)

    def check(matrix):
        return regtrust.check_jacobian(blur.model, blur.x0, lambda x: matrix)

    assert check(J) and check(LinearOperator(J.shape, J.dot, J.T.dot))
    assert regtrust.check_jacobian(lambda x: blur.model(x).astype(np.float32), blur.x0, blur.jac)
    assert "sign" in check(-J).message and not check(0 * J)
    assert "column 7" in str(check(J * np.where(np.arange(40) == 7, 1.02, 1)))
    assert "adjoint" in str(check(LinearOperator(J.shape, J.dot, lambda w: J.T @ w[::-1])))


def test_a_wrong_sign_is_named_however_nonlinear_the_model():
    assert (
        "sign" in regtrust.check_jacobian(np.exp, [0.5, 1], lambda x: -np.diag(np.exp(x))).message
    )
    assert "sign" not in regtrust.check_jacobian(np.exp, [0.5, 1], np.diag).message


@pytest.mark.parametrize("factor", [1 + 1e-4, 2])
def test_a_jacobian_is_checked_for_a_model_that_raises_far_away(factor):
    found = regtrust.check_jacobian(
        lambda x: np.asarray_chkfinite(np.exp(x)), [0.5, 9], lambda x: factor * np.diag(np.exp(x))
    )
    assert found.success == (factor < 2)
