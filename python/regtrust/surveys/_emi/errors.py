"""How far a conductivity meter's readings are trusted."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from regtrust import solve_many
from regtrust._base.arrays import Array
from regtrust.models import Conductivity

LEAST = 0.002  # No meter repeats a reading better.
USUAL = 0.05  # About the accuracy that makers state.
SUSPECT = 2 * USUAL  # A misfit past this is the fault of the calibration or the model.
_SAMPLE = 300  # Soundings, which fix a pooled level to a few percent.


@dataclass(frozen=True)
class Errors:
    """A share of each reading, and at least a floor: by default that share of a typical reading."""

    share: float
    floor: float | None
    typical: float
    estimated: bool

    @property
    def least(self) -> float:
        if self.floor is None:
            return self.share * self.typical
        return max(self.floor, 1e-6 * self.typical)

    @property
    def lowest(self) -> float:
        """No ground gives a reading further below zero than its noise allows."""
        return -3 * self.least

    def weights(self, readings: Array, predicted: Array | None = None) -> Array:
        """One over the error of each reading, by sounding and coil; 0 where it is not used.

        A share of the reading itself favours those that noise has lowered. That is lost in the
        noise of one sounding, but not of thousands, which need a share of what is `predicted`.
        """
        possible = (readings > self.lowest) & (readings > 0).any(axis=1, keepdims=True)
        sizes = np.abs(readings)
        if predicted is not None:
            # No noise doubles a reading, and a poor start must not weigh without limit.
            sizes = np.fmax(np.abs(predicted), sizes / 2)
        return np.where(possible, 1 / np.maximum(self.share * sizes, self.least), 0)


def pooled_noise(model: Conductivity, readings: Array, typical: float) -> float:
    """The relative noise, from a sample of soundings that each estimate their own."""
    rich = readings[(readings > 0).sum(axis=1) > 1]
    count = min(len(rich), 8 + len(rich) // 8, _SAMPLE)
    sample = rich[np.unique(np.linspace(0, len(rich) - 1, count).astype(int))]
    datasets = [
        {"data": row, "weights": np.where(row > 0, 1 / np.fmax(row, typical), 0)} for row in sample
    ]
    results = solve_many(model, datasets, noise="white")
    levels = np.array([own.sigma for own in results if own.success])
    if levels.size == 0:
        return USUAL
    # A few soundings beside metal should not set the level for all.
    return max(float(np.sqrt(np.mean(np.minimum(levels, 4 * np.median(levels)) ** 2))), LEAST)
