"""Plain least squares, for exact data and well-posed fits, and how to recognize the latter."""

from __future__ import annotations

import math

import numpy as np

from regtrust._base.arrays import Array, norm
from regtrust._base.operators import Jacobian, to_dense
from regtrust._iteration.linear import FEW_UNKNOWNS, Linear, Metric, column_norms
from regtrust._problem.problem import Point, Problem
from regtrust.methods._base import Setup, Trial
from regtrust.methods._classical import ClassicalStepper, Inner
from regtrust.subproblem import _exact_step

_TOO_FEW_TO_SMOOTH = 4
_MOST_WELL_POSED = 200


class LeastSquares(ClassicalStepper):
    """Moré's Levenberg–Marquardt method: a trust region in which J's columns have unit length."""

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.guess = 0.0
        self.problem.exact = True

    def metric(self, J: Jacobian) -> Metric:
        few = J.shape[1] <= min(FEW_UNKNOWNS, J.shape[0])
        return Metric(self.problem, self.norm, self.key, J, equilibrate=few)

    def first_radius(self) -> float:
        if not math.isnan(self.radius):
            return self.radius
        # No further than x's own size, unless that is less than the steepest descent step.
        gradient, metric = self.linear.gradient, self.linear.metric
        descent = norm(gradient) / (norm(self.linear.matrix @ gradient) / norm(gradient)) ** 2
        size = 0.0 if metric.largest is None else norm(metric.largest * self.point.x)
        return size if size > 1e-3 * descent else descent

    def inner_step(self, linear: Linear) -> Inner:
        found = _exact_step(linear.matrix, linear.residual, self.radius, 1e-2, self.guess)
        self.guess = found.alpha
        return Inner(found.step, found.alpha, found.iterations)

    def accepts(self, trial: Trial) -> bool:
        if trial.ratio < 0.25:
            self.radius = (0.5 if trial.ratio > 0 else 0.25) * min(self.radius, self.length)
        elif trial.ratio > 0.75:
            self.radius = max(self.radius, 2 * self.length)
        return trial.ratio > 1e-4


def are_unrelated(problem: Problem, J: Jacobian) -> bool:
    """Whether x is a list of parameters, not samples of a function.

    Neighbouring samples have like starting values, and like effects on the data.
    """
    x0 = problem.x0
    if x0.size <= _TOO_FEW_TO_SMOOTH:
        return True
    if x0.size > FEW_UNKNOWNS or x0.size not in problem.shape:
        return False
    if problem.x_scale is not None:
        x0 = x0 / problem.x_scale
    erratic = np.median(np.abs(np.diff(x0, 2))) > 0.5 * np.median(np.abs(x0)) > 0
    sizes = column_norms(J) * (1 if problem.x_scale is None else problem.x_scale)
    bends = np.abs(np.diff(np.log(sizes[sizes > 0]), 2))
    return bool(erratic or (bends.size and (np.median(bends) > 1 or bends.max() > 10)))


def is_resolved(J: Jacobian, point: Point) -> bool:
    """Whether the data alone fix x, in every direction, to a tenth of its size."""
    m, n = J.shape
    if n > _MOST_WELL_POSED or m < 2 * n:
        return False
    sizes = column_norms(dense := to_dense(J))
    if not sizes.all():
        return False
    step: Array
    step, squares, rank, values = np.linalg.lstsq(dense / sizes, -point.residual)
    if rank < n:
        return False
    return math.sqrt(squares[0] / (m - n)) / values[-1] < 0.1 * norm(sizes * point.x + step)
