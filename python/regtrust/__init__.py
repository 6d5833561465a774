"""Regularizing trust regions for nonlinear ill-posed problems F(x) = y with noisy data."""

import importlib
from types import ModuleType
from typing import TYPE_CHECKING

from regtrust import methods, norms, stopping, subproblem
from regtrust._check_jacobian import check_jacobian
from regtrust._many import solve_iter, solve_many
from regtrust._result import Result, load
from regtrust._solve import solve
from regtrust._status import Status

if TYPE_CHECKING:
    from regtrust import models, problems, surveys

__version__ = "0.1.0"
__all__ = [
    "Result",
    "Status",
    "check_jacobian",
    "load",
    "methods",
    "models",
    "norms",
    "problems",
    "solve",
    "solve_iter",
    "solve_many",
    "stopping",
    "subproblem",
    "surveys",
]


def __getattr__(name: str) -> ModuleType:
    if name in ("models", "problems", "surveys"):
        return importlib.import_module(f"regtrust.{name}")
    raise AttributeError(f"module 'regtrust' has no attribute {name!r}")
