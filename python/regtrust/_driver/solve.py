"""`solve`: checks the arguments, runs the stages that the method needs, and builds the result."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from regtrust._base.arrays import choice, count
from regtrust._driver.observer import Observer, observer
from regtrust._driver.result import Result
from regtrust._driver.stages import Outcome, run_stages
from regtrust._driver.uncertainty import Uncertainty
from regtrust._iteration.history import History, State
from regtrust._problem.arguments import build_problem, with_defaults
from regtrust.methods import _BY_NAME, Auto
from regtrust.methods._base import Method, Setup
from regtrust.norms import Sobolev
from regtrust.stopping import Converged, _as_rule


class _Default(str):
    """A default that a model's own may replace, unlike the same word passed by the caller."""


_AUTO, _LINEAR = _Default("auto"), _Default("linear")


def solve(
    model: Callable[..., Any],
    data: Any,
    x0: Any = None,
    *,
    jac: Callable[..., Any] | None = None,
    sigma: Any = None,
    delta: float | None = None,
    weights: Any = None,
    method: str | Method = _AUTO,
    stop: Any = None,
    norm: Any = None,
    x_scale: Any = None,
    reference: Any = None,
    bounds: Any = None,
    project: Callable[..., Any] | None = None,
    loss: str = _LINEAR,
    max_iterations: int | None = None,
    callback: Callable[[State], Any] | None = None,
    progress: bool = False,
) -> Result:
    """Finds an x for which ``model(x)`` explains `data` down to their noise, and no further.

    Parameters
    ----------
    model : a function from x to predicted data. It may carry ``jacobian(x)``, ``linearize(x)``,
        and defaults for the arguments below as attributes of the same names.
    data, x0 : arrays of any shape. The model gets x in the shape of `x0`.
    jac : a function of x that returns a dense array, a sparse array or a `LinearOperator`, acting
        on flattened arrays. Without one: the model's own, else finite differences.
    sigma : the noise's standard deviation, a number or one per datum. For complex data it is that
        of the real and of the imaginary part.
    delta : the noise's Euclidean norm; 0 runs to the least-squares minimum. With neither `sigma`
        nor `delta`, the noise is estimated.
    weights : relative weights on the residuals; `sigma` and `delta` then describe the weighted
        noise. A zero omits a datum, which may be NaN.
    method : a name such as ``"trust-region"``, or an object from `regtrust.methods`.
    stop : a rule from `regtrust.stopping`, or a function of the state that returns None to go on
        or the index of the iterate to return, where the start is 0.
    norm : ``"l2"``, ``"h1"``, ``"h2"``, ``"auto"``, a positive definite matrix, or an object from
        `regtrust.norms`. The default is ``"auto"`` for the default method, else ``"l2"``.
    x_scale : the typical size of each entry of x.
    reference : what x is where the data say nothing; by default `x0`.
    bounds : ``(lower, upper)`` or `scipy.optimize.Bounds`. The model is never called outside them.
    project : a function that projects x onto a convex set.
    loss : ``"linear"``, or ``"huber"`` for data with outliers.
    max_iterations : the most accepted steps, in all.
    callback : called with the state after each iteration; raising `StopIteration` ends the solve.
    progress : show a progress bar on standard error.
    """
    given = {
        **{"x0": x0, "jac": jac, "sigma": sigma, "delta": delta, "weights": weights},
        **{"stop": stop, "norm": norm, "x_scale": x_scale, "reference": reference},
        **{"bounds": bounds, "project": project, "max_iterations": max_iterations},
        "method": None if isinstance(method, _Default) else method,
        "loss": None if isinstance(loss, _Default) else loss,
    }
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be a function of the state, not {callback!r}")
    # Trial steps may overflow by design; they are rejected, and need no warning.
    with np.errstate(all="ignore"), observer(callback, progress) as observe:
        options = with_defaults(model, given)
        result = _solve(model, data, options, observe)
    for name in ("sigma", "delta", "weights"):  # A model may have these names for another purpose.
        if given[name] is None and options[name] is not None:
            result.message += f" The model's attribute {name!r} was used as that argument."
    return result


def _configure(model: Any, data: Any, options: dict[str, Any]) -> tuple[Method, Setup]:
    method = options["method"] or Auto()
    if not isinstance(method, Method):
        method = _BY_NAME[choice(method, "method", _BY_NAME)]()
    problem, noise = build_problem(model, data, options)
    stop = method._default_stop() if options["stop"] is None else _as_rule(options["stop"])
    if noise.sigma == 0 and (stop is None or stop._needs_noise):
        stop = Converged()
    problem.exact = isinstance(stop, Converged)
    norm = options["norm"]
    if norm is None:
        norm = "auto" if isinstance(method, Auto) else "l2"
    if isinstance(norm, str) and norm == "auto":
        norm = _default_norm(model)
    return method, Setup(problem, noise, stop, norm)


def _default_norm(model: Any) -> Sobolev:
    return Sobolev(None, getattr(model, "_spacing", None))


def _solve(model: Any, data: Any, options: dict[str, Any], observe: Observer | None) -> Result:
    method, setup = _configure(model, data, options)
    robust = choice(options["loss"] or "linear", "loss", ("linear", "huber")) == "huber"
    limit = options["max_iterations"]
    limit = method._max_iterations if limit is None else count(limit, "max_iterations", 0)
    history = History(limit, observe)
    return _result(run_stages(method, setup, _default_norm(model), robust, history))


def _result(outcome: Outcome) -> Result:
    run, stop, stepper = outcome
    problem, history, estimate = run.problem, run.history, stepper.estimate()
    point = run.point if stop.iterate < 0 else run.kept[stop.iterate]
    level = run.noise.sigma or (estimate and estimate.sigma)
    if level is None:
        spare = problem.m - point.x.size * stepper.well_posed
        level = point.misfit / math.sqrt(spare) if spare > 0 else 0.0
    setup = stepper.setup
    chosen = estimate.choice.gaussian if estimate and estimate.choice else setup.chosen
    problem.release()
    return Result(
        x=problem.to_user(point.x),
        predicted=point.predicted.copy(),
        status=stop.status,
        message=stop.message,
        residual_norm=point.residual_norm,
        sigma=level * problem.sigma_unit,
        nit=history.nit,
        nfev=problem.nfev,
        njev=problem.njev,
        _trials=history.trials,
        _data=problem.data,
        _inner_alphas=history.inner_alphas,
        _deviations=Uncertainty(
            problem,
            point,
            level,
            setup.norm,
            (chosen.prior, chosen.key) if chosen else None,
            stepper.well_posed,
        ).deviations,
    )
