"""Records what a release offers and stores. Run it with that release: ``record.py FOLDER``."""

import dataclasses
import inspect
import json
import pickle
import sys
from pathlib import Path

import numpy as np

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


def record(folder):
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
