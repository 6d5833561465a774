"""Small solves, where calls cost more than arithmetic, against SciPy, MINPACK and Optimistix."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import regtrust
from bench import speed
from bench.measure import ONE_THREAD, duration, isolated, parser_with_release, table, timed
from reference import kernels as twins

_TIMES = np.linspace(0, 10, 200)
_START = np.array([1.0, 4.0, 1.5, 0.0])


def _peak(p: Any, xp: Any = np) -> Any:
    return p[0] * xp.exp(-0.5 * ((_TIMES - p[1]) / p[2]) ** 2) + p[3]


_DATA = _peak([2.0, 4.5, 0.8, 0.3]) + 0.05 * np.random.default_rng(0).normal(size=_TIMES.size)


def peak() -> float:
    seconds, result = timed(lambda: regtrust.solve(_peak, _DATA, _START))
    assert result.success
    return seconds


def sounding(count: int = 2000) -> tuple[float, float]:
    """The time of each of many soundings of six coils over ten layers, and of one F and one J."""
    coils = [f"{mode}{s}f10000h1" for mode in ("HCP", "VCP") for s in (1.48, 2.82, 4.49)]
    model = regtrust.models.Conductivity(coils, np.geomspace(0.3, 5, 9))
    random = np.random.default_rng(0)
    grounds = 30 * np.exp(random.normal(0, 0.3, (count, 10)).cumsum(axis=1))
    sets = [model(x) * random.normal(1, 0.02, 6) for x in grounds]
    seconds, results = timed(
        lambda: regtrust.solve_many(model, [{"data": own, "sigma": 0.02 * own} for own in sets])
    )
    assert np.mean([own.success for own in results]) > 0.99
    physics = timed(lambda: [(model(x), model.jacobian(x)) for x in grounds])[0]
    return seconds / count, physics / count


def _optimistix(residual: Callable[..., Any], x0: Any, enough: float = 0.0) -> tuple[float, float]:
    """The times of its compiled Levenberg–Marquardt, and of compiling that.

    It has no discrepancy principle, so it is told how many steps bring the misfit to `enough`.
    """
    import jax
    import optimistix

    jax.config.update("jax_enable_x64", True)
    solver = optimistix.LevenbergMarquardt(1e-8, 1e-8)

    def compiled(steps: int) -> Any:
        run = partial(optimistix.least_squares, max_steps=steps, throw=False)
        return jax.jit(lambda x: run(lambda p, _: residual(p), solver, x).value)

    for steps in range(2, 100) if enough else [256]:
        solve = compiled(steps)
        first, x = timed(lambda own=solve: own(x0).block_until_ready(), 0)
        if np.linalg.norm(residual(x)) <= enough:
            break
    return timed(lambda: solve(x0).block_until_ready())[0], first


def _peak_peers() -> dict[str, Any]:
    import jax.numpy as jnp
    from scipy.optimize import least_squares, leastsq

    def residual(p: Any) -> Any:
        return _peak(p) - _DATA

    return {
        "SciPy": timed(lambda: least_squares(residual, _START))[0],
        "MINPACK": timed(lambda: leastsq(residual, _START))[0],
        "Optimistix": _optimistix(lambda p: _peak(p, jnp) - _DATA, _START),
    }


def _gravimetry_peers(n: int) -> dict[str, Any]:
    import jax.numpy as jnp

    from bench import peers

    problem, data, delta, s = speed.setting(n)
    twin, weights = twins.Gravimetry(s, s, 0.2), np.convolve(np.diff(s), [0.5, 0.5])

    def residual(x: Any) -> Any:
        return jnp.log(twin.numerators / (twin.offsets + (x - twin.H) ** 2)) @ weights - data

    assert np.allclose(residual(problem.truth), twin(problem.truth) - data, atol=1e-5)
    given = (twin, twin.jacobian, data, problem.x0, delta, "lsmr")
    return {
        "SciPy": timed(lambda: peers.scipy_stopped(*given))[0],
        "Optimistix": _optimistix(residual, problem.x0, peers.TAU * delta),
    }


def _row(name: str, own: float, released: float | None, peers: dict[str, Any]) -> list[str]:
    def cell(seconds: float | None) -> str:
        return f"{duration(seconds)}, **{seconds / own:.2g}×**" if seconds else ""

    seconds, first = peers["Optimistix"]
    others = map(cell, (released, peers["SciPy"], peers.get("MINPACK")))
    return [name, duration(own), *others, f"{cell(seconds)}; {duration(first)} to compile"]


def main() -> None:
    released = parser_with_release(__doc__).parse_args().released
    rows = [
        _row(
            f"`Gravimetry`, n = {n}",
            speed.ours(n)[0],
            released and isolated(f"speed.ours({n})", released)[0][0],
            _gravimetry_peers(n),
        )
        for n in speed.SIZES[:2]
    ]
    before = released and isolated("small.peak()", released)[0]
    rows.append(_row("A peak of four parameters", peak(), before, _peak_peers()))
    table(["Work", "regtrust", "Released", "SciPy", "MINPACK", "Optimistix"], rows)
    found = {"regtrust": isolated("small.sounding()", **ONE_THREAD)[0]}
    if released:
        found["Released"] = isolated("small.sounding()", released, **ONE_THREAD)[0]
    table(
        ["A sounding, in bulk", "Time", "One F and J", "Ratio"],
        ([name, duration(a), duration(b), f"{a / b:.1f}"] for name, (a, b) in found.items()),
    )


if __name__ == "__main__":
    main()
