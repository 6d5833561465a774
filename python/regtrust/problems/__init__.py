"""The test problems of the papers that the methods come from."""

from __future__ import annotations

from collections.abc import Callable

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
    "wang-yuan-cg-1": (_integral.wang_yuan_arch, 30),
    "wang-yuan-cg-2": (_integral.wang_yuan_arch, 40),
    "wang-yuan-cg-3": (_integral.wang_yuan_arch, 50),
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
    """The names of the test problems.

    Returns
    -------
    list of str
        Every name that `get` takes, grouped by paper.

    Examples
    --------
    >>> import regtrust
    >>> [name for name in regtrust.problems.names() if name.startswith("P")]
    ['P1', 'P2', 'P3', 'P4']
    """
    return list(_PROBLEMS)


def get(name: str, n: int | None = None) -> Problem:
    """Builds one test problem.

    | Name | The unknown | Default `n` |
    | --- | --- | --- |
    | `"wang-yuan-1"` to `"wang-yuan-4"` | An interface, from its gravity | 30, 60, 100, 26 |
    | `"wang-yuan-cg-1"` to `"wang-yuan-cg-3"` | The same | 30, 40, 50 |
    | `"P1"`, `"P2"` | The same, with four starts | 64 |
    | `"P3"`, `"P4"` | A function under an inverse-root kernel, with four starts | 64 |
    | `"6.1"` | c in −4u″ + cu = φ | 113 |
    | `"6.2"` | c in −Δu + cu = φ on a square | 50 |
    | `"6.3"` | The conductivities of soil layers | 60 |
    | `"6.4"` | Two amplitudes and two decay rates | 1000 |
    | `"hanke"` | a in −∇·(a∇u) = f on a square | 32 |

    Parameters
    ----------
    name : str
        One of `names()`.
    n : int, optional
        The nodes along each axis; for `"6.3"` the layers, and for `"6.4"` the data. At least 4. By
        default the paper's size, except for `"hanke"`, whose paper has no example.

    Returns
    -------
    Problem
        A new problem, with its model, true solution, noise-free data and starts.

    Raises
    ------
    ValueError
        If `name` is unknown, or `n` is below 4.
    TypeError
        If `n` is not an integer.

    References
    ----------
    `"wang-yuan-…"` are from the papers of `TrustRegion` and `TrustRegionCG`, `"P1"` to `"P4"` from
    that of `RegularizingTR`, and `"6.1"` to `"6.4"` from that of `EllipticalTR`. The classes in
    `regtrust.methods` cite them.

    Examples
    --------
    >>> import regtrust
    >>> regtrust.problems.get("P1").truth.shape
    (64,)
    >>> regtrust.problems.get("6.2", n=10).truth.shape
    (10, 10)
    """
    build, size = _PROBLEMS[choice(name, "name", _PROBLEMS)]
    return build(size if n is None else count(n, "n", 4))
