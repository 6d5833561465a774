"""Field surveys from file to result: all that the commands do, with the flags as keywords."""

import sys

from regtrust.surveys._emi import invert_emi
from regtrust.surveys._emi.result import EmiInversion
from regtrust.surveys._gravity import invert_gravity
from regtrust.surveys._gravity.result import GravityInversion

__all__ = ["EmiInversion", "GravityInversion", "invert_emi", "invert_gravity"]

# Inversions that the first release pickled name these modules.
sys.modules.update(
    (f"{__name__}.{old}", sys.modules[f"{__name__}.{new}"])
    for old, new in {
        "_emi_result": "_emi.result",
        "_gravity_result": "_gravity.result",
        "_known": "_gravity.known",
        "_layout": "_gravity.layout",
        "_soundings": "_emi.soundings",
        "_stations": "_gravity.stations",
    }.items()
)
