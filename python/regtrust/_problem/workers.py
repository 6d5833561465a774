"""Calls the model at many points, on the user's `workers`."""

from __future__ import annotations

import numbers
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from regtrust._base.arrays import Array, count
from regtrust._base.threads import usable_cores
from regtrust._problem.model import Model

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
