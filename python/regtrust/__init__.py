"""Regularizing trust regions for nonlinear ill-posed problems F(x) = y with noisy data.

`solve` takes a model and its data, and returns a `Result`. The modules `noise`, `norms`, `methods`
and `stopping` hold what else it can be told. Names with a leading underscore may change.
"""

import importlib
import sys
from types import ModuleType
from typing import TYPE_CHECKING

from regtrust import methods, noise, norms, stopping, subproblem
from regtrust._driver.check_jacobian import check_jacobian
from regtrust._driver.many import solve_iter, solve_many
from regtrust._driver.result import Result, load
from regtrust._driver.solve import solve
from regtrust._iteration.status import Status

if TYPE_CHECKING:
    from regtrust import models, problems, surveys

__version__ = "0.2.0"
__all__ = [
    "Result",
    "Status",
    "check_jacobian",
    "load",
    "methods",
    "models",
    "noise",
    "norms",
    "problems",
    "solve",
    "solve_iter",
    "solve_many",
    "stopping",
    "subproblem",
    "surveys",
]

# Pickles name a class by its module, and those of the first release have these names.
sys.modules[f"{__name__}._result"] = sys.modules[Result.__module__]
sys.modules[f"{__name__}._status"] = sys.modules[Status.__module__]


def __getattr__(name: str) -> ModuleType:
    if name in ("models", "problems", "surveys"):
        return importlib.import_module(f"regtrust.{name}")
    raise AttributeError(f"module 'regtrust' has no attribute {name!r}")
