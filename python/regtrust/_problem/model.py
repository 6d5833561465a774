"""Calls the user's model, here or on their workers, and checks what it returns."""

from __future__ import annotations

import numbers
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from regtrust._base.arrays import EPSILON, Array, Shape, count, to_array
from regtrust._base.threads import usable_cores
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


_adopted: list[_Quietly] = []  # In a worker process, which so gets its model only once.


def _adopt(model: Model) -> None:
    _adopted[:] = [_Quietly(model)]


def _call_adopted(x: Array) -> Array:
    return _adopted[0](x)


@dataclass
class _Quietly:
    """Each thread has an error state of its own."""

    model: Model

    def __call__(self, x: Array) -> Array:
        with np.errstate(all="ignore"):
            return self.model(x)


class Workers:
    """An executor, a map or a number of processes, for as long as the solve lasts."""

    def __init__(self, given: Any) -> None:
        self._map, self._processes = getattr(given, "map", given), 0
        self._gather = getattr(given, "gather", list)
        self._pool: Any = None
        if isinstance(given, numbers.Real):
            self._map = None
            self._processes = usable_cores() if given == -1 else count(given, "workers")
        elif not (given is None or callable(self._map)):
            raise TypeError(
                f"workers must be an executor, a function like map or a number, not {given!r}"
            )

    def __call__(self, model: Model, points: list[Array]) -> list[Array]:
        if len(points) == 1 or (self._map is None and self._processes < 2):
            return [model(x) for x in points]
        if self._map is not None:
            return list(self._gather(self._map(_Quietly(model), points)))
        if self._pool is None:
            from regtrust._base.processes import Processes

            self._pool = Processes(self._processes, partial(_adopt, model))
        try:
            return list(self._pool.map(_call_adopted, points))
        except BaseException:
            self._pool.shutdown()
            self._pool = None
            raise

    def close(self) -> None:
        if self._pool is not None:
            self._pool.shutdown()
        self._map, self._processes, self._pool = None, 0, None
