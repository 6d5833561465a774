"""Tells glitches from features by their shape: a glitch sets in at once, and a feature tapers.

It needs no fit, which a run of wild data would bend until they looked tame.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from regtrust._base.arrays import Array
from regtrust._problem.noise import robust_sigma

_BREAK = 5.0  # Robust deviations of a step. Its tails are heavier than a datum's, by the median.
_WINDOW = 7  # Steps, whose median is the local slope even if three of them are wild.
_BRIEF = 3  # Data. So few between two breaks are no witness for each other.
_LONGEST = 0.15  # Of the data. A longer run may as well be a part of the signal.
# Of its height. An offset sets in with all of it, and a peak of three data with under a third; but
# with up to twice that, if it is barely above the noise.
_SURE_TAPER, _TAPER = 0.3, 0.6
_MILD = 0.2  # Of a cluster's largest error, as a prediction across a gap may be off.
_ROUNDS = 4  # Each uncovers the data that wild neighbours had hidden.
_STRETCH, _LOUD = 9, 3.0  # Data, and a mean square that noise gives so many once in 700 times.


def glitches(values: Array) -> Array:
    """Which of these real values, in their order, stand apart from those on both sides."""
    wild, longest = np.zeros(values.size, bool), _LONGEST * values.size
    if values.size < 3 * _WINDOW:
        return wild
    shifted = wild.copy()
    for _ in range(_ROUNDS):
        places = np.flatnonzero(~wild)
        steps = np.r_[np.nan, _breaks(places, values[places]), np.nan]
        ends = np.flatnonzero(steps)
        lengths, ratios = np.diff(ends), -steps[ends[1:]] / steps[ends[:-1]]
        if not (apart := lengths <= _BRIEF).any():
            apart = (lengths <= longest) & ~((ratios < 1 / 2) | (ratios > 2))
            shifted[places[np.repeat(apart, lengths)]] = True
        if not apart.any() or np.dot(apart, lengths) > places.size / 2:
            break
        wild[places[np.repeat(apart, lengths)]] = True
    errors = values - np.interp(np.arange(values.size), np.flatnonzero(~wild), values[~wild])
    for feature in tapering(errors, wild, _SURE_TAPER):
        wild[feature] = shifted[feature].mean() > 1 / 2
    return wild


def _breaks(places: Array, values: Array) -> Array:
    """The steps that far exceed the local slope, and zeros. A slope says less across a gap."""
    from scipy.ndimage import median_filter

    gaps, steps = np.diff(places), np.diff(values)
    excess = steps - gaps * median_filter(steps / gaps, _WINDOW, mode="mirror")
    # A second difference of noise has three times the variance of a first.
    scale = max(robust_sigma(np.diff(steps / gaps)) / np.sqrt(3), 1e-12 * np.abs(values).max())
    return np.where(np.abs(excess) > _BREAK * scale * np.sqrt(gaps), excess, 0.0)


def tapering(errors: Array, wild: Array, taper: float = _TAPER) -> Iterator[Array]:
    """The flat indices of each cluster of `wild` data whose errors rise gradually from the rest."""
    from scipy import ndimage

    labels, count = ndimage.label(wild)
    sizes, rims, steps = np.abs(errors), [], []
    for axis in range(wild.ndim):
        own, values = labels.swapaxes(0, axis), errors.swapaxes(0, axis)
        crossing = own[1:] != own[:-1]
        rims.append((own[1:] + own[:-1])[crossing])
        steps.append(np.abs(np.diff(values, axis=0))[crossing])
    rim, step = np.concatenate(rims), np.concatenate(steps)
    heights = np.r_[0, ndimage.maximum(sizes, labels, np.arange(1, count + 1))]
    gentle = np.bincount(rim, step < taper * heights[rim], count + 1)
    # A feature has one sign, or a few lobes; scattered errors cancel their neighbours.
    alike = np.zeros(count + 1)
    for axis in range(wild.ndim):
        own, values = labels.swapaxes(0, axis), errors.swapaxes(0, axis)
        products = np.where(own[1:] == own[:-1], (values[1:] * values[:-1].conj()).real, 0)
        alike += np.bincount(own[1:].ravel(), products.ravel(), count + 1)
    smooth = alike > np.bincount(labels.ravel(), sizes.ravel() ** 2, count + 1) / 3
    found = smooth & (2 * gentle >= np.bincount(rim, minlength=count + 1))
    for label in 1 + np.argsort(-heights[1:]):
        if found[label]:
            yield np.flatnonzero(labels == label)


def bridged(wild: Array) -> Array:
    """Without gaps of one or two data, as where a feature crosses zero, or a run does by chance."""
    from scipy import ndimage

    return ndimage.minimum_filter(ndimage.maximum_filter(wild, 3), 3)


def _nearby(values: Array) -> tuple[Array, int]:
    """The mean over a stretch of data about each, and its width."""
    from scipy.ndimage import uniform_filter

    values = np.atleast_1d(values.squeeze())
    width = 2 * round((_STRETCH ** (1 / values.ndim) - 1) / 2) + 1
    return uniform_filter(values, width), width


def surrounded(wild: Array) -> Array:
    """Flat. Amid a run nothing is predicted well, and a datum that fits does so by chance."""
    return _nearby(1.0 * wild)[0].ravel() > 1 / 2


def turbulent(errors: Array, features: Array) -> Array:
    """Stretches of large errors, in units of the noise, with their rims, that hold no feature."""
    from scipy import ndimage

    power, width = _nearby(errors**2)
    loud = ndimage.maximum_filter(power > _LOUD, width)
    labels = ndimage.label(loud)[0]
    return loud & ~np.isin(labels, labels[features.reshape(labels.shape)])


def bystanders(errors: Array, wild: Array) -> Iterator[Array]:
    """In each cluster of `wild` data, the flat indices of those with far the smaller errors."""
    from scipy import ndimage

    (labels, count), sizes = ndimage.label(wild), np.abs(errors)
    heights = np.r_[0, ndimage.maximum(sizes, labels, np.arange(1, count + 1))]
    mild = np.where(sizes < _MILD * heights[labels], labels, 0)
    mild = np.where(surrounded(wild & (mild == 0)), 0, mild.ravel())
    for label in np.unique(mild[mild > 0]):
        yield np.flatnonzero(mild == label)
