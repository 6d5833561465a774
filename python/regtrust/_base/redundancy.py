"""Asks the model whether the weakest directions of a differenced Jacobian are real.

Two parameters that act as one have columns that differ only by their errors, which in an ODE solver
are larger than rounding suggests. A long step along that direction shows it: with a singular value
v of unit columns, a step of v^(1/3) of the signal leaves its curvature under v. A noisy model
needs a longer one.
"""

from __future__ import annotations

import numpy as np

from regtrust._base.arrays import Array, norm
from regtrust._base.differences import FiniteDifferences, Scale
from regtrust._base.rank import Resolved

_ABSENT = 1 / 3  # Of the effect that J foretells. Curvature may add to a real one, but not undo it.
_LONGEST = 0.3  # Of the signal. Any further is no longer near x.


class Redundancy:
    def __init__(self, differences: FiniteDifferences) -> None:
        self._differences = differences
        self._rank = 0  # Once shown. What is redundant in a model is so everywhere.

    def removed(self, J: Array, seen: Resolved, x: Array, scale: Scale) -> Array:
        """J, without the directions along which the model turns out not to change."""
        own = self._differences
        for k in reversed(range(max(self._rank, 1), seen.values.size)):
            value, direction = seen.values[k], seen.Vt[k] / seen.sizes
            if value > norm(seen.Vt[k] * own.errors) ** 0.5:  # It keeps half of J's digits.
                break
            # A faint feature bends long before its entries have changed the whole signal.
            signal = min(norm(seen.Vt[k] * own.effects * x) or scale.signal, scale.signal)
            length = max(value ** (1 / 3) * signal, scale.error * scale.signal / (_ABSENT * value))
            length = min(length, _LONGEST * signal)
            points = [x + length * direction, x - length * direction]
            if (np.clip(points, own.lower, own.upper) != points).any():
                break
            image, stronger = np.subtract(*own.evaluate(points)) / (2 * length), seen.U[:, :k]
            if not norm(image - stronger @ (image @ stronger)) < _ABSENT * value:
                self._rank = k + 1
                break
            J = stronger @ seen.effects[:k]
        return J
