"""The 18 least-squares problems that MINPACK is tested on, in its sizes and from its starts.

J. J. Moré, B. S. Garbow and K. E. Hillstrom, Testing unconstrained optimization software, ACM
Transactions on Mathematical Software 7 (1981), which is also the source of the data and the minima.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from bench.suite import Array


def _numbers(text: str) -> Array:
    return np.array(text.split(), float)


_BARD = _numbers(".14 .18 .22 .25 .29 .32 .35 .39 .37 .58 .73 .96 1.34 2.1 4.39")
_KOWALIK = _numbers(".1957 .1947 .1735 .16 .0844 .0627 .0456 .0342 .0323 .0235 .0246")
_RATES = _numbers("4 2 1 .5 .25 .167 .125 .1 .0833 .0714 .0625")
_MEYER = _numbers(
    "34780 28610 23650 19630 16370 13720 11540 9744 8261 7030 6005 5147 4427 3820 3307 2872"
)
_OSBORNE_1 = _numbers(
    """.844 .908 .932 .936 .925 .908 .881 .85 .818 .784 .751 .718 .685 .658 .628 .603 .58 .558 .538
    .522 .506 .49 .478 .467 .457 .448 .438 .431 .424 .42 .414 .411 .406"""
)
_OSBORNE_2 = _numbers(
    """1.366 1.191 1.112 1.013 .991 .885 .831 .847 .786 .725 .746 .679 .608 .655 .616 .606 .602 .626
    .651 .724 .649 .649 .694 .644 .624 .661 .612 .558 .533 .495 .5 .423 .395 .375 .372 .391 .396
    .405 .428 .429 .523 .562 .607 .653 .672 .708 .633 .668 .645 .632 .591 .559 .597 .625 .739 .71
    .729 .72 .636 .581 .428 .292 .162 .098 .054"""
)


def full_rank(x: Array, m: int) -> Array:
    return np.pad(x, (0, m - x.size)) - 2 * x.sum() / m - 1


def rank_one(x: Array, m: int) -> Array:
    return np.arange(1, m + 1) * (np.arange(1, x.size + 1) @ x) - 1


def rank_one_with_zeros(x: Array, m: int) -> Array:
    return np.r_[0, np.arange(1, m - 1), 0] * (np.arange(2, x.size) @ x[1:-1]) - 1


def rosenbrock(x: Array) -> Array:
    return np.array([10 * (x[1] - x[0] ** 2), 1 - x[0]])


def helical_valley(x: Array) -> Array:
    turn = np.arctan(x[1] / x[0]) / (2 * np.pi) + 0.5 * (x[0] < 0)
    return np.array([10 * (x[2] - 10 * turn), 10 * (np.hypot(x[0], x[1]) - 1), x[2]])


def powell_singular(x: Array) -> Array:
    a, b, c, d = x
    return np.array([a + 10 * b, 5**0.5 * (c - d), (b - 2 * c) ** 2, 10**0.5 * (a - d) ** 2])


def freudenstein_roth(x: Array) -> Array:
    a, b = x
    return np.array([a - 13 + ((5 - b) * b - 2) * b, a - 29 + ((1 + b) * b - 14) * b])


def bard(x: Array) -> Array:
    u = np.arange(1, 16)
    return x[0] + u / (x[1] * u[::-1] + x[2] * np.minimum(u, u[::-1])) - _BARD


def kowalik_osborne(x: Array) -> Array:
    u = _RATES
    return x[0] * u * (u + x[1]) / (u * (u + x[2]) + x[3]) - _KOWALIK


def meyer(x: Array) -> Array:
    return x[0] * np.exp(x[1] / (45 + 5 * np.arange(1, 17) + x[2])) - _MEYER


def watson(x: Array) -> Array:
    t, polynomial = np.arange(1, 30) / 29, np.polynomial.Polynomial(x)
    return np.r_[polynomial.deriv()(t) - polynomial(t) ** 2 - 1, x[0], x[1] - x[0] ** 2 - 1]


def box(x: Array) -> Array:
    t = np.arange(1, 11) / 10
    return np.exp(-t * x[0]) - np.exp(-t * x[1]) - x[2] * (np.exp(-t) - np.exp(-10 * t))


def jennrich_sampson(x: Array) -> Array:
    k = np.arange(1, 11)
    return 2 + 2 * k - np.exp(k * x[0]) - np.exp(k * x[1])


def brown_dennis(x: Array) -> Array:
    t = np.arange(1, 21) / 5
    return (x[0] + t * x[1] - np.exp(t)) ** 2 + (x[2] + x[3] * np.sin(t) - np.cos(t)) ** 2


def chebyquad(x: Array, m: int) -> Array:
    integrals = [0 if k % 2 else 1 / (1 - k**2) for k in range(1, m + 1)]
    return np.polynomial.chebyshev.chebvander(2 * x - 1, m)[:, 1:].mean(axis=0) - integrals


def brown_almost_linear(x: Array) -> Array:
    return np.r_[x[:-1] + x.sum() - x.size - 1, x.prod() - 1]


def osborne_1(x: Array) -> Array:
    t = 10 * np.arange(33)
    return x[0] + x[1] * np.exp(-t * x[3]) + x[2] * np.exp(-t * x[4]) - _OSBORNE_1


def osborne_2(x: Array) -> Array:
    t = np.arange(65) / 10
    peaks = np.exp(-((t[:, None] - x[8:]) ** 2) * x[5:8]) @ x[1:4]
    return x[0] * np.exp(-t * x[4]) + peaks - _OSBORNE_2


class Run(NamedTuple):
    name: str
    residual: Callable[[Array], Array]
    x0: Array
    minima: list[float]  # The published sums of squares, local ones and those at infinity too.

    def reaches(self, x: Array) -> bool:
        """One of them, or a lower one."""
        total = float(np.square(self.residual(x)).sum())
        return total < min(self.minima) or any(
            abs(total - own) <= 1e-4 * own + 1e-16 for own in self.minima
        )


def _problems() -> Iterator[tuple[Callable[..., Array], Array | list[float], int, list[float]]]:
    """With the number of starts."""
    for m in (10, 50):
        yield partial(full_rank, m=m), np.ones(5), 1, [m - 5]
        yield partial(rank_one, m=m), np.ones(5), 1, [m * (m - 1) / (4 * m + 2)]
        yield partial(rank_one_with_zeros, m=m), np.ones(5), 1, [(m**2 + 3 * m - 6) / (4 * m - 6)]
    yield rosenbrock, [-1.2, 1], 3, [0]
    yield helical_valley, [-1, 0, 0], 3, [0]
    yield powell_singular, [3, -1, 0, 1], 3, [0]
    yield freudenstein_roth, [0.5, -2], 3, [0, 48.9842]
    yield bard, np.ones(3), 3, [8.21487e-3, 17.4286]
    yield kowalik_osborne, [0.25, 0.39, 0.415, 0.39], 3, [3.07505e-4, 1.02734e-3]
    yield meyer, [0.02, 4000, 250], 2, [87.9458]
    for n, least in ((6, 2.28767e-3), (9, 1.39976e-6), (12, 4.72238e-10)):
        yield watson, np.zeros(n), 3, [least]
    yield box, [0, 10, 20], 1, [0]
    yield jennrich_sampson, [0.3, 0.4], 1, [124.362]
    yield brown_dennis, [25, 5, -5, -1], 3, [85822.2]
    # The start of the first is a maximum, at which MINPACK stays.
    yield partial(chebyquad, m=8), [0.5], 3, [3.55789, 3.55039]
    for n, least in ((8, 3.51687e-3), (9, 0), (10, 6.50395e-3)):
        yield partial(chebyquad, m=n), np.arange(1, n + 1) / (n + 1), 1, [least]
    for n, starts in ((10, 3), (30, 1), (40, 1)):
        yield brown_almost_linear, np.full(n, 0.5), starts, [0, 1]
    yield osborne_1, [0.5, 1.5, -1, 0.01, 0.02], 1, [5.46489e-5]
    yield osborne_2, [1.3, 0.65, 0.65, 0.7, 0.6, 3, 5, 7, 2, 4.5, 5.5], 1, [4.01377e-2]


def runs() -> Iterator[Run]:
    """Further starts are ten and a hundred times as far out."""
    for residual, start, count, minima in _problems():
        x0, name = np.array(start, float), getattr(residual, "func", residual).__name__
        for factor in (1, 10, 100)[:count]:
            far = factor * x0 if x0.any() or factor == 1 else x0 + factor
            yield Run(f"{name}, {residual(x0).size} × {x0.size}, {factor}", residual, far, minima)
