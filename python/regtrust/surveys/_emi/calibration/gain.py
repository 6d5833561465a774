"""The straight line from a coil's readings to what it should read, when both have errors.

Noise in the readings flattens the regression of the modelled values on them, and noise in the
tomography steepens the reverse one, so the gain lies between the two. The neighbouring readings
share a reading's signal but not its noise, which makes them an instrumental variable: the gain is
cov(modelled, neighbours) / cov(readings, neighbours), whichever side the noise is on. Where
neighbours say little of each other, it is the geometric mean of the two regressions.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from regtrust._base.arrays import Array

FEWEST = 5  # Pairs. Fewer fall on a line by chance, and hide a wild one.
_FLAT = 0.02  # Of the mean: a variation that tomography's own artefacts would give.
_MOST_ERROR = 0.25  # Of the gain. A meter's own is seldom further off than that.
_WILD = 4.0  # Standard deviations, which a normal error passes once in 16,000.
_LEAST_SCATTER = 0.01  # Of the mean. No tomography is better, so less is never wild.
_MAD_TO_STD = 1.4826  # Of a normal distribution.
_STRONG = 10.0  # The F statistic that an instrumental variable is usually asked to pass.
_SAMPLE = 500  # Pairs for the robust line, whose cost is quadratic.


@dataclass(frozen=True)
class Fit:
    gain: float
    offset: float
    r2: float | None  # The squared correlation; 0 if that is negative.
    rms: float
    count: int
    wild: int
    obstacle: str  # Why the gain stays 1; empty if it was fitted.


def fit_gain(readings: Array, modelled: Array, beside: Array) -> Fit:
    """`beside` is the mean reading at the neighbours of each pair, or NaN."""
    kept = _on_line(readings, modelled)
    obstacle = _obstacle(readings[kept], modelled[kept])
    if obstacle:
        gain, kept = 1.0, _inliers(modelled - readings, modelled)
    else:
        gain = _gain(readings[kept], modelled[kept], beside[kept])
    readings, modelled = readings[kept], modelled[kept]
    residuals = modelled - gain * readings
    # With so few, a wild one cannot be told, but the median ignores it.
    offset = float(np.median(residuals) if kept.size < FEWEST else residuals.mean())
    correlation = _correlation(readings, modelled)
    r2 = None if math.isnan(correlation) else max(correlation, 0.0) ** 2
    rms = float(np.sqrt(np.mean((residuals - offset) ** 2)))
    return Fit(gain, offset, r2, rms, readings.size, kept.size - readings.size, obstacle)


def _correlation(a: Array, b: Array) -> float:
    if a.size < 3 or not (np.ptp(a) and np.ptp(b)):
        return math.nan
    return float(np.corrcoef(a, b)[0, 1])


def _obstacle(readings: Array, modelled: Array) -> str:
    if readings.size < FEWEST:
        return f"a gain needs {FEWEST} profiles"
    if modelled.std() <= _FLAT * abs(modelled.mean()):
        return "the profiles are too much alike to fix a gain"
    correlation = _correlation(readings, modelled)
    # The left side over r² is the square of a slope's relative standard error.
    if not (1 - correlation**2) / (readings.size - 2) <= (_MOST_ERROR * correlation) ** 2:
        return "the readings follow the profiles too loosely to fix a gain"
    if correlation < 0:
        return "the readings fall where the profiles say they should rise; check the positions"
    return ""


def _gain(readings: Array, modelled: Array, beside: Array) -> float:
    middle = modelled.std() / readings.std()
    # A wild neighbour would pass its error on.
    usable = np.isfinite(beside)
    usable[usable] = _inliers((beside - readings)[usable], readings[usable])
    strength = _correlation(readings[usable], beside[usable])
    if not (strength > 0 and strength**2 * (usable.sum() - 2) > _STRONG * (1 - strength**2)):
        return float(middle)
    covariances = np.cov([beside[usable], modelled[usable], readings[usable]])[0]
    correlation = _correlation(readings, modelled)
    gain = covariances[1] / covariances[2]
    return float(np.clip(gain, middle * correlation, middle / correlation))


def _on_line(readings: Array, modelled: Array) -> Array:
    """Which pairs are not wild, judged first by Siegel's repeated medians."""
    from scipy.stats import siegelslopes

    sample = slice(None, None, math.ceil(readings.size / _SAMPLE))
    if readings.size < FEWEST or not np.ptp(readings[sample]):
        return np.ones(readings.size, bool)
    kept = _inliers(
        modelled - siegelslopes(modelled[sample], readings[sample])[0] * readings, modelled
    )
    # A narrow anomaly in even ground is a minority too, but both methods see it.
    apart = [
        np.sign(own - np.median(own)) * ~_inliers(own, np.median(own))
        for own in (readings, modelled)
    ]
    kept |= apart[0] * apart[1] > 0
    if not np.ptp(readings[kept]):
        return kept
    return _inliers(modelled - modelled[kept].std() / readings[kept].std() * readings, modelled)


def _inliers(residuals: Array, level: Array | float) -> Array:
    if residuals.size < FEWEST:
        return np.ones(residuals.size, bool)
    deviations = np.abs(residuals - np.median(residuals))
    # The median deviation of a few is often far too small (Rousseeuw and Leroy's correction).
    scatter = _MAD_TO_STD * (1 + 5 / (residuals.size - 2)) * np.median(deviations)
    scatter = max(scatter, _LEAST_SCATTER * np.median(np.abs(level)))
    # Errors grow with the conductivity.
    growth = np.maximum(np.abs(level) / (np.median(np.abs(level)) or 1), 1)
    return deviations <= _WILD * scatter * np.minimum(growth, _WILD)
