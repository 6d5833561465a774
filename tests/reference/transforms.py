"""The core's transforms, as explicit matrices and sums."""

from functools import reduce

import numpy as np


def cosines(shape, domain, kept):
    """A column for each kept cosine of the domain, at the points of the grid in its middle."""
    axes = []
    for n, N, count in zip(shape, domain, kept, strict=True):
        k, places = np.arange(count), np.arange(n) + (N - n) // 2 + 0.5
        axes.append(np.sqrt(np.where(k, 2, 1) / N) * np.cos(np.pi / N * np.outer(places, k)))
    return reduce(np.kron, axes)


def banded(starts, weights):
    matrix = np.zeros((starts.size, starts.size))
    np.put_along_axis(matrix, starts[:, None] + np.arange(weights.shape[1]), weights, axis=1)
    return matrix


def convolve(shape, padded, spectra, bands, terms, masses):
    """spectra[term][field] is a quadrant, whose last rows may be missing."""
    (to_rows, from_rows), (to_columns, from_columns) = (
        [np.eye(n)] * 2 if own is None else [banded(*band) for band in own]
        for n, own in zip(shape, bands, strict=True)
    )
    fields, frequencies = 0, np.minimum(np.arange(padded[0]), padded[0] - np.arange(padded[0]))
    for term, own in zip(terms, spectra, strict=True):
        gains = np.pad(own, ((0, 0), (0, padded[0]), (0, 0)))[:, frequencies]
        plane = to_rows @ (term * masses).reshape(shape) @ to_columns.T
        fields = fields + np.fft.irfft2(gains * np.fft.rfft2(plane, padded), padded)
    fields = fields[:, : shape[0], : shape[1]]
    return (from_rows @ fields @ from_columns.T).reshape(len(fields), -1)


def piecewise(table, places):
    starts = np.clip(np.floor(places), 0, table.shape[1] - 1).astype(int)
    return (table[:, starts] * (places - starts)[:, None] ** np.arange(3)).sum(axis=2)
