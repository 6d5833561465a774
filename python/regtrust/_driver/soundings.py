"""Solves many soundings side by side, with the results that `solve` gives for each.

It takes only the plain call on a `Conductivity`, and leaves to `solve` whatever has other
arguments, is not valid, fails, or may deserve a warning that needs more than two numbers.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from regtrust._base.arrays import Array
from regtrust._driver.defaults import with_defaults
from regtrust._driver.result import Result
from regtrust._driver.warnings import may_be_smooth, of_the_start
from regtrust._likelihoods.correlated import FEWEST
from regtrust._posterior.compression import FEW_ROWS
from regtrust._posterior.posteriors import noise_level
from regtrust._priors import build_prior, least_spread
from regtrust._problem.noise import Noise
from regtrust.methods._side_by_side import Problems, SideBySide
from regtrust.models import Conductivity
from regtrust.norms import Sobolev

_MOST_TRIALS = 40  # Ten times the usual. A round for the last few costs more than solving each.
_OWN = {"data", "sigma", "weights"}  # What a dataset may set.
_ALWAYS = {*_OWN, "x0", "log", "noise", "norm", "own_norm", "method"}
_PLAIN = (np.ndarray, list, tuple)  # No masks and no names.


class _Sounding(NamedTuple):
    data: Array
    weights: Array | None
    sigma: Any  # None, a number or an array.
    x0: Array


def plain_options(model: Any, options: dict[str, Any]) -> dict[str, Any] | None:
    """The arguments with the model's defaults and their prior, if they make the plain call."""
    if type(model) is not Conductivity or "jacobian" in vars(model) or "data" in options:
        return None
    size = len(model._coils)
    try:
        filled, own = (with_defaults(model, np.ones(size), given) for given in (options, {}))
    except (TypeError, ValueError):
        return None
    norm, noise, method = (filled.get(name) for name in ("norm", "noise", "method"))
    noises = ("white", "auto")[: 1 + (size < FEWEST)]  # Fewer data show no correlation.
    plain = (
        all(name in _ALWAYS or value is None for name, value in filled.items())
        and all(own.get(name) is None for name in ("sigma", "delta", "weights"))
        and filled["log"] is True
        and isinstance(norm, Sobolev)
        and bool(norm.order)
        and (method is None or (isinstance(method, str) and method == "auto"))
        and (noise is None or isinstance(noise, str))
        and ("auto" if noise is None else noise) in noises
    )
    if not (plain and size <= FEW_ROWS and model._shape[0] > 1):
        return None
    try:
        return filled | {"prior": build_prior(norm, model._shape, spectral=True)}
    except (TypeError, ValueError):
        return None


def solve_soundings(
    model: Conductivity, datasets: Sequence[Any], options: dict[str, Any]
) -> list[tuple[Result, dict[str, Any]] | None]:
    """Each result with a copy of its dataset; None where it is left to `solve`."""
    found: list[tuple[Result, dict[str, Any]] | None] = [None] * len(datasets)
    with np.errstate(all="ignore"):
        read = {k: own for k, given in enumerate(datasets) if (own := _read(model, given, options))}
        if not read:
            return found
        problems, valid = _stacked(list(read.values()))
        spread = least_spread(options["norm"], options["own_norm"])

        def respond(logs: Array) -> tuple[Array, Array]:
            predicted, J = model._meter.respond(x := np.exp(logs), model._thicknesses)
            return predicted, J * x[:, None]

        solver = SideBySide(respond, problems, options["prior"].first(), spread)
        solver.run(_MOST_TRIALS)
        results = _results(solver, problems, list(read.values()), valid)
    for (k, own), result in zip(read.items(), results, strict=True):
        if result is not None:
            found[k] = (result, {"data": own.data, "weights": own.weights, "sigma": own.sigma})
    return found


def _read(model: Conductivity, dataset: Any, options: dict[str, Any]) -> _Sounding | None:
    given = dataset if isinstance(dataset, Mapping) else {"data": dataset}
    if not given.keys() <= _OWN:
        return None
    shape, x0 = (len(model._coils),), options["x0"]
    weights, sigma = (
        given.get("weights", options.get("weights")),
        given.get("sigma", options.get("sigma")),
    )
    try:
        data = _vector(given["data"], shape)
        if sigma is not None:
            sigma = float(sigma) if isinstance(sigma, float | int) else _vector(sigma, shape)
        return _Sounding(
            data,
            None if weights is None else _vector(weights, shape),
            sigma,
            _vector(x0(data) if callable(x0) else x0, model._shape),
        )
    except Exception:
        return None


def _vector(values: Any, shape: tuple[int, ...]) -> Array:
    array = np.array(values)
    if type(values) not in _PLAIN or array.shape != shape or array.dtype.kind not in "fiu":
        raise TypeError
    return array.astype(float, copy=False)


def _stacked(soundings: list[_Sounding]) -> tuple[Problems, Array]:
    """And which of them are valid. The others get a start from which nothing follows."""
    data, ones = np.array([own.data for own in soundings]), np.ones(soundings[0].data.size)
    given = np.array([ones if own.weights is None else own.weights for own in soundings])
    units = np.array(
        [own.sigma if isinstance(own.sigma, np.ndarray) else ones for own in soundings]
    )
    levels = [1.0 if isinstance(own.sigma, np.ndarray) else own.sigma for own in soundings]
    starts, present = np.log([own.x0 for own in soundings]), given > 0
    weights, data = np.where(present, given / units, 0), np.where(present, data, 0)
    valid = ((given == 0) | ((weights > 0) & (units > 0) & np.isfinite(weights * data))).all(axis=1)
    valid &= present.any(axis=1) & np.isfinite(starts).all(axis=1)
    valid &= [own is None or 0 < own < math.inf for own in levels]
    starts[~valid] = np.nan
    sizes = np.maximum(present.sum(axis=1), 1).tolist()
    return Problems(data, weights, starts, list(map(Noise, levels, sizes))), valid


def _results(
    solver: SideBySide, problems: Problems, soundings: list[_Sounding], valid: Array
) -> list[Result | None]:
    present = problems.weights > 0
    errors = np.where(present, solver.predicted - problems.data, 0)
    weighted = errors * problems.weights
    clear = valid & ~may_be_smooth(np.where(present, weighted, np.nan))
    sizes, misfits = (np.sqrt((own * own).sum(axis=1)).tolist() for own in (errors, weighted))
    x, references, outliers = (
        np.exp(solver.x),
        np.exp(problems.starts),
        np.zeros(errors.shape, bool),
    )
    clear &= x.all(axis=1)
    deviations = 1 / problems.weights
    results: list[Result | None] = []
    for k, (course, own, usable) in enumerate(
        zip(solver.courses, soundings, clear.tolist(), strict=True)
    ):
        if not (usable and (stop := course.stop)):
            results.append(None)
            continue
        region, trials, by_datum = course.region, course.trials, isinstance(own.sigma, np.ndarray)
        level = course.noise.sigma or noise_level(misfits[k], course.noise.size, region.fit.freedom)
        results.append(
            Result(
                x=x[k].copy(),
                predicted=solver.predicted[k].copy(),
                status=stop.status,
                message=stop.message,
                residual_norm=sizes[k],
                sigma=own.sigma.copy() if by_datum else level,
                nit=len(region.misfits) - (not trials[-1][5]),
                nfev=len(trials) + 1,
                njev=len(region.misfits),
                kind="given",
                warnings=of_the_start(region.misfits[0], misfits[k], level),
                outliers=outliers[k].copy(),
                _data=own.data,
                _trials=trials,
                _inner_alphas=[None] * len(trials),
                _freedom=region.fit.freedom,
                _noise=level * deviations[k] if by_datum or own.weights is not None else None,
                _reference=references[k].copy(),
            )
        )
    return results
