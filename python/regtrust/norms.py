"""Norms on x. The norm measures steps, and so says what a small, plausible x looks like."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from regtrust._base.arrays import count, finite_vector, number, require

__all__ = ["Blocks", "Sobolev"]


@dataclass(frozen=True)
class Sobolev:
    """‖x‖² = xᵀ(I − L²Δ)ᵒʳᵈᵉʳx, for the Laplacian Δ over the axes of x, with free ends.

    L is the grid's longest side, so the norm has no units.

    Parameters
    ----------
    order : 0 is L2, 1 is H1, 2 is H2, and fractions are allowed. None chooses from the data.
    spacing : the grid step, one per axis if they differ.
    """

    order: float | None = 1
    spacing: Any = None

    def __post_init__(self) -> None:
        if self.order is not None:
            number(self.order, "order", 0, closed=True)
        if self.spacing is not None:
            steps = finite_vector(self.spacing, "spacing")
            require(steps > 0, steps, "spacing", "positive")
            object.__setattr__(self, "spacing", tuple(steps.tolist()))


class Blocks:
    """A norm for an x made of unrelated parts, which are not smoothed into each other.

    ``Blocks((100, "h1"), ((20, 30), "auto"), (3, "l2"))`` takes consecutive parts of the flattened
    x, each as ``(shape, norm)``. ``Blocks("h1", "l2")`` splits x evenly along its first axis. The
    default method also chooses the size of each part from the data.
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
