"""Coefficients of elliptic equations: Problems 6.1 and 6.2, and Hanke's, on sparse matrices."""

from __future__ import annotations

from typing import Any

import numpy as np

from regtrust._base.arrays import Array, Shape, check_dense_fits
from regtrust._base.operators import Operator
from regtrust.models._base import LinearizedModel
from regtrust.problems._problem import Problem


class _Elliptic(LinearizedModel):
    """u from A(x)·u = source, for a matrix that is affine in x. Then J·v = −A⁻¹·∂(A·u)/∂x·v."""

    _factored: Any = None  # The model and its Jacobian are asked for at the same x.

    def __init__(self, shape: Shape, source: Array) -> None:
        self._shape, self._source = shape, source

    def _matrix(self, x: Array) -> Any:
        raise NotImplementedError

    def _sensitivity(self, u: Array) -> Any:
        raise NotImplementedError

    def _factor(self, x: Array) -> Any:
        from scipy.sparse.linalg import splu

        cached = self._factored
        if cached is None or not np.array_equal(cached[0], x):
            self._factored = cached = (x, splu(self._matrix(x).tocsc(), "MMD_AT_PLUS_A"))
        return cached[1]

    def __call__(self, x: Any) -> Array:
        x = self._flat(x)
        try:
            return self._factor(x).solve(self._source)
        except RuntimeError:  # A singular matrix, which a solver takes as a step to reject.
            return np.full(self._source.size, np.nan)

    def jacobian(self, x: Any) -> Array:
        check_dense_fits(self._source.size, self._source.size)
        return self._fast_jacobian(self._flat(x)) @ np.eye(self._source.size)

    def _fast_jacobian(self, x: Array) -> Operator:
        lu = self._factor(x)
        S = -self._sensitivity(lu.solve(self._source))
        return Operator(
            S.shape, lambda v: lu.solve(S @ v), lambda w: (S.T @ lu.solve(w.T, "T")).T, blocks=True
        )


class _Reaction(_Elliptic):
    """(L + diag(x))·u = source."""

    def __init__(self, shape: Shape, source: Array, L: Any) -> None:
        super().__init__(shape, source)
        self._L = L

    def _matrix(self, x: Array) -> Any:
        return self._L + self._sensitivity(x)

    def _sensitivity(self, u: Array) -> Any:
        from scipy.sparse import diags_array

        return diags_array(u)


class _Diffusion(_Elliptic):
    """−∇·(x∇u) = source on the unit square, with u = 0 around it."""

    bounds = (1e-3, np.inf)

    def __init__(self, n: int, source: Array) -> None:
        import scipy.sparse as sp

        super().__init__((n, n), source)
        identity, difference = sp.eye_array(n), _difference(n)
        mean = sp.diags_array(1 / abs(difference).sum(axis=1)) @ abs(difference)
        self._gradient, self._to_faces = (
            sp.vstack([sp.kron(A, identity), sp.kron(identity, A)]).tocsr()
            for A in ((n + 1) * difference, mean)
        )

    def _matrix(self, x: Array) -> Any:
        return self._gradient.T @ self._gradient.multiply((self._to_faces @ x)[:, None])

    def _sensitivity(self, u: Array) -> Any:
        return (self._gradient.T @ self._to_faces.multiply((self._gradient @ u)[:, None])).tocsr()


def _difference(n: int) -> Any:
    from scipy.sparse import eye_array

    return eye_array(n + 1, n) - eye_array(n + 1, n, k=-1)


def reaction_1d(n: int) -> Problem:
    """u and the source are known at 39 points and interpolated, which leaves a residual.

    The matrix is a reading chosen to match the paper. Its text asks for zero slope at the ends,
    which gives ‖J‖ = 0.9; boundary values on the right-hand side give the 0.04 that it prints.
    """

    def wave(s: Array) -> Array:
        return np.cos(2 * np.pi * s)

    s, known = np.linspace(0, 1, n), np.linspace(0, 1, 39)
    u = wave(known) + 2
    source = 16 * np.pi**2 * wave(known) + (np.sqrt(2) * wave(known) + 2) * u
    weight, right_side = 4 * (n - 1) ** 2, np.interp(s, known, source)
    right_side[[0, -1]] += weight * (wave(s[1]) + 2)  # u, one node beyond either end.
    model = _Reaction((n,), right_side, (weight * _difference(n).T @ _difference(n)).tocsr())
    return Problem(model, np.sqrt(2) * wave(s) + 2, np.interp(s, known, u), (np.full(n, 2.0),))


def reaction_2d(n: int) -> Problem:
    import scipy.sparse as sp

    x, y = np.meshgrid(*[np.linspace(0, 1, n)] * 2, indexing="ij")
    c = (
        1.5 * np.sin(4 * np.pi * x) * np.sin(6 * np.pi * y)
        + 3 * ((x - 0.5) ** 2 + (y - 0.5) ** 2)
        + 2
    )
    u = (16 * x * (1 - x) * y * (y - 1) + 1).ravel()
    second = (n - 1) ** 2 * _difference(n).T @ _difference(n)
    L = sp.kronsum(second, second).tocsr()
    # Differences are exact for this u, so L·u is its Laplacian with the boundary values moved over.
    model = _Reaction((n, n), L @ u + c.ravel() * u, L)
    # The roughest mode of L is the one that Jᵀ most nearly annihilates. Its size is set to match
    # the residual that the paper prints.
    rough = np.sin(np.pi * n * np.arange(1, n + 1) / (n + 1))
    residual = np.outer(rough, rough).ravel()
    return Problem(model, c, u + 0.1 * residual / np.linalg.norm(residual), (np.full((n, n), 2.0),))


def diffusion_2d(n: int) -> Problem:
    """The steady form of Hanke's (1.2). His paper has no example, so the coefficient is ours."""
    x, y = np.meshgrid(*[np.arange(1, n + 1) / (n + 1)] * 2, indexing="ij")
    truth = 1 + 0.8 * np.exp(-20 * ((x - 0.3) ** 2 + (y - 0.65) ** 2))
    model = _Diffusion(n, np.full(n * n, 10.0))
    return Problem(model, truth, model(truth), (np.ones((n, n)),))
