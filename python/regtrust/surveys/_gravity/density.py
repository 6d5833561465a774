"""Density contrast against depth, in the forms that the command line takes."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from regtrust._base.arrays import Array, finite_array, number

_GRAMS = 5.0  # Rocks differ by less in g/cm³, and by far more in kg/m³.


def parse_density(density: Any, decay: float | None, deep: float | None) -> Any:
    """A number, or a function of depth that pickles."""
    if isinstance(density, str):
        density = _parse(density)
    if deep is not None and decay is None:
        raise ValueError("--deep needs --decay, which says how fast the contrast nears it")
    if callable(density) or isinstance(density, list | tuple) or np.ndim(density) > 0:
        if decay is not None:
            raise ValueError("--decay needs --density to be one number")
        return density if callable(density) else _piecewise(density)
    density = number(density, "--density")
    if density == 0 and not deep:
        raise ValueError("--density is 0, which gives no anomaly")
    if abs(density) < _GRAMS and not deep:
        raise ValueError(f"--density is {density:g}, which looks like g/cm³; give it in kg/m³")
    if decay is None:
        return density
    return partial(
        _decaying, density, number(deep or 0, "--deep"), number(decay, "--decay", 0, closed=True)
    )


def _parse(text: str) -> Any:
    try:
        text = text.replace("−", "-")
        return (
            [[float(part) for part in pair.split(":", 1)] for pair in text.split(",")]
            if ":" in text
            else float(text)
        )
    except ValueError:
        raise ValueError(
            f"--density must be a number or pairs like 0:-500,1000:-330, not {text!r}"
        ) from None


def _piecewise(pairs: Any) -> Any:
    if any(np.shape(pair) != (2,) for pair in pairs):
        raise ValueError("--density must have a contrast for each depth, like 0:-500,1000:-330")
    depths, contrasts = finite_array(sorted(map(tuple, pairs)), "--density").T
    if (np.diff(depths) == 0).any() or not contrasts.any():
        raise ValueError("--density must give each depth once, and a contrast that is not all 0")
    return partial(np.interp, xp=depths, fp=contrasts)


def _decaying(surface: float, deep: float, per_km: float, depth: Array) -> Array:
    return deep + (surface - deep) * np.exp(-per_km * depth / 1000)
