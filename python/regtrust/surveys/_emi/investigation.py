"""What the readings leave unknown: error bars, and the depth of investigation."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from regtrust._base.arrays import Array
from regtrust.models._meter import Meter
from regtrust.surveys._emi.layers import Layers

_SHALLOWEST, _DEEPEST = 0.05, 10.0  # In coil spacings; no meter is claimed to see past either.
_STEP = 0.2  # Of log depth. Sensitivity is so smooth that interpolation then errs by about 1%.
_NIL = 1e-30  # In place of zero.
_CHUNK = 5000  # Soundings, to bound the memory.


def with_uncertainty(layers: Layers, variances: Array, meter: Meter, weights: Array) -> Layers:
    """With deviations from the `variances` of logarithms, and a depth of investigation.

    Each is the RMS distance of a log-normal value from its median.
    """
    factors = np.sqrt(np.expm1(2 * variances) - 2 * np.expm1(variances / 2))
    count = layers.conductivity.shape[1]
    parts = [slice(k, k + _CHUNK) for k in range(0, len(weights), _CHUNK)]
    depths = [
        _depth(meter, layers.conductivity[own], layers.interfaces[own], weights[own])
        for own in parts
    ]
    return replace(
        layers,
        conductivity_std=layers.conductivity * factors[:, :count],
        interface_std=layers.interfaces * factors[:, count:],
        doi=np.concatenate(depths),
    )


def _depth(meter: Meter, conductivity: Array, interfaces: Array, weights: Array) -> Array:
    """Below it, a factor of 10 in all the ground would go unnoticed in one sounding's readings.

    That is where gᵀ(I + JJᵀ/Δ)⁻¹g falls to 1. The columns of J are the weighted derivatives by
    the log conductivity of thin layers above, each Δ thick in log depth, and g is ln 10 times the
    sum of those below. So the ground above may hide the change, by varying by a factor of e.
    """
    spacings = [coil.spacing for coil in meter.coils]
    count = math.ceil(math.log(_DEEPEST * max(spacings) / (_SHALLOWEST * min(spacings))) / _STEP)
    depths = _SHALLOWEST * min(spacings) * np.exp(_STEP * np.arange(count))
    thickness = np.diff(depths, prepend=0)
    fine = _averaged(conductivity, interfaces, depths)
    _, slopes = replace(meter, thinnest=thickness[0]).respond(fine, thickness)
    slopes *= weights[..., None] * fine[:, None]
    below = slopes.sum(axis=2)
    inverse = np.tile(np.eye(len(spacings)), (len(fine), 1, 1))
    signals = np.empty((len(fine), count))
    for k, layer in enumerate(slopes.transpose(2, 0, 1)[:-1]):
        solved = np.einsum("nij,nj->ni", inverse, layer)
        pivot = _STEP + (layer * solved).sum(axis=1)
        inverse -= solved[:, :, None] * (solved / pivot[:, None])[:, None]
        below -= layer
        signals[:, k] = math.log(10) ** 2 * np.einsum("ni,nij,nj->n", below, inverse, below)
    # The log of the signal, made to fall all the way, so that it crosses zero once.
    falling = np.maximum.accumulate(np.log(np.maximum(signals, _NIL))[:, ::-1], axis=1)[:, ::-1]
    before, after = falling[:, :-1], falling[:, 1:]
    passed = (before / np.maximum(before - after, _NIL)).clip(0, 1).sum(axis=1)
    return depths[0] * np.exp(_STEP * passed)


def _averaged(conductivity: Array, interfaces: Array, depths: Array) -> Array:
    """Over the layers between these depths, and then the last one as it is."""
    edges = np.append(0, depths)
    fine = np.zeros((len(conductivity), depths.size))
    bounds = np.pad(interfaces, ((0, 0), (1, 1)), constant_values=((0, 0), (0, np.inf))).T
    for own, top, bottom in zip(conductivity.T, bounds[:-1], bounds[1:], strict=True):
        fine += own[:, None] * np.diff(edges.clip(top[:, None], bottom[:, None]))
    return np.column_stack([fine / np.diff(edges), conductivity[:, -1]])
