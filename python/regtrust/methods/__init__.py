"""The methods. Each is a step and a radius rule, and takes its paper's constants as arguments."""

from regtrust.methods._auto import Auto
from regtrust.methods._elliptical_tr import EllipticalTR
from regtrust.methods._irgnm import IRGNM
from regtrust.methods._landweber import Landweber
from regtrust.methods._levenberg_marquardt import LevenbergMarquardt
from regtrust.methods._newton_cg import NewtonCG
from regtrust.methods._regularizing_tr import RegularizingTR
from regtrust.methods._trust_region import TrustRegion
from regtrust.methods._trust_region_cg import TrustRegionCG

__all__ = [
    "IRGNM",
    "Auto",
    "EllipticalTR",
    "Landweber",
    "LevenbergMarquardt",
    "NewtonCG",
    "RegularizingTR",
    "TrustRegion",
    "TrustRegionCG",
]

_BY_NAME = {
    "auto": Auto,
    "trust-region": TrustRegion,
    "trust-region-cg": TrustRegionCG,
    "regularizing-tr": RegularizingTR,
    "elliptical-tr": EllipticalTR,
    "levenberg-marquardt": LevenbergMarquardt,
    "newton-cg": NewtonCG,
    "landweber": Landweber,
    "irgnm": IRGNM,
}
