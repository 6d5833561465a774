"""Turns what users pass into arrays and numbers, or says what is wrong with it."""

from __future__ import annotations

import math
import numbers
import os
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from regtrust import _core

Array = NDArray[Any]
Shape = tuple[int, ...]
_FLOAT = np.dtype(float)
_LONG = 10_000  # From here on BLAS would wake its threads, which then spin beside the core's.
_MOST_KEPT = 2**19  # Signs, of a byte each, that are kept for the next solve.
_ALWAYS_FITS = 1e7  # Entries, which take 80 MB.
_ASSUMED_MEMORY = 2**35  # Bytes, where the system does not say.
EPSILON = float(np.finfo(float).eps)


class TooLarge(MemoryError, ValueError):
    """Input past what memory can hold."""


class NoJacobian(ValueError):
    """It is not finite at this point."""


def norm(vector: Array) -> float:
    """The Euclidean norm of a real vector, without the overhead of `numpy.linalg.norm`."""
    return math.sqrt(vector.dot(vector) if vector.size < _LONG else _core.dot(vector, vector))


def dot(a: Array, b: Array) -> float:
    return float(a.dot(b)) if a.size < _LONG else _core.dot(a, b)


def signs(seed: Any, shape: Any) -> Array:
    """Random ones and minus ones."""
    size = math.prod(shape) if isinstance(shape, tuple) else shape
    return (_kept_bits if isinstance(seed, int) and size < _MOST_KEPT else _bits)(seed, shape) * 1.0


def _bits(seed: Any, shape: Any) -> Array:
    return 2 * np.random.default_rng(seed).integers(0, 2, shape, np.int8) - 1


_kept_bits = lru_cache(maxsize=8)(_bits)


def mean(vector: Array) -> float:
    """Without the overhead of `numpy.mean`."""
    return float(np.add.reduce(vector)) / vector.size


def variance(vector: Array) -> float:
    return norm(vector - mean(vector)) ** 2 / vector.size


def to_array(value: Any, name: str, *, allow_complex: bool = False) -> Array:
    """A new float64 array, or complex128 if allowed. Masked entries become NaN."""
    if type(value) is np.ndarray and value.dtype == _FLOAT:
        return value.copy()
    try:
        kind = complex if np.iscomplexobj(value) else float
        if isinstance(value, np.ndarray) and hasattr(value, "filled"):
            value = value.astype(kind).filled(np.nan)  # type: ignore[attr-defined]
        array = np.array(value, dtype=kind, order="C")
    except (TypeError, ValueError) as error:
        raise TypeError(f"{name} must be an array of numbers: {error}") from None
    if value is None:
        raise TypeError(f"{name} must be an array of numbers, not None")
    if kind is complex and not allow_complex:
        raise TypeError(
            f"{name} is complex; split it into its real and imaginary parts, as "
            "np.stack([z.real, z.imag]), and let the model rebuild z = x[0] + 1j * x[1]"
        )
    return array


def require(
    good: Array, array: Array, name: str, wanted: str, error: type[ValueError] = ValueError
) -> None:
    """Raises a ValueError that names the first entry of `array` where `good` is false."""
    if np.count_nonzero(good) < good.size:  # For small arrays, several times faster than all().
        where = np.unravel_index(np.argmin(good), good.shape)
        entry = f"{name}[{', '.join(map(str, where))}]" if where else name
        raise error(f"{name} must be {wanted}, but {entry} is {array[where]}")


def finite_array(value: Any, name: str) -> Array:
    array = to_array(value, name)
    if array.size == 0:
        raise ValueError(f"{name} is empty")
    require(np.isfinite(array), array, name, "finite")
    return array


def finite_vector(value: Any, name: str) -> Array:
    array = np.atleast_1d(finite_array(value, name))
    if array.ndim != 1:
        raise ValueError(f"{name} must be one-dimensional, not of shape {array.shape}")
    return array


def ordered(value: Any, name: str, least: int = 2) -> Array:
    """Positions that strictly rise, or strictly fall."""
    positions = finite_vector(value, name)
    if positions.size < least:
        raise ValueError(f"{name} needs at least {least} positions, not {positions.size}")
    steps = np.diff(positions)
    wrong = np.flatnonzero(steps * np.sign(steps[:1]) <= 0)
    if wrong.size:
        k = wrong[0]
        raise ValueError(
            f"{name} must be sorted and distinct, but {name}[{k}] is {positions[k]} and "
            f"{name}[{k + 1}] is {positions[k + 1]}"
        )
    return positions


def spread(value: Any, name: str, shape: Shape, owner: str) -> Array:
    """`value` with one entry for each of `owner`'s, from a number or an array."""
    array = to_array(value, name)
    if array.size == math.prod(shape) and (array.ndim == 1 or len(shape) == 1):
        return array.reshape(shape)
    try:
        return array if array.shape == shape else np.broadcast_to(array, shape).copy()
    except ValueError:
        raise ValueError(f"{name} has shape {array.shape}, but {owner} has shape {shape}") from None


def number(
    value: Any, name: str, low: float = -math.inf, high: float = math.inf, *, closed: bool = False
) -> float:
    """A finite number above `low` (or on it, if `closed`) and below `high`."""
    if type(value) is not float and (isinstance(value, str) or np.ndim(value) or value is None):
        raise TypeError(f"{name} must be a number, not {value!r}")
    value = float(value)
    if not (low < value < high or (closed and value == low)):
        limits = [f"{'at least' if closed else 'above'} {low:g}"] if low > -math.inf else []
        limits += [f"below {high:g}"] if high < math.inf else []
        raise ValueError(f"{name} must be a finite number {' and '.join(limits)}, not {value}")
    return value


def count(value: Any, name: str, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or value % 1 != 0:
        raise TypeError(f"{name} must be a whole number, not {value!r}")
    if value < least:
        raise ValueError(f"{name} must be at least {least}, not {value}")
    return int(float(value))


def choice(value: Any, name: str, options: Any) -> str:
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, options))}, not {value!r}")
    return value


def too_large(rows: int, columns: int) -> TooLarge:
    return TooLarge(
        f"a dense {rows} x {columns} Jacobian needs {8e-9 * rows * columns:.3g} GB, too much for "
        "this machine's memory; pass a jac that returns a LinearOperator or a sparse array"
    )


def check_dense_fits(rows: int, columns: int) -> None:
    if rows * columns < _ALWAYS_FITS:
        return
    memory = _ASSUMED_MEMORY
    if hasattr(os, "sysconf"):
        memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    if 8 * rows * columns > memory / 2:  # A solve needs room for a weighted copy too.
        raise too_large(rows, columns)
