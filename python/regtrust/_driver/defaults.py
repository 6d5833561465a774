"""The arguments that a model supplies: in `solve_defaults`, or as attributes of the same names."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from regtrust._base.arrays import choice, count, finite_array, number, spread
from regtrust._driver.result import Result
from regtrust._priors import build_prior
from regtrust._problem.arguments import JAC_WORDS, check_bounds
from regtrust.methods import _BY_NAME
from regtrust.methods._base import Method
from regtrust.models._base import Model
from regtrust.noise import _sets_level
from regtrust.norms import Blocks, Covariance, Grid, Mesh, Sobolev
from regtrust.stopping import _Rule

_ATTRIBUTES = (
    *("x0", "jac", "weights", "method", "stop", "norm", "x_scale", "reference"),
    *("bounds", "project", "loss", "max_iterations"),
)
_MAPPED_ONLY = ("log", "noise", "catch")  # Newer than the attributes, so they never are those.
# A model may have attributes of these names for another purpose, and they change the answer.
_ANNOUNCED = ("sigma", "delta", "weights", "bounds", "project", "reference", "x_scale")


def with_defaults(model: Any, data: Any, given: dict[str, Any]) -> dict[str, Any]:
    """Fills the arguments left at None. `own_norm` is the model's, whether it is used or not."""
    filled, defaults = dict(given), _mapped_defaults(model)
    has_level = given.get("sigma") is not None or given.get("delta") is not None
    for name in _MAPPED_ONLY:
        if filled.get(name) is None:
            filled[name] = defaults.get(name)
    if has_level and given.get("noise") is None and _sets_level(filled["noise"]):
        filled["noise"] = None

    def own(name: str) -> Any:
        if (value := defaults.get(name)) is not None:
            return value
        value = getattr(model, name, None)
        return value if value is not None and _can_be(name, value, data, filled["x0"]) else None

    filled.setdefault("x0", None)
    levels = () if has_level or _sets_level(filled["noise"]) else ("sigma", "delta")
    for name in (*_ATTRIBUTES, *levels):
        if filled.get(name) is None:
            filled[name] = own(name)
    return filled | {"own_norm": filled["norm"] if given.get("norm") is None else own("norm")}


def attributes_used(model: Any, given: dict[str, Any], filled: dict[str, Any]) -> list[str]:
    """Those that the user should be told of. A built-in model's bounds are documented."""
    return [
        name
        for name in _ANNOUNCED
        if given[name] is None
        and filled[name] is not None
        and name not in _mapped_defaults(model)
        and not (name == "bounds" and isinstance(model, Model))
    ]


def _mapped_defaults(model: Any) -> Mapping[str, Any]:
    defaults = getattr(model, "solve_defaults", None) or {}
    if not isinstance(defaults, Mapping):
        raise TypeError(f"the model's solve_defaults must be a mapping, not {defaults!r}")
    if unknown := set(defaults) - {*_ATTRIBUTES, *_MAPPED_ONLY, "sigma", "delta"}:
        raise TypeError(f"the model's solve_defaults has {unknown.pop()!r}, which it cannot set")
    return defaults


def _takes_one(function: Any) -> bool:
    """Raises a TypeError if not."""
    with suppress(ValueError):  # Compiled, with no signature.
        inspect.signature(function).bind(None)
    return True


def _can_be(name: str, value: Any, data: Any, x0: Any) -> bool:
    """Whether an attribute could be that argument, and is not another thing of the same name."""

    def like_x() -> Any:
        return np.shape(x0.x if isinstance(x0, Result) else x0(data) if callable(x0) else x0)

    def entries(shape: Any) -> Any:
        return finite_array(spread(value, name, shape, name), name)

    described = Blocks | Covariance | Grid | Mesh | Sobolev
    checks: dict[str, Callable[[], Any]] = {
        "x0": lambda: _takes_one(value) if callable(value) else finite_array(value, name).size,
        "jac": lambda: value in JAC_WORDS if isinstance(value, str) else _takes_one(value),
        "project": lambda: _takes_one(value),
        "stop": lambda: isinstance(value, _Rule) or _takes_one(value),
        "method": lambda: isinstance(value, Method) or choice(value, name, _BY_NAME),
        "loss": lambda: choice(value, name, ("linear", "huber")),
        "norm": lambda: isinstance(value, described) or build_prior(value, like_x()),
        "max_iterations": lambda: count(value, name, 0) >= 0,
        "delta": lambda: number(value, name, 0, closed=True) >= 0,
        "sigma": lambda: (spread(value, name, np.shape(data), name) > 0).any(),
        "weights": lambda: entries(np.shape(data)).min() >= 0,
        "x_scale": lambda: entries(like_x()).min() > 0,
        "reference": lambda: entries(like_x()).size,
        "bounds": lambda: check_bounds(value, like_x()) or True,
    }
    try:
        return bool(checks[name]())
    except (TypeError, ValueError):
        return False
