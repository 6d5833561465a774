"""Norms on x. The norm measures steps, and so says what a small, plausible x looks like."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from regtrust._base.arrays import (
    Array,
    Shape,
    choice,
    count,
    finite_array,
    finite_vector,
    number,
    ordered,
    require,
)

__all__ = ["Blocks", "Covariance", "Grid", "Mesh", "Sobolev"]

_KINDS = ("auto", "smooth", "blocky", "sparse")
_EVEN = 0.01  # Steps that differ by less, as float32 coordinates do, make no difference to a prior.
_DISTINCT = 2.0**-40  # Of a mesh's extent. Points are rounded to this, to be the same in any unit.
_LARGEST_COVARIANCE = 10_000  # Its eigenvectors then take minutes, and 2 GB.
_ROUNDING = 1e-6  # Of a correlation: what a matrix stored in single precision may be off by.


@dataclass(frozen=True)
class Sobolev:
    """‖x‖² = xᵀ(I − L²Δ)ᵒʳᵈᵉʳx, for the Laplacian Δ over the axes of x, with free ends.

    L is the grid's longest side, so the norm has no units.

    Parameters
    ----------
    order : float or None, default 1
        0 is L2, 1 is H1, 2 is H2, and fractions are allowed. None chooses a smooth prior from the
        data.
    spacing : float or sequence of float, optional
        The grid step, one per axis if they differ.
    spread : float, optional
        The least RMS departure from the reference to expect of x, for data that are too few to
        show it.

    Attributes
    ----------
    order : float or None
        As given.
    spacing : tuple or None
        The steps.
    spread : float or None
        As given.

    Raises
    ------
    TypeError
        If an argument is not numeric.
    ValueError
        If `order` is negative, or a step or `spread` is not positive.

    Examples
    --------
    >>> import numpy as np
    >>> import regtrust
    >>> s = np.linspace(0, 1, 40)
    >>> blur = np.exp(-(((s[:, None] - s) / 0.08) ** 2)) / 5.5
    >>> truth = np.sin(np.pi * s) ** 2
    >>> data = blur @ truth + 0.01 * np.random.default_rng(0).normal(size=40)
    >>> norm = regtrust.norms.Sobolev(2)
    >>> result = regtrust.solve(lambda x: blur @ x, data, np.zeros(40), norm=norm)
    >>> print(result.kind, np.abs(result.x - truth).max() < 0.1)
    given True
    """

    order: float | None = 1
    spacing: Any = None
    _: KW_ONLY
    spread: float | None = None

    def __post_init__(self) -> None:
        if self.order is not None:
            number(self.order, "order", 0, closed=True)
        if self.spread is not None:
            number(self.spread, "spread", 0)
        if self.spacing is not None:
            steps = finite_vector(self.spacing, "spacing")
            require(steps > 0, steps, "spacing", "positive")
            object.__setattr__(self, "spacing", tuple(steps.tolist()))


@dataclass(frozen=True)
class Grid:
    """x lies on a grid, whose axes may each get a correlation length of their own.

    Parameters
    ----------
    spacing : float or sequence, optional
        One step for all axes, or for each axis a step or an array of coordinates. By default the
        steps are equal.
    kind : {"auto", "smooth", "blocky", "sparse"}
        `"blocky"` is smooth between jumps or edges. `"sparse"` is for an x in which few entries
        differ from the reference. `"auto"` is smooth unless the data clearly favour another.

    Attributes
    ----------
    spacing : tuple or None
        The steps or coordinates.
    kind : str
        As given.

    Raises
    ------
    TypeError
        If `spacing` is not numeric.
    ValueError
        If `kind` is unknown, a step is not positive, or coordinates are not sorted and distinct. A
        flat list may be either, so it is checked by `solve`, which knows the shape of x.

    Examples
    --------
    Denoise a section whose rows lie at uneven depths, and whose columns are 5 apart:

    >>> import numpy as np
    >>> import regtrust
    >>> depths = np.geomspace(1, 20, 12)
    >>> truth = np.outer(np.exp(-depths / 8), np.linspace(1, 2, 20))
    >>> data = truth + 0.1 * np.random.default_rng(0).normal(size=(12, 20))
    >>> norm = regtrust.norms.Grid((depths, 5), kind="smooth")
    >>> result = regtrust.solve(lambda x: x, data, np.zeros((12, 20)), sigma=0.1, norm=norm)
    >>> print(np.linalg.norm(result.x - truth) < np.linalg.norm(data - truth))
    True
    """

    spacing: Any = None
    _: KW_ONLY
    kind: str = "auto"

    def __post_init__(self) -> None:
        choice(self.kind, "kind", _KINDS)
        if self.spacing is None:
            return
        listed = isinstance(self.spacing, tuple | list) or np.ndim(self.spacing)
        given = list(self.spacing) if listed else [self.spacing]
        if not any(map(np.ndim, given)):  # Steps, or the coordinates of a line: the shape decides.
            axes = finite_vector(given, "spacing").tolist()
            if len(axes) == 1:
                number(axes[0], "spacing", 0)
        else:
            axes = [_axis(own, f"spacing[{k}]") for k, own in enumerate(given)]
        object.__setattr__(self, "spacing", tuple(axes))

    def _axes(self, shape: Shape) -> tuple[Any, ...]:
        """A step for each even axis, and coordinates for each of the others."""
        axes: Any = self.spacing or (1.0,)
        if len(shape) == 1 < len(axes) and not any(map(np.ndim, axes)):
            axes = (_axis(axes, "spacing"),)
        if len(axes) == 1 and not np.ndim(axes[0]):
            return axes * len(shape)
        if len(axes) != len(shape):
            raise ValueError(f"norm has {len(axes)} spacings, but x has shape {shape}")
        found: list[Any] = []
        for k, (own, n) in enumerate(zip(axes, shape, strict=True)):
            if not np.ndim(own):
                found.append(number(own, f"spacing[{k}]", 0))
            elif len(own) != n:
                raise ValueError(f"norm has {len(own)} coordinates for axis {k} of shape {shape}")
            else:
                steps = np.abs(np.diff(own)) if n > 1 else np.ones(1)
                found.append(float(steps.mean()) if np.ptp(steps) < _EVEN * steps.min() else own)
        return tuple(found)


def _axis(value: Any, name: str) -> Any:
    return tuple(ordered(value, name, 1).tolist()) if np.ndim(value) else number(value, name, 0)


class Mesh:
    """x's first axis runs over scattered points; any further axes are a grid.

    Parameters
    ----------
    points : array_like
        A row for each node or cell centre, in one to three dimensions.
    neighbours : array_like or sparse array, optional
        Pairs of indices into `points`, or a sparse matrix with an entry for each pair. Leave out
        the pairs across a known boundary to keep it sharp. By default they come from the points.
    kind : {"auto", "smooth", "blocky", "sparse"}
        As for `Grid`.

    Attributes
    ----------
    points : ndarray
        Of shape (points, dimensions).
    neighbours : ndarray or None
        Of shape (pairs, 2), if they were given.
    kind : str
        As given.

    Raises
    ------
    TypeError
        If `points` or `neighbours` is not numeric.
    ValueError
        If the points are not finite, not distinct or in over three dimensions, `neighbours` are
        not pairs of them, or `kind` is unknown.

    Examples
    --------
    >>> import numpy as np
    >>> import regtrust
    >>> random = np.random.default_rng(0)
    >>> points = random.uniform(size=(60, 2))
    >>> truth = np.sin(2 * points[:, 0]) + points[:, 1]
    >>> data = truth + 0.1 * random.normal(size=60)
    >>> norm = regtrust.norms.Mesh(points, kind="smooth")
    >>> result = regtrust.solve(lambda x: x, data, np.zeros(60), sigma=0.1, norm=norm)
    >>> print(np.linalg.norm(result.x - truth) < np.linalg.norm(data - truth))
    True
    """

    def __init__(self, points: Any, neighbours: Any = None, *, kind: str = "auto") -> None:
        self.kind = choice(kind, "kind", _KINDS)
        places = finite_array(points, "points")
        places = places[:, None] if places.ndim == 1 else places
        if places.ndim != 2 or places.shape[1] > 3:
            raise ValueError(
                f"points must have a row of one to three coordinates each, not shape {places.shape}"
            )
        self.points = places
        self.neighbours = None if neighbours is None else _pairs(neighbours, len(places))
        unit = (places - places.min(axis=0)) / (np.ptp(places, axis=0).max() or 1)
        self._places = np.rint(unit / _DISTINCT) * _DISTINCT
        self._order = np.lexsort(self._places.T[::-1])  # The same, however they are numbered.
        repeated = np.flatnonzero(~np.diff(self._places[self._order], axis=0).any(axis=1))
        if repeated.size:
            i, j = self._order[repeated[0] : repeated[0] + 2]
            raise ValueError(
                f"points must be distinct, but point {i} is repeated as point {j}, at {places[i]}"
            )

    def __repr__(self) -> str:
        count, dimensions = self.points.shape
        return f"Mesh({count} points in {dimensions}-D, kind={self.kind!r})"


def _pairs(neighbours: Any, size: int) -> Array:
    if hasattr(neighbours, "tocoo"):
        if neighbours.shape != (size, size):
            raise ValueError(
                f"neighbours has shape {neighbours.shape}, but there are {size} points"
            )
        return np.transpose(neighbours.nonzero()).astype(np.intp)
    pairs = finite_array(neighbours, "neighbours")
    if pairs.ndim != 2 or pairs.shape[1] != 2:
        raise ValueError(
            f"neighbours must be pairs of indices or a sparse matrix, not of shape {pairs.shape}"
        )
    require(pairs % 1 == 0, pairs, "neighbours", "whole numbers")
    pairs = pairs.astype(np.intp)
    require((pairs >= 0) & (pairs < size), pairs, "neighbours", f"indices from 0 to {size - 1}")
    return pairs


class Covariance:
    """A known Gaussian prior about `reference`, scale included, as in optimal estimation.

    Parameters
    ----------
    matrix : array_like or sparse array
        The covariance of the flattened x, in x's own units, of up to 10,000 rows. It may be
        singular.

    Attributes
    ----------
    matrix : ndarray
        A dense copy.

    Raises
    ------
    TypeError
        If the matrix is not of real numbers.
    ValueError
        If it is too large or all zero, or is not square, finite, symmetric and positive
        semidefinite.

    Examples
    --------
    For a linear model, the answer is the closed form:

    >>> import numpy as np
    >>> import regtrust
    >>> s = np.linspace(0, 1, 40)
    >>> blur = np.exp(-(((s[:, None] - s) / 0.08) ** 2)) / 5.5
    >>> truth = np.sin(np.pi * s) ** 2
    >>> data = blur @ truth + 0.01 * np.random.default_rng(0).normal(size=40)
    >>> C = 0.3 * np.exp(-np.abs(s[:, None] - s) / 0.2)
    >>> norm = regtrust.norms.Covariance(C)
    >>> result = regtrust.solve(lambda x: blur @ x, data, np.zeros(40), sigma=0.01, norm=norm)
    >>> closed = C @ blur.T @ np.linalg.solve(blur @ C @ blur.T + 0.01**2 * np.eye(40), data)
    >>> np.allclose(result.x, closed, atol=0.01)
    True
    """

    def __init__(self, matrix: Any) -> None:
        shape = np.shape(matrix)
        if len(shape) != 2 or shape[0] != shape[1]:
            raise ValueError(f"a covariance must be a square matrix, not of shape {shape}")
        if shape[0] > _LARGEST_COVARIANCE:
            raise ValueError(
                f"a covariance may have {_LARGEST_COVARIANCE:,} rows, not {shape[0]:,}; pass its "
                "inverse as a sparse norm, or use Grid or Mesh"
            )
        dense = matrix.toarray() if hasattr(matrix, "toarray") else matrix
        self.matrix = finite_array(dense, "covariance")
        variances = self.matrix.diagonal()
        require(variances >= 0, variances, "the covariance's diagonal", "at least 0")
        if not variances.any():
            raise ValueError("the covariance's diagonal is all zero, which leaves x no freedom")
        self._deviations = np.sqrt(variances)
        sizes = np.where(variances > 0, self._deviations, self._deviations.max())
        correlations = self.matrix / sizes / sizes[:, None]
        symmetric = np.abs(correlations - correlations.T) <= _ROUNDING
        require(symmetric, self.matrix, "covariance", "symmetric")
        self._values, self._vectors = np.linalg.eigh(correlations)
        if self._values[0] < -_ROUNDING * self._values[-1]:
            raise ValueError(
                "a covariance must be positive semidefinite, but its correlations have the "
                f"eigenvalue {self._values[0]:.3g}"
            )

    def __repr__(self) -> str:
        return f"Covariance({len(self.matrix)} × {len(self.matrix)})"


class Blocks:
    """A norm for an x made of unrelated parts, which are not smoothed into each other.

    The default method also chooses the size of each part from the data.

    Parameters
    ----------
    *blocks : tuple or norm
        Consecutive parts of the flattened x, each as `(shape, norm)`, as in
        `Blocks((100, "h1"), ((20, 30), "auto"), (3, "l2"))`. Bare norms, as in
        `Blocks("h1", "l2")`, split x evenly along its first axis. They may come in one list.

    Raises
    ------
    ValueError
        If there is no block. Whether the blocks add up to x is checked by `solve`.

    Examples
    --------
    A smooth field, and the instrument's offset, which five blank readings show:

    >>> import numpy as np
    >>> import regtrust
    >>> s = np.linspace(0, 1, 40)
    >>> blur = np.exp(-(((s[:, None] - s) / 0.08) ** 2)) / 5.5
    >>> truth = np.sin(np.pi * s) ** 2
    >>> data = blur @ truth + 0.01 * np.random.default_rng(0).normal(size=40)
    >>> def model(x):
    ...     return np.r_[blur @ x[:40], np.zeros(5)] + x[40]
    >>> norm = regtrust.norms.Blocks((40, "smooth"), (1, "l2"))
    >>> result = regtrust.solve(model, np.r_[data, np.zeros(5)] + 0.3, np.zeros(41), norm=norm)
    >>> print(result.kind[0], result.x[40].round(1))
    smooth 0.3
    """

    def __init__(self, *blocks: Any) -> None:
        if len(blocks) == 1 and isinstance(blocks[0], list):
            blocks = tuple(blocks[0])
        if not blocks:
            raise ValueError("Blocks needs at least one block")
        self._blocks = blocks

    def __repr__(self) -> str:
        return f"Blocks({', '.join(map(repr, self._blocks))})"

    def _parts(self, shape: tuple[int, ...]) -> list[tuple[tuple[int, ...], Any]]:
        if all(isinstance(block, tuple) and len(block) == 2 for block in self._blocks):
            return [
                (tuple(count(n, "a block's size") for n in np.atleast_1d(part).tolist()), norm)
                for part, norm in self._blocks
            ]
        if not shape or shape[0] % len(self._blocks):
            raise ValueError(
                f"norm has {len(self._blocks)} blocks, which do not divide x of shape {shape}; "
                "give each block as (shape, norm)"
            )
        return [((shape[0] // len(self._blocks), *shape[1:]), norm) for norm in self._blocks]
