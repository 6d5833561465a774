"""The test problems of the papers that the methods come from."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

from regtrust._base.arrays import choice, count
from regtrust.problems import _coefficients, _fits, _integral
from regtrust.problems._problem import Problem

__all__ = ["Problem", "get", "names"]

# Each problem's builder, and its size in the paper.
_PROBLEMS: dict[str, tuple[Callable[[int], Problem], int]] = {
    "wang-yuan-1": (_integral.wang_yuan_arch, 30),
    "wang-yuan-2": (_integral.wang_yuan_arch, 60),
    "wang-yuan-3": (_integral.wang_yuan_arch, 100),
    "wang-yuan-4": (_integral.wang_yuan_hills, 26),
    "wang-yuan-cg-1": (partial(_integral.wang_yuan_arch, from_zero=True), 30),
    "wang-yuan-cg-2": (partial(_integral.wang_yuan_arch, from_zero=True), 40),
    "wang-yuan-cg-3": (partial(_integral.wang_yuan_arch, from_zero=True), 50),
    "P1": (_integral.p1, 64),
    "P2": (_integral.p2, 64),
    "P3": (_integral.p3, 64),
    "P4": (_integral.p4, 64),
    "6.1": (_coefficients.reaction_1d, 113),
    "6.2": (_coefficients.reaction_2d, 50),
    "6.3": (_fits.sounding, 60),
    "6.4": (_fits.exponentials, 1000),
    "hanke": (_coefficients.diffusion_2d, 32),
}


def names() -> list[str]:
    """The names that `get` takes."""
    return list(_PROBLEMS)


def get(name: str, n: int | None = None) -> Problem:
    """One problem, by default at its paper's size.

    `n` counts the nodes along each axis; for ``"6.3"`` the layers, and for ``"6.4"`` the data.
    """
    build, size = _PROBLEMS[choice(name, "name", _PROBLEMS)]
    return build(size if n is None else count(n, "n", 4))
