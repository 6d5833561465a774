"""The linearized problem, in coordinates where the norm is Euclidean and no bound is in the way."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from regtrust import _core
from regtrust._base.arrays import EPSILON, Array, norm
from regtrust._base.lazy import lazy
from regtrust._base.operators import Jacobian, Operator, column_norms, core_map, to_dense
from regtrust._base.rank import FULL_ACCURACY
from regtrust._iteration.metric import Metric
from regtrust._problem.problem import Point, Problem
from regtrust.subproblem import _subspace_limit

_FULL_SVD = 150  # Up to this size, the SVD of J is cheaper than a subspace.
_LOST = 1e-13  # Of a column's largest norm so far: what is left is rounding.

# Maps singular values and the residual's coefficients to the step's coefficients, and an alpha.
Filter = Callable[[Array, Array, float], tuple[Array, float]]


@dataclass(eq=False)
class Linear:
    """‖residual + matrix·u‖, for the step ``shift + L·u`` with L·u kept off the constraints."""

    J: Jacobian
    base: Array  # The residual at a step of zero.
    metric: Metric
    free: Array | None = None  # The entries that are not held at a bound.
    normals: tuple[Array, ...] = ()  # Orthonormal directions that a projection blocks.
    shift: Array | None = None

    def __post_init__(self) -> None:
        self.residual = self.base if self.shift is None else self.base + self.J @ self.shift
        self.unconstrained = self.free is None and not self.normals

    @classmethod
    def at(cls, problem: Problem, point: Point, J: Jacobian, metric: Metric) -> Linear:
        """Holds what the gradient presses against a constraint."""
        linear = cls(J, point.residual, metric)
        if not problem.constrained:
            return linear
        gradient = point.residual @ J
        if problem.bounds is not None:
            lower, upper = problem.bounds
            reach = 1e-10 * point.misfit**2 / (np.abs(gradient).sum() or np.inf)
            held = ((point.x - lower <= reach) & (gradient > 0)) | (lower == upper)
            held |= (upper - point.x <= reach) & (gradient < 0)
            linear = replace(linear, free=~held) if held.any() else linear
        if problem.project is not None and gradient.any():
            step = -1e-6 * point.misfit**2 / gradient.dot(gradient) * linear._restrict(gradient)
            gap = point.x + step - problem.feasible(point.x + step)
            if norm(gap) > max(1e-3 * norm(step), 10 * EPSILON * norm(point.x)):
                linear = replace(linear, normals=(gap / norm(gap),))
        return linear

    def shifted(self, shift: Array) -> Linear:
        """The same problem, measured from `shift` where the step is free."""
        return replace(self, shift=self._restrict(shift))

    def pinned(self, entries: Array, step: Array) -> Linear:
        """The same problem, with these entries of the step fixed."""
        free = ~entries if self.free is None else self.free & ~entries
        return replace(
            self, free=free, shift=np.where(entries, step, 0 if self.shift is None else self.shift)
        )

    def cut(self, gap: Array, step: Array) -> Linear:
        """The same problem, held to the plane through `step` whose normal is `gap`."""
        normal = self._restrict(gap)
        if norm(normal) <= 1e-6 * norm(gap):
            return self
        shift = np.zeros(gap.size) if self.shift is None else self.shift
        shift = shift + gap.dot(step - shift) / gap.dot(normal) * normal
        return replace(self, normals=(*self.normals, normal / norm(normal)), shift=shift)

    def to_step(self, u: Array) -> Array:
        step = self._forward(u)
        return step if self.shift is None else step + self.shift

    def _restrict(self, v: Array) -> Array:
        v = v if self.free is None else self.free * v
        for normal in self.normals:
            v = v - (v @ normal)[..., None] * normal
        return v if self.free is None or not self.normals else self.free * v

    def _forward(self, u: Array) -> Array:
        return self._restrict(self.metric.forward(u))

    def _adjoint(self, v: Array) -> Array:
        return self.metric.adjoint(self._restrict(v))

    @lazy
    def matrix(self) -> Jacobian:
        J = self.J
        if self.unconstrained and self.metric.identity:
            return J
        if isinstance(J, np.ndarray):
            return self._adjoint(J)
        shape = (J.shape[0], self.metric.prior.modes)
        return Operator(shape, lambda u: J @ self._forward(u), lambda w: self._adjoint(w @ J))

    @lazy
    def gradient(self) -> Array:
        return self.residual @ self.matrix

    def reducible(self) -> float | None:
        """The most of the residual that any one direction removes; None if J says nothing.

        A parameter whose effect on the data has died away has not converged, but is lost.
        """
        if not isinstance(self.J, np.ndarray):
            if self.norm:
                return norm(self.gradient) / self.norm
            return None if self.unconstrained else 0.0
        sizes = column_norms(self.J)
        largest = self.metric.largest
        if largest is not None and np.count_nonzero(sizes < _LOST * largest):
            return None
        slopes = self._restrict(self.residual.dot(self.J))
        pairs = zip(slopes.tolist(), sizes.tolist(), strict=True)
        return max([abs(slope) / size for slope, size in pairs if size], default=None)

    @property
    def _tolerance(self) -> float:
        """Of subspace results; a large problem pays dearly for digits that make no difference."""
        return 1e-7 if min(self.J.shape) <= 2000 else 3e-3

    @lazy
    def norm(self) -> float:
        """The largest singular value, by a subspace that does not depend on the residual."""
        start = np.random.default_rng(0).standard_normal(self.residual.size)
        subspace, value = _core.GolubKahan(core_map(self.matrix), start), 0.0
        for size in (4, 8, 12, 18, 26, 40):
            subspace.extend(size)
            previous = value
            value = float(np.linalg.norm(subspace.bidiagonal(), 2)) if subspace.size else 0.0
            if value - previous <= self._tolerance * value:
                break
        return value

    @lazy
    def _subspace(self) -> _core.GolubKahan:
        return _core.GolubKahan(core_map(self.matrix), self.residual)

    @lazy
    def _svd(self) -> tuple[Array, Array, Array]:
        return np.linalg.svd(to_dense(self.matrix), full_matrices=False)

    def filtered(self, rule: Filter) -> tuple[Array, float, int]:
        """The step that `rule` makes of the SVD of the matrix, its alpha, and the SVD's size.

        A large or matrix-free problem uses the SVD of its projection on a Golub–Kahan subspace,
        which grows until the step settles.
        """
        if isinstance(self.matrix, np.ndarray) and min(self.matrix.shape) <= _FULL_SVD:
            u, alpha = _apply(rule, self._svd, self.residual)
            return u, alpha, min(self.matrix.shape)
        subspace, limit = self._subspace, _subspace_limit(self.matrix)
        subspace.extend(min(4, limit))
        previous = np.zeros(0)
        while True:
            size = subspace.size
            residual = np.zeros(size + 1)
            residual[0] = norm(self.residual)
            y, alpha = _apply(rule, np.linalg.svd(subspace.bidiagonal(), False), residual)
            change = norm(y - np.pad(previous, (0, size - previous.size)))
            if subspace.exhausted or size >= limit or change <= self._tolerance * norm(y):
                return subspace.expand(y), alpha, size
            previous = y
            subspace.extend(min(size + 2 + size // 3, limit))


def _apply(rule: Filter, svd: tuple[Array, Array, Array], residual: Array) -> tuple[Array, float]:
    U, values, Vt = svd
    rank = np.count_nonzero(values > FULL_ACCURACY * values.max(initial=0))
    if rank == 0:
        return np.zeros(Vt.shape[1]), 0.0
    coefficients = residual @ U[:, :rank]
    outside = norm(residual - U[:, :rank] @ coefficients)
    step, alpha = rule(values[:rank], coefficients, outside)
    return step @ Vt[:rank], alpha
