"""Tests a user's Jacobian against their model."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from regtrust._base.arrays import Array, finite_array, norm, number, to_array
from regtrust._base.operators import Jacobian, Operator
from regtrust._driver.defaults import with_defaults
from regtrust._problem.arguments import build_problem
from regtrust._problem.problem import Point, Problem

_MOST_COLUMNS = 200  # Each that is tested alone costs at least two calls of the model.
_DIRECTIONS = 6  # Past that, one with all entries positive, and the rest with random signs.


@dataclass(frozen=True)
class JacobianCheck:
    """The outcome of `check_jacobian`. It is true if the Jacobian passed.

    `error` is the worst relative error of J·v, and `adjoint_error` that of ⟨Jv, w⟩ = ⟨v, Jᵀw⟩.
    """

    success: bool
    error: float
    adjoint_error: float
    message: str

    def __bool__(self) -> bool:
        return self.success

    def __str__(self) -> str:
        return self.message


def check_jacobian(
    model: Callable[..., Any],
    x: Any,
    jac: Callable[..., Any] | None = None,
    *,
    bounds: Any = None,
    rtol: float = 1e-3,
) -> JacobianCheck:
    """Compares `jac`, or the model's own, with finite differences at x.

    It tests each column of a J of up to 200, and random directions of a larger one. For an operator
    it also tests that `rmatvec` is the adjoint of `matvec`.

    Parameters
    ----------
    model : callable
        A function from x to predicted data.
    x : array_like
        Where to compare them.
    jac : callable, optional
        A function of x, as for `solve`; by default the model's own.
    bounds : tuple or scipy.optimize.Bounds, optional
        `(lower, upper)`, which the differences keep within.
    rtol : float, default 1e-3
        The largest relative error that passes.

    Returns
    -------
    JacobianCheck
        A report that is true if the Jacobian passed, and prints as its message. It has:

        - `success`: whether both errors are within `rtol`;
        - `error`: the worst relative error of J·v;
        - `adjoint_error`: that of ⟨Jv, w⟩ = ⟨v, Jᵀw⟩, or 0 for a matrix;
        - `message`: the verdict, as a sentence.

    Raises
    ------
    TypeError
        If `x` is not a real array, as when it is swapped with `jac`.
    ValueError
        If there is no Jacobian to check, it has the wrong shape, `rtol` is not positive, or x, the
        model's output or the Jacobian is not finite.

    Examples
    --------
    >>> import numpy as np
    >>> import regtrust
    >>> bool(regtrust.check_jacobian(np.cos, [0.5, 1.0], lambda x: np.diag(-np.sin(x))))
    True
    >>> halved = regtrust.check_jacobian(np.square, [0.5, 1.0], np.diag)
    >>> print(halved.success, round(halved.error, 1))
    False 0.5
    """
    if callable(x) and not callable(jac):
        raise TypeError("x must be an array: the order is check_jacobian(model, x, jac)")
    x, rtol = finite_array(x, "x"), number(rtol, "rtol", 0)
    unset = {"x0": x, "jac": jac, "bounds": bounds, "sigma": 1.0, "delta": None}
    options = with_defaults(model, None, unset | {"weights": 1.0})
    options |= {"weights": None, "project": None}
    with np.errstate(all="ignore"):
        value = to_array(model(x.copy()), "model(x)", allow_complex=True)
        problem, _ = build_problem(model, np.zeros_like(value), options)
        if problem.jac is None:
            raise ValueError("jac is needed, because the model has no Jacobian of its own")
        point = problem.start()
        J = problem.jacobian(point)
        random = np.random.default_rng(0)
        few = x.size <= _MOST_COLUMNS
        directions = np.eye(x.size) if few else random.uniform(0.1, 1, (_DIRECTIONS, x.size))
        if not few:
            directions[1:] *= random.choice([-1, 1], (_DIRECTIONS - 1, x.size))
        errors = [_error(problem, point, J, direction, rtol) for direction in directions]
        error, worst = max(errors), int(np.argmax(errors))
        negated = error > rtol and _error(problem, point, J, directions[worst], rtol, -1) <= rtol
    adjoint_error = 0.0
    if isinstance(J, Operator):
        v = random.standard_normal(x.size)
        image = J @ v
        w = image + norm(image) / math.sqrt(image.size) * random.standard_normal(image.size)
        adjoint_error = abs(float(image @ w - v @ (w @ J))) / (norm(image) * norm(w) or 1)

    if error > rtol:
        where = f"in column {worst}" if few else "in a random direction"
        hint = ", where it has the wrong sign" if negated else ""
        message = f"The Jacobian is wrong: its relative error is {error:.2g} {where}{hint}."
    elif adjoint_error > rtol:
        message = (
            f"rmatvec is not the adjoint of matvec: the relative error is {adjoint_error:.2g}."
        )
    else:
        message = f"The Jacobian agrees with finite differences, to {error:.1g}."
    return JacobianCheck(max(error, adjoint_error) <= rtol, error, adjoint_error, message)


def _error(
    problem: Problem, point: Point, J: Jacobian, direction: Array, rtol: float, factor: float = 1
) -> float:
    """The least error over step lengths, since the right length depends on units and precision."""
    size = np.abs(point.x[direction != 0]).max() or np.abs(point.x).max() or 1.0
    best, moved = math.inf, False
    for length in size * 10.0 ** np.array([-5, -3, -7, -2, -9, -1, -12, -15, 2, 5, 8]):
        ends = [problem.feasible(point.x + sign * length * direction) for sign in (1, -1)]
        try:
            change = problem.evaluate(ends[0]).residual - problem.evaluate(ends[1]).residual
        except Exception:
            if length <= size:
                raise
            break  # A model need not hold so far from x.
        image = factor * (J @ (ends[0] - ends[1]))
        largest = max(norm(change), norm(image))
        if length <= size and largest <= 1e-12 * point.misfit:
            continue  # Lost in rounding.
        if largest > 0 and (moved or length <= size):
            best, moved = min(best, norm(change - image) / largest), True
        if best < 1e-3 * rtol:
            break
    return best if moved else 0.0
