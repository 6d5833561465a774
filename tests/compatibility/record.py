"""Records what a release offers and stores. Run it with that release: ``record.py FOLDER``."""

import contextlib
import dataclasses
import inspect
import json
import pickle
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import regtrust
from regtrust.cli import _parser


def _parameters(function):
    try:
        found = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return []
    return [[p.name, p.kind.name, p.default is p.empty] for p in found if p.name[0] != "_"]


def surface():
    """The parameters of each public name, and each command's flags."""
    names = {}
    for module in (regtrust, *(getattr(regtrust, name) for name in regtrust.__all__)):
        for name in getattr(module, "__all__", ()):
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            names[path] = [] if value is regtrust.Status else _parameters(value)
            if inspect.isclass(value) and value is not regtrust.Status:
                members = [member for member in dir(value) if member[0] != "_"]
                names |= {f"{path}.{own}": _parameters(getattr(value, own)) for own in members}
    names |= {f"regtrust.Status.{own.name}={own.value}": [] for own in regtrust.Status}
    commands = _parser.build()._subparsers._group_actions[0].choices
    flags = {name: sorted(own._option_string_actions) for name, own in commands.items()}
    return {"names": names, "flags": flags}


def fields(result):
    public = (own.name for own in dataclasses.fields(result) if own.name[0] != "_")
    found = {name: getattr(result, name) for name in public} | {"std": result.std()}
    found |= {f"history_{name}": values for name, values in result.history.items()}
    return {name: np.asarray(value).tolist() for name, value in found.items()}


def _saved(table, name):
    """So that the pickle holds a name, and not a table in one version of pandas."""
    table.to_csv(name, index=False)
    return name


def inversions():
    """A slanting profile with boreholes and a regional field, a map, and soundings."""
    random, x = np.random.default_rng(0), np.linspace(0, 5500, 12)
    depth = 100 + 300 * np.exp(-(((x - 2500) / 1500) ** 2))
    noisy = regtrust.models.GravityProfile(x, x, -400)(depth) + random.normal(1, 0.02, 12)
    line = pd.DataFrame({"x": 0.8 * x, "y": 0.6 * x, "bouguer": noisy, "elevation": 50 + x / 100})
    holes = line[["x", "y"]].assign(depth=depth).iloc[[2, 6]]
    options = {
        "known": _saved(holes, "holes.csv"),
        "regional": "constant",
        "elevation": "elevation",
    }
    yield regtrust.surveys.invert_gravity(_saved(line, "line.csv"), -400, **options)

    east, north = np.meshgrid(x[::2], x[::2])
    depths = np.outer(depth[::2], depth[::2]) / 400
    noisy = regtrust.models.GravityGrid(x[::2], x[::2], -400)(depths) + random.normal(
        0, 0.02, (6, 6)
    )
    area = {"easting": east.ravel(), "northing": north.ravel(), "bouguer": noisy.ravel()}
    yield regtrust.surveys.invert_gravity(_saved(pd.DataFrame(area), "map.csv"), -400)

    coils = [f"{kind}{s}f10000h0" for kind in ("HCP", "VCP") for s in (1.48, 2.82, 4.49)]
    readings = np.array([regtrust.models.Conductivity(coils, [z])([60, 10]) for z in range(1, 5)])
    readings[1] *= [1, 3, 1, 3, 1, 3]
    table = pd.DataFrame(readings, columns=coils).assign(x=x[:4])
    yield regtrust.surveys.invert_emi(_saved(table, "emi.csv"), error=2, layers=4)


def record_inversions(folder):
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        found = list(inversions())
    (folder / "inversions.pickle").write_bytes(pickle.dumps(found))
    shown = [{"summary": own.summary, "table": own.table.to_dict("list")} for own in found]
    (folder / "inversions.json").write_text(json.dumps(shown) + "\n")


def record(folder):
    record_inversions(folder)
    s = np.linspace(0, 1, 8)
    model = regtrust.models.Gravimetry(s, s, 0.2)
    data = model(-0.1 * np.sin(np.pi * s)) + 1e-3 * np.random.default_rng(0).normal(size=8)
    result = regtrust.solve(model, data, 0 * s, sigma=np.full(8, 1e-3))
    result.save(folder / "result.npz", std=True)
    arguments = {
        "model": model,
        "data": data,
        "x0": 0 * s,
        "sigma": 1e-3,
        "norm": regtrust.norms.Blocks((8, regtrust.norms.Sobolev(0))),
        "stop": regtrust.stopping.Discrepancy(1.5),
    }
    methods = [getattr(regtrust.methods, name)() for name in regtrust.methods.__all__]
    (folder / "result.pickle").write_bytes(pickle.dumps(result))
    (folder / "arguments.pickle").write_bytes(pickle.dumps((arguments, methods)))
    (folder / "result.json").write_text(json.dumps(fields(result)) + "\n")
    (folder / "surface.json").write_text(json.dumps(surface()) + "\n")


if __name__ == "__main__":
    record(Path(sys.argv[1]))
