"""`solve`: checks the arguments, prepares what the method needs to know, and runs the loop."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from regtrust._base.arrays import choice, count
from regtrust._driver import failure, outliers
from regtrust._driver.result import Result
from regtrust._driver.uncertainty import Uncertainty
from regtrust._iteration.loop import Run, State, iterate
from regtrust._iteration.status import Finished, Status
from regtrust._priors import is_chosen
from regtrust._problem.arguments import build_problem, with_defaults
from regtrust._problem.noise import Noise
from regtrust.methods import _BY_NAME, Auto
from regtrust.methods._base import Method, Setup
from regtrust.norms import Sobolev
from regtrust.stopping import Converged, Discrepancy, _as_rule

Observer = Callable[[Run], None]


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
    max_iterations : the most accepted steps.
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
    with np.errstate(all="ignore"), _observer(callback, progress) as observe:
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
        norm = _chosen_norm(model)
    return method, Setup(problem, noise, stop, norm)


def _chosen_norm(model: Any) -> Sobolev:
    return Sobolev(None, getattr(model, "_spacing", None))


def _solve(model: Any, data: Any, options: dict[str, Any], observe: Observer | None) -> Result:
    method, setup = _configure(model, data, options)
    problem, noise, stop = setup.problem, setup.noise, setup.stop
    robust = choice(options["loss"] or "linear", "loss", ("linear", "huber")) == "huber"
    limit = options["max_iterations"]
    limit = method._max_iterations if limit is None else count(limit, "max_iterations", 0)

    def explore(noise: Noise) -> tuple[Run, Finished]:
        """A solve by the default method, to learn the noise level or the norm."""
        norm = setup.norm if is_chosen(setup.norm) else _chosen_norm(model)
        return _run(Auto(), Setup(problem, noise, None, norm), Auto._max_iterations, None)

    def supported() -> Run:
        return explore(Noise(None, problem.m))[0]

    wild = 0
    if robust:
        wild = outliers.omit(problem, supported)
        setup = replace(setup, noise=Noise(noise.sigma, problem.m))
    watch = failure.Watch(supported, isinstance(stop, Discrepancy) and not isinstance(method, Auto))
    estimate = noise.sigma is None and stop is not None and stop._needs_noise
    choose = is_chosen(setup.norm) and not method._chooses_norm(stop)
    if estimate or choose:
        run, finished = explore(Noise(setup.noise.sigma or None, problem.m))
        if estimate and not finished.status.success:  # Its misfit is then no measure of the noise.
            finished.message = f"The noise could not be estimated. {finished.message}"
            return _result(run, failure.explain(run, finished, watch, True))
        if estimate:
            setup = replace(setup, noise=Noise(run.stepper.estimate_sigma(), problem.m))
        if choose:
            setup = replace(setup, norm=run.stepper.norm, key=run.stepper.key)

    run, finished = _run(method, setup, limit, observe, watch)
    if not finished.status.success:
        finished = failure.explain(run, finished, watch, isinstance(method, Auto) and not stop)
    if wild:
        finished.message += f" {wild} wild data were left out."
    return _result(run, finished)


def _run(
    method: Method,
    setup: Setup,
    limit: int,
    observe: Observer | None,
    watch: Observer | None = None,
) -> tuple[Run, Finished]:
    stop, stepper = setup.stop, method._stepper(setup)
    run = Run(
        setup.problem, setup.noise, stepper, setup.problem.start(), bool(stop and stop._looks_back)
    )
    checks = [check for check in (watch, stop and stop._check, stepper.check) if check]
    finished = iterate(run, checks, limit, observe)
    if not finished.status.success:
        finished = stepper.conclude(run, stop._conclude(run, finished) if stop else finished)
    return run, finished


def _result(run: Run, finished: Finished) -> Result:
    problem, stepper = run.problem, run.stepper
    point = run.point if finished.index < 0 else run.kept[finished.index]
    level = run.noise.sigma or stepper.estimate_sigma()
    if level is None:
        spare = problem.m - point.x.size * stepper.well_posed
        level = point.misfit / math.sqrt(spare) if spare > 0 else 0.0
    problem.release()
    return Result(
        x=problem.to_user(point.x),
        predicted=point.predicted.copy(),
        status=finished.status,
        message=finished.message,
        residual_norm=point.residual_norm,
        sigma=level * problem.sigma_unit,
        nit=run.nit,
        nfev=problem.nfev,
        njev=problem.njev,
        _trials=run.trials,
        _data=problem.data,
        _inner_alphas=run.inner_alphas,
        _deviations=Uncertainty(
            problem, point, level, stepper.norm, stepper.key, stepper.well_posed
        ).deviations,
    )


@contextmanager
def _observer(callback: Callable[[State], Any] | None, progress: bool) -> Iterator[Observer | None]:
    bar = None
    if progress:
        from tqdm.auto import tqdm

        bar = tqdm(desc="regtrust", unit=" iterations")

    def observe(run: Run) -> None:
        if bar is not None:
            bar.set_postfix(misfit=f"{run.point.residual_norm:.4g}", refresh=False)
            bar.update()
        try:
            if callback:
                callback(State(run))
        except StopIteration:
            message = "The callback stopped the solve; to resume, pass x as x0, and reference."
            raise Finished(Status.STOPPED, message) from None

    try:
        yield observe if callback or progress else None
    finally:
        if bar is not None:
            bar.close()
