"""The covariance that each kind of noise stands for, and its restricted likelihood."""

from functools import reduce

import numpy as np


def field(shape, height, order, lengths):
    """I + a·(I − Σ ℓᵢ²Δᵢ)⁻ᵖ, for second differences with free ends, and a mean variance of 1."""
    operator = np.eye(np.prod(shape))
    for axis, (n, length) in enumerate(zip(shape, lengths, strict=True)):
        D = np.diff(np.eye(n), axis=0)
        factors = [D.T @ D if k == axis else np.eye(own) for k, own in enumerate(shape)]
        operator += length**2 * reduce(np.kron, factors)
    values, vectors = np.linalg.eigh(operator)
    covariance = np.eye(len(operator)) + height * (vectors * values**-order) @ vectors.T
    return covariance / covariance.diagonal().mean()


def autoregression(size, coefficient):
    return coefficient ** np.abs(np.subtract.outer(np.arange(size), np.arange(size)))


def least_squares(J, data, covariance):
    """The estimate and its covariance."""
    weighted = np.linalg.solve(covariance, J).T
    spread = np.linalg.inv(weighted @ J)
    return spread @ weighted @ data, spread


def restricted(J, data, covariance):
    """−2 log likelihood of the data, whatever x is."""
    x, spread = least_squares(J, data, covariance)
    misfit = (data - J @ x) @ np.linalg.solve(covariance, data - J @ x)
    return misfit + np.linalg.slogdet(covariance)[1] - np.linalg.slogdet(spread)[1]


def poisson(rates, counts):
    """−log likelihood, but for a constant."""
    return np.sum(rates - counts * np.log(rates))
