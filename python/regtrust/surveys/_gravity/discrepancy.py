"""Why known depths differ from those that the gravity gives: a field, their errors, or a blunder.

The differences are Gaussian, with covariance F + a²·Kₗ + e²·Eₖ. A few holes cannot decide the
field's size a and kind l, or the errors' size e and kind k, so those are averaged over
a grid by their likelihood.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from regtrust._base.arrays import Array
from regtrust.surveys._gravity import variances

_SIZES = np.append(0.5 ** np.arange(10), 0)  # Of the largest. Any less is as good as none.
_SEEDS = ((2, 3), (2, 10), (8, 3))  # Indices of a and e: both causes, and each alone.
_NEGLIGIBLE = 12.0  # In −2 log likelihood: a weight of 1/400.
# The same, for each size but zero. It gives a field a prior chance of a sixth, and stated errors
# one of a tenth to be too small.
_FIELD_CHARGE, _ERROR_CHARGE = 8.0, 9.0
_FALSE_ALARM = 0.01  # The chance that a survey of good holes has one named.
_HIDDEN = 3  # So many bad holes are found even if each hides the others.

_Node = tuple[int, ...]  # Indices of l, k, a and e.


class Causes(NamedTuple):
    fields: Array  # The multiple of each Kₗ; zeros, unless a field is more likely than not.
    possible: Array  # The same, on average.
    errors: Array  # The multiple of each kind of error.
    suspects: Array  # A boolean for each hole.


@dataclass(frozen=True)
class Discrepancy:
    differences: Array
    fixed: Array  # F
    fields: Array  # Each Kₗ, for the largest a.
    errors: Array  # The root of each Eₖ's diagonal, for the largest e.
    stated: bool  # Whether F holds the depths' errors already.
    foreseen: bool  # Whether a field is likely beforehand.
    slight: float  # A hole that is off by less is not worth naming.

    def explain(self) -> Causes:
        """Bad holes inflate the error that they are judged by, so they are judged without it."""
        seeds = [(length, 0, *own) for length in range(len(self.fields)) for own in _SEEDS]
        kept = np.ones(self.differences.size, bool)
        weights = everyone = self._weights(kept, seeds)
        suspects = self._worst(max(weights, key=weights.__getitem__))
        while suspects.any():
            weights = self._weights(~suspects, [*everyone, *seeds])
            cleared = self._chances(weights, suspects) > _FALSE_ALARM / suspects.size
            if not cleared.any():
                break
            suspects[np.flatnonzero(suspects)[cleared]], weights = False, everyone
        lengths, kinds, sizes, errors = np.transpose([*weights])
        shares = np.array([*weights.values()])
        # Means of deviations. Those of variances would be ruled by the top of the grid.
        means = np.bincount(lengths, shares * _SIZES[sizes], len(self.fields))
        possible, chance = means * means.sum(), shares[_SIZES[sizes] > 0].sum()
        shares *= (_SIZES[sizes] > 0) == (chance > 1 / 2)
        means = np.bincount(kinds, shares * _SIZES[errors], len(self.errors)) / shares.sum()
        return Causes(possible * (chance > 1 / 2), possible, means, suspects)

    def _covariance(self, node: _Node) -> Array:
        length, kind, size, error = node
        whole = self.fixed + _SIZES[size] ** 2 * self.fields[length]
        whole.flat[:: len(whole) + 1] += (_SIZES[error] * self.errors[kind]) ** 2
        return whole

    def _weights(self, kept: Array, seeds: Iterable[_Node]) -> dict[_Node, float]:
        """Of the likely nodes, by a flood from the best so far. Many holes leave few to visit."""
        shape, front = (len(self.fields), len(self.errors), _SIZES.size, _SIZES.size), []
        scores: dict[_Node, float] = {}

        def visit(node: _Node) -> None:
            if node not in scores and all(0 <= k < n for k, n in zip(node, shape, strict=True)):
                own = self._covariance(node)
                own = own if kept.all() else own[kept][:, kept]
                size, error = np.array(node[2:]) < _SIZES.size - 1
                charge = _FIELD_CHARGE * size * (not self.foreseen)
                charge += _ERROR_CHARGE * error * self.stated
                scores[node] = variances.score(own, self.differences[kept]) + charge
                front.append(node)

        for (length, _, *sizes), kind in itertools.product(seeds, range(shape[1])):
            visit((length, kind, *sizes))
        while front:
            front.sort(key=scores.__getitem__, reverse=True)
            if scores[node := front.pop()] > min(scores.values()) + _NEGLIGIBLE:
                break
            for axis, step in itertools.product(range(len(shape)), (-1, 1)):
                visit(tuple(k + step * (own == axis) for own, k in enumerate(node)))
        least = min(scores.values())
        likely = {
            k: math.exp((least - s) / 2) for k, s in scores.items() if s < least + _NEGLIGIBLE
        }
        total = sum(likely.values())
        return {node: own / total for node, own in likely.items()}

    def _worst(self, node: _Node) -> Array:
        """The few that the others predict worst, and all that they plainly do not."""
        from scipy.special import ndtri

        count = self.differences.size
        precision, worst = variances.inverse(self._covariance(node))[0], np.zeros(count, bool)
        for taken in range((count - 1) // 2):
            diagonal = np.where(worst, 1, precision.diagonal())
            misses = np.abs(precision @ self.differences) / diagonal
            surprises = np.where((misses > self.slight) & ~worst, misses * np.sqrt(diagonal), 0)
            limit = 1 if taken < _HIDDEN else -ndtri(_FALSE_ALARM / 2 / count)
            if surprises[hole := surprises.argmax()] <= limit:
                break
            worst[hole] = True
            precision -= np.outer(precision[hole], precision[hole] / precision[hole, hole])
        return worst

    def _chances(self, weights: dict[_Node, float], tried: Array) -> Array:
        """Of misses as large as those of these holes, given the others."""
        from scipy.special import ndtr

        chances = np.zeros(tried.sum())
        for node, weight in weights.items():
            rows = variances.inverse(self._covariance(node))[0][tried]
            spread = np.linalg.inv(rows[:, tried])
            misses = np.abs(spread @ (rows @ self.differences))
            chances += weight * 2 * ndtr(-misses / np.sqrt(spread.diagonal()))
        return chances
