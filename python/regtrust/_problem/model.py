"""Calls the user's model, and checks what it returns."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from regtrust._base.arrays import EPSILON, Array, Shape, to_array
from regtrust._problem.labels import aligned, is_labelled

Caught = tuple[type[BaseException], ...]


@dataclass(eq=False)
class Model:
    """It pickles if the function does."""

    function: Callable[[Array], Any]
    shape: Shape  # Of the data.
    dtype: Any
    labels: Any = None  # The data themselves, if they have names.
    catch: Caught = ()
    precision: float = EPSILON  # Of the numbers that it has returned.
    reordered: bool = False  # Whether those came in another order than the data.
    caught: BaseException | None = None

    def __call__(self, x: Array) -> Array:
        try:
            predicted = self.function(x)
        except self.catch as error:
            self.caught = error
            return np.full(self.shape, np.nan, self.dtype)
        if type(predicted) is np.ndarray and predicted.dtype == self.dtype:
            predicted = predicted.copy()
        else:
            predicted = self._converted(predicted)
        if predicted.shape == self.shape:
            return predicted
        if predicted.size == np.prod(self.shape) and min(predicted.ndim, len(self.shape)) < 2:
            return predicted.reshape(self.shape)
        raise ValueError(f"model(x) has shape {predicted.shape}, but data has shape {self.shape}")

    def _converted(self, given: Any) -> Array:
        if is_labelled(given) and (own := aligned(given, self.labels)) is not given:
            given, self.reordered = own, True
        self.precision = max(self.precision, precision_of(given))
        predicted = to_array(given, "model(x)", allow_complex=True)
        if predicted.dtype.kind == "c" and self.dtype.kind != "c":
            raise TypeError("model(x) is complex, but data are real; pass complex data")
        return predicted


def precision_of(array: Any) -> float:
    """That of 32 bits if it has those, in whichever library."""
    dtype = getattr(array, "dtype", float)
    single = dtype != np.float64 and str(dtype).endswith(("float32", "complex64"))
    return float(np.finfo(np.float32).eps) if single else EPSILON


def exception_types(catch: Any) -> Caught:
    types = tuple(catch) if isinstance(catch, tuple | list | set) else (catch,)
    if not all(isinstance(own, type) and issubclass(own, BaseException) for own in types):
        raise TypeError(f"catch must be an exception type, or a tuple of them, not {catch!r}")
    return types
