"""Keeps BLAS to one thread while the core's threads do a built-in model's work."""

from __future__ import annotations

from contextlib import AbstractContextManager, nullcontext

from regtrust._base.threads import one_blas_thread
from regtrust._problem.problem import Problem
from regtrust.models._base import DIRECT_ENTRIES, LinearizedModel
from regtrust.models._surveyed import Surveyed


def blas_for(problem: Problem) -> AbstractContextManager[None]:
    """A user's own model may need BLAS's threads, and keeps them."""
    large = problem.data.size * problem.x0.size > DIRECT_ENTRIES
    built_in = isinstance(problem.model.function, LinearizedModel | Surveyed)
    return one_blas_thread() if large and built_in else nullcontext()
