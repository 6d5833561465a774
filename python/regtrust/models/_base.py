"""What the models share."""

from __future__ import annotations

import math
from typing import Any

from regtrust._base.arrays import Array, Shape, to_array
from regtrust._base.lazy import lazy
from regtrust._base.operators import Operator

# Up to this many kernel evaluations, the direct sum is as fast as any other.
DIRECT_ENTRIES = 2**17


class Model:
    _shape: Shape  # Of x.

    def __getstate__(self) -> dict[str, Any]:
        """Lazy properties hold C++ objects, and are rebuilt on demand."""
        return {
            name: value
            for name, value in vars(self).items()
            if not isinstance(getattr(type(self), name, None), lazy)
        }

    def _flat(self, x: Any) -> Array:
        x = to_array(x, "x")
        if x.shape != self._shape and x.shape != (math.prod(self._shape),):
            raise ValueError(f"x has shape {x.shape}, but the model needs shape {self._shape}")
        return x.ravel()


class LinearizedModel(Model):
    _convolutional = False

    def jacobian(self, x: Any) -> Array:
        """The Jacobian at x, as a dense array."""
        raise NotImplementedError

    def linearize(self, x: Any) -> Any:
        """The Jacobian at x as an operator, in a compressed form where that is faster.

        Parameters
        ----------
        x : array_like
            In the model's shape, or flattened.

        Returns
        -------
        scipy.sparse.linalg.LinearOperator
            From the flattened x to the flattened data, with its adjoint.

        Raises
        ------
        ValueError
            If x has the wrong shape.
        MemoryError
            If there is no compressed form, and the dense one would not fit.
        """
        x = self._flat(x)
        J = self._fast_jacobian(x)
        if J is None:
            matrix = self.jacobian(x)
            J = Operator((len(matrix), x.size), matrix.dot, matrix.T.dot, dense=lambda: matrix)
        J.convolutional = self._convolutional
        return J.for_scipy()

    def _fast_jacobian(self, x: Array) -> Operator | None:
        raise NotImplementedError
