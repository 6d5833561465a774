"""The published methods. Each yields its accepted iterates without end; the caller stops it."""

import numpy as np
from numpy.linalg import norm
from scipy.optimize import brentq

from reference import subproblems


def ratio(F, y, x, p, r, J):
    trial = F(x + p) - y
    return (r @ r - trial @ trial) / (r @ r - norm(r + J @ p) ** 2), trial


def trust_region(F, jac, y, x, radius=1e-3, rtol=1e-3, eta=None, c1=0.97):
    """Wang and Yuan's Algorithm 1.1; with `eta`, their Algorithm 2.1 with the CG step."""
    r, J, alpha = F(x) - y, jac(x), 0.01
    while True:
        if eta is None:
            p, alpha, _ = subproblems.cholesky_newton(J, r, radius, rtol, alpha)
        else:
            p = subproblems.truncated_cg(J, r, radius, eta)[0]
        rho, trial = ratio(F, y, x, p, r, J)
        if rho >= 0.25:
            radius *= 2 if norm(r + J @ p) >= c1 * norm(r) else 1
        else:
            radius = radius / 2 if radius / 2 < norm(p) else norm(p) / 4
        if rho > 0:
            x, r = x + p, trial
            yield x, r
            J = jac(x)


def regularizing_tr(F, jac, y, x, q=1.1 / 1.5, theoretical=False, mu=0.1):
    while True:
        r, J = F(x) - y, jac(x)
        radius = (1 - q) * norm(J.T @ r) / norm(J, 2) ** 2 if theoretical else mu * norm(r)
        while ratio(F, y, x, p := subproblems.by_svd(J, r, radius)[0], r, J)[0] < 0.25:
            radius = min(radius, norm(p)) / 4
        share = norm(r + J @ p) / norm(r)
        mu *= 1 / 6 if share < q else 2 if share > 1.1 * q else 1
        yield (x := x + p), F(x) - y


def _tikhonov(J, r, alpha):
    return -np.linalg.solve(J.T @ J + alpha * np.eye(J.shape[1]), J.T @ r)


def levenberg_marquardt(F, jac, y, x, q=1.1 / 1.5):
    def excess(log_alpha, r, J):
        return norm(r + J @ _tikhonov(J, r, np.exp(log_alpha))) - q * norm(r)

    while True:
        r, J = F(x) - y, jac(x)
        x = x + _tikhonov(J, r, np.exp(brentq(excess, -25, 25, args=(r, J))))
        yield x, F(x) - y


def elliptical_tr(F, jac, y, x, q=0.8, theoretical=False, project=None):
    """Algorithm 3.1, or 5.1 with `project`. Problem (15) is a plain trust region for J·B^½."""
    mu = 0.1
    while True:
        r, J = F(x) - y, jac(x)
        _, s, Vt = np.linalg.svd(J, full_matrices=False)
        root, g = Vt.T * s @ Vt, J.T @ r
        radius = ((1 - q) / s[0] ** 4 if theoretical else mu) * norm(root @ g)
        while True:
            p = root @ subproblems.by_svd(J @ root, r, radius)[0]
            share = norm(J.T @ (J @ p) + g) / norm(g)
            p = project(x + p) - x if project else p
            rho = ratio(F, y, x, p, r, J)[0]
            if rho >= 0.1 or project:
                break
            radius /= 4
        mu = mu / 6 if share < q or rho < 0.25 else min(2 * mu, 1e5) if share > 1.1 * q else mu
        yield (x := x + p), F(x) - y


def newton_cg(F, jac, u, a, rho=0.8, rule="backtrack", k_max=10_000):
    """Hanke's Algorithm 2.1, in his symbols."""
    while True:
        y, T = u - F(a), jac(a)
        x, r, w, sigma = 0 * a, y, y, 1
        for k in range(k_max):
            d = T.T @ w
            alpha = norm(T.T @ r) ** 2 / norm(T @ d) ** 2
            after = r - alpha * T @ d
            old, new, goal = r @ r, after @ after, rho**2 * (y @ y)
            if rule == "monotone" and k and old + new <= rho**2 * norm(y) * norm(w) / sigma:
                break
            if rule == "backtrack" and new < goal:  # (5.5)
                alpha *= (old - goal) / (old - new + np.sqrt((goal - new) * (old - new)))
            x = x + alpha * d
            if rule != "monotone" and new < goal:
                break
            beta = norm(T.T @ after) ** 2 / norm(T.T @ r) ** 2
            r, w, sigma = after, after + beta * w, 1 + beta * sigma
        yield (a := a + x), F(a) - u


def landweber(F, jac, y, x):
    omega = 1 / norm(jac(x), 2) ** 2
    while True:
        yield (x := x - omega * jac(x).T @ (F(x) - y)), F(x) - y


def irgnm(F, jac, y, x, q=2 / 3):
    x0, alpha = x, norm(jac(x), 2) ** 2
    while True:
        J = jac(x)
        x, alpha = x0 + _tikhonov(J, F(x) - y - J @ (x - x0), alpha), q * alpha
        yield x, F(x) - y
