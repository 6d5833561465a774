"""What the fit at one point takes of the data and leaves, under one noise after another."""

from __future__ import annotations

import copy
import math

import numpy as np

from regtrust._base.arrays import Array
from regtrust._likelihoods.base import Leftover
from regtrust._posterior import kinds
from regtrust._posterior.evidence import Estimate, Search
from regtrust._posterior.linearized import settle
from regtrust._problem.problem import Point, Problem

_PASSES = 6  # For each noise. The next noise, or the next run, goes on from there.


class Explanation:
    """It ignores constraints, so that what they cost is not taken for noise.

    It stays where the run last linearized, and so calls no model.
    """

    def __init__(self, problem: Problem, point: Point, estimate: Estimate) -> None:
        self.problem, self.estimate, self._point = problem, estimate, point
        self.regularized = estimate.choice is not None
        self.predicted = problem.predict_linearly(point, None)
        self._left: Leftover | None = None
        if self.regularized:
            self._posteriors, self._u = estimate.state
            if not problem.is_linearized_at(point):
                self._point, self._u = self._posteriors.at.point, self._posteriors.at.u

    @property
    def sharp(self) -> bool:
        """Whether its prior has jumps or spikes."""
        return self.regularized and self._posteriors.prior.adapts

    @property
    def variance(self) -> float:
        choice = self.estimate.choice
        return choice.likeliest.variance if choice else self.estimate.sigma**2

    def redo(self, sigma: float | None, least_variance: float = 0.0) -> None:
        """After the problem's likelihood has changed."""
        problem, choice, self._left = self.problem, self.estimate.choice, None
        self._point = point = problem.point(self._point.x, self._point.predicted)
        step = np.zeros(point.x.size)
        if choice is None:
            basis, inverse = self._least_squares()
            step[problem.free] = -(basis @ point.residual) @ inverse
        else:
            self._posteriors.noise = problem.noise(sigma)
            search = Search(choice.gaussian.key, least_variance=least_variance)
            self._posteriors.counts_excess = False
            found = settle(self._posteriors, point, self._u, search, _PASSES)
            self._posteriors.counts_excess = True
            if found:
                self.estimate, step = self.estimate._replace(choice=found.choice), found.x - point.x
        self.predicted = problem.predict_linearly(point, step)

    def of_another_kind(self) -> tuple[Explanation, float] | None:
        """A blocky or sparse one that would replace this, and by how much it wins."""
        if (choice := self.estimate.choice) is None:
            return None
        if (verdict := kinds.reconsider(self._posteriors, choice, False, None)) is None:
            return None
        other = copy.copy(self)
        other._posteriors, other._u = verdict.posteriors, verdict.carry(self._u)
        other.redo(None)
        other.estimate = other.estimate._replace(state=None)
        return other, verdict.gain

    def score(self) -> float:
        """That by which kinds are compared, for the data in use."""
        left = self.leftover()
        size, spare = left.residual.size, left.all_spare
        places = self._posteriors.place_charge if self.regularized else 0.0
        return size * math.log(self.scatter) + kinds.OCCAM * (size - spare) + places

    @property
    def scatter(self) -> float:
        """The variance that the residual shows."""
        left = self.leftover()
        return float(np.square(left.residual).sum()) / left.all_spare or 1e-300

    def relax(self) -> None:
        """A fit that is held back leaves signal, which would pass for correlated noise."""
        if self.estimate.choice and self._posteriors.is_strained(self.estimate.choice):
            self.redo(None)

    def _least_squares(self) -> tuple[Array, Array]:
        """Orthonormal rows that span what x can change, and the x that gives each."""
        seen = self.problem.resolved(self.problem.jacobian(self._point))
        return seen.U.T, seen.inverse

    def leftover(self) -> Leftover:
        if self._left is None:
            if (choice := self.estimate.choice) is None:
                basis, residual = self._least_squares()[0], self._point.residual
                found = (residual - (basis @ residual) @ basis, basis, None)
            else:
                found = self._posteriors.posterior.leftover(choice.for_itself)
            present = self.problem.likelihood.present
            count = np.count_nonzero(present)
            rows = (own if own is None else own.reshape(-1, count) for own in found)
            self._left = Leftover._make([*rows, self.predicted[present], {}])
        return self._left
