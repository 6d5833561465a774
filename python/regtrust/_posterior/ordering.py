"""Notices a long, flat x whose order means nothing, as with the cells of a mesh."""

from __future__ import annotations

import numpy as np

from regtrust._base.arrays import Array, signs
from regtrust._base.operators import Jacobian

_SHORTEST = 100  # Fewer entries may well be a list of parameters.
_PROBES, _SAMPLES, _PARTNERS = 6, 15, 3  # Enough for a share, at the cost of one linear solve.
_NEAR = 10  # Entries. A ringing kernel can be more alike at a few of them than at one.
_ALIKE = 0.99  # A cosine. If nine neighbours in ten reach it, the rest of the test is spared.
_RELATED = (0.3, 0.8)  # The range of cosines in which it takes five times chance to be related.


def looks_unordered(J: Jacobian) -> bool:
    """Whether many columns of J are much more like some distant column than like a neighbour.

    Columns that are like no other, as in denoising or random sensing, say nothing of the order.
    """
    m, n = J.shape
    if n < _SHORTEST:
        return False
    probes = signs(0, (_PROBES, m)) @ J
    sizes = np.linalg.norm(probes, axis=0)
    seen = np.flatnonzero(sizes)
    probes = probes[:, seen] / sizes[seen]
    alike = np.abs((probes[:, 1:] * probes[:, :-1]).sum(axis=0)) > _ALIKE
    if seen.size < _SAMPLES or alike.mean() > 0.9:
        return False
    sample = seen[np.linspace(0, seen.size - 1, _SAMPLES + 2).astype(int)[1:-1]]
    own = _directions(J, sample)
    likeness = np.abs(own @ J) / np.where(sizes > 0, sizes, np.inf)
    likeness[np.abs(np.arange(n) - sample[:, None]) <= _NEAR] = 0
    partners = np.argpartition(-likeness, _PARTNERS, axis=1)[:, :_PARTNERS]
    others = np.c_[np.clip(sample[:, None] + [-1, 1], 0, n - 1), partners]
    cosines = np.array([np.abs((own * _directions(J, entries)).sum(1)) for entries in others.T])
    beside, best = cosines[:2].min(axis=0), cosines[2:].max(axis=0)
    chance = np.sqrt(np.mean((own @ own.T)[np.triu_indices(_SAMPLES, 1)] ** 2))
    related = best > np.clip(5 * chance, *_RELATED)
    # Half as alike, or four times as far apart.
    worse = (beside < best / 2) | (1 - beside > 16 * (1 - best) + 1e-6)
    return bool(np.mean(related & worse) > 1 / 3)


def _directions(J: Jacobian, entries: Array) -> Array:
    units = np.zeros((J.shape[1], entries.size))
    units[entries, np.arange(entries.size)] = 1
    columns = (J @ units).T
    return columns / np.maximum(np.linalg.norm(columns, axis=1, keepdims=True), 1e-300)
