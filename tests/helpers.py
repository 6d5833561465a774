"""Small problems and measures that several test files use."""

import os
import subprocess
import sys

import numpy as np

METHODS = [
    *("auto", "trust-region", "trust-region-cg", "regularizing-tr", "elliptical-tr"),
    *("levenberg-marquardt", "newton-cg", "landweber", "irgnm"),
]


def relative(found, expected):
    return np.abs(np.asarray(found) - expected).max() / np.abs(expected).max()


def rms(values):
    return float(np.sqrt(np.mean(np.abs(values) ** 2)))


def python(code, **environment):
    """Runs code in a new interpreter, and returns what it prints."""
    done = subprocess.run(
        [sys.executable, "-c", code],
        env=os.environ | environment,
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


class Blur:
    """A smooth hill on a level of 1, blurred and seen through a mild nonlinearity."""

    def __init__(self, n=40, m=60, sigma=0.002, seed=0):
        s, t = np.linspace(0, 1, n), np.linspace(0, 1, m)
        self.A = np.exp(-(((t[:, None] - s) / 0.08) ** 2)) / (n * 0.08 * np.sqrt(np.pi))
        self.truth, self.x0 = 1 + np.exp(-(((s - 0.45) / 0.15) ** 2)), np.ones(n)
        self.sigma = sigma
        self.data = self.model(self.truth) + sigma * np.random.default_rng(seed).normal(size=m)

    def model(self, x):
        return self.A @ (x + 0.1 * x**2)

    def jac(self, x):
        return self.A * (1 + 0.2 * x)

    def error(self, x):
        return np.linalg.norm(x - self.truth) / np.linalg.norm(self.x0 - self.truth)

    def solve(self, **options):
        from regtrust import solve

        given = {"model": self.model, "data": self.data, "x0": self.x0, "jac": self.jac}
        noise = {} if "delta" in options else {"sigma": self.sigma}
        return solve(**(given | noise | options))
