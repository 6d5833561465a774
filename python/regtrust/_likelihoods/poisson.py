"""Counts. Each is weighted by its predicted variance, which is refitted until it is steady.

The weighted misfit then has the slope of the Poisson likelihood, so the fit is that likelihood's
(Nelder and Wedderburn 1972), and the model need not keep its predictions positive on the way.

A prior takes about one count from the total for each parameter. The total is held to that of the
data by a Lagrange multiplier, which is the same as lifting them all by a factor.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from regtrust._base.arrays import Array
from regtrust._likelihoods.base import Independent, Leftover

_MANY = 10.0  # A count is then within a third of its own variance.
# Counts for each parameter, and deviations of the total. More than both shows a wrong model.
_MOST_LOST, _CHANCE = 4, 2
_TOTAL = 10.0  # A change of the total is worth a run like one of each variance this much larger.


@dataclass(frozen=True, eq=False, kw_only=True)
class Counts(Independent):
    counts: Array
    fitted: bool = False  # Whether the variances come from a fit yet.

    adapts = True

    @classmethod
    def of(cls, counts: Array, present: Array) -> Counts:
        """At first each is its own variance, but small ones are alike, or zeros would rule."""
        variances = np.maximum(np.where(present, counts, 0), _MANY)
        return cls(present, 1.0, True, np.sqrt(variances), counts=counts)

    @property
    def tails(self) -> float:
        return float((self.shape[self.present] ** -2.0).sum())

    def normal(self, residual: Array) -> Array:
        """The deviance residual."""
        deviations = self.shape[self.present]
        ratios = np.maximum(1 - residual / deviations, 1e-300)
        halves = np.maximum(ratios * np.log(ratios) - ratios + 1, 0)
        return np.copysign(deviations * np.sqrt(2 * halves), residual)

    def refit(self, left: Leftover) -> tuple[Independent, float]:
        """No rate is known to be under one count in the stretch of data that a parameter spans.

        It goes half way, since the prior that is chosen swings with the weights. But no trace may
        stay of weights from the counts themselves, which lower every rate by one.
        """
        size, shape = left.predicted.size, self.shape.copy()
        freedom, total = max(size - left.all_spare, 1), float(self.counts[self.present].sum())
        if not self.fitted:
            shape[self.present] = np.sqrt(np.maximum(left.predicted, _MANY))
        shape[self.present] *= np.sqrt(np.maximum(left.predicted, freedom / size))
        shape[self.present] **= 0.5
        wanted = self.lift * math.sqrt(total / max(float(left.predicted.sum()), 1e-300))
        lost = _MOST_LOST * freedom + _CHANCE * math.sqrt(total)
        reach = 1 + lost / (total + lost)
        lift = min(max(wanted, 1 / reach), reach)
        gain = (
            2 * (np.log(shape / self.shape) ** 2).sum() + size * (_TOTAL * (lift - self.lift)) ** 2
        )
        whole = 4 * float(gain) if self.fitted else math.inf
        return replace(self, shape=shape, lift=lift, fitted=True), whole
