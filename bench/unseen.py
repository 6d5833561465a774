"""Twelve problems that chose no constant or rule of the solver. Keep it so: never tune on them.

The first six, with their solutions, are the classics of Hansen's Regularization Tools. The others
are nonlinear. As in `suite`, the data come from a finer grid.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np
from scipy.linalg import eigh_tridiagonal

from bench.suite import Array, Case, Function, Pair, box, bump, case, centres, integral

_COMPLEX_STEP = 1e-30


def _linear(kernel: Function, m: int) -> Callable[[int], Pair]:
    """Both variables are mapped to the unit interval."""
    return integral(lambda t, s, x: kernel(t, s) * x, lambda t, s, x: kernel(t, s), m)


def _shaw(t: Array, s: Array) -> Array:
    t, s = np.pi * (t - 0.5), np.pi * (s - 0.5)
    return ((np.cos(t) + np.cos(s)) * np.sinc(np.sin(t) + np.sin(s))) ** 2


def _phillips(distance: Array) -> Array:
    return (1 + np.cos(4 * np.pi * distance)) * (abs(distance) < 0.25)


def _radiances(n: int) -> Pair:
    """Planck's law at 15 µm, through 24 channels that peak at even steps of log pressure."""
    thickness = np.exp(8 * (centres(24)[:, None] - centres(n)))
    weights = 8 * thickness * np.exp(-thickness) / n

    def planck(x: Array) -> Array:
        return 1 / np.expm1(960 / x)

    return (
        lambda x: weights @ planck(x),
        lambda x: weights * planck(x + 1j * _COMPLEX_STEP).imag / _COMPLEX_STEP,
    )


def _extinction(t: Array, s: Array, x: Array) -> Array:
    """Van de Hulst's, by droplets of 0.1 to 4 µm whose area has the logarithm x."""
    shift = 4 * np.pi * 0.33 * (0.1 * 40**s) / (0.3 * 10**t)
    return (2 - 4 * np.sin(shift) / shift + 4 * (1 - np.cos(shift)) / shift**2) * np.exp(x)


def _string(n: int, m: int = 14) -> Pair:
    """Log squared frequencies over a uniform string's, with one end fixed and then free."""

    def modes(x: Array) -> Iterator[tuple[Array, Array]]:
        roots = np.exp(-np.clip(x, -50, 50) / 2)  # Of one over the density, finite for any trial.
        for last in (3.0, 1.0):
            diagonal = np.r_[3.0, np.full(n - 2, 2.0), last] * roots**2
            yield eigh_tridiagonal(diagonal, -roots[1:] * roots[:-1], False, "i", (0, m - 1))

    def logs(x: Array) -> Array:
        return np.log(np.concatenate([values for values, _ in modes(x)]))

    uniform = logs(np.zeros(n))
    return lambda x: logs(x) - uniform, lambda x: -np.vstack([own.T**2 for _, own in modes(x)])


def _hammerstein(t: Array, s: Array, x: Array) -> Array:
    return np.maximum(t - s, 0) * x**3


def _phase_contrast(n: int, m: int = 24) -> Pair:
    """The intensity behind an object of phase x, at a Fresnel number of 15."""
    apart = centres(m)[:, None] - centres(n)
    line = np.sqrt(-15j) * np.exp(15j * np.pi * apart**2) * bump(apart, 0, 0.25) / n
    spread = np.kron(line, line)

    def jac(x: Array) -> Array:
        wave = np.exp(1j * x.ravel())
        return -2 * (np.conj(spread @ wave)[:, None] * spread * wave).imag

    return lambda x: abs(spread @ np.exp(1j * x.ravel())) ** 2, jac


def _total_field(n: int, m: int = 18) -> Pair:
    """The vertical field of a sheet of dipoles, whose susceptibility x partly demagnetizes it."""
    apart = (centres(m)[:, None] - centres(n)) ** 2
    squares = (apart[:, None, :, None] + apart[None, :, None, :]).reshape(m * m, -1) + 0.1**2
    A = (3 * 0.1**2 / squares - 1) / squares**1.5 / n**2
    return lambda x: A @ (x / (1 + x / 3)).ravel(), lambda x: A / (1 + x.ravel() / 3) ** 2


def _sphere(y: Array, x: Array, radius: float) -> Array:
    return np.sqrt(np.maximum(radius**2 - x**2 - y**2, 0)) / radius


def cases() -> list[Case]:
    return [
        case(
            "Shaw",
            _linear(_shaw, 64),
            64,
            lambda s: (
                2 * bump(np.pi * (s - 0.5), 0.8, 6**-0.5) + bump(np.pi * (s - 0.5), -0.5, 0.5**0.5)
            ),
            0,
        ),
        case(
            "Phillips",
            _linear(lambda t, s: _phillips(t - s), 96),
            96,
            lambda s: _phillips(s - 0.5),
            0,
        ),
        case(
            "Baart",
            _linear(lambda t, s: np.exp(np.pi / 2 * t * np.cos(np.pi * s)), 64),
            64,
            lambda s: np.sin(np.pi * s),
            0,
        ),
        case(
            "second derivative",
            _linear(lambda t, s: np.minimum(t, s) * (np.maximum(t, s) - 1), 80),
            80,
            lambda s: s,
            0,
        ),
        case("Fox and Goodwin", _linear(np.hypot, 64), 64, lambda s: s, 0),
        case(
            "Wing",
            _linear(lambda t, s: s * np.exp(-t * s**2), 60),
            60,
            lambda s: box(s, 1 / 3, 2 / 3),
            0,
        ),
        case(
            "Hammerstein equation",
            integral(_hammerstein, lambda t, s, x: 3 * _hammerstein(t, s, x) / x, 100),
            100,
            lambda s: 1 + 0.5 * np.sin(2 * np.pi * s) + 0.3 * bump(s, 0.6, 0.08),
            1,
        ),
        case(
            "air temperature from radiances",
            _radiances,
            60,
            lambda s: np.interp(s, [0, 0.2, 0.36, 0.58, 0.86, 1], [288, 217, 217, 229, 271, 262]),
            250,
        ),
        case(
            "droplet sizes from extinction",
            integral(_extinction, _extinction, 40),
            70,
            lambda s: np.log(0.2 + 2 * bump(s, 0.35, 0.12) + bump(s, 0.75, 0.1)),
            -0.5,
        ),
        case(
            "density of a string from its tones",
            _string,
            100,
            lambda s: 0.3 * s + 0.5 * box(s, 0.55, 0.7),
            0,
        ),
        case(
            "phase contrast, 2-D spheres",
            _phase_contrast,
            32,
            lambda y, x: (
                0.8 * _sphere(y - 0.4, x - 0.35, 0.22) + 0.5 * _sphere(y - 0.7, x - 0.7, 0.15)
            ),
            0,
        ),
        case(
            "magnetic map, 2-D dyke",
            _total_field,
            24,
            lambda y, x: (
                bump(x - 0.5 * y, 0.2, 0.07) + 0.6 * bump(x, 0.75, 0.12) * bump(y, 0.3, 0.12)
            ),
            0,
        ),
    ]
