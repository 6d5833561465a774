"""The rule that refits a variance for each of many terms, of which few are far from zero.

A term t gets the variance s·(t² + κ·its last variance)^e, which minimizes Σ |t|^(2 − 2e), or for
e = 1 the sum of log |t|. The level s is the likeliest, over a charge.

I. F. Gorodnitsky and B. D. Rao, IEEE Transactions on Signal Processing 45 (1997).
D. J. C. MacKay, Bayesian interpolation, Neural Computation 4 (1992).
"""

from __future__ import annotations

from typing import NamedTuple

from regtrust._base.arrays import Array

MEMORY = 0.2  # κ: so much of a variance survives an estimate of zero, so a poor start is not final.
# Variances that are fitted to the data let noise pass for detail. This many times less than the
# likeliest level keeps only terms that stand about five of their errors from zero.
CHARGE = 8.0
_RANGE = 1e-10  # Of the squares: a hundred-thousandth of the largest term is as good as nothing.
COLLAPSE = 1e-4  # Of the first level. Nothing is left to find below it, and digits would be lost.


class Variances(NamedTuple):
    values: Array
    least_level: float


def refit_variances(
    squares: Array, expected: Array, exponent: float, freedom: float, last: Variances | None
) -> Variances:
    """For terms with these `squares`, and so much freedom. `expected` is t² + κ·the last variance.

    The last parameter or two are charged less, so that weak data still show what they can.
    """
    shape = (expected / (expected.max() or 1) + _RANGE) ** exponent
    level = float((squares / shape).sum()) / (min(CHARGE, 1 + 2 * freedom) * freedom)
    least = last.least_level if last else max(COLLAPSE * level, 1e-200)
    return Variances(max(level, least) * shape, least)
