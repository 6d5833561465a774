"""Fields of about a thousand unknowns."""

from __future__ import annotations

import numpy as np

from bench import suite
from bench.hard.trial import Trial, with_noise
from bench.shapes import problems as shapes


def field(seed: int) -> Trial:
    """A smooth truth; in odd seeds a picture."""
    random, dimensions = np.random.default_rng([seed, 20]), 1 + seed % 2
    n, m = (1000, int(random.integers(60, 600))) if dimensions == 1 else (32, 24)
    K = suite.blur(random.uniform(0.02, 0.08) * dimensions, m, n)
    model, jac = suite.saturating(lambda _: K if dimensions == 1 else np.kron(K, K), 0.5)(n)
    truth = shapes.hills(random, list(np.meshgrid(*[suite.centres(n)] * dimensions, indexing="ij")))
    level = shapes.log_uniform(random, 0.003, 0.05)
    return with_noise("field", model, jac, truth, 0 * truth, level, seed)
