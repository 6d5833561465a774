"""A test problem with a known solution."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from regtrust._base.arrays import Array, number


@dataclass(frozen=True, eq=False)
class Problem:
    """A test problem with a known solution, as `get` returns it.

    Attributes
    ----------
    model : callable
        The forward model, which supplies its own Jacobian to `regtrust.solve`.
    truth : numpy.ndarray
        The true solution.
    data : numpy.ndarray
        The data without noise. For `"6.1"` to `"6.4"` they differ from `model(truth)` by a
        residual that belongs to the problem.
    starts : tuple of numpy.ndarray
        The starting points: the slides' four for `"P1"` to `"P4"`, and otherwise one of ours.

    Examples
    --------
    >>> import regtrust
    >>> problem = regtrust.problems.get("P1")
    >>> problem.error(problem.x0)
    1.0
    >>> result = regtrust.solve(problem.model, problem.noisy(0.01), problem.x0, delta=0.01)
    >>> problem.error(result.x) < 0.2
    True
    """

    model: Any
    truth: Array
    data: Array
    starts: tuple[Array, ...]
    _mirror: Array | None = None  # A second solution, which gives the same data.

    @property
    def x0(self) -> Array:
        """The first of `starts`.

        Returns
        -------
        numpy.ndarray
            A starting point with the shape of `truth`.
        """
        return self.starts[0]

    def noisy(self, delta: float, seed: int = 0) -> Array:
        """The data plus Gaussian noise that is scaled to a given norm.

        Parameters
        ----------
        delta : float
            The Euclidean norm of the noise. For a size σ in each of m data, give σ√m.
        seed : int, default 0
            The seed of the draw.

        Returns
        -------
        numpy.ndarray
            A new array with the shape of `data`.

        Raises
        ------
        ValueError
            If `delta` is negative or not finite.
        """
        noise = np.random.default_rng(seed).standard_normal(self.data.shape)
        return self.data + number(delta, "delta", 0, closed=True) / np.linalg.norm(noise) * noise

    def error(self, x: Array) -> float:
        """The relative error ‖x − truth‖/‖truth‖.

        The integral equations give the same data for a mirror image of the truth. For them the
        distance is to the nearer of the two.

        Parameters
        ----------
        x : numpy.ndarray
            An estimate with the shape of `truth`.

        Returns
        -------
        float
            The distance, as a share of ‖truth‖.
        """
        solutions = [self.truth] if self._mirror is None else [self.truth, self._mirror]
        return float(min(np.linalg.norm(x - one) for one in solutions) / np.linalg.norm(self.truth))
