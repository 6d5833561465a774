"""The covariance of x under each prior, with dense matrices."""

from itertools import combinations

import numpy as np

from reference import auto, graphs


def gabriel(points):
    """Pairs whose circle holds no other point."""
    squares = ((points[:, None] - points) ** 2).sum(axis=2)
    pairs = combinations(range(len(points)), 2)
    return np.array(
        [
            (i, j)
            for i, j in pairs
            if (squares[i] + squares[j] <= squares[i, j] * 1.000001).sum() == 2
        ]
    )


def mesh(points, pairs, order, rung):
    """For points that are sorted, and that span the unit box."""
    radius = np.linalg.norm(points - points.mean(axis=0), axis=1).max()
    W, scales, _ = graphs.hierarchy(points, pairs, radius / 3)
    first, logs = np.isinf(scales), np.log(scales / radius)
    bands = np.floor(-logs / np.log(1.2))
    middles = np.exp([logs[bands == band].mean() for band in bands])
    variances = (middles**2 / (middles**2 + 9.0**-rung)).clip(0, 1) ** max(order - 0.5, 0)
    variances = np.where(first, 1, variances / variances[~first].max() / 100)
    return graphs.basis(W) * variances @ graphs.basis(W).T


def stretched(shape, order, rungs):
    """With each mode's own eigenvalues, and not its band's."""
    sizes = [int(np.ceil(1.5 * n)) for n in shape]
    along = [(2 * max(shape) * np.sin(np.pi / 2 * np.arange(N) / N)) ** 2 for N in sizes]
    values = np.add.outer(along[0] / 9 ** rungs[0], along[1] / 9 ** rungs[1]).ravel()
    B = auto.family(shape)[0]
    return B * (1 + values) ** -order @ B.T


def _reweighted(terms, expected, exponent, freedom):
    shape = (expected / expected.max() + 1e-10) ** exponent
    return shape * (terms**2 / shape).sum() / freedom / min(8, 1 + 2 * freedom)


def spikes(x, freedom, last=None):
    """The variances of the entries, and the covariance."""
    variances = np.full(x.size, np.mean(x**2))
    if last is not None:
        variances = _reweighted(x, x**2 + 0.2 * last, 1, freedom)
    return variances, np.diag(variances)


def edges(pairs, x, freedom, last=None):
    """The variances of the differences, and the covariance."""
    D = np.eye(x.size)[pairs[:, 0]] - np.eye(x.size)[pairs[:, 1]]
    before = np.mean((D @ x) ** 2) if last is None else last * min(1, x.size / len(D))
    expected = (D @ x) ** 2 + 0.2 * before
    if len(D) >= x.size:
        expected = 0.6 * expected + 0.2 * abs(D) @ (expected @ abs(D) / abs(D).sum(axis=0))
    variances = _reweighted(D @ x, expected, 0.85, max(freedom - 1, freedom / 2))
    ground = 1 / max(np.max(x**2), variances.max()) / x.size
    return variances, np.linalg.inv(D.T / variances @ D + ground * np.eye(x.size))


def posterior(J, data, covariance, variance):
    """The mean, the covariance and the freedom."""
    gain = np.linalg.solve(J @ covariance @ J.T + variance * np.eye(len(J)), J @ covariance).T
    return gain @ data, covariance - gain @ J @ covariance, np.trace(gain @ J)
