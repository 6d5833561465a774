"""A first-kind integral equation with the user's own kernel."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from regtrust import _core
from regtrust._base.arrays import EPSILON, Array, check_dense_fits, finite_vector
from regtrust.models._base import Model
from regtrust.models._quadrature import Quadrature

_SIGNATURES = ("double (double, double, double)", "double (double, double, double, void *)")
_BLOCK_ENTRIES = 2**16  # A NumPy kernel's temporaries stay in the cache.


class Fredholm(Model):
    """∫ kernel(t, s, x(s)) ds at each `t`, for x at the nodes `s`.

    Parameters
    ----------
    kernel : callable
        A function of (t, s, x) that broadcasts like NumPy's, or a compiled one that the C++ loop
        calls: a Numba `cfunc`, a ctypes function or a `scipy.LowLevelCallable`, with the signature
        `double (double, double, double)` and optionally a last `void *`. The model pickles only if
        its kernel does.
    t : array_like
        Where the data are.
    s : array_like
        The nodes of x: at least two, sorted and distinct.
    derivative : callable, optional
        The kernel's derivative in x, in the same form; by default a central difference.
    rule : {"trapezoid", "gauss"}
        The trapezoid rule on the nodes, or Gauss's to integrate the piecewise linear x cell by
        cell.

    Raises
    ------
    TypeError
        If `kernel` or `derivative` is not a function, or is compiled with another signature.
    ValueError
        If `t` or `s` is not finite, `s` is not sorted, or `rule` is unknown.

    Examples
    --------
    For x(s) = s, the integral of t·x(s)² from 0 to 1 is t/3:

    >>> import numpy as np
    >>> from regtrust.models import Fredholm
    >>> s = np.linspace(0, 1, 11)
    >>> model = Fredholm(lambda t, s, x: t * x**2, [3, 6], s, rule="gauss")
    >>> model(s).round(6)
    array([1., 2.])
    >>> model.jacobian(s).shape
    (2, 11)
    """

    def __init__(
        self, kernel: Any, t: Any, s: Any, *, derivative: Any = None, rule: str = "trapezoid"
    ) -> None:
        self._kernel, self._derivative = kernel, derivative
        _compiled(kernel, "kernel")
        if derivative is not None:
            _compiled(derivative, "derivative")
        self._targets = finite_vector(t, "t")[None]
        self._rule = Quadrature(s, rule)
        self._shape = self._rule.nodes.shape

    def __call__(self, x: Any) -> Array:
        """Predicts the data.

        Parameters
        ----------
        x : array_like
            The values at the nodes `s`.

        Returns
        -------
        ndarray
            The integral at each `t`.

        Raises
        ------
        ValueError
            If x has the wrong shape.
        """
        sources, weights = self._rule.sources(self._flat(x)), self._rule.weights
        if compiled := _compiled(self._kernel, "kernel"):
            return compiled.integrate(self._targets, sources, weights)
        return np.concatenate([block @ weights for block in self._blocks(self._kernel, sources)])

    def jacobian(self, x: Any) -> Array:
        """The Jacobian at x, as a dense array.

        Parameters
        ----------
        x : array_like
            The values at the nodes `s`.

        Returns
        -------
        ndarray
            Of shape `(len(t), len(s))`.

        Raises
        ------
        ValueError
            If x has the wrong shape.
        MemoryError
            If the array would take over half of the machine's memory.
        """
        check_dense_fits(self._targets.size, self._rule.points.size)
        s, values = self._rule.sources(self._flat(x))
        if self._derivative is not None:
            return self._rule.to_nodes(self._matrix(self._derivative, s, values))
        # Each entry depends on one value of x, so two evaluations give the whole matrix.
        size = np.abs(values).max()
        step = EPSILON ** (1 / 3) * (size if size > 1e-9 else 1.0)
        ahead, behind = (self._matrix(self._kernel, s, values + h) for h in (step, -step))
        J = (ahead - behind) / (2 * step)
        if not np.isfinite(J).all():  # x is at the edge of the kernel's domain.
            here = self._matrix(self._kernel, s, values)
            one_sided = np.where(np.isfinite(ahead), ahead - here, here - behind) / step
            J = np.where(np.isfinite(J), J, one_sided)
        return self._rule.to_nodes(J)

    def _matrix(self, function: Any, s: Array, values: Array) -> Array:
        sources, weights = np.array([s, values]), self._rule.weights
        if compiled := _compiled(function, "kernel"):
            return compiled.assemble(self._targets, sources, weights)
        return np.concatenate([block * weights for block in self._blocks(function, sources)])

    def _blocks(self, function: Any, sources: Array) -> Iterator[Array]:
        rows = max(1, _BLOCK_ENTRIES // sources.shape[1])
        for first in range(0, self._targets.size, rows):
            t = self._targets[0, first : first + rows, None].copy()
            values = function(t, sources[:1].copy(), sources[1:].copy())
            yield np.broadcast_to(values, (t.size, sources.shape[1]))


def _compiled(function: Any, name: str) -> _core.CompiledKernel | None:
    """The C++ view of a compiled function, or None for a Python one."""
    if hasattr(function, "address") and hasattr(function, "ctypes"):
        function = function.ctypes
    if hasattr(function, "restype"):  # From ctypes.
        from scipy import LowLevelCallable

        function = LowLevelCallable(function)
    if not (isinstance(function, tuple) and hasattr(function, "signature")):
        if not callable(function):
            raise TypeError(f"{name} must be a function of (t, s, x), not {function!r}")
        return None
    signature = function.signature
    if signature not in _SIGNATURES:
        raise TypeError(f"{name} has the signature {signature!r}, but needs {_SIGNATURES[0]!r}")
    address, data = _core.open_capsule(tuple.__getitem__(function, 0))
    return _core.CompiledKernel(address, data, signature == _SIGNATURES[1])
