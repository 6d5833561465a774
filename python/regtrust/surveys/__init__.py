"""Field surveys from file to result: all that the commands do, with the flags as keywords."""

from regtrust.surveys._emi import invert_emi
from regtrust.surveys._emi_result import EmiInversion
from regtrust.surveys._gravity import invert_gravity
from regtrust.surveys._gravity_result import GravityInversion

__all__ = ["EmiInversion", "GravityInversion", "invert_emi", "invert_gravity"]
