"""The accuracy suite: sixteen inverse problems in plain NumPy, with data from a finer grid."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

Array = np.ndarray
Function = Callable[..., Array]
Pair = tuple[Function, Function]  # A model and its dense Jacobian.
REFINEMENT = 3


@dataclass(frozen=True)
class Case:
    name: str
    model: Function
    jac: Function
    truth: Array
    x0: Array
    exact: Array

    @property
    def levels(self) -> tuple[float, ...]:
        """Noise levels; the coarse 2-D grids have errors near 1%, which the noise must exceed."""
        return (0.1, 0.02, 0.004) if self.truth.ndim == 1 else (0.1, 0.05, 0.025)

    def noisy(self, level: float, draw: int) -> tuple[Array, float]:
        """Data and their sigma, which is `level` times the RMS signal that the start misses."""
        sigma = level * float(np.sqrt(np.mean((self.exact - self.model(self.x0)) ** 2)))
        random = np.random.default_rng([draw, round(1 / level), *self.name.encode()])
        return self.exact + sigma * random.normal(size=self.exact.size), sigma

    def error(self, x: Array) -> float:
        """The error left, as a share of the start's."""
        return float(np.linalg.norm(x - self.truth) / np.linalg.norm(self.x0 - self.truth))


def centres(n: int) -> Array:
    return (np.arange(n) + 0.5) / n


def bump(s: Array, centre: float, width: float) -> Array:
    return np.exp(-(((s - centre) / width) ** 2))


def box(s: Array, left: float, right: float) -> Array:
    return 1.0 * ((s > left) & (s < right))


def integral(kernel: Function, derivative: Function, m: int) -> Callable[[int], Pair]:
    def build(n: int) -> Pair:
        t, s = centres(m)[:, None], centres(n)
        return lambda x: kernel(t, s, x).mean(axis=1), lambda x: derivative(t, s, x) / n

    return build


def gravimetry(H: float, m: int) -> Callable[[int], Pair]:
    return integral(
        lambda t, s, x: np.log(((t - s) ** 2 + H**2) / ((t - s) ** 2 + (x - H) ** 2)),
        lambda t, s, x: 2 * (H - x) / ((t - s) ** 2 + (x - H) ** 2),
        m,
    )


def saturating(matrix: Callable[[int], Array], strength: float) -> Callable[[int], Pair]:
    """A linear map seen through Beer's law."""

    def build(n: int) -> Pair:
        A = matrix(n)
        return (
            lambda x: -np.expm1(-strength * (A @ x.ravel())),
            lambda x: (strength * np.exp(-strength * (A @ x.ravel())))[:, None] * A,
        )

    return build


def blur(width: float, m: int, n: int) -> Array:
    return bump(centres(m)[:, None], centres(n), width) / (n * width * np.sqrt(np.pi))


def abel(n: int, m: int = 150) -> Array:
    edges = np.arange(n + 1) / n
    return -2 * np.diff(np.sqrt(np.maximum(centres(m)[:, None] - edges, 0)), axis=1)


def backward_heat(n: int, m: int = 80) -> Array:
    k = np.pi * np.arange(1, 40)
    modes = np.sin(np.outer(centres(m), k)) * np.exp(-0.004 * k**2)
    return 2 * modes @ np.sin(np.outer(k, centres(n))) / n


def rays(starts: Array, ends: Array, n: int) -> Array:
    """The length of each straight ray in each pixel of the unit square."""
    along = centres(1200)[:, None, None]
    points = starts + along * (ends - starts)
    inside = ((points >= 0) & (points < 1)).all(axis=2)
    pixels = (points[..., 0] * n).astype(int) * n + (points[..., 1] * n).astype(int)
    lengths = np.broadcast_to(np.linalg.norm(ends - starts, axis=1) / 1200, inside.shape)
    where = (np.nonzero(inside)[1], pixels[inside])
    return sp.coo_array((lengths[inside], where), shape=(len(starts), n * n)).toarray()


def crosswell(n: int) -> Array:
    a, b = (grid.ravel() for grid in np.meshgrid(centres(14), centres(14)))
    return rays(np.c_[a, 0 * a], np.c_[b, 0 * b + 1], n)


def parallel_beam(n: int) -> Array:
    angle, offset = (g.ravel() for g in np.meshgrid(np.pi * centres(24), centres(26) - 0.5))
    direction = np.c_[np.cos(angle), np.sin(angle)]
    middle = 0.5 + offset[:, None] * direction[:, ::-1] * [1, -1]
    return rays(middle - 0.75 * direction, middle + 0.75 * direction, n)


def autoconvolution(n: int, m: int = 90) -> Pair:
    from scipy.linalg import toeplitz

    pick = slice(n // m - 1, None, n // m)
    return (
        lambda x: np.convolve(x, x)[:n][pick] / n,
        lambda x: 2 * np.tril(toeplitz(x))[pick] / n,
    )


def elliptic(dimension: int, unknown: str, m: int) -> Callable[[int], Pair]:
    """-div(a grad u) + c u = f with u = 0 on the boundary; x is log a, or c."""

    def build(n: int) -> Pair:
        identity = sp.eye_array(n)
        difference = n * (sp.eye_array(n + 1, n) - sp.eye_array(n + 1, n, k=-1))
        mean = sp.diags_array(np.r_[2, np.ones(n - 1), 2]) @ abs(difference) / (2 * n)
        boundary = np.r_[2, np.ones(n - 1), 2]  # The boundary is half a cell away.
        sample = np.array([np.interp(centres(m + 2)[1:-1], centres(n), e) for e in np.eye(n)]).T
        if dimension == 2:
            difference, mean = (
                sp.vstack([sp.kron(A, identity), sp.kron(identity, A)]) for A in (difference, mean)
            )
            boundary = np.r_[np.repeat(boundary, n), np.tile(boundary, n)]
            sample = np.kron(sample, sample)

        def state(x: Array) -> tuple[Array, Callable[..., Array]]:
            a, c = (np.exp(x), 0 * x) if unknown == "a" else (np.ones(x.size), x)
            matrix = difference.T @ sp.diags_array(boundary * (mean @ a)) @ difference
            solve = splu(sp.csc_array(matrix + sp.diags_array(c))).solve
            return solve(np.full(x.size, 10.0)), solve

        def jac(x: Array) -> Array:
            u, solve = state(x.ravel())
            adjoint = solve(sample.T).T
            if unknown == "c":
                return -adjoint * u
            flux = sp.diags_array(boundary * (difference @ u))
            return -(adjoint @ (difference.T @ flux @ mean)) * np.exp(x.ravel())

        return lambda x: sample @ state(x.ravel())[0], jac

    return build


def case(name: str, build: Callable[[int], Pair], n: int, truth: Function, start: float) -> Case:
    dimension = truth.__code__.co_argcount
    fine = truth(*np.meshgrid(*[centres(REFINEMENT * n)] * dimension, indexing="ij"))
    means = fine.reshape((n, REFINEMENT) * dimension).mean(axis=(1, 3)[:dimension])
    return Case(name, *build(n), means, np.full_like(means, start), build(REFINEMENT * n)[0](fine))


def cases() -> list[Case]:
    def inverse_root(t: Array, s: Array, x: Array) -> Array:
        return 1 / np.sqrt(1 + (t - s) ** 2 + x**2)

    root = integral(inverse_root, lambda t, s, x: -x * inverse_root(t, s, x) ** 3, 64)
    laplace = integral(*[lambda t, s, x: np.exp(x - 20 * t * s)] * 2, 40)
    return [
        case(
            "gravimetry, two hills",
            gravimetry(0.2, 64),
            64,
            lambda s: -0.1 * bump(s, 0.4, 0.16) - 0.075 * bump(s, 0.67, 0.13),
            0,
        ),
        case("gravimetry, arch", gravimetry(0.1, 200), 100, lambda s: 1.3 * s * (1 - s) + 0.2, 0.5),
        case("gravimetry, fault", gravimetry(0.15, 40), 120, lambda s: -0.1 * box(s, 0.3, 0.6), 0),
        case("inverse root, ramp", root, 64, lambda s: 1.4 - 0.8 * s, 1),
        case("Laplace transform", laplace, 80, lambda s: np.sin(4 * s) - 0.3, 0),
        case(
            "deconvolution, smooth",
            saturating(lambda n: blur(0.05, 300, n), 0.7),
            300,
            lambda s: np.sin(3 * np.pi * s) ** 2 * s + bump(s, 0.2, 0.06),
            0,
        ),
        case(
            "deconvolution, blocks",
            saturating(lambda n: blur(0.03, 120, n), 0.7),
            120,
            lambda s: box(s, 0.15, 0.35) + 0.5 * box(s, 0.55, 0.85),
            0,
        ),
        case("Abel equation, kink", saturating(abel, 0.5), 75, lambda s: 1 - abs(2 * s - 0.8), 0),
        case(
            "backward heat",
            saturating(backward_heat, 0.3),
            80,
            lambda s: np.sin(np.pi * s) + 0.4 * np.sin(4 * np.pi * s),
            0,
        ),
        case("autoconvolution", autoconvolution, 90, lambda s: 1 + s * np.cos(7 * s) / 2, 1),
        case("diffusion, 1-D", elliptic(1, "a", 50), 100, lambda s: 0.7 * np.sin(5 * s), 0),
        case(
            "reaction, 1-D blocks",
            elliptic(1, "c", 30),
            100,
            lambda s: 5 + 20 * box(s, 0.3, 0.6),
            5,
        ),
        case(
            "diffusion, 2-D",
            elliptic(2, "a", 12),
            24,
            lambda y, x: bump(x, 0.3, 0.25) * bump(y, 0.65, 0.2) - 0.5 * x * (1 - y),
            0,
        ),
        case(
            "deblurring, 2-D blocks",
            saturating(lambda n: np.kron(*[blur(0.07, 24, n)] * 2), 0.7),
            24,
            lambda y, x: (
                box(x, 0.17, 0.5) * box(y, 0.25, 0.75) + box(np.hypot(x - 0.75, y - 0.4), -1, 0.14)
            ),
            0,
        ),
        case(
            "crosswell tomography",
            saturating(crosswell, 0.5),
            24,
            lambda y, x: 1 + 0.5 * y + bump(x, 0.45, 0.2) * bump(y, 0.4, 0.15),
            1,
        ),
        case(
            "X-ray tomography, discs",
            saturating(parallel_beam, 1.0),
            22,
            lambda y, x: (
                box(np.hypot(x - 0.5, y - 0.5), -1, 0.38)
                + box(np.hypot(x - 0.6, y - 0.4), -1, 0.13)
            ),
            0,
        ),
    ]
