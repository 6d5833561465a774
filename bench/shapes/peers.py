"""Beside others, and at scale: ``python -m bench.shapes.peers [picture scale ert sounding]``."""

from __future__ import annotations

import contextlib
import io
import runpy
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

import regtrust
from bench.measure import duration, isolated, table
from bench.shapes import meshes, problems
from bench.suite import Array
from regtrust.norms import Mesh

Row = list[Any]


def _quietly(work: Callable[[], Any]) -> tuple[Any, float]:
    start = time.perf_counter()
    with contextlib.redirect_stdout(io.StringIO()):
        return work(), time.perf_counter() - start


def picture() -> Iterator[Row]:
    """Split Bregman gets ten outer iterations of five each, and its best weight."""
    import pylops

    trial, n = problems.large_picture(256), 256
    blur = pylops.FunctionOperator(trial.model, trial.model, n * n, n * n)
    slopes = [pylops.FirstDerivative((n, n), axis, edge=False, kind="backward") for axis in (0, 1)]

    def bregman(weight: float) -> Array:
        settings = {"niter_outer": 10, "niter_inner": 5, "tol": 1e-4, "iter_lim": 5, "damp": 1e-4}
        given = {"mu": 1.0, "epsRL1s": [weight] * 2, "tau": 1.0, **settings}
        return pylops.optimization.sparsity.splitbregman(blur, trial.data, slopes, **given)[0]

    runs = [_quietly(lambda w=w: bregman(w)) for w in (0.003, 0.01, 0.02, 0.04, 0.08, 0.16)]
    error, seconds = min((trial.error(x.reshape(n, n)), seconds) for x, seconds in runs)
    yield ["256² deblurring", "PyLops, split Bregman", error, duration(seconds)]
    result, ours = _quietly(lambda: trial.solve(False))
    yield [
        "",
        f"regtrust, {result.kind}",
        trial.error(result.x),
        f"{duration(ours)}, {ours / seconds:.1f}×",
    ]


def on_mesh(count: int, dimensions: int, sensors: str, blocky: bool) -> Row:
    trial, cells = meshes.problem(1, count, dimensions, sensors, count // 10, blocky)
    result, seconds = _quietly(lambda: trial.solve(False, norm=Mesh(cells.points)))
    return [result.kind if result.success else result.status, trial.error(result.x), seconds]


def scale() -> Iterator[Row]:
    for case in ((2, "averages", False), (3, "rays", False), (2, "rays", True)):
        small, _ = isolated(f"shapes.peers.on_mesh(10_000, *{case})")
        (kind, error, seconds), peak = isolated(f"shapes.peers.on_mesh(100_000, *{case})")
        cost = f"{duration(seconds)}, {peak:.0f} MB; {seconds / small[2]:.0f}× that of a tenth"
        yield [f"100,000 cells in {case[0]}-D, {case[1]}", f"regtrust, {kind}", error, cost]


def ert() -> Iterator[Row]:
    from pygimli.physics import ert

    path = Path(__file__).parents[2] / "examples" / "pygimli_model.py"
    example, seconds = _quietly(lambda: runpy.run_path(str(path)))
    survey, truth, start = example["survey"], example["truth"], example["start"]
    survey["rhoa"], survey["err"] = np.exp(example["data"]), np.full(survey.size(), 0.02)

    def theirs(**options: Any) -> Array:
        manager = ert.ERTManager(survey, verbose=False)
        manager.setMesh(example["mesh"])
        manager.fop._core.setThreadCount(2)
        manager.invert(**options)
        return np.array(manager.inv.model)

    for name, options in (("its defaults", {}), ("blocky", {"blockyModel": True})):
        x, took = _quietly(lambda options=options: theirs(**options))
        error = np.linalg.norm(np.log(x / truth)) / np.linalg.norm(np.log(start / truth))
        yield ["Resistivity on a mesh" * (not options), f"pyGIMLi, {name}", error, duration(took)]
    yield ["", f"regtrust, {example['result'].kind}", example["error"], duration(seconds)]


def sounding() -> Iterator[Row]:
    """Schlumberger spacings over three layers, with 2% of noise; means of five draws."""
    import discretize
    import simpeg
    from simpeg.electromagnetics.static import resistivity as dc

    def source(half: float) -> Any:
        receiver = dc.receivers.Dipole(
            np.r_[-half / 5, 0, 0], np.r_[half / 5, 0, 0], data_type="apparent_resistivity"
        )
        return dc.sources.Dipole([receiver], np.r_[-half, 0, 0], np.r_[half, 0, 0])

    survey, layers = (
        dc.Survey(list(map(source, np.geomspace(1.5, 500, 30)))),
        np.geomspace(0.5, 15, 39),
    )
    tops = np.r_[0, np.cumsum(layers)]
    truth = np.log(np.select([tops < 6, tops < 35], [100, 10], 300))
    forward = dc.Simulation1DLayers(
        survey=survey, rhoMap=simpeg.maps.ExpMap(nP=40), thicknesses=layers
    )
    start, exact = np.full(40, np.log(50)), forward.dpred(truth)

    def theirs(data: Array, sparse: bool) -> Array:
        mesh = discretize.TensorMesh([np.r_[layers, layers[-1]]])
        observed = simpeg.data.Data(survey, dobs=data, relative_error=0.02)
        misfit = simpeg.data_misfit.L2DataMisfit(observed, forward)
        rules = simpeg.directives
        if sparse:
            penalty = simpeg.regularization.Sparse(
                mesh, alpha_s=1e-4, reference_model=start, norms=[2, 0]
            )
            steps = [
                rules.UpdateIRLS(max_irls_iterations=30),
                rules.BetaEstimate_ByEig(1, random_seed=0),
            ]
        else:
            penalty = simpeg.regularization.WeightedLeastSquares(
                mesh, alpha_s=1e-4, reference_model=start
            )
            steps = [
                rules.BetaEstimate_ByEig(1, random_seed=0),
                rules.BetaSchedule(2, 2),
                rules.TargetMisfit(),
            ]
        optimizer = simpeg.optimization.InexactGaussNewton(maxIter=100, cg_maxiter=30)
        problem = simpeg.inverse_problem.BaseInvProblem(misfit, penalty, optimizer)
        return simpeg.inversion.BaseInversion(problem, steps).run(start)

    def ours(data: Array, kind: str) -> Array:
        def jac(x: Array) -> Array:
            return forward.getJ(x)["ds"] if isinstance(forward.getJ(x), dict) else forward.getJ(x)

        return regtrust.solve(forward.dpred, data, start, jac=jac, weights=1 / data, norm=kind).x

    draws = [exact * (1 + 0.02 * np.random.default_rng(k).normal(size=30)) for k in range(5)]
    contenders = {
        "SimPEG, smooth": lambda data: theirs(data, False),
        "SimPEG, sparse": lambda data: theirs(data, True),
        "regtrust": lambda data: ours(data, "auto"),
        'regtrust, `"blocky"`': lambda data: ours(data, "blocky"),
    }
    for k, (name, invert) in enumerate(contenders.items()):
        found, seconds = _quietly(lambda invert=invert: list(map(invert, draws)))
        error = np.mean(np.linalg.norm(found - truth, axis=1)) / np.linalg.norm(start - truth)
        yield ["A layered sounding" * (not k), name, float(error), duration(seconds / len(draws))]


if __name__ == "__main__":
    parts = [globals()[name] for name in sys.argv[1:]] or [picture, scale, ert, sounding]
    table(["Problem", "Solver", "Error", "Time"], (row for part in parts for row in part()))
