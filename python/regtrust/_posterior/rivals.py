"""What a surrogate's choice must beat before it is believed.

A surrogate takes the bands for independent, which they are not where the data end. The misfit along
an edge or a gap shows in every band that varies across it, and is counted in each. So a prior that
is rough, or short along one axis, seems to gain far more than it does, and a smooth one less.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from regtrust._base.arrays import Array
from regtrust._posterior.base import Attempt, Choice
from regtrust._posterior.evidence import Search


def doubted(choice: Choice, search: Search, choose: Callable[[Search], Choice]) -> list[Choice]:
    """The choice, stretched by at most one more rung, and then any that it has to beat.

    Those are the prior in use if the choice is rougher, and the best with less of a stretch.
    """
    if search.lead == math.inf:
        return [choice]
    stretch = choice.gaussian.prior.stretch
    if stretch(choice.gaussian.key) > (most := stretch(search.key) + 1):
        choice = choose(search._replace(most_stretch=most))
    found = [choice]
    if rungs := stretch(choice.gaussian.key):
        found.append(choose(search._replace(most_stretch=rungs - 1)))
    if all(own.gaussian.key != search.key for own in found):
        kept = choose(search._replace(lead=math.inf))
        if any(own.gaussian.flatness > kept.gaussian.flatness for own in found):
            found.append(kept._replace(scores=choice.scores))
    return found


def scores(
    choices: list[Choice], attempts: list[Attempt], search: Search, size: int, floor: float
) -> Array:
    """−2 log likelihood, at a variance no lower than `floor`. The prior in use keeps its lead."""
    keys = tuple(own.gaussian.key for own in choices)
    _, variances, determinants = zip(*attempts, strict=True)
    held = np.maximum(variances, max(floor, search.coarse_variance, search.least_variance))
    charges = choices[0].gaussian.prior.charges(keys) - [
        search.lead * (k == search.key) for k in keys
    ]
    return size * (np.log(held) + variances / held) + determinants + charges
