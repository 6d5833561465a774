"""The papers' inverse gravimetry problem."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from regtrust import _core
from regtrust._arrays import Array, check_dense_fits, finite_vector, number
from regtrust._operators import Operator
from regtrust.models import _chebyshev
from regtrust.models._base import DIRECT_ENTRIES, LinearizedModel
from regtrust.models._quadrature import Quadrature

_TOLERANCE = 1e-10  # Of the low-rank Jacobian.
_MOST_RANK = 192


class Gravimetry(LinearizedModel):
    """∫ ln[((t − s)² + H²) / ((t − s)² + (x(s) − H)²)] ds at each `t`, for x at the nodes `s`.

    `rule` is ``"trapezoid"``, or ``"gauss"`` to integrate the piecewise linear x cell by cell. The
    data cannot tell x from 2H − x, so the start decides which is found; the kernel is singular
    where x(s) = H and t = s.
    """

    def __init__(self, t: Any, s: Any, H: float, *, rule: str = "trapezoid") -> None:
        self._targets = finite_vector(t, "t")[None]
        self._rule = Quadrature(s, rule)
        self._H = number(H, "H", 0)
        self._shape = self._rule.nodes.shape
        self._direct = self._targets.size * self._rule.points.size <= DIRECT_ENTRIES

    @cached_property
    def _tree(self) -> _core.Tree:
        return _core.Tree(self._targets)

    @cached_property
    def _bases(self) -> dict[int, tuple[Array, Array, Array]]:
        return {}

    def __call__(self, x: Any) -> Array:
        kernel, sources = _core.LogKernel(self._H), self._rule.sources(self._flat(x))
        if self._direct:
            return kernel.integrate(self._targets, sources, self._rule.weights)
        return kernel.integrate_on_tree(self._tree, sources, self._rule.weights)

    def jacobian(self, x: Any) -> Array:
        check_dense_fits(self._targets.size, self._rule.points.size)
        return self._rows(self._targets, self._flat(x))

    def _rows(self, targets: Array, x: Array) -> Array:
        rule = self._rule
        return rule.to_nodes(_core.LogDerivative(self._H).assemble(targets, rule.sources(x), rule.weights))

    def _fast_jacobian(self, x: Array) -> Operator | None:
        if self._direct or not np.isfinite(x).all():
            return None
        rule, m = self._rule, self._targets.size
        depth, half = np.abs(rule.to_points(x) - self._H).min(), np.ptp(self._targets) / 2
        rank = 16 * -(-_chebyshev.points_needed(depth / half, _TOLERANCE) // 16) if half else m
        if rank <= min(_MOST_RANK, m / 2):
            # Every column is smooth in t, so a few rows at Chebyshev points determine the rest.
            proxies, basis, mixing = self._basis(rank)
            return Operator.from_factors(basis, mixing @ self._rows(proxies, x))
        J = _core.LogDerivative(self._H).assemble_on_tree(self._tree, rule.sources(x), rule.weights)
        return Operator(
            (m, x.size),
            lambda v: J.apply(rule.to_points(v)),
            lambda w: rule.to_nodes(J.apply_adjoint(w)),
            dense=lambda: self.jacobian(x),
        )

    def _basis(self, rank: int) -> tuple[Array, Array, Array]:
        """Proxy points, an orthonormal basis of polynomials in t, and the map from one to other."""
        found = self._bases.get(rank)
        if found is None:
            low, high = self._targets.min(), self._targets.max()
            polynomials = _chebyshev.lagrange(rank, low, high, self._targets[0])
            basis = _core.row_basis(polynomials, 1e-13)
            found = (_chebyshev.nodes(rank, low, high)[None], basis, basis @ polynomials.T)
            self._bases = {rank: found}
        return found
