"""Which rows of two walks over a field were taken at the same place.

Points are complex numbers, east + i·north in metres, and NaN where the fix was lost.
"""

from __future__ import annotations

import numpy as np

from regtrust._base.arrays import Array

_GPS_ERRORS = (1.0, 5.0)  # Metres between two fixes of one place, with and without corrections.
_SAME_PEG = 1e-3  # Metres. No survey is placed more finely, and a projection rounds less.
_CELLS = 32  # To the reach. Rows in one cell are alike to a meter, and a meter at rest fills few.
_CANDIDATES = 4  # Per place and round; it sets only the speed.


def pair(first: Array, second: Array, footprint: float) -> tuple[Array, Array, float]:
    """Rows of each, nearest pairs first and none twice; and how far apart a pair may be."""
    step = max(_step(first), _step(second))
    a, b = _nearest_first(first, second, _SAME_PEG, _SAME_PEG)
    pegged = 2 * a.size > min(np.isfinite(first).sum(), np.isfinite(second).sum())
    reach = max(footprint, _near(step))
    if pegged:  # A row whose peg the other walk missed must not take the next one.
        reach = min(reach, max(step / 2, _SAME_PEG))
    rest = first.copy(), second.copy()
    rest[0][a] = rest[1][b] = np.nan
    more = _nearest_first(*rest, reach, reach / _CELLS)
    return np.append(a, more[0]), np.append(b, more[1]), reach


def share_revisited(earlier: Array, later: Array) -> float:
    """The share of the later places that the earlier walk had been to."""
    earlier, later = _places(earlier), _places(later)
    if not (earlier.size and later.size):
        return 0.0
    distances, _ = _query(earlier, later, 1, _near(_step(later)))
    return float(np.isfinite(distances).mean())


def _near(step: float) -> float:
    """Half way to the next station, within what a GPS can and cannot tell apart."""
    return float(np.clip(step / 2, *_GPS_ERRORS))


def _places(points: Array) -> Array:
    return np.unique(points[np.isfinite(points)])


def _step(points: Array) -> float:
    """The usual distance between neighbouring places."""
    places = _places(points)
    return float(np.median(_query(places, places, 2, np.inf)[0][:, 1])) if places.size > 1 else 0.0


def _query(places: Array, points: Array, count: int, reach: float) -> tuple[Array, Array]:
    from scipy.spatial import KDTree

    tree = KDTree(np.column_stack([places.real, places.imag]), balanced_tree=False)
    return tree.query(
        np.column_stack([points.real, points.imag]), count, distance_upper_bound=reach
    )


class _Queues:
    """The rows in each cell of a grid that still wait for a partner, in the file's order."""

    def __init__(self, points: Array, cell: float) -> None:
        rows = np.flatnonzero(np.isfinite(points))
        _, firsts, cells, counts = np.unique(
            np.round(points[rows] / cell),
            return_index=True,
            return_inverse=True,
            return_counts=True,
        )
        self.places = points[rows[firsts]]
        self.open = np.arange(counts.size)
        self.waiting: list[int] = counts.tolist()
        self.taken: list[int] = []
        self._rows: list[int] = rows[np.argsort(cells, kind="stable")].tolist()
        self._ends: list[int] = np.cumsum(counts).tolist()

    def take(self, cell: int, count: int) -> None:
        start = self._ends[cell] - self.waiting[cell]
        self.taken += self._rows[start : start + count]
        self.waiting[cell] -= count

    def keep_open(self, cells: Array) -> None:
        self.open = np.array([own for own in cells.tolist() if self.waiting[own]], int)


def _nearest_first(first: Array, second: Array, reach: float, cell: float) -> tuple[Array, Array]:
    queues = asking, asked = _Queues(first, cell), _Queues(second, cell)
    while asking.open.size and asked.open.size:
        distances, found = _query(
            asked.places[asked.open], asking.places[asking.open], _CANDIDATES, reach
        )
        near = np.isfinite(distances)
        order = np.argsort(distances[near], kind="stable")
        ours, theirs = asking.open[np.nonzero(near)[0][order]], asked.open[found[near][order]]
        for own, other in zip(ours.tolist(), theirs.tolist(), strict=True):
            if asking.waiting[own] and asked.waiting[other]:
                count = min(asking.waiting[own], asked.waiting[other])
                asking.take(own, count)
                asked.take(other, count)
        # A cell with no candidate will never have one. By turns, both walks are rid of theirs.
        asking.keep_open(asking.open[near[:, 0]])
        asked.keep_open(asked.open)
        asking, asked = asked, asking
    a, b = (np.array(own.taken, int) for own in queues)
    within = np.abs(first[a] - second[b]) <= reach
    return a[within], b[within]
