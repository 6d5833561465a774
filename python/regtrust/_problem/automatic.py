"""Jacobians by automatic differentiation, for a model written in JAX or PyTorch."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from regtrust._base.arrays import Array, Shape

Function = Callable[[Array], Any]
# Of the smaller side of J. A solve by products takes some hundreds of them for each Jacobian.
_MOST_SWEEPS = 500
_MOST_ENTRIES = 2**24  # Of J, and of what one batch of sweeps holds for each array in the model.


def _is_dense(rows: int, columns: int) -> bool:
    return min(rows, columns) <= _MOST_SWEEPS and rows * columns <= _MOST_ENTRIES


def _as_complex(parts: Array) -> Array:
    """From rows of real parts, and then of imaginary ones."""
    real, imaginary = np.split(parts, 2)
    return real + 1j * imaginary


def _operator(size: tuple[int, int], split: bool, forward: Function, adjoint: Function) -> Any:
    from scipy.sparse.linalg import LinearOperator

    if not split:
        return LinearOperator(size, forward, adjoint, dtype=float)
    return LinearOperator(
        size,
        lambda v: _as_complex(forward(v)),
        lambda w: adjoint(np.r_[w.real, w.imag]),
        dtype=complex,
    )


def by_jax(model: Callable[[Any], Any], shape: Shape, data: Array) -> tuple[Function, Function]:
    """The model as the solver calls it, and its Jacobian."""
    import jax
    import jax.numpy as jnp

    size, split = (data.size, math.prod(shape)), np.iscomplexobj(data)

    def flat(x: Any) -> Any:
        y = jnp.ravel(jnp.asarray(model(x.reshape(shape))))
        return jnp.concatenate([y.real, y.imag]) if split else y

    def jacobian(x: Array) -> Any:
        at = jnp.asarray(x.ravel())
        if _is_dense(*size):
            J = np.asarray((jax.jacfwd if size[1] <= size[0] else jax.jacrev)(flat)(at))
            return _as_complex(J) if split else J
        value, linear = jax.linearize(flat, at)
        forward, backward = jax.jit(linear), jax.jit(jax.linear_transpose(linear, at))
        return _operator(
            size,
            split,
            lambda v: np.asarray(forward(jnp.asarray(v.ravel(), at.dtype))),
            lambda w: np.asarray(backward(jnp.asarray(w.ravel(), value.dtype))[0]),
        )

    return lambda x: model(jnp.asarray(x)), jacobian


def by_torch(model: Function, shape: Shape, data: Array) -> tuple[Function, Function]:
    """The same. x is given in double precision, or in single if the model refuses that."""
    import torch

    size, split = (data.size, math.prod(shape)), np.iscomplexobj(data)
    weights = next(model.parameters(), None) if isinstance(model, torch.nn.Module) else None
    dtypes = [torch.float64, torch.float32] if weights is None else [weights.dtype]

    def tensor(x: Array) -> Any:
        return torch.tensor(x, dtype=dtypes[0], device=None if weights is None else weights.device)

    def array(value: Any) -> Array:
        return value.detach().cpu().resolve_conj().numpy()

    def call(x: Array) -> Array:
        try:
            with torch.no_grad():
                value = array(model(tensor(x)))
        except RuntimeError:
            if len(dtypes) == 1:
                raise
            del dtypes[0]
            return call(x)
        del dtypes[1:]
        return value

    def flat(x: Any) -> Any:
        y = model(x.reshape(shape)).reshape(-1)
        return torch.cat([y.real, y.imag]) if split else y

    def jacobian(x: Array) -> Any:
        # Only reverse mode covers every operation, so J·v is the derivative of Jᵀw by w.
        at = tensor(x.ravel()).requires_grad_()
        if not (value := flat(at)).requires_grad:
            raise ValueError("with jac='torch', model(x) must be made from x by torch's operations")
        dual = torch.zeros_like(value, requires_grad=True)

        def product(output: Any, source: Any, v: Array) -> Array:
            v = torch.as_tensor(v.ravel(), dtype=output.dtype, device=output.device)
            return array(torch.autograd.grad(output, source, v, retain_graph=True)[0])

        if _is_dense(*size) and size[0] <= size[1]:
            J = np.array([product(value, at, own) for own in np.eye(len(value))])
            return _as_complex(J) if split else J
        (pulled,) = torch.autograd.grad(value, at, dual, create_graph=True)
        if _is_dense(*size):
            J = np.array([product(pulled, dual, own) for own in np.eye(size[1])]).T
            return _as_complex(J) if split else J
        return _operator(
            size, split, lambda v: product(pulled, dual, v), lambda w: product(value, at, w)
        )

    return call, jacobian


def by_complex_step(model: Function, shape: Shape, data: Array) -> tuple[Function, Function]:
    """Im F(x + ih)/h, which has no difference to lose digits in (Squire and Trapp 1998)."""
    if np.iscomplexobj(data):
        raise TypeError("jac='cs' needs real data; use '3-point'")

    def jacobian(x: Array) -> Array:
        columns = np.empty((x.size, data.size))
        for j in range(x.size):
            step, moved = 1e-30 * (abs(x.flat[j]) or 1.0), x.astype(complex)
            moved.flat[j] += 1j * step
            if not np.iscomplexobj(value := np.asarray(model(moved))):
                raise TypeError("jac='cs' needs a model that carries complex x through to its data")
            columns[j] = value.imag.ravel() / step
        return columns.T

    return model, jacobian


AUTOMATIC = {"cs": by_complex_step, "jax": by_jax, "torch": by_torch}
