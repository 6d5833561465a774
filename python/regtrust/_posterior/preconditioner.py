"""An approximate inverse of BᵀJᵀJB + diag(precisions). It sets the time of a solve, not its answer.

On a grid, JᵀJ is modelled as S^½·G·S^½. G is a filter, diagonal in the grid's cosines, and S is a
sensitivity that varies along each axis and is zero in the padding. Both come from a few products
Jᵀz with random z. If S is allowed to vary along one axis only, the model is a small dense matrix on
each line of modes along that axis, which is inverted exactly. The mean of those inverses over the
axes is an additive Schwarz method, whose parts overlap widely. Modes that the data barely see, and
entries on no grid, get the diagonal, unless their prior has an inverse of its own.

A filter cannot show that the data are blind to one broad shape, such as a level that the model
removes, and CG would not find so soft a direction in time. So a few modes are also solved exactly.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from regtrust._base.arrays import Array, Shape
from regtrust._base.operators import Jacobian
from regtrust._base.transforms import Lattice, cosine_transform, fast_size
from regtrust._posterior.leading import Leading
from regtrust._priors.base import Inverse, Prior

_OCTAVE_SHARE = 1.3  # The ratio of wavelengths over which probes are averaged, along each axis.
_SEEN = 0.2  # A mode whose data term is under this share of its prior term is barely coupled.
_LONGEST_LINE = 512  # Inverting a longer one costs more than the iterations that it would save.
_SAMPLES_PER_PLACE = 12  # Independent ones, for a sensitivity within a factor of about two.
_RANGE = 1e-12  # Of the entries on a line's diagonal, so that rounding leaves it definite.
_CEILING_RATIO = 2.0  # Lines whose prior terms lie within this ratio share one matrix.
_COARSE_MODES = 16  # On a map they give a plane to 1%.


class Coarse(NamedTuple):
    """BᵀJᵀJB among the modes where it most outweighs the prior, over its estimated trace."""

    modes: Array
    gram: Array

    @staticmethod
    def choose(prior: Prior, diagonal: Array, precisions: Array) -> Array:
        strengths = diagonal / precisions
        for part in prior.leaves():
            if part.prior.coupled or part.prior.adapts:  # Their own inverses do better.
                strengths[part.modes] = -1
        count = min(_COARSE_MODES, int((strengths >= 0).sum()))
        return np.argpartition(-strengths, count - 1)[:count]

    @classmethod
    def measure(cls, first: Leading, J: Jacobian, modes: Array, diagonal: Array) -> Coarse:
        prior, images = first.prior, np.empty((modes.size, J.shape[0]))
        for image, k in zip(images, first.places(modes), strict=True):
            image[:] = J @ prior.synthesize(np.eye(1, prior.modes, k)[0])
        return cls(modes, images @ images.T / (diagonal[modes].sum() or 1))

    def inverse(self, diagonal: Array, precisions: Array) -> Array:
        matrix = self.gram * diagonal[self.modes].sum()
        matrix += np.diag(precisions[self.modes] + _RANGE * matrix.diagonal())
        return np.linalg.inv(matrix)


class Preconditioner:
    def __init__(
        self, first: Leading, probes: Array, diagonal: Array, precisions: Array, coarse: Coarse
    ) -> None:
        """The rows of `probes` are Jᵀz; `diagonal` stands for BᵀJᵀJB where there is no grid."""
        self.leading, prior, self._precisions = first, first.prior, precisions
        self._coarse = first.places(coarse.modes)
        self._coarse_inverse = coarse.inverse(diagonal, precisions)
        diagonal, precisions = diagonal[first.modes], precisions[first.modes]
        self._inverse = 1 / (diagonal + precisions)
        self._parts: list[tuple[slice, Inverse]] = []
        self._grids: list[tuple[slice, _Grid]] = []
        stiff = np.ones(prior.modes)
        for own, entries, modes, _ in prior.leaves():
            if own.lattice:
                grid = _Grid(own.lattice, probes[:, entries], precisions[modes])
                self._inverse[modes] = 1 / grid.diagonal.ravel()
                self._grids.append((modes, grid))
            elif inverse := own.inverse(probes[:, entries], precisions[modes]):
                self._parts.append((modes, inverse))
                stiff[modes] = 0
        self._stiff = stiff * precisions / (diagonal + precisions) ** 2
        softest = float(1 / self._inverse.max())
        self.stiffest = max(float(diagonal.max()), softest)  # Of the modes that the data move.
        self.middle = math.sqrt(softest * self.stiffest)

    def suits(self, precisions: Array) -> bool:
        ratios = precisions / self._precisions
        return bool(ratios.min() * _CEILING_RATIO > 1 > ratios.max() / _CEILING_RATIO)

    def where_stiff(self, gradient: Array) -> Array:
        """The inverse in the modes that the prior holds, where it is exact; zero in the others."""
        return self._stiff * gradient

    def __call__(self, gradient: Array) -> Array:
        step = gradient * self._inverse
        for modes, inverse in self._parts:
            step[modes] = inverse(gradient[modes])
        for modes, grid in self._grids:
            grid.refine(gradient[modes], step[modes])
        step[self._coarse] += self._coarse_inverse @ gradient[self._coarse]
        return step


class _Grid:
    def __init__(self, lattice: Lattice, probes: Array, precisions: Array) -> None:
        shape, domain, kept = lattice
        precisions = precisions.reshape(kept)
        padded = [own[:k] for own, k in zip(_nearest_modes(domain, shape), kept, strict=True)]
        # The probes are seen on a grid that is just fine enough for the modes that are kept.
        cells = tuple(min(fast_size(own[-1] + 1), n) for own, n in zip(padded, shape, strict=True))
        modes = Lattice(shape, shape, cells).analyze(probes).reshape(-1, *cells)
        probes = cosine_transform(modes, len(shape), inverse=True)
        triples = zip(_nearest_modes(shape, domain), cells, kept, strict=True)
        nearest = [np.minimum(own[:count], k - 1) for own, count, k in triples]
        profiles = _sensitivities(modes, precisions[np.ix_(*nearest)])
        for axis, profile in enumerate(profiles):
            probes = probes / np.sqrt(profile).reshape(-1, *[1] * (len(shape) - axis - 1))
        gains = _averaged(cosine_transform(probes, len(shape)))
        data_term = gains[np.ix_(*padded)]
        self.diagonal = data_term * math.prod(own.mean() for own in profiles) + precisions
        seen = np.nonzero(data_term > _SEEN * precisions)
        lengths = [min(1 + own.max(initial=0), _LONGEST_LINE) for own in seen]
        self.box = tuple(slice(length) for length in lengths)
        self._lines = []
        for axis, profile in enumerate(profiles):
            T = _windowed(profile, shape[axis], domain[axis], lengths[axis])
            places = [own[:length] for own, length in zip(padded, lengths, strict=True)]
            places[axis] = np.minimum(np.arange(len(T)), cells[axis] - 1)
            lines = (_as_lines(own, axis) for own in (gains[np.ix_(*places)], precisions[self.box]))
            self._lines.append(_inverses(T, *lines))

    def refine(self, gradient: Array, step: Array) -> None:
        """Replaces the diagonal's step in the modes that the data see."""
        box = gradient.reshape(self.diagonal.shape)[self.box]
        total = np.zeros(box.shape)
        for axis, groups in enumerate(self._lines):
            lines = _as_lines(box, axis)
            solved = np.empty(lines.shape)
            for members, inverse in groups:
                solved[members] = lines[members] @ inverse
            view = total.swapaxes(axis, -1)
            view += solved.reshape(view.shape)
        step.reshape(self.diagonal.shape)[self.box] = total / box.ndim


def _as_lines(grid: Array, axis: int) -> Array:
    return grid.swapaxes(axis, -1).reshape(-1, grid.shape[axis])


def _nearest_modes(own: Shape, other: Shape) -> list[Array]:
    """For each mode along each axis of one domain, that of the other with the same wavelength."""
    pairs = zip(own, other, strict=True)
    return [np.minimum(np.rint(np.arange(n) * N / n).astype(int), N - 1) for n, N in pairs]


def _averaged(modes: Array) -> Array:
    """The mean square over the probes, and over modes of like wavelength."""
    power = np.einsum("i...,i...->...", modes, modes) / len(modes)
    sizes = []
    for axis, n in enumerate(power.shape):
        levels = (np.log(np.arange(n) + 3.0) / math.log(_OCTAVE_SHARE)).astype(int)
        starts = np.flatnonzero(np.diff(levels, prepend=-1))
        sizes.append(np.diff(starts, append=n))
        power = np.add.reduceat(power, starts, axis) / sizes[-1].reshape(
            -1, *[1] * (power.ndim - axis - 1)
        )
    for axis, own in enumerate(sizes):
        power = np.repeat(power, own, axis)
    return power


def _sensitivities(modes: Array, precisions: Array) -> list[Array]:
    """Along each axis, the probes' power at the wavelengths that the data resolve; at most 1."""
    from scipy.ndimage import uniform_filter1d

    axes = range(precisions.ndim)
    gains = _averaged(modes)
    whitened = cosine_transform(modes / np.sqrt(gains + precisions), len(axes), inverse=True)
    power = np.einsum("i...,i...->...", whitened, whitened)
    samples = len(modes) * float((gains / (gains + precisions)).sum())
    profiles = []
    for axis, n in enumerate(power.shape):
        width = max(1, int(n * _SAMPLES_PER_PLACE / max(samples, _SAMPLES_PER_PLACE)))
        along = uniform_filter1d(power.sum(tuple(k for k in axes if k != axis)), width)
        profiles.append(np.maximum(along / (along.max() or 1), _RANGE))
    return profiles


def _windowed(profile: Array, n: int, domain: int, count: int) -> Array:
    """The first `count` cosines of the domain, times S^½, in the cosines of the grid."""
    points = min(n, 2 * count + 8)  # Twice what the sampling theorem asks for.
    places = (np.arange(points) + 0.5) * n / points
    cosines = np.cos(np.pi / domain * np.outer(np.arange(count), places + (domain - n) // 2))
    cosines[0] /= math.sqrt(2)
    window = np.interp(places * profile.size / n, np.arange(profile.size) + 0.5, profile)
    cosines *= np.sqrt(2 / domain * n / points * window)
    return cosine_transform(cosines, 1).T


def _inverses(T: Array, gains: Array, precisions: Array) -> list[tuple[Array, Any]]:
    """Groups of like lines, each with the inverse of Tᵀ·diag(gains)·T + diag(precisions)."""
    levels = np.floor(np.log(precisions[:, 0] / precisions[0, 0]) / math.log(_CEILING_RATIO))
    groups = []
    for level in np.unique(levels):
        members: Any = np.flatnonzero(levels == level)
        if members[-1] - members[0] < members.size:  # As on a plane. A slice is far quicker.
            members = slice(members[0], members[-1] + 1)
        matrix = (T.T * gains[members].mean(axis=0)) @ T
        matrix.flat[:: len(matrix) + 1] += precisions[members].mean(axis=0) + _RANGE * matrix.max()
        groups.append((members, np.linalg.inv(matrix)))
    return groups
