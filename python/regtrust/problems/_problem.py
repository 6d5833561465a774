"""A test problem with a known solution."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from regtrust._base.arrays import Array, number


@dataclass(frozen=True, eq=False)
class Problem:
    """A `model`, its `truth`, noise-free `data`, and the paper's `starts`."""

    model: Any
    truth: Array
    data: Array
    starts: tuple[Array, ...]
    _mirror: Array | None = None  # A second solution, which gives the same data.

    @property
    def x0(self) -> Array:
        """The first start."""
        return self.starts[0]

    def noisy(self, delta: float, seed: int = 0) -> Array:
        """The data plus Gaussian noise that is scaled to the Euclidean norm `delta`."""
        noise = np.random.default_rng(seed).standard_normal(self.data.shape)
        return self.data + number(delta, "delta", 0, closed=True) / np.linalg.norm(noise) * noise

    def error(self, x: Array) -> float:
        """‖x − truth‖/‖truth‖, or the distance to the truth's mirror image if that is nearer."""
        solutions = [self.truth] if self._mirror is None else [self.truth, self._mirror]
        return float(min(np.linalg.norm(x - one) for one in solutions) / np.linalg.norm(self.truth))
