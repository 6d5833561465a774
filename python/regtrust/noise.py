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
    """Independent errors, of a given level or one that is estimated.

    Parameters
    ----------
    sigma : float or array_like, optional
        The standard deviation, a number or one per datum. By default it is estimated.

    Attributes
    ----------
    sigma : float or ndarray or None
        As given.

    Raises
    ------
    TypeError
        If `sigma` is not numeric.
    ValueError
        If it is one number, and not positive and finite. An array is checked by `solve`.

    Examples
    --------
    >>> import numpy as np
    >>> import regtrust
    >>> s = np.linspace(0, 1, 40)
    >>> blur = np.exp(-(((s[:, None] - s) / 0.08) ** 2)) / 5.5
    >>> truth = np.sin(np.pi * s) ** 2
    >>> data = blur @ truth + 0.01 * np.random.default_rng(0).normal(size=40)
    >>> noise = regtrust.noise.White()
    >>> result = regtrust.solve(lambda x: blur @ x, data, np.zeros(40), noise=noise)
    >>> print(round(result.sigma, 2))
    0.01
    """

    def __init__(self, sigma: Any = None) -> None:
        if sigma is not None:
            sigma = to_array(sigma, "sigma") if np.ndim(sigma) else number(sigma, "sigma", 0)
        self.sigma = sigma

    def __repr__(self) -> str:
        return f"White({self.sigma!r})"


class Correlated:
    """White noise plus a smooth field. Their sizes, and the field's length, come from the data.

    Parameters
    ----------
    positions : array_like, optional
        A row for each datum, of one to three coordinates in one unit. Without it the field runs
        along the axes of the data, with a length for each.

    Attributes
    ----------
    positions : ndarray or None
        Of shape (data, dimensions), if they were given.

    Raises
    ------
    TypeError
        If `positions` is not numeric.
    ValueError
        If it is not a row of one to three coordinates for each datum.

    Examples
    --------
    Errors that drift leave a slope less certain than white ones would:

    >>> import numpy as np
    >>> import regtrust
    >>> t = np.linspace(0, 1, 100)
    >>> drift = np.convolve(np.random.default_rng(0).normal(size=107), [0.01] * 8, "valid")
    >>> def line(p):
    ...     return p[0] + p[1] * t
    >>> data = line([1, 2]) + drift
    >>> white = regtrust.solve(line, data, [0, 1], noise="white")
    >>> drifting = regtrust.solve(line, data, [0, 1], noise=regtrust.noise.Correlated(t))
    >>> print(drifting.std()[1] > 1.5 * white.std()[1])
    True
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

    Parameters
    ----------
    *groups : tuple
        Each set as `(count, noise)`, as in
        `Groups((100, "white"), ((20, 30), "correlated"), (5, White(0.1)))`. `noise` is anything
        that `solve` takes, and `count` may be a shape. They may come in one list.

    Raises
    ------
    TypeError
        If a group is not a pair, or a count is not a whole number.
    ValueError
        If there is no group, a count is below 1, or a noise is not one that `solve` takes. Whether
        the counts add up to the data is checked by `solve`.

    Examples
    --------
    Forty readings of unknown noise, and two direct measurements of known noise:

    >>> import numpy as np
    >>> import regtrust
    >>> s = np.linspace(0, 1, 40)
    >>> blur = np.exp(-(((s[:, None] - s) / 0.08) ** 2)) / 5.5
    >>> truth = np.sin(np.pi * s) ** 2
    >>> data = blur @ truth + 0.01 * np.random.default_rng(0).normal(size=40)
    >>> from regtrust.noise import Groups, White
    >>> def model(x):
    ...     return np.r_[blur @ x, x[[10, 30]]]
    >>> noise = Groups((40, "white"), (2, White(0.05)))
    >>> result = regtrust.solve(model, np.r_[data, 0.55, 0.4], np.zeros(40), noise=noise)
    >>> result.sigma[[0, -1]].round(2)
    array([0.01, 0.05])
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
