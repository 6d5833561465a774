"""A Jacobian is a dense array or an `Operator`. Both take ``J @ v`` and ``w @ J``."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from regtrust import _core
from regtrust._base.arrays import Array

Product = Callable[[Array], Array]

# Of a Gram matrix, whose condition is the square of its rows'. They keep about nine digits.
_WORST_CONDITION = 1e7


class Operator:
    """A matrix known by its products with vectors, and optionally by cheaper forms.

    Attributes
    ----------
    dense : builds the matrix, faster than a product per row would.
    rough : builds a cheaper operator, good to about 1e-3, for inner iterations.
    factors : ``(left, mixing, right)``, with J = left.T @ mixing @ right for a small `mixing` and
        orthonormal rows in `left`.
    columns : gives the chosen ones, far faster than products would.
    blocks : the products also take matrices.
    convolutional : J is near a convolution, so that its rank is high and cosines diagonalize it.
    """

    __array_ufunc__ = None  # Makes NumPy hand ``w @ J`` to __rmatmul__.

    def __init__(
        self,
        shape: tuple[int, int],
        forward: Product,
        adjoint: Product,
        *,
        dense: Callable[[], Array] | None = None,
        rough: Callable[[], Operator] | None = None,
        factors: tuple[Array, Array, Array] | None = None,
        columns: Product | None = None,
        blocks: bool = False,
        convolutional: bool = False,
    ) -> None:
        self.shape, self.forward, self.adjoint = shape, forward, adjoint
        self.dense, self.rough, self.factors, self.blocks = dense, rough, factors, blocks
        self.columns, self.convolutional = columns, convolutional

    @classmethod
    def from_factors(cls, left: Array, mixing: Array, right: Array) -> Operator:
        def forward(v: Array) -> Array:
            if v.ndim > 1:
                return left.T @ (mixing @ (right @ v))
            return dense_map(left).apply_adjoint(mixing @ dense_map(right).apply(v))

        return cls(
            (left.shape[1], right.shape[1]),
            forward,
            lambda w: w @ left.T @ mixing @ right,
            factors=(left, mixing, right),
            blocks=True,
        )

    def __matmul__(self, v: Array) -> Array:
        return (
            self.forward(v)
            if v.ndim == 1 or self.blocks
            else np.array([self.forward(c) for c in v.T]).T
        )

    def __rmatmul__(self, w: Array) -> Array:
        return (
            self.adjoint(w)
            if w.ndim == 1 or self.blocks
            else np.array([self.adjoint(row) for row in w])
        )

    def for_scipy(self) -> Any:
        """The same as a `scipy.sparse.linalg.LinearOperator`, which `solve` unwraps again."""
        from scipy.sparse.linalg import LinearOperator

        def flat(product: Product) -> Product:
            return lambda v: product(np.ascontiguousarray(v, dtype=float).ravel())

        wrapped = LinearOperator(self.shape, flat(self.forward), flat(self.adjoint), dtype=float)
        wrapped._regtrust = self  # Not a subclass, which would import SciPy with this module.
        return wrapped


Jacobian = Array | Operator


def to_dense(J: Jacobian) -> Array:
    if isinstance(J, np.ndarray):
        return J
    if J.dense:
        return J.dense()
    m, n = J.shape
    return np.eye(m) @ J if m < n else J @ np.eye(n)


def column_norms(J: Jacobian) -> Array:
    dense = to_dense(J)
    if dense.flags.f_contiguous:
        return np.sqrt(np.vecdot(dense.T, dense.T))
    return np.sqrt(np.einsum("ij,ij->j", dense, dense))


def rough(J: Jacobian) -> Jacobian:
    return J.rough() if isinstance(J, Operator) and J.rough else J


def scale(J: Jacobian, rows: Array | None = None, columns: Array | None = None) -> Jacobian:
    """diag(rows) J diag(columns)."""
    if isinstance(J, np.ndarray):
        J = J if rows is None else rows[:, None] * J
        return J if columns is None else J * columns
    if rows is None and columns is None:
        return J
    if J.factors:
        left, mixing, right = J.factors
        if rows is not None:
            left, change = orthonormalize(left * rows)
            mixing = change @ mixing
        return Operator.from_factors(left, mixing, right if columns is None else right * columns)

    def times(factors: Array | None, v: Array) -> Array:
        return v if factors is None else factors * v

    scaled = compose(
        J,
        J.shape,
        lambda A, v: times(rows, (A @ times(columns, v.T).T).T).T,
        lambda A, w: times(columns, times(rows, w) @ A),
        lambda A: to_dense(scale(A, rows, columns)),
    )
    scaled.blocks = J.blocks
    return scaled


def mix_rows(J: Jacobian, forward: Product, adjoint: Product) -> Jacobian:
    """WJ, for a square W whose products act on the last axis."""
    if isinstance(J, np.ndarray):
        return forward(J.T).T
    if J.factors:
        left, change = orthonormalize(forward(J.factors[0]))
        return Operator.from_factors(left, change @ J.factors[1], J.factors[2])
    return compose(
        J,
        J.shape,
        lambda A, v: forward(A @ v),
        lambda A, w: adjoint(w) @ A,
        lambda A: forward(A.T).T,
    )


def from_tree(J: _core.TreeMatrix, shape: tuple[int, int], dense: Callable[[], Array]) -> Operator:
    @cache
    def rough() -> Operator:
        return Operator(shape, (own := J.rough()).apply, own.apply_adjoint)

    return Operator(
        shape,
        lambda v: J.apply(v) if v.ndim == 1 else J.apply_to_rows(v.T, False).T,
        lambda w: J.apply_adjoint(w) if w.ndim == 1 else J.apply_to_rows(w, True),
        dense=dense,
        rough=rough,
        blocks=True,
    )


def orthonormalize(rows: Array) -> tuple[Array, Array]:
    """Orthonormal rows Q and the small matrix R with rows.T = Q.T @ R."""
    gram = rows @ rows.T
    try:
        lower = np.linalg.cholesky(gram)
        inverse = np.linalg.inv(lower)
        if np.trace(gram) * (inverse**2).sum() < _WORST_CONDITION:
            return inverse @ rows, lower.T
    except np.linalg.LinAlgError:
        pass
    basis = _core.row_basis(rows, 1e-13)
    return basis, basis @ rows.T


def compose(
    J: Operator,
    shape: tuple[int, int],
    forward: Callable[[Operator, Array], Array],
    adjoint: Callable[[Operator, Array], Array],
    dense: Callable[[Array], Array],
) -> Operator:
    """An operator built around J, which keeps J's cheaper forms."""
    build_rough = J.rough
    return Operator(
        shape,
        lambda v: forward(J, v),
        lambda w: adjoint(J, w),
        dense=(lambda: dense(to_dense(J))) if J.dense else None,
        rough=(lambda: compose(build_rough(), shape, forward, adjoint, dense))
        if build_rough
        else None,
        convolutional=J.convolutional,
    )


def take_rows(J: Jacobian, rows: Array) -> Jacobian:
    if isinstance(J, np.ndarray):
        return J[rows]
    return compose(
        J,
        (rows.size, J.shape[1]),
        lambda A, v: (A @ v)[rows],
        lambda A, w: np.bincount(rows, w, A.shape[0]) @ A,
        lambda A: A[rows],
    )


def take_columns(J: Jacobian, columns: slice) -> Jacobian:
    if isinstance(J, np.ndarray):
        return J[:, columns]
    padding = (columns.start, J.shape[1] - columns.stop)
    if not any(padding):
        return J
    shape = (J.shape[0], columns.stop - columns.start)
    return Operator(shape, lambda v: J @ np.pad(v, padding), lambda w: (w @ J)[columns])


def sparse_rows(values: Array, columns: Array, width: int) -> Any:
    """The sparse array whose row i has values[i] in columns[i]."""
    from scipy.sparse import csr_array

    starts = columns.shape[1] * np.arange(len(columns) + 1)
    return csr_array((values.ravel(), columns.ravel(), starts), shape=(len(columns), width))


def dense_map(J: Array) -> _core.DenseMap:
    return _core.DenseMap(J if J.flags.forc else np.ascontiguousarray(J))


def core_map(J: Jacobian) -> _core.LinearMap:
    """J as the C++ Krylov methods take it."""
    if isinstance(J, np.ndarray):
        return dense_map(J)
    return _core.PythonMap(*J.shape, J.forward, J.adjoint)
