"""Whether x needs a prior at all, and whether its entries may be in different units."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from regtrust._base.arrays import Array, norm
from regtrust._base.lazy import lazy
from regtrust._base.operators import Jacobian, column_norms, to_dense
from regtrust._base.rank import FULL_ACCURACY, Resolved
from regtrust._iteration.metric import FEW_UNKNOWNS, has_few_unknowns
from regtrust._posterior.base import Choice
from regtrust._priors import is_open
from regtrust._priors.base import Prior
from regtrust._priors.compound import FieldOrParameters
from regtrust._priors.parameters import MOST_PARAMETERS, OWN
from regtrust._problem.noise import Noise
from regtrust._problem.problem import Point, Problem

# With more entries in one unit, a prior that the data outweigh is as good, and cheaper. In units of
# their own no prior will do, so they get least squares for as long as an SVD takes only seconds.
_MOST_WELL_POSED, _MOST_IN_OWN_UNITS = 200, 2000
_UNEVEN = 10  # Sizes that lie within this ratio might as well be in one unit.
_TOO_FEW_TO_SMOOTH = 4  # No more than the prior's own order, length, weight and noise level.
# Least squares needs no help if x lies this many of its errors from the reference: a prior would
# then shrink it by only 4%. In units of their own, where no prior is credible, a detection will do.
_CLEAR, _DETECTED = 5, 3
_PRECISE = 10  # Nor does it if its error is this many times smaller than x's own relief.
_INVOLVED = 0.01  # Of a free direction: far above what the error of J puts there.
_HALF_THE_DIGITS = 1e-8


def widened(problem: Problem, prior: Prior, J: Jacobian) -> Prior:
    """The default family, and with it entries in their own units if J suggests those."""
    if problem.x_scale is not None or not 1 < prior.size <= MOST_PARAMETERS:
        return prior
    return FieldOrParameters(prior) if _jumps(column_norms(J).reshape(problem.shape)) else prior


def looks_like_parameters(problem: Problem) -> bool:
    """Whether to try least squares first. That is checked, so a wrong guess only costs time."""
    x0 = problem.x0
    if not has_few_unknowns(problem):
        return False
    return x0.size <= _TOO_FEW_TO_SMOOTH or (x0.size in problem.shape and _is_erratic(x0))


def is_field(problem: Problem, norm: Any) -> bool:
    """Whether x is taken to be smooth along its axes, and is too large to need no prior."""
    x0 = problem.x0 / (1.0 if problem.x_scale is None else problem.x_scale)
    return is_open(norm) and x0.size > _MOST_WELL_POSED and not _is_erratic(x0)


def _is_erratic(x: Array) -> bool:
    """Whether a typical entry departs from its neighbours' mean by over a quarter of its size."""
    bends = np.abs(np.diff(x, 2)) / 2
    return bool(np.median(bends) > np.median(np.abs(x)) / 4 > 0) or _jumps(np.abs(x[x != 0]))


def _jumps(sizes: Array) -> bool:
    logs = np.log(np.maximum(sizes, 1e-300))
    lines = (logs.swapaxes(0, axis) for axis in range(logs.ndim))
    steps = (np.abs(own[1:] - own[:-1]).max(initial=0) for own in lines)
    return bool(max(steps) > math.log(_UNEVEN))


def has_full_rank(problem: Problem, point: Point, J: Jacobian) -> bool:
    """Whether exact data fix the entries that have an effect, to half the digits of precision."""
    m, n = J.shape
    if n > min(m, _MOST_WELL_POSED):
        return False
    # A start that sends a few data far off must not hide what the others show.
    misses = np.abs(point.residual)
    typical = max(problem.data_norm / math.sqrt(m), float(np.median(misses))) or 1.0
    sizes = column_norms(dense := to_dense(J) / np.maximum(misses, typical)[:, None])
    values = np.linalg.svd(dense[:, sizes > 0] / sizes[sizes > 0], compute_uv=False)
    return values.size == 0 or values[-1] > _HALF_THE_DIGITS * values[0]


class Regression:
    """The linearized least-squares fit of the entries that are `free`."""

    def __init__(self, point: Point, free: Any, seen: Resolved) -> None:
        self._point, self.free, self._seen = point, free, seen
        self.size, self.sizes = seen.sizes.size, seen.sizes  # Of J's columns.
        self._inside = point.residual.dot(seen.U)
        self.gain = norm(self._inside) ** 2  # What it takes from the squared misfit.
        # If not, it is the nearest fit, and the errors leave out the free directions.
        self.unique = not seen.unseen.size

    @lazy
    def rest(self) -> float:
        """What it leaves of the squared misfit."""
        return norm(self._point.residual - self._seen.U.dot(self._inside)) ** 2

    @lazy
    def x(self) -> Array:
        return self._point.x[self.free] - self._inside @ self._seen.inverse

    @lazy
    def errors(self) -> Array:
        """For a sigma of 1."""
        return column_norms(self._seen.inverse)

    @classmethod
    def at(cls, problem: Problem, point: Point) -> Regression | None:
        """None if it is too large, or if there are too few data."""
        free: Any = slice(None) if problem.bounds is None else problem.free
        n, listed = point.x[free].size, len(problem.shape) == 1
        listed = listed and problem.m * n <= 4 * _MOST_IN_OWN_UNITS**2
        if not 0 < n <= min(problem.m, _MOST_IN_OWN_UNITS if listed else _MOST_WELL_POSED):
            return None
        J = to_dense(problem.jacobian(point))
        if n > _MOST_WELL_POSED and not _jumps(column_norms(J)[free]):
            return None
        seen = problem.resolved(J)
        return cls(point, free, seen) if seen.values.size else None


def inseparable(problem: Problem, point: Point, J: Jacobian) -> list[int]:
    """The entries of a few parameters that can move together without changing the data."""
    free = np.flatnonzero(problem.free)
    if not 0 < free.size <= min(FEW_UNKNOWNS, J.shape[0]):
        return []
    seen = problem.resolved(J)
    loose = column_norms(seen.unseen) > _INVOLVED if seen.unseen.size else np.zeros(free.size, bool)
    if not problem.data_norm:  # An amplitude that has gone to zero takes its shape's effect along.
        effects = column_norms(J)[free] * np.maximum(np.abs(point.x), np.abs(problem.x0))[free]
        lost = (effects < FULL_ACCURACY * effects.max()) | (problem.errors[free] >= 1)
        loose |= lost & (problem.x0[free] != 0)
    return free[loose].tolist()


def _is_redundant(problem: Problem, fit: Regression) -> bool:
    """Whether the model itself has a free direction, and not only the place where x has got to."""
    first = None if fit.unique else Regression.at(problem, problem.start())
    return first is not None and not first.unique


def is_well_posed(problem: Problem, point: Point, noise: Noise, choice: Choice | None) -> bool:
    """Whether the data fix x by themselves, so that a prior could only add bias."""
    freedom = max(choice.estimated.freedom, choice.fit.freedom) if choice else math.inf
    if choice and choice.smooth and freedom < point.x.size - 0.5:
        return False
    if (fit := Regression.at(problem, point)) is None:
        return False
    n, reference = fit.x.size, problem.reference[fit.free]
    own_units = choice is not None and choice.gaussian.key == OWN
    if spare := problem.m - n:
        found = math.sqrt(fit.rest / spare)
        upper = (1 + 4 / spare) * found  # About the 90% limit of an estimate from so few data.
        sigma = min(upper, max(found, noise.sigma or math.inf))
    elif noise.sigma:
        sigma = noise.sigma
    else:
        return own_units or n <= _TOO_FEW_TO_SMOOTH

    # Separate guesses for a few parameters are best helped only if the data do worse than they.
    errors, told = sigma * fit.errors, bool(np.ptp(reference))
    if reference.any() and looks_like_parameters(problem) and (told or _is_redundant(problem, fit)):
        # A start of zero is known only as well as it would take to rival the others' effect.
        guesses = np.abs(reference)
        effect = (guesses * fit.sizes)[fit.sizes < np.inf].max()
        guesses = np.where(guesses > 0, guesses, effect / fit.sizes)
        if (errors <= np.maximum(guesses, np.abs(fit.x) / _DETECTED)).all():
            return True
    if not fit.unique:
        return False
    units: Any = fit.sizes if own_units else 1.0
    if problem.x_scale is not None:
        units = 1 / problem.x_scale[fit.free]
    x, error, distance = fit.x * units, norm(errors * units), norm((fit.x - reference) * units)
    if own_units:
        return error <= max(distance, norm(x)) / _DETECTED
    return error <= max(distance / _CLEAR, norm(x if freedom < 1 else x - x.mean()) / _PRECISE)
