"""The prior for jumps and edges: each difference between neighbours has a variance of its own.

They are refitted to minimize Σ |Δ|^0.3, which unlike total variation barely lowers a jump, and
prefers one jump to a staircase. An edge runs on, so on more than a line each square is first
averaged with those of the links that touch it.
"""

from __future__ import annotations

import copy
import math

import numpy as np

from regtrust import _core
from regtrust._base.arrays import Array, mean
from regtrust._base.graph import Graph
from regtrust._base.lazy import lazy
from regtrust._priors.base import Inverse, Prior, Signs
from regtrust._priors.reweighting import MEMORY, Variances, refit_variances

_EXPONENT = 0.85  # At 1 an edge could no longer move to a neighbouring link.
_POOLED = 0.4  # More blurs an edge, and less lets it break up.
# For error bars, this share of a jump's square may lie on the links near it. The blur is a share of
# the length that a parameter spans. Together they cover the place of nineteen jumps in twenty.
_ASTRAY, _NEAR = 0.5, 0.1
_FEWEST = 8  # Data that can show a jump resolve so many parameters, however few it takes.


class Edges(Prior):
    """The norm is uᵀKu/c for the weighted Laplacian K, whose weakest link has weight 1."""

    kind, absolute, adapts, coupled = "blocky", True, True, True

    def __init__(
        self, graph: Graph, x: Array, freedom: float, last: Variances | None = None
    ) -> None:
        """For a solution x with so much freedom, which was found under the `last` variances."""
        super().__init__(x.size)
        self._graph, squares = graph, np.square(graph.differences(x))
        # Loops leave a difference only this share of its variance, on average.
        before = last.values * min(x.size / squares.size, 1) if last else mean(squares)
        expected = self._pooled(squares + MEMORY * before)
        freedom = max(freedom - 1, freedom / 2)  # One parameter is the mean.
        self._top = float((x**2).max())
        self._connect(refit_variances(squares, expected, _EXPONENT, freedom, last))
        self.loops = squares.size >= x.size
        self.factorable = graph.factorable

    def _connect(self, links: Variances) -> None:
        self._links, widest = links, float(links.values.max())
        self.base, self._weights = np.full(self.size, widest), widest / links.values
        # The mean of x is about as free as its largest entry.
        self._ground = widest / max(self._top, widest) / self.size
        self._laplacian = _core.Laplacian(self.size, self._graph.pairs, self._weights, self._ground)

    def graph(self) -> Graph:
        return self._graph

    def _pooled(self, squares: Array) -> Array:
        if self._graph.dimensions < 2:
            return squares
        means = self._graph.around(squares)[self._graph.pairs.T]
        return (1 - _POOLED) * squares + _POOLED * (means[0] + means[1]) / 2

    def refit(self, u: Array, freedom: float) -> Prior:
        return Edges(self._graph, u, freedom, self._links)

    def loosened(self, x: Array, freedom: float) -> Prior:
        graph, other = self._graph, copy.copy(self)
        near = graph.blur(_NEAR * graph.span(max(freedom, _FEWEST)))(graph.steepness(x))
        more = _ASTRAY * np.maximum(near, 0)[graph.pairs].mean(axis=1)
        vars(other).pop("uncoupled", None)
        other._connect(self._links._replace(values=self._links.values + more))
        return other

    def search_charge(self, freedom: float) -> float:
        """A jump takes two parameters; an edge only has to say which way it goes on."""
        return 2 * math.log(3) if self._graph.dimensions > 1 else math.log1p(self.size / freedom)

    def stiffen(self, u: Array) -> Array:
        return self._laplacian.apply(u)

    def push(self, draw: Signs) -> Array:
        flows = np.sqrt(self._weights) * draw(self._weights.size)
        return self._graph.at_nodes(flows, -flows) + np.sqrt(self._ground) * draw(self.size)

    @lazy
    def uncoupled(self) -> Prior:
        return _Root(self._laplacian.factor(), self.base)

    def inverse(self, probes: Array, precisions: Array) -> Inverse:
        factor = self._laplacian.approximate(probes / np.sqrt(precisions[0]))
        variances = factor.variances / precisions[0]
        return lambda gradient: factor.synthesize(variances * factor.analyze(gradient[None]))[0]


class _Root(Prior):
    """The same Gaussian, on the basis that a Cholesky factor of K gives."""

    identity = False

    def __init__(self, factor: _core.Triangular, base: Array | None) -> None:
        super().__init__(factor.variances.size)
        self._factor, self._deviations, self.base = factor, np.sqrt(factor.variances), base

    def synthesize(self, u: Array) -> Array:
        rows = (self._deviations * u).reshape(-1, self.size)
        return self._factor.synthesize(rows).reshape(u.shape)

    def analyze(self, v: Array) -> Array:
        return self._deviations * self._factor.analyze(v.reshape(-1, self.size)).reshape(v.shape)

    def coordinates(self, v: Array) -> Array:
        return (
            self._factor.coordinates(v.reshape(-1, self.size)).reshape(v.shape) / self._deviations
        )
