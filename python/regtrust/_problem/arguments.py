"""Checks the arguments of `solve`, once, at the door."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from regtrust._base.arrays import (
    Array,
    Shape,
    choice,
    finite_array,
    number,
    require,
    spread,
    to_array,
)
from regtrust._base.jacobians import own_jacobian
from regtrust._likelihoods import build_likelihood
from regtrust._likelihoods.groups import Likelihood
from regtrust._problem.automatic import AUTOMATIC
from regtrust._problem.differencing import Differencing
from regtrust._problem.labels import aligned, is_labelled, mask_of
from regtrust._problem.model import Model, exception_types
from regtrust._problem.noise import Noise
from regtrust._problem.problem import Problem
from regtrust._problem.workers import Workers
from regtrust.noise import White, _sets_level

JAC_WORDS = ("2-point", "3-point", *AUTOMATIC)


def build_problem(model: Any, data: Any, options: dict[str, Any]) -> tuple[Problem, Noise]:
    jac, labels = options["jac"], data if is_labelled(data) else None
    word = choice(jac, "jac", JAC_WORDS) if isinstance(jac, str) else None
    functions = {"model": model, "jac": None if word else jac, "project": options["project"]}
    for name, function in functions.items():
        if not callable(function) and (function is not None or name == "model"):
            raise TypeError(f"{name} must be a function of x, not {type(function).__name__}")
    options = _in_order(data, options)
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
    if scale_by_jac := isinstance(x_scale, str):
        choice(x_scale, "x_scale", ("jac",))
        x_scale = None
    elif x_scale is not None:
        x_scale = spread(x_scale, "x_scale", x0.shape, "x0")
        require((x_scale > 0) & (x_scale < np.inf), x_scale, "x_scale", "positive and finite")
        x_scale = (
            x_scale if logarithmic is None else x_scale / np.where(logarithmic, x0, 1)
        ).ravel()
    bounds = user_bounds = check_bounds(options["bounds"], x0.shape)
    if user_bounds and logarithmic is not None:
        lower, upper = (own.reshape(x0.shape) for own in user_bounds)
        least = np.where(logarithmic, np.log(np.maximum(lower, 0)), lower).ravel()
        bounds = (least, _to_solver(upper, "the upper of bounds", logarithmic))
        bounds = None if np.isinf(bounds).all() else bounds

    if word in AUTOMATIC:
        model, jac = AUTOMATIC[word](model, x0.shape, data)
    else:
        jac = None if word else jac or own_jacobian(model, data.size * x0.size)
    catch = exception_types(options.get("catch") or ())
    problem = Problem(
        shape=x0.shape,
        x0=start,
        reference=reference,
        x_scale=x_scale,
        scale_by_jac=scale_by_jac,
        logarithmic=None if logarithmic is None else logarithmic.ravel(),
        bounds=bounds,
        user_bounds=user_bounds,
        project=options["project"],
        model=Model(model, data.shape, data.dtype, labels, catch),
        workers=Workers(options.get("workers")),
        data=data,
        weights=weights,
        given_unit=unit,
        likelihood=likelihood,
        jac=jac,
        differencing=Differencing(central=word == "3-point"),
    )
    if (resumed := options.get("resumed")) is not None:
        problem.resumed = _to_solver(finite_array(resumed, "x0.x"), "x0.x", logarithmic)
    if options["delta"] is not None and not options["delta"]:
        return problem, problem.noise(0.0)
    return problem, problem.noise(likelihood.unit if likelihood.known else None)


def _in_order(data: Any, options: dict[str, Any]) -> dict[str, Any]:
    """With named dimensions in the order of the data or of x0, and no weight on what is masked."""
    options, x0, masked = dict(options), options["x0"], mask_of(data)
    if is_labelled(x0):
        options |= {name: aligned(options[name], x0) for name in ("reference", "x_scale", "log")}
        if isinstance(options["bounds"], tuple | list):
            options["bounds"] = [aligned(own, x0) for own in options["bounds"]]
    for name in ("weights", "sigma"):
        options[name] = own = aligned(options[name], data)
        if (mask := mask_of(own)) is not False:
            masked = masked | (spread(mask, name, np.shape(data), "data") > 0)
    if masked is not False:
        given = 1.0 if options["weights"] is None else options["weights"]
        options["weights"] = np.where(masked, 0, spread(given, "weights", masked.shape, "data"))
    return options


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


def check_bounds(bounds: Any, shape: Shape) -> tuple[Array, Array] | None:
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
