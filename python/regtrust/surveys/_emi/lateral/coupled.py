"""A whole survey as one least-squares problem, under a given coupling.

For the unknowns uᵢ of N soundings with the mean ū, it minimizes the sum of

    rᵀ(I + BBᵀ/(1 + p))⁻¹r    for r = W(F(u) − readings), the misfit,
    Σₖ wₑ(uᵢₖ − uⱼₖ)²/vₖ      a random walk of each entry k along each link e,
    Σₖ ρᵢₖ(uᵢₖ − ūₖ)²         which keeps that walk within a variance of about 1,
    (1 + p)‖ū‖²               the prior of the mean.

The columns of B are the errors that all of a coil's readings share, which no number of soundings
averages out.

The least sum favours ground where the readings are most sensitive, since small walks then suffice,
and the more so the more soundings there are. The marginal likelihood does not, as it adds the log
determinant of the Hessian H. So steps also feel that term's gradient. It is right only to first
order, and p keeps what it leaves from carrying ū away.

Steps are taken in z, where u moves by Sz and SSᵀ is near the inverse of the Hessian. In the basis
that makes the mean of the soundings' own Hessians diagonal, each entry has a Laplacian plus a
diagonal, which is quick to factor. The few shifts of all soundings together are exact.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from regtrust import _core, solve
from regtrust._base.arrays import Array, norm
from regtrust._base.lazy import lazy
from regtrust.methods import TrustRegionCG
from regtrust.surveys._emi.earth import Earth
from regtrust.surveys._emi.lateral.links import Links

_INNER = 20  # Iterations of a step. What they leave, the next step takes up.
_SOLVED, _MOST_INNER = 0.01, 1000  # For draws and traces, whose own scatter is larger.
_PROBED, _MOST_PROBES = 4000, 32  # Soundings times probes, which give a trace to a few percent.
_NUDGE = 1e-4  # Of a probe's move, for a difference of Jacobians that rounding does not spoil.
_BATCH = 2**20  # Unknowns times right-hand sides, to bound the memory.


@dataclass(frozen=True)
class Survey:
    earth: Earth
    readings: Array  # With 0 for those that are missing.
    missing: Array
    points: Array

    @lazy
    def links(self) -> Links:
        return Links.between(self.points)

    def among(self, rows: Array) -> Survey:
        return Survey(self.earth, self.readings[rows], self.missing[rows], self.points[rows])


class Point(NamedTuple):
    u: Array  # A row per sounding.
    predicted: Array
    slopes: Array

    @classmethod
    def of(cls, earth: Earth, u: Array, otherwise: Array) -> Point:
        """A reading that is undefined here is `otherwise`, so that it holds up no other."""
        predicted, slopes = earth.respond(u)
        if (undefined := ~np.isfinite(predicted)).any():
            predicted[undefined], slopes[undefined] = otherwise[undefined], 0
        return cls(u, predicted, slopes)


class Traces(NamedTuple):
    parameters: Array  # The effective number in each entry's walk.
    gradient: Array  # Of half the log determinant.


@dataclass
class Coupled:
    """The problem, linearized `at` a point. Its algebra takes several u along a last axis."""

    survey: Survey
    at: Point
    weights: Array  # W,
    biases: Array  # B, by sounding, coil and column,
    link_weights: Array  # w,
    variances: Array  # v,
    pull: float  # and p.

    def __post_init__(self) -> None:
        self._J = self.at.slopes * self.weights[..., None]
        self._stiffness = np.sqrt(self.link_weights[:, None, None] / self.variances[:, None])
        # An autoregression with steps of variance t has variance 1 if ρ is t/4.
        degrees = 2 * self.survey.links.at_soundings(self.link_weights)[:, None] / self.variances
        self._ridge = 1 / np.sqrt(1 + degrees[..., None])
        self._mean_weight = math.sqrt(1 + self.pull)
        self._shared, sizes, _ = np.linalg.svd(self.biases.swapaxes(0, 1), full_matrices=False)
        self._discounts = 1 - 1 / np.hypot(1, sizes[..., None] / self._mean_weight)

    def step(self, gradient: Array | None = None) -> tuple[Point, float]:
        """The point after one step of a trust region, and the fall of the sum.

        The region's norm is that of H + I. In that of H alone, a shorter step would keep the
        Gauss–Newton direction, which is wild wherever the readings say little. `gradient` is
        that of `traces`.
        """
        root = self._damped_root(1.0)
        offsets = 0.0 if gradient is None else self._as_rows(gradient).ravel()
        start = self._residual(self.at) + offsets
        last = np.zeros(root.size), self.at

        def point(z: Array) -> Point:
            nonlocal last
            if not np.array_equal(z, last[0]):
                u = self.at.u + root.expand(z[None])[..., 0]
                last = z.copy(), Point.of(self.survey.earth, u, self.at.predicted)
            return last[1]

        J = LinearOperator(
            (start.size, root.size),
            lambda z: self._forward(root.expand(z.reshape(1, -1))).ravel(),
            lambda rows: root.reduce(self._adjoint(rows.reshape(-1, 1))).ravel(),
            dtype=float,
        )
        result = solve(
            lambda z: self._residual(point(z)) + offsets,
            np.zeros(start.size),
            np.zeros(root.size),
            jac=lambda z: J,
            # In z no Gauss–Newton step is much longer than the residual.
            method=TrustRegionCG(
                initial_radius=2 * norm(start) or 1.0, tau0=0.25, tau4=0, eta=0, max_inner=_INNER
            ),
            stop=lambda state: state.nit or None,
        )
        return point(result.x), norm(start) ** 2 - result.residual_norm**2

    def traces(self) -> Traces:
        """From vectors s of random signs. For δ = H⁻¹Jᵀs, the gradient is the mean of (F″δ)ᵀs."""
        count = min(math.ceil(_PROBED / len(self._J)), _MOST_PROBES)
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (*self.weights.shape, count))
        signs = self._discounted(signs - signs.mean(axis=0))
        force = self._J.swapaxes(1, 2) @ signs
        u, gradient = self._solved(force), np.zeros(self.at.u.shape)
        for move, own in zip(np.moveaxis(u, 2, 0), np.moveaxis(signs, 2, 0), strict=True):
            change = self.survey.earth.respond(self.at.u + _NUDGE * move)[1] - self.at.slopes
            gradient += np.einsum("nc,nck->nk", own * self.weights, change) / (_NUDGE * count)
        parameters = (force * (u - u.mean(axis=0))).sum(axis=(0, 2)) / count
        return Traces(parameters, np.nan_to_num(gradient))

    def information(self, groups: Array) -> Array:
        """Minus the curvature of twice the log likelihood, in the log v of each group of entries.

        It is the average of the observed and the expected (Gilmour, Thompson and Cullis 1995).
        """
        walks = (self.at.u - self.at.u.mean(axis=0))[..., None] * groups
        left = self._rows(np.zeros((*self.weights.shape, groups.shape[1])), walks)
        left -= self._forward(self._solved(self._adjoint(left)))
        return left.T @ left

    def draws(self, count: int, widening: float, drift: float) -> Iterator[Array]:
        """Errors of u, in batches along a last axis, with biases larger by `widening`.

        Each coil drifts evenly from row to row, by about `drift` errors RMS. The log determinant's
        term is taken to be uncertain by its whole size.
        """
        correction = self._as_rows(self.traces().gradient)
        random, most = np.random.default_rng(1), max(_BATCH // self.at.u.size, 1)
        rows, (size, coils, entries) = self._residual(self.at).size, self._J.shape
        ramp = drift * math.sqrt(3) * np.linspace(-1, 1, size)[:, None] * (self.weights > 0)
        shared = np.concatenate([self.biases, ramp[..., None]], axis=2)
        for done in range(0, count, most):
            noise = random.standard_normal((rows, min(most, count - done)))
            misfit = noise[: size * coils].reshape(size, coils, -1)
            sizes = random.normal(0, widening, (coils, shared.shape[2], noise.shape[1]))
            misfit[:] = self._discounted(misfit + np.einsum("ncb,cbk->nck", shared, sizes))
            # The true mean varies by 1, however hard it is pulled.
            noise[-entries:] *= self._mean_weight
            noise += correction * random.standard_normal(noise.shape[1])
            yield self._solved(self._adjoint(noise))

    def _as_rows(self, gradient: Array) -> Array:
        """A residual with this gradient, unless that would move u by over a whole deviation."""
        move = self._solved(gradient[..., None])
        return self._forward(move) / max(np.abs(move).max(), 1)

    def _rows(self, misfit: Array, u: Array) -> Array:
        steps, mean = self.survey.links.differences @ u.reshape(len(u), -1), u.mean(axis=0)
        parts = [
            self._discounted(misfit),
            self._stiffness * steps.reshape(-1, *u.shape[1:]),
            self._ridge * (u - mean),
            self._mean_weight * mean,
        ]
        return np.concatenate([part.reshape(-1, u.shape[-1]) for part in parts])

    def _residual(self, point: Point) -> Array:
        misfit = (point.predicted - self.survey.readings) * self.weights
        return self._rows(misfit[..., None], point.u[..., None]).ravel()

    def _discounted(self, misfit: Array) -> Array:
        """Times (I + BBᵀ/(1 + p))^(−½)."""
        shared = self._discounts * (self._shared.swapaxes(1, 2) @ misfit.swapaxes(0, 1))
        return misfit - (self._shared @ shared).swapaxes(0, 1)

    def _forward(self, u: Array) -> Array:
        return self._rows(self._J @ u, u)

    def _adjoint(self, rows: Array) -> Array:
        (size, coils, entries), count = self._J.shape, rows.shape[-1]
        ends = np.cumsum([size * coils, self._stiffness.size, size * entries])
        misfit, steps, ridge, mean = np.split(rows, ends)
        force = self._J.swapaxes(1, 2) @ self._discounted(misfit.reshape(size, coils, count))
        steps = self._stiffness * steps.reshape(-1, entries, count)
        pulled = self.survey.links.differences.T @ steps.reshape(-1, entries * count)
        ridge = self._ridge * ridge.reshape(force.shape)
        force += pulled.reshape(force.shape)
        force += ridge
        force += (self._mean_weight * mean - ridge.sum(axis=0)) / size
        return force

    @lazy
    def _root(self) -> _Root:
        return self._damped_root(0.0)

    def _damped_root(self, damping: float) -> _Root:
        """For H + damping·I."""
        rows = self._discounted(self._J).reshape(self.weights.size, -1)
        prior = self._mean_weight**2 + damping * len(self._J)
        shifts = rows.T @ rows + prior * np.eye(rows.shape[1])
        return _Root(self, self._J, self._ridge[..., 0] ** 2 + damping, shifts)

    def _solved(self, force: Array) -> Array:
        """H⁻¹ times it."""
        root, right = self._root, self._root.reduce(force)
        sizes = np.maximum(np.linalg.norm(right, axis=1, keepdims=True), np.finfo(float).tiny)

        def product(z: Array) -> Array:
            u = root.expand(z.reshape(right.shape))
            return root.reduce(self._adjoint(self._forward(u))).ravel()

        hessian: Any = LinearOperator((right.size,) * 2, product, dtype=float)
        z, _ = cg(hessian, (right / sizes).ravel(), rtol=_SOLVED, maxiter=_MOST_INNER)
        return root.expand(z.reshape(right.shape) * sizes)


class _Root:
    """S, for a z in each row. `shifts` is the Hessian of ū."""

    def __init__(self, problem: Coupled, J: Array, ridge: Array, shifts: Array) -> None:
        size, _, entries = J.shape
        deviations, rows = np.sqrt(problem.variances), J.reshape(-1, entries)
        values, vectors = np.linalg.eigh(shifts)
        self._shifts = vectors / np.sqrt(np.maximum(values, 1))  # Rounding may lose the prior's 1.
        scaled = (rows.T @ rows + np.diag(ridge.sum(axis=0))) * np.outer(deviations, deviations)
        self._basis = basis = deviations[:, None] * np.linalg.eigh(scaled)[1]
        grounds = ((rows @ basis).reshape(J.shape) ** 2).sum(axis=1) + ridge @ basis**2
        pairs = problem.survey.links.pairs
        self._factors = [
            _core.Laplacian(pairs, problem.link_weights, ground).approximate(np.zeros((1, size)))
            for ground in np.ascontiguousarray(grounds.T)
        ]
        self._deviations = np.sqrt([own.variances for own in self._factors])[:, None]
        self.size = (size + 1) * entries

    def expand(self, z: Array) -> Array:
        entries = len(self._factors)
        fine = z[:, entries:].reshape(len(z), entries, -1).transpose(1, 0, 2) * self._deviations
        fields = np.array([own.synthesize(v) for own, v in zip(self._factors, fine, strict=True)])
        u = np.ascontiguousarray(np.tensordot(fields, self._basis, (0, 1)).transpose(1, 2, 0))
        return u - u.mean(axis=0) + self._shifts @ z[:, :entries].T

    def reduce(self, force: Array) -> Array:
        """Sᵀ times it."""
        total = force.sum(axis=0)
        fields = np.tensordot(self._basis, (force - total / len(force)).transpose(1, 2, 0), (0, 0))
        fine = np.array([own.analyze(v) for own, v in zip(self._factors, fields, strict=True)])
        return np.hstack([total.T @ self._shifts, *(fine * self._deviations)])
