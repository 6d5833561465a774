"""NIST's certified nonlinear regressions: ``python -m bench.nist FOLDER`` prints the digits."""

from __future__ import annotations

import re
import sys
from pathlib import Path
from typing import Any

import numpy as np

import regtrust


def _model(text: str, columns: np.ndarray) -> tuple[Any, np.ndarray]:
    """The file's own formula, which is nearly Python already, and its left side."""
    match = re.search(
        r"^\s*(y|log\[y\])\s*=(.*?)\+\s*e\s*$", text[text.index("Model:") :], re.S | re.M
    )
    formula = " ".join(match[2].replace("[", "(").replace("]", ")").split())
    code = compile(re.sub(r"b(\d)", r"b[\1 - 1]", formula), "model", "eval")
    names = {name: getattr(np, name) for name in ("exp", "cos", "sin", "arctan", "pi")}
    names |= {"x": columns[1], "x1": columns[1], "x2": columns[-1], "__builtins__": {}}
    return lambda b: eval(code, names, {"b": b}), columns[0] if match[1] == "y" else np.log(
        columns[0]
    )


def digits(folder: Path, delta: float | None = 0) -> dict[str, float]:
    """For each run, the correct digits of its worst parameter, with no Jacobian."""
    found = {}
    for path in sorted(folder.glob("*.dat")):
        text = path.read_text()
        *starts, certified = np.array(re.findall(r"b\d =\s+(\S+)\s+(\S+)\s+(\S+)", text), float).T
        model, data = _model(text, np.loadtxt(text.splitlines()[60:]).T)
        for k, x0 in enumerate(starts, 1):
            result = regtrust.solve(model, data, x0, delta=delta)
            error = np.abs(result.x / certified - 1).max()
            found[f"{path.stem} {k}"] = -np.log10(max(error, 1e-11)) if result.success else 0.0
    return found


if __name__ == "__main__":
    for delta in (0, None):
        runs = digits(Path(sys.argv[1]), delta)
        print(*(f"{name}: {own:.1f}" for name, own in runs.items() if own < 4), sep="\n")
        good = sum(own >= 4 for own in runs.values())
        print(f"With delta={delta}, {good} of {len(runs)} runs have four digits")
