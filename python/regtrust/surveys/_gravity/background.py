"""Noise that is white, plus a background of few degrees of freedom: C = σ²·I + S·L·Lᵀ·Sᵀ."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from regtrust._base.arrays import Array


class FieldCovariance(NamedTuple):
    sampler: Any  # A sparse matrix from some nodes to the stations.
    covariance: Array  # Of those nodes.


class Background:
    """Of the orthonormal rows of `regional`, each with this `deviation`, and of any `field`."""

    def __init__(
        self, sigma: float, regional: Array, deviation: float, field: FieldCovariance | None
    ) -> None:
        from scipy import sparse
        from scipy.linalg import block_diag

        self._S, root = sparse.csr_array(regional.T), deviation * np.eye(len(regional))
        if field:
            values, vectors = np.linalg.eigh(field.covariance)
            self._S = sparse.hstack([self._S, field.sampler], "csr")
            root = block_diag(root, vectors * np.sqrt(np.maximum(values, 0)))
        self._transposed, self._regional = self._S.T.tocsr(), regional
        values, vectors = np.linalg.eigh(root.T @ (self._transposed @ self._S @ root))
        self._modes, self._totals = root @ vectors, np.sqrt(sigma**2 + np.maximum(values, 0))
        self._cut = self._modes / (self._totals * (self._totals + sigma)) @ self._modes.T

    def whitened(self, anomaly: Array) -> Array:
        """σ·C^(−1/2) times it. To fit that is the same as to solve for the background too."""
        if not self._cut.size:
            return anomaly
        return anomaly - self._S @ (self._cut @ (self._transposed @ anomaly))

    def within(self, misfit: Array) -> tuple[Array, Array]:
        """The likeliest regional field, and the likeliest other one."""
        nodes = self._modes @ (self._transposed @ misfit @ self._modes / self._totals**2)
        count = len(self._regional)
        return nodes[:count] @ self._regional, self._S[:, count:] @ nodes[count:]
