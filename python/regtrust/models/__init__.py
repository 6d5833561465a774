"""Forward models. Each is callable, has `jacobian(x)`, a dense array, and pickles.

The three gravity models also have `linearize(x)`, a fast `LinearOperator`. Lengths are metres,
depth is positive down, gravity is mGal, density is kg/m³ and conductivity is mS/m.
"""

from regtrust.models._conductivity import Conductivity
from regtrust.models._fredholm import Fredholm
from regtrust.models._gravimetry import Gravimetry
from regtrust.models._gravity_grid import GravityGrid
from regtrust.models._gravity_profile import GravityProfile

__all__ = ["Conductivity", "Fredholm", "Gravimetry", "GravityGrid", "GravityProfile"]
