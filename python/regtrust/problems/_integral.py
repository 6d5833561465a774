"""First-kind integral equations: Wang and Yuan's runs, and P1 to P4 of the slides."""

from __future__ import annotations

import numpy as np

from regtrust._base.arrays import Array
from regtrust.models import Fredholm, Gravimetry
from regtrust.problems._problem import Problem


def _arch(s: Array) -> Array:
    return 1.3 * s * (1 - s) + 0.2


def _hills(s: Array) -> Array:
    ends = np.append(s, [0, 1])
    x = -0.1 * np.exp(-40 * (ends - 0.4) ** 2) - 0.075 * np.exp(-60 * (ends - 0.67) ** 2)
    return x[:-2] - (1 - s) * x[-2] - s * x[-1]


def _gravimetry(s: Array, H: float, truth: Array, *starts: float) -> Problem:
    model = Gravimetry(s, s, H)
    return Problem(
        model, truth, model(truth), tuple(np.full(s.size, float(c)) for c in starts), 2 * H - truth
    )


def wang_yuan_arch(n: int) -> Problem:
    """The papers give no start; this one lies on the same side of H as the truth."""
    s = np.arange(1, n + 1) / n
    return _gravimetry(s, 0.1, _arch(s), 0.5)


def wang_yuan_hills(n: int) -> Problem:
    s = np.arange(1, n + 1) / n
    return _gravimetry(s, 0.2, _hills(s), 0)


# The slides print no true solutions. Those of P1 to P4, and each H, are chosen to match their
# iteration counts. The starts are theirs.
def p1(n: int) -> Problem:
    s = np.linspace(0, 1, n)
    return _gravimetry(s, 0.2, _hills(s), 0, -0.5, -1, -2)


def p2(n: int) -> Problem:
    s = np.linspace(0, 1, n)
    return _gravimetry(s, 0.1, _arch(s), 0, 0.5, 1, 2)


def _inverse_root(t: Array, s: Array, x: Array) -> Array:
    return 1 / np.sqrt(1 + (t - s) ** 2 + x**2)


def _inverse_root_derivative(t: Array, s: Array, x: Array) -> Array:
    return -x * _inverse_root(t, s, x) ** 3


def _root_problem(s: Array, truth: Array, starts: list[Array]) -> Problem:
    model = Fredholm(_inverse_root, s, s, derivative=_inverse_root_derivative)
    return Problem(model, truth, model(truth), tuple(starts), -truth)


def p3(n: int) -> Problem:
    s = np.linspace(0, 1, n)
    return _root_problem(
        s, np.ones(n), [1 + 4 * (a - 1) * s * (1 - s) for a in (1.25, 1.5, 1.75, 2)]
    )


def p4(n: int) -> Problem:
    s = np.linspace(0, 1, n)
    starts = [level - slope * s for level, slope in ((1, 1), (0.5, 0), (1.5, 1), (1.5, 0))]
    return _root_problem(s, 1.0 * (s <= 0.5), starts)
