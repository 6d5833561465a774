"""The linear problems that the core solves.

Those with a radius minimize ‖r + Jp‖ over ‖p‖ ≤ radius, and return p, alpha and the iterations.
"""

import numpy as np
from scipy.linalg import LinAlgError, cho_factor, cho_solve, solve_triangular
from scipy.optimize import brentq, nnls


def cholesky_newton(J, r, radius, rtol=1e-3, alpha=0.0):
    """Wang and Yuan's Algorithm 4.1, inside Moré and Sorensen's bracket."""
    B, g = J.T @ J, J.T @ r
    upper = np.linalg.norm(g) / radius
    lower = max(0, upper - np.trace(B))
    for iterations in range(1, 200):
        if not lower < alpha < upper:
            alpha = max(1e-3 * upper, np.sqrt(lower * upper))
        shifted = B.copy()
        shifted.flat[:: len(B) + 1] += alpha
        try:
            R = cho_factor(shifted.T, overwrite_a=True, check_finite=False)
        except LinAlgError:
            lower = alpha
            continue
        p = cho_solve(R, -g, check_finite=False)
        length = np.linalg.norm(p)
        if abs(length - radius) <= rtol * radius:
            break
        if length < radius and alpha < 1e-14 * np.trace(B):  # The step is interior.
            return p, 0.0, iterations
        lower, upper = (alpha, upper) if length > radius else (lower, alpha)
        w = solve_triangular(R[0], p, trans="T", check_finite=False)
        alpha += (length / np.linalg.norm(w)) ** 2 * (length - radius) / radius
    return p * min(1, radius / length), alpha, iterations


def truncated_cg(J, r, radius, eta=0.0, max_iterations=10_000):
    """Wang and Yuan's Algorithm 2.3, in the form of their (30) to (35)."""
    p, residual = np.zeros(J.shape[1]), -r
    d = g = J.T @ residual
    for iterations in range(1, max_iterations + 1):
        Jd = J @ d
        length = (g @ g) / (Jd @ Jd)
        if np.linalg.norm(p + length * d) >= radius:
            a, b, c = d @ d, p @ d, p @ p - radius**2
            return p + (np.sqrt(b * b - a * c) - b) / a * d, np.nan, iterations
        p, residual = p + length * d, residual - length * Jd
        previous, g = g, J.T @ residual
        if residual @ residual <= eta**2 * (r @ r) or g @ g < 1e-28 * (r @ r):
            break
        d = g + (g @ g) / (previous @ previous) * d
    return p, np.nan, iterations


def by_svd(J, r, radius):
    """The exact step to rounding, as an oracle."""
    U, s, Vt = np.linalg.svd(J, full_matrices=False)
    keep = s > 1e-13 * s[0]
    s, c, Vt = s[keep], (r @ U)[keep], Vt[keep]

    def step(alpha):
        return -(s * c / (s**2 + alpha)) @ Vt

    if np.linalg.norm(step(0)) <= radius:
        return step(0), 0.0, 0
    alpha = np.exp(
        brentq(lambda a: np.linalg.norm(step(np.exp(a))) / radius - 1, -90, 90, xtol=1e-14)
    )
    return step(alpha), alpha, 0


def golub_kahan(J, r, k):
    """The lower bidiagonal B, and V, with J·V = U·B and U[:, 0] along r."""
    B, V = np.zeros((k + 1, k)), np.zeros((J.shape[1], k))
    u, v, beta = r / np.linalg.norm(r), 0, 0
    for i in range(k):
        v = J.T @ u - beta * v
        B[i, i] = np.linalg.norm(v)
        V[:, i] = v = v / B[i, i]
        u = J @ v - B[i, i] * u
        B[i + 1, i] = beta = np.linalg.norm(u)
        u = u / beta
    return B, V


def evidence(A, d, alpha, variance):
    """−2 log p(d), the misfit and the effective parameters, for u ~ N(0, variance/alpha)."""
    covariance = A @ A.T / alpha + np.eye(d.size)
    left = np.linalg.solve(covariance, d)
    score = np.linalg.slogdet(variance * covariance)[1] + d @ left / variance
    return score, np.linalg.norm(left), d.size - np.trace(np.linalg.inv(covariance))


def multipliers(S, violations):
    """The μ ≥ 0 of least μᵀSμ/2 − violations·μ."""
    lower = np.linalg.cholesky(S)
    return nnls(lower.T, np.linalg.solve(lower, violations))[0]


def penalized_cg(J, B, precondition, precisions, gradient, guess, penalty):
    """Yields the iterates of Polak and Ribière's method, with exact line searches."""
    weight, origin, outside = penalty or (0, 0, np.zeros_like)
    H = (J @ B).T @ (J @ B) + np.diag(precisions)

    def slope(u):
        return gradient + H @ u + weight * outside(origin + B @ u) @ B

    def lowest(u, d):
        reach = 2 * -(slope(u) @ d) / (d @ H @ d)
        return u + brentq(lambda t: slope(u + t * reach * d) @ d, 0, 1, xtol=1e-15) * reach * d

    u = direction = np.zeros(gradient.size)
    if guess is not None:
        yield (u := lowest(u, guess))
    previous, alignment = slope(u), np.inf
    while np.linalg.norm(g := slope(u)) > 1e-9 * np.linalg.norm(gradient):
        descent = precondition(g)
        direction = max(0, descent @ (g - previous) / alignment) * direction - descent
        previous, alignment = g, descent @ g
        yield (u := lowest(u, direction))
