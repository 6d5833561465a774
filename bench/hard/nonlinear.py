"""Strongly nonlinear problems from far starts, and the Occam loop that they are compared with."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import dijkstra

import regtrust
from bench import peers, suite
from bench.hard.trial import Trial, with_noise
from bench.suite import Array, box, bump, centres

MU = 4e-7 * np.pi
LAYERS = 24


def _magnetotelluric(x: Array) -> Array:
    """Apparent resistivity over layers of log resistivity x[..., :], by Wait's recursion."""
    omega = 2 * np.pi * np.geomspace(1e3, 1e-2, 36)
    k = np.sqrt(1j * omega * MU * np.exp(-x)[..., None])
    own = 1j * omega * MU / k
    Z = own[..., -1, :]
    for i, thickness in reversed(list(enumerate(np.geomspace(20, 3000, LAYERS - 1)))):
        T = np.tanh(k[..., i, :] * thickness)
        Z = own[..., i, :] * (Z + own[..., i, :] * T) / (own[..., i, :] + Z * T)
    return np.abs(Z) ** 2 / (omega * MU)


def _resistivity_transform(x: Array) -> Array:
    """Koefoed's kernel of a direct-current sounding, by Pekeris's recursion."""
    wavenumbers, rho = np.geomspace(3, 1e-3, 30), np.exp(x)[..., None]
    T = rho[..., -1, :]
    for i, thickness in reversed(list(enumerate(np.geomspace(0.4, 30, LAYERS - 1)))):
        t = np.tanh(wavenumbers * thickness)
        T = (T + rho[..., i, :] * t) / (1 + T * t / rho[..., i, :])
    return T


def _relaxation(x: Array) -> Array:
    """A decay over five decades, from the log amplitudes of its time constants."""
    times, constants = np.geomspace(1e-2, 60, 32), np.geomspace(1e-2, 10, LAYERS)
    return np.exp(x) @ np.exp(-times / constants[:, None])


def _differenced(model: Callable[[Array], Array]) -> Callable[[Array], Array]:
    steps = 1e-5 * np.eye(LAYERS)
    return lambda x: (model(x + steps) - model(x - steps)).T / 2e-5


def soundings(seed: int) -> Iterator[Trial]:
    """Raw data that span decades, with errors of 3% of each."""
    s = centres(LAYERS)
    layered = np.log(np.select([s < 0.25, s < 0.5, s < 0.7], [300, 2, 40], 1000.0))
    smooth = 4 - 4.5 * bump(s, 0.35, 0.15) + 3 * bump(s, 0.75, 0.2)
    models = {"MT": _magnetotelluric, "DC": _resistivity_transform, "decay": _relaxation}
    for name, model in models.items():
        for shape, truth, start in (("layers", layered, 3.0), ("smooth", smooth, 7.0)):
            exact = model(truth)
            data = exact * (1 + 0.03 * np.random.default_rng([seed, 2]).normal(size=exact.size))
            x0 = np.full(LAYERS, start)
            jac = _differenced(model)
            yield Trial(f"{name}, {shape}", model, jac, truth, x0, data, 0.03 * np.abs(data))


def far_starts(seed: int) -> Iterator[Trial]:
    s, A = centres(60), suite.blur(0.06, 80, 60)
    hills = bump(s, 0.3, 0.12) - 0.7 * bump(s, 0.7, 0.15)
    growth = (lambda x: A @ np.exp(x), lambda x: A * np.exp(x))
    problems = {
        "exponential, from below": (growth, 3 * hills, -2.0),
        "exponential, from above": (growth, 2 * hills, 2.5),
        "opaque medium": (suite.saturating(lambda n: A, 3.0)(60), 0.6 + 0.5 * hills, 0.0),
        "diffusion, high contrast": (suite.elliptic(1, "a", 50)(60), 2.5 * hills, 1.0),
        "reaction": (suite.elliptic(1, "c", 40)(60), 40 + 150 * bump(s, 0.5, 0.2), 0.0),
        "autoconvolution": (suite.autoconvolution(60, 60), 1.5 + hills, 0.3),
        "gravimetry, shallow": (suite.gravimetry(0.2, 64)(60), 0.15 * box(s, 0.3, 0.6), -0.5),
    }
    for name, ((model, jac), truth, start) in problems.items():
        yield with_noise(name, model, jac, truth, np.full(60, start), 0.003, seed)


def published(seed: int) -> Iterator[Trial]:
    """P1 to P4 from every start of the slides, with their noise."""
    for name in ("P1", "P2", "P3", "P4"):
        p = regtrust.problems.get(name)
        data, sigma = p.noisy(0.01, seed), 0.01 / np.sqrt(p.data.size)
        for k, x0 in enumerate(p.starts):
            yield Trial(
                f"{name}, start {k}", p.model, p.model.jacobian, p.truth, x0, data, sigma, {},
                p._mirror,
            )  # fmt: skip


def first_arrivals(seed: int) -> Trial:
    """Travel times by shortest paths, in log slowness: a model that is only piecewise smooth."""
    shape = (12, 12)
    down, across = (grid.ravel() for grid in np.indices(shape))
    gaps = np.hypot(down[:, None] - down, across[:, None] - across)
    a, b = np.nonzero((gaps > 0) & (gaps < 2.5))
    sources, receivers = np.flatnonzero(across == 0), np.flatnonzero(across == shape[1] - 1)

    links = (a.astype(np.int32), b.astype(np.int32))  # As older SciPy's graphs need.

    def paths(x: Array) -> tuple[Array, Array]:
        slowness = np.exp(x.ravel())
        graph = sp.csr_array((gaps[a, b] * (slowness[a] + slowness[b]) / 2, links))
        return dijkstra(graph, indices=sources, return_predecessors=True)

    def jac(x: Array) -> Array:
        lengths = np.zeros((sources.size, receivers.size, x.size))
        for rays, previous in zip(lengths, paths(x)[1], strict=True):
            for ray, node in zip(rays, receivers, strict=True):
                while (before := previous[node]) >= 0:
                    ray[[node, before]] += gaps[node, before] / 2
                    node = before
        return lengths.reshape(-1, x.size) * np.exp(x.ravel())

    truth = 0.4 * bump(down, 4, 2.5) * bump(across, 5, 4) - 0.04 * down
    return with_noise(
        "first arrivals", lambda x: paths(x)[0][:, receivers].ravel(), jac, truth.reshape(shape),
        np.zeros(shape), 0.03, seed,
    )  # fmt: skip


def occam(trial: Trial) -> Array:
    """Gauss–Newton with a line search in H1, halving the weight until χ² is the data's number.

    The idea is that of Constable, Parker and Constable (1987).
    """
    shape, weights = trial.x0.shape, np.broadcast_to(1 / trial.sigma, trial.data.shape)
    x0, M = trial.x0.ravel(), peers.h1_matrix(shape)

    def residual(x: Array) -> Array:
        return weights * (trial.model(x.reshape(shape)) - trial.data)

    def jacobian(x: Array) -> Array:
        return weights[:, None] * trial.jac(x.reshape(shape))

    x, r, J = x0, residual(x0), jacobian(x0)
    weight = np.linalg.eigvalsh(J @ np.linalg.solve(M, J.T))[-1]
    with np.errstate(all="ignore"):
        for _ in range(45):
            cost = r @ r + weight * (x - x0) @ M @ (x - x0)
            step = -np.linalg.solve(J.T @ J + weight * M, r @ J + weight * M @ (x - x0))
            for new in x + 0.5 ** np.arange(10)[:, None] * step:
                found = residual(new)
                if found @ found + weight * (new - x0) @ M @ (new - x0) < cost:
                    x, r, J = new, found, jacobian(new)
                    break
            if r @ r <= r.size:
                break
            weight /= 2
    return x.reshape(shape)
