"""The trust-region subproblem: minimize ‖residual + J·step‖ over ‖step‖ ≤ radius."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from regtrust import _core
from regtrust._base.arrays import Array, count, finite_vector, number
from regtrust._base.jacobians import as_jacobian, check_finite
from regtrust._base.operators import Jacobian, core_map, dense_map

__all__ = ["Step", "cholesky_newton", "truncated_cg"]

# A Golub-Kahan subspace stops growing at this many vectors, or stored numbers.
_SUBSPACE_VECTORS, _SUBSPACE_ENTRIES = 500, 2e7


@dataclass(slots=True)
class Step:
    """What `cholesky_newton` and `truncated_cg` return.

    Attributes
    ----------
    step : ndarray
        The step, with an entry for each column of J.
    alpha : float
        Its multiplier α in (JᵀJ + αI)·step = −Jᵀ·residual; NaN for CG.
    iterations : int
        Its cost, in iterations of the solver that found it.

    Examples
    --------
    >>> import numpy as np
    >>> from regtrust.subproblem import cholesky_newton
    >>> found = cholesky_newton(np.eye(2), [-3, -4], radius=1)
    >>> print(found.step.round(2), round(found.alpha, 1))
    [0.6 0.8] 4.0
    """

    step: Array
    alpha: float
    iterations: int


def cholesky_newton(J: Any, residual: Any, radius: float, *, rtol: float = 1e-3) -> Step:
    """The exact step, by Newton's method on α with a Cholesky factorization per iteration.

    Parameters
    ----------
    J : array_like or sparse array or LinearOperator
        The Jacobian, of shape (m, n). A sparse array or an operator is solved in a Golub–Kahan
        subspace, and never formed.
    residual : array_like
        Of shape (m,).
    radius : float
        The longest step allowed. It is positive, and may be infinite.
    rtol : float, default 1e-3
        Bounds the relative error of ‖step‖; between 0 and 1.

    Returns
    -------
    Step
        The minimizer of ‖residual + J·step‖ over ‖step‖ ≤ radius; for a singular J, the shortest.

    Raises
    ------
    TypeError
        If an argument is not real and numeric, or an operator has no `rmatvec`.
    ValueError
        If the shapes do not match, J or `residual` is not finite, or a number is out of range.

    Examples
    --------
    >>> import numpy as np
    >>> from regtrust.subproblem import cholesky_newton
    >>> J = np.diag([1, 0.1])
    >>> cholesky_newton(J, [-1, -1], radius=np.inf).step.round(2)
    array([ 1., 10.])
    >>> print(np.linalg.norm(cholesky_newton(J, [-1, -1], radius=2).step).round(2))
    2.0
    """
    J, residual, radius = _checked(J, residual, radius)
    found = _exact_step(J, residual, radius, number(rtol, "rtol", 0, 1))
    return Step(found.step, found.alpha, found.iterations)


def truncated_cg(
    J: Any, residual: Any, radius: float, *, eta: float = 0.0, max_iterations: int | None = None
) -> Step:
    """Steihaug's step, which gains at least half of the exact step's decrease.

    Parameters
    ----------
    J : array_like or sparse array or LinearOperator
        The Jacobian, of shape (m, n).
    residual : array_like
        Of shape (m,).
    radius : float
        The longest step allowed. It is positive, and may be infinite.
    eta : float, default 0
        Also stop at ‖residual + J·step‖ ≤ eta·‖residual‖. At least 0, and below 1.
    max_iterations : int, optional
        The most iterations; by default 100 + 20·min(m, n), up to 5,100.

    Returns
    -------
    Step
        An approximate minimizer of ‖residual + J·step‖ over ‖step‖ ≤ radius, whose `alpha` is NaN.

    Raises
    ------
    TypeError
        If an argument is not real and numeric, or an operator has no `rmatvec`.
    ValueError
        If the shapes do not match, J or `residual` is not finite, or a number is out of range.

    Examples
    --------
    >>> import numpy as np
    >>> from regtrust.subproblem import truncated_cg
    >>> found = truncated_cg(np.diag([1, 0.1]), [-1, -1], radius=2)
    >>> print(np.linalg.norm(found.step).round(2), found.iterations)
    2.0 2
    """
    J, residual, radius = _checked(J, residual, radius)
    limit = None if max_iterations is None else count(max_iterations, "max_iterations")
    eta = number(eta, "eta", 0, 1, closed=True)
    found = _cg_step(J, residual, radius, eta, limit)
    return Step(found.step, found.alpha, found.iterations)


def _exact_step(
    J: Jacobian, residual: Array, radius: float, rtol: float, guess: float = 0.0
) -> _core.Step:
    if isinstance(J, np.ndarray):
        return _core.cholesky_newton(dense_map(J), residual, radius, rtol, guess)
    subspace = _core.GolubKahan(core_map(J), residual)
    return subspace.trust_region_step(radius, rtol, _subspace_limit(J))


def _cg_step(
    J: Jacobian,
    residual: Array,
    radius: float,
    eta: float,
    limit: int | None,
    rule: str = "residual",
) -> _core.Step:
    # Rounding delays CG well past the min(m, n) iterations that exact arithmetic needs.
    limit = limit or 100 + min(20 * min(J.shape), 5000)
    return _core.truncated_cg(core_map(J), residual, radius, eta, limit, rule)


def _subspace_limit(J: Jacobian) -> int:
    return min(*J.shape, _SUBSPACE_VECTORS, max(30, int(_SUBSPACE_ENTRIES / sum(J.shape))))


def _checked(J: Any, residual: Any, radius: float) -> tuple[Jacobian, Array, float]:
    if radius != math.inf and not (type(radius) is float and radius > 0):
        radius = number(radius, "radius", 0)
    # A small step takes microseconds, so plain arrays are spared the conversions below.
    plain = type(J) is type(residual) is np.ndarray and J.dtype == residual.dtype == float
    if plain and J.ndim == 2 and J.shape[:1] == residual.shape and _core.all_finite(J, residual):
        return J, residual, radius
    residual = finite_vector(residual, "residual")
    shape = J.shape if hasattr(J, "shape") else np.shape(J)
    if len(shape) != 2 or shape[0] != residual.size or shape[1] == 0:
        raise ValueError(f"J has shape {shape}, but residual has shape {residual.shape}")
    J = as_jacobian(J, residual.shape, shape[1:], tuple(shape), split=False, name="J")
    with np.errstate(all="ignore"):
        check_finite(J, "J")
    return J, residual, radius
