"""What deserves a second look, even after a success."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

from regtrust._base.arrays import Shape
from regtrust._base.operators import take_columns
from regtrust._driver.ordering import looks_unordered
from regtrust._priors import reweighted
from regtrust.methods._base import Setup
from regtrust.norms import Blocks

_UNORDERED = (
    "{} is flat, and its neighbouring entries have unrelated effects on the data, so smoothness "
    "along it means little. If they are cells of a mesh, use regtrust.norms.Mesh(points) as its "
    "norm; if of a grid, give it that shape."
)


def cautions(setup: Setup, kind: Any, success: bool) -> list[str]:
    return list(_of_the_prior(setup, kind, success))


def _of_the_prior(setup: Setup, kind: Any, success: bool) -> Iterator[str]:
    problem, J = setup.problem, setup.problem.last_jacobian
    for entries, shape, norm, used in _parts(setup.norm, problem.shape, kind, 0):
        name = "x" if shape == problem.shape else f"x[{entries.start}:{entries.stop}]"
        if success and used == "smooth" and (asked := reweighted(norm)):
            yield f"No {asked} fit of {name} was found, so this is the smooth one."
        along = isinstance(norm, str) and norm != "l2" and used not in ("none", "sparse")
        flat = along and math.prod(shape) in shape
        if flat and J is not None and looks_unordered(take_columns(J, entries)):
            yield _UNORDERED.format(name)


def _parts(
    norm: Any, shape: Shape, kind: Any, start: int
) -> Iterator[tuple[slice, Shape, Any, Any]]:
    """Each part of x with its shape, its norm and the kind of prior that was used for it."""
    if not (isinstance(norm, Blocks) and isinstance(kind, tuple)):
        yield slice(start, start + math.prod(shape)), shape, norm, kind
        return
    for (part, own), used in zip(norm._parts(shape), kind, strict=True):
        yield from _parts(own, part, used, start)
        start += math.prod(part)
