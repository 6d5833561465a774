"""Polynomial interpolation at Chebyshev points, on which every fast sum here rests."""

from __future__ import annotations

import math

import numpy as np

from regtrust import _core
from regtrust._base.arrays import Array
from regtrust._base.operators import orthonormalize

_MOST_GROWTH = 100.0  # Of a polynomial between the positions, which costs as many roundings.


def points_needed(distance: float, tolerance: float) -> int:
    """For a function with a singularity this far from the interval, in half-lengths of it."""
    return math.ceil(-math.log(tolerance) / math.asinh(max(distance, 1e-9)))


def nodes(count: int, low: float = -1.0, high: float = 1.0) -> Array:
    return (low + high) / 2 + (high - low) / 2 * np.cos(np.pi * (np.arange(count) + 0.5) / count)


def lagrange(count: int, low: float, high: float, at: Array) -> Array:
    """Row k holds, at each position, the polynomial that is 1 at node k and 0 at the others."""
    if count == 1:
        return np.ones((1, at.size))
    k = np.arange(count)
    weights = (-1.0) ** k * np.sin(np.pi * (k + 0.5) / count)
    # The tiny shift turns a position on a node into weight 1 there, not a division by zero.
    terms = (2 * at - low - high) / (high - low) - nodes(count)[:, None]
    terms += 1e-200
    np.divide(weights[:, None], terms, out=terms)
    terms /= terms.sum(axis=0)
    return terms


def orthonormal(count: int, low: float, high: float, at: Array) -> tuple[Array, Array]:
    """Polynomials that are so on the positions, and their coefficients from values at the nodes."""
    places = (2 * at - low - high) / (high - low)
    basis, at_nodes = _core.orthonormal_polynomials(places, nodes(count))
    if np.abs(at_nodes).max() * math.sqrt(at.size) < _MOST_GROWTH:
        return basis, np.linalg.inv(at_nodes.T)
    return orthonormalize(lagrange(count, low, high, at))
