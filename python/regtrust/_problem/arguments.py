"""Checks the arguments of `solve`, once, at the door."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from regtrust._base.arrays import Array, Shape, finite_array, number, require, spread, to_array
from regtrust._base.jacobians import own_jacobian
from regtrust._likelihoods import build_likelihood
from regtrust._likelihoods.groups import Likelihood
from regtrust._problem.noise import Noise
from regtrust._problem.problem import Problem
from regtrust.noise import White, _sets_level

_MODEL_DEFAULTS = (
    *("x0", "jac", "weights", "method", "stop", "norm", "x_scale", "reference"),
    *("bounds", "project", "loss", "max_iterations"),
)
_MAPPED_ONLY = ("log", "noise")  # Newer than the attributes, so a model may have them for itself.


def with_defaults(model: Any, options: dict[str, Any]) -> dict[str, Any]:
    """Fills the arguments left at None from the model's `solve_defaults` or attributes."""
    filled, defaults = dict(options), solve_defaults(model)
    given = options.get("sigma") is not None or options.get("delta") is not None
    for name in _MAPPED_ONLY:
        if filled.get(name) is None:
            filled[name] = defaults.get(name)
    if given and options.get("noise") is None and _sets_level(filled["noise"]):
        filled["noise"] = None
    levels = () if given or _sets_level(filled["noise"]) else ("sigma", "delta")
    for name in (*_MODEL_DEFAULTS, *levels):
        if filled.get(name) is None:
            filled[name] = defaults.get(name)
        if filled[name] is None:
            filled[name] = getattr(model, name, None)
    return filled


def solve_defaults(model: Any) -> Mapping[str, Any]:
    defaults = getattr(model, "solve_defaults", None) or {}
    if not isinstance(defaults, Mapping):
        raise TypeError(f"the model's solve_defaults must be a mapping, not {defaults!r}")
    if unknown := set(defaults) - {*_MODEL_DEFAULTS, *_MAPPED_ONLY, "sigma", "delta"}:
        raise TypeError(f"the model's solve_defaults has {unknown.pop()!r}, which it cannot set")
    return defaults


def build_problem(model: Any, data: Any, options: dict[str, Any]) -> tuple[Problem, Noise]:
    for name, function in (
        ("model", model),
        ("jac", options["jac"]),
        ("project", options["project"]),
    ):
        if not callable(function) and (function is not None or name == "model"):
            raise TypeError(f"{name} must be a function of x, not {type(function).__name__}")
    data = to_array(data, "data", allow_complex=True)
    if data.size == 0:
        raise ValueError("data is empty")
    weights, unit, likelihood = _describe_noise(data, options)

    x0 = options["x0"](data) if callable(options["x0"]) else options["x0"]
    if x0 is None:
        raise ValueError("x0 is needed, because the model has no default start")
    x0 = finite_array(x0, "x0")
    logarithmic = _check_log(options["log"], x0.shape)
    start = reference = _to_solver(x0, "x0", logarithmic)
    if options["reference"] is not None:
        given = finite_array(spread(options["reference"], "reference", x0.shape, "x0"), "reference")
        reference = _to_solver(given, "reference", logarithmic)
    x_scale = options["x_scale"]
    if x_scale is not None:
        x_scale = spread(x_scale, "x_scale", x0.shape, "x0")
        require((x_scale > 0) & (x_scale < np.inf), x_scale, "x_scale", "positive and finite")
        x_scale = (
            x_scale if logarithmic is None else x_scale / np.where(logarithmic, x0, 1)
        ).ravel()
    bounds = user_bounds = _check_bounds(options["bounds"], x0.shape)
    if user_bounds and logarithmic is not None:
        lower, upper = (own.reshape(x0.shape) for own in user_bounds)
        least = np.where(logarithmic, np.log(np.maximum(lower, 0)), lower).ravel()
        bounds = (least, _to_solver(upper, "the upper of bounds", logarithmic))
        bounds = None if np.isinf(bounds).all() else bounds

    jac = options["jac"] or own_jacobian(model, data.size * x0.size)
    problem = Problem(
        model, jac, data, x0.shape, start, reference, weights, bounds, options["project"],
        x_scale, None if logarithmic is None else logarithmic.ravel(), user_bounds, unit,
        likelihood,
    )  # fmt: skip
    if options["delta"] is not None and not options["delta"]:
        return problem, problem.noise(0.0)
    return problem, problem.noise(likelihood.unit if likelihood.known else None)


def _describe_noise(data: Array, options: dict[str, Any]) -> tuple[Array | None, Any, Likelihood]:
    noise, sigma, delta = options.get("noise"), options["sigma"], options["delta"]
    if delta is not None:
        delta = number(delta, "delta", 0, closed=True)
    if _sets_level(noise) and (sigma is not None or delta):
        name = "sigma" if delta is None else "delta"
        raise ValueError(f"this noise has a level of its own, so {name} must be left out")
    if isinstance(noise, White) and noise.sigma is not None and delta is None:
        sigma, noise = noise.sigma, None
    weights, level, unit = _weigh(data, sigma, delta, options["weights"])
    if delta:
        used = data.size if weights is None else np.count_nonzero(weights)
        level = delta / math.sqrt(used * (1 + np.iscomplexobj(data)))
    return weights, unit, build_likelihood(noise, data, weights, level)


def _check_log(log: Any, shape: Shape) -> Array | None:
    if log is None or log is False:
        return None
    if log is True:
        return np.full(shape, True)
    if np.asarray(log).dtype != bool:
        raise TypeError(f"log must be True, or a boolean for each entry of x, not {log!r}")
    chosen = spread(log, "log", shape, "x0") > 0
    return chosen if chosen.any() else None


def _to_solver(x: Array, name: str, logarithmic: Array | None) -> Array:
    if logarithmic is None:
        return x.ravel()
    require((x > 0) | ~logarithmic, x, name, "positive where log is true")
    return np.where(logarithmic, np.log(np.abs(x)), x).ravel()


def _weigh(data: Array, sigma: Any, delta: Any, weights: Any) -> tuple[Array | None, Any, Any]:
    """The weights, the sigma after weighting, and the user's sigma per unit of that."""
    if sigma is not None and delta is not None:
        raise ValueError("give sigma or delta, not both")
    omitted: Any = False
    if weights is not None:
        weights = spread(weights, "weights", data.shape, "data")
        require((weights >= 0) & (weights < np.inf), weights, "weights", "finite and at least 0")
        omitted = weights == 0
        if np.count_nonzero(omitted) == omitted.size:
            raise ValueError("weights are all zero, which leaves no data")
    require(np.isfinite(data) | omitted, data, "data", "finite (a zero in weights omits a datum)")
    unit: Any = 1.0
    if type(sigma) is float or (sigma is not None and np.ndim(sigma) == 0):
        sigma = number(sigma, "sigma", 0)
    elif sigma is not None:
        unit = spread(sigma, "sigma", data.shape, "data")
        require(((unit > 0) & (unit < np.inf)) | omitted, unit, "sigma", "positive and finite")
        weights, sigma = 1 / unit if weights is None else np.where(omitted, 0, weights / unit), 1.0
    return None if weights is None else weights.ravel(), sigma, unit


def _check_bounds(bounds: Any, shape: Shape) -> tuple[Array, Array] | None:
    if bounds is None:
        return None
    try:
        lower, upper = (bounds.lb, bounds.ub) if hasattr(bounds, "lb") else bounds
    except (TypeError, ValueError):
        raise TypeError("bounds must be a pair (lower, upper) or scipy.optimize.Bounds") from None
    lower = spread(-np.inf if lower is None else lower, "the lower of bounds", shape, "x0")
    upper = spread(np.inf if upper is None else upper, "the upper of bounds", shape, "x0")
    ordered = (lower <= upper) & (lower < np.inf) & (upper > -np.inf)
    if not ordered.all():
        k = np.unravel_index(np.argmin(ordered), shape)
        raise ValueError(
            f"bounds must have lower <= upper and leave room for x, but at entry "
            f"[{', '.join(map(str, k))}] lower is {lower[k]} and upper is {upper[k]}"
        )
    if np.isinf(lower).all() and np.isinf(upper).all():
        return None
    return lower.ravel(), upper.ravel()
