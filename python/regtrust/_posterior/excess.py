"""What the constraints add to the least value of the objective, and how that depends on the prior.

The evidence of a constrained x is nearly that of a free one, with the constrained minimum of Φ. Its
excess over the free minimum is modelled as one more mode, d²·α/(λ + α), whose d and λ give both
parts of the excess where it was measured: the misfit's and the prior's. So a bound that contradicts
the data counts as noise, and one that a rougher x would meet more easily asks for a rougher prior.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from regtrust._base.arrays import Array
from regtrust._core import Spectrum
from regtrust._priors.base import Gaussian

# Of the excess. With less in the misfit, a stiffer prior would seem to cost without limit.
_LEAST_SHARE = 0.1


class Excess(NamedTuple):
    misfit2: float
    data: float  # d
    stiffness: Array  # By band: λ is 1/Σ(stiffness/factors).

    @classmethod
    def between(
        cls, free: Array, held: Array, misfit2: float, gaussian: Gaussian, alpha: float
    ) -> Excess | None:
        """For the minimizers without and with constraints, whose squared misfits differ so much."""
        penalty = alpha * gaussian.change(free, held)
        total, moved = misfit2 + max(penalty, 0), gaussian.squares(held - free)
        if not (total > 0 and moved.any()):
            return None
        share = min(max(misfit2 / total, _LEAST_SHARE), 1 - 1e-12)  # α/(λ + α)
        stiffness = moved / moved.sum() * gaussian.factors * share / (1 - share) / alpha
        return cls(share * total, math.sqrt(total / share), stiffness)

    def add_to(self, spectra: list[Spectrum], factors: Array) -> None:
        values = 1 / (self.stiffness / np.maximum(factors, 1e-300)).sum(axis=1)
        for spectrum, value in zip(spectra, values, strict=True):
            spectrum.add(value, self.data, -math.sqrt(self.misfit2))
