"""Distance along a walk, without the part that is only the receiver's jitter.

The walk is simplified by Douglas and Peucker's rule, and each position is projected on its own
leg. A stop adds nothing, however long, since it stays within the tolerance of one leg.
"""

from __future__ import annotations

import itertools
import math

import numpy as np

from regtrust._base.arrays import Array
from regtrust.surveys._emi.plan import GPS_ERROR

_BLOCK = 20  # Positions over which jitter is measured; a shorter stop adds little.
_DEVIATIONS = 5.0  # Jitter passes this once in 270,000 positions.
_DETAIL = 1 / 30  # Of the survey. It allows for slow drift, and shortens a circle by 1%.
# The lower quartile of the length of second differences, for jitter of 1 on each axis.
_QUARTILE = math.sqrt(-12 * math.log(0.75))


def distances(points: Array) -> Array:
    """From the first point, in their order. All are 0 if the meter never moved."""
    walk, tolerance = points[0] + 1j * points[1], _tolerance(points)
    corners, pending = [0], [(0, walk.size - 1)]
    while pending:
        first, last = pending.pop()
        off = _projected(walk[first : last + 1])[1]
        if off.max() > tolerance:
            furthest = first + int(off.argmax())
            pending += [(furthest, last), (first, furthest)]
        else:
            corners.append(last)
    along = np.zeros(walk.size)
    for first, last in itertools.pairwise(corners):
        along[first : last + 1] = along[first] + _projected(walk[first : last + 1])[0]
    return along * (along[-1] > tolerance)


def _projected(leg: Array) -> tuple[Array, Array]:
    """Distances along, and from, the segment between its ends."""
    chord = leg[-1] - leg[0]
    turned = (leg - leg[0]) * np.exp(-1j * np.angle(chord))
    along = turned.real.clip(0, abs(chord))
    return along, np.abs(turned - along)


def _tolerance(points: Array) -> float:
    bends = np.hypot(*np.diff(points, 2, axis=1))
    blocks = bends[: bends.size // _BLOCK * _BLOCK].reshape(-1, _BLOCK)
    # The quartile is blind to corners, and the worst block finds a stop among steady walking.
    jitter = np.quantile(blocks, 0.25, axis=1).max() / _QUARTILE if blocks.size else 0.0
    detail = min(_DETAIL * np.ptp(points, axis=1).max(), 2 * GPS_ERROR)
    return float(max(detail, _DEVIATIONS * min(jitter, GPS_ERROR)))
