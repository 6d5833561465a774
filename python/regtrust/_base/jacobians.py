"""Checks the Jacobian that a user's function returns, and brings it into the package's form."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from regtrust._base.arrays import Array, NoJacobian, Shape, check_dense_fits, dot, require
from regtrust._base.operators import Jacobian, Operator

# Below this many entries, building the matrix is cheaper than setting up a fast form.
_DENSE_ENTRIES = 2**15
# A small matrix is copied, in case the user's model writes into the same buffer again.
_COPIED_ENTRIES = 2**20
_SUMMED_ENTRIES = 10_000  # From here on, a matrix is checked by a product with ones.
_LARGEST = 1e130  # Its square, times a weight and a size, must still be a number.


def own_jacobian(model: Any, entries: int) -> Callable[[Array], Any] | None:
    """The faster of a model's `jacobian` and `linearize`, if it has either."""
    found = (getattr(model, name, None) for name in ("jacobian", "linearize"))
    dense, fast = (own if callable(own) else None for own in found)
    return dense if dense and (not fast or entries <= _DENSE_ENTRIES) else fast


def as_jacobian(
    J: Any, data_shape: Shape, x_shape: Shape, size: tuple[int, int], split: bool, name: str = "jac"
) -> Jacobian:
    """A real J of this `size`; with `split`, the imaginary rows follow the real ones."""
    if (
        type(J) is np.ndarray
        and J.shape == size
        and J.dtype == float
        and not split
        and J.size <= _COPIED_ENTRIES
    ):
        return J.copy(order="K")
    if not (hasattr(J, "matvec") or hasattr(J, "tocsr")):
        J = np.asarray(J)
        if J.dtype.kind not in "fiubc":
            raise TypeError(f"{name} must be an array, a sparse array or a LinearOperator")
        if J.shape == data_shape + x_shape or (J.ndim < 2 and 1 in size and J.size == max(size)):
            J = J.reshape(size)
    if tuple(J.shape) != size:
        raise ValueError(
            f"{name} has shape {tuple(J.shape)}, but {size[0]} data and {size[1]} unknowns need "
            f"shape {size}"
        )
    if np.dtype(J.dtype).kind == "c" and not split:
        raise TypeError(f"{name} is complex, but the data are real")
    if isinstance(J, np.ndarray):
        check_dense_fits(*size)
        J = np.concatenate([J.real, J.imag]) if split else J
        return np.array(J, dtype=float, copy=True if J.size <= _COPIED_ENTRIES else None)
    if hasattr(J, "_regtrust") and not split:
        return J._regtrust
    return _wrap_sparse(J, split, name) if hasattr(J, "tocsr") else _wrap_operator(J, split, name)


def check_finite(J: Jacobian, name: str = "jac") -> None:
    """Operators check each product instead."""
    if isinstance(J, np.ndarray):
        # A sum keeps any NaN, and for a large matrix a product is the fastest sum.
        if J.size < _SUMMED_ENTRIES:
            plausible = dot(flat := J.ravel("K"), flat) < _LARGEST**2
        else:
            plausible = abs((J @ np.ones(J.shape[1])).sum()) < _LARGEST
        if not plausible:
            require(np.isfinite(J), J, name, "finite", NoJacobian)
            require(abs(J) < _LARGEST, J, name, f"under {_LARGEST:g} (rescale x)", NoJacobian)


def _wrap_sparse(J: Any, split: bool, name: str) -> Operator:
    import scipy.sparse as sp

    matrix = sp.csr_array(sp.vstack([J.real, J.imag]) if split else J, dtype=float, copy=True)
    if not (good := abs(matrix.data) < _LARGEST).all():
        entries = matrix.tocoo()
        k = np.argmin(good)
        entry = f"{name}[{entries.row[k]}, {entries.col[k]}]"
        raise NoJacobian(
            f"{name} must be finite, and under {_LARGEST:g}, but {entry} is {entries.data[k]}"
        )
    if max(matrix.nnz, *matrix.shape) < 2**31:  # Products wait for memory, so less is faster.
        matrix.indices, matrix.indptr = (
            own.astype(np.int32) for own in (matrix.indices, matrix.indptr)
        )
    adjoint = matrix.T
    return Operator(
        matrix.shape, matrix.dot, lambda w: (adjoint @ w.T).T, dense=matrix.toarray, blocks=True
    )


def _wrap_operator(J: Any, split: bool, name: str) -> Operator:
    m, n = J.shape

    def checked(product: Any, label: str) -> Array:
        product = np.array(product, dtype=float).ravel()
        require(np.isfinite(product), product, f"{name}.{label}(v)", "finite", NoJacobian)
        return product

    def forward(v: Array) -> Array:
        image = np.ravel(J.matvec(v.copy()))
        return checked(np.concatenate([image.real, image.imag]) if split else image, "matvec")

    def adjoint(w: Array) -> Array:
        try:
            image = J.rmatvec(w[:m] + 1j * w[m:] if split else w.copy())
        except NotImplementedError:
            raise TypeError(f"{name} is a LinearOperator without rmatvec, its adjoint") from None
        return checked(np.real(image), "rmatvec")

    return Operator((2 * m if split else m, n), forward, adjoint)
