"""Descriptions of the noise in the data, for the `noise` argument of `solve`."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from regtrust._base.arrays import Shape, choice, count, finite_array, number, require, to_array

__all__ = ["Correlated", "Groups", "White"]

_WORDS = ("auto", "white", "correlated", "poisson")
_LARGEST_COVARIANCE = 10_000  # It then takes 800 MB, and so does its factor.
_ROUNDING = 1e-6  # Of a correlation: what a matrix stored in single precision may be off by.


class White:
    """Independent errors. `sigma` is a number, one per datum, or None to estimate it."""

    def __init__(self, sigma: Any = None) -> None:
        if sigma is not None:
            sigma = to_array(sigma, "sigma") if np.ndim(sigma) else number(sigma, "sigma", 0)
        self.sigma = sigma

    def __repr__(self) -> str:
        return f"White({self.sigma!r})"


class Correlated:
    """White noise plus a smooth field. Their sizes, and the field's length, come from the data.

    `positions` has a row for each datum, of one to three coordinates in one unit. Without it the
    field runs along the axes of the data, with a length for each.
    """

    def __init__(self, positions: Any = None) -> None:
        if positions is not None:
            positions = to_array(positions, "positions")
            positions = positions[:, None] if positions.ndim == 1 else positions
            if positions.ndim != 2 or positions.shape[1] > 3:
                raise ValueError(
                    "positions must have a row of one to three coordinates for each datum, not "
                    f"shape {positions.shape}"
                )
        self.positions = positions

    def __repr__(self) -> str:
        return f"Correlated({'' if self.positions is None else f'{len(self.positions)} positions'})"


class Groups:
    """Consecutive sets of the flattened data, each with its own description and level.

    In ``Groups((100, "white"), ((20, 30), "correlated"), (5, White(0.1)))`` each set is
    ``(count, noise)``, where `noise` is anything that `solve` takes, and `count` may be a shape.
    """

    def __init__(self, *groups: Any) -> None:
        if len(groups) == 1 and isinstance(groups[0], list):
            groups = tuple(groups[0])
        if not groups:
            raise ValueError("Groups needs at least one group")
        self._groups: list[tuple[Shape, Any]] = []
        for group in groups:
            if not (isinstance(group, tuple | list) and len(group) == 2):
                raise TypeError(f"each of the groups must be (count, noise), not {group!r}")
            shape = tuple(count(n, "a group's count") for n in np.atleast_1d(group[0]).tolist())
            noise = _described(group[1])
            self._groups += noise._split(shape) if isinstance(noise, Groups) else [(shape, noise)]

    def _split(self, shape: Shape) -> list[tuple[Shape, Any]]:
        total, size = sum(math.prod(own) for own, _ in self._groups), math.prod(shape)
        if total != size:
            raise ValueError(f"the noise's groups add up to {total} data, but there are {size}")
        return self._groups

    def __repr__(self) -> str:
        return f"Groups({', '.join(map(repr, self._groups))})"


class _Covariance:
    """A user's matrix, as deviations and correlations."""

    def __init__(self, matrix: Any) -> None:
        shape, name = np.shape(matrix), "the noise covariance"
        if len(shape) != 2 or shape[0] != shape[1]:
            raise ValueError(
                f"noise must be one of {', '.join(map(repr, _WORDS))}, an object from "
                f"regtrust.noise or a square covariance matrix, not of shape {shape}; standard "
                "deviations go in sigma"
            )
        if shape[0] > _LARGEST_COVARIANCE:
            raise ValueError(
                f"{name} may have {_LARGEST_COVARIANCE:,} rows, not {shape[0]:,}; use sigma, "
                "noise='correlated', or Groups of smaller matrices"
            )
        if np.iscomplexobj(matrix):
            raise TypeError(f"{name} must be real; it is that of each part of complex data")
        matrix = finite_array(matrix.toarray() if hasattr(matrix, "toarray") else matrix, name)
        variances = matrix.diagonal()
        if variances.min() <= 0:
            k = variances.argmin()
            raise ValueError(f"{name} must be positive definite, but [{k}, {k}] is {variances[k]}")
        self.deviations = np.sqrt(variances)
        self.correlations = matrix / self.deviations / self.deviations[:, None]
        symmetric = np.abs(self.correlations - self.correlations.T) <= _ROUNDING
        require(symmetric, matrix, name, "symmetric")

    def __repr__(self) -> str:
        return f"<a covariance of {self.deviations.size} data>"


def _described(noise: Any) -> Any:
    if isinstance(noise, White | Correlated | Groups | _Covariance):
        return noise
    if isinstance(noise, type):
        raise TypeError(f"noise must be an object, as in {noise.__name__}(), and not a class")
    if noise is not None and not isinstance(noise, str):
        return _Covariance(noise)
    word = choice("white" if noise is None else noise, "noise", _WORDS)
    return {"white": White(), "correlated": Correlated()}.get(word, word)


def _sets_level(noise: Any) -> bool:
    """Whether it leaves no room for `sigma`."""
    if isinstance(noise, Groups):
        return any(_sets_level(own) for _, own in noise._groups)
    if isinstance(noise, White):
        return noise.sigma is not None
    if isinstance(noise, str):
        return noise == "poisson"
    return noise is not None and not isinstance(noise, Correlated)
