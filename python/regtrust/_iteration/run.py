"""One run of the loop: its iterates so far, and the linearization at the last."""

from __future__ import annotations

from regtrust._base.lazy import lazy
from regtrust._base.operators import Jacobian
from regtrust._iteration.history import History, State
from regtrust._iteration.linear import Linear
from regtrust._iteration.metric import Metric
from regtrust._problem.noise import Noise
from regtrust._problem.problem import Point, Problem

# A failed solve falls back on an earlier iterate; one for each such fall of the misfit is enough.
_WORTH_KEEPING = 0.95


class Linearization:
    """An iterate, and its Jacobian as far as it is asked for."""

    def __init__(self, problem: Problem, point: Point, metric: Metric) -> None:
        self.point, self._problem, self._metric = point, problem, metric

    @property
    def J(self) -> Jacobian:
        return self._problem.jacobian(self.point)

    @lazy
    def linear(self) -> Linear:
        self._metric.observe(J := self._problem.jacobian(self.point))
        return Linear.at(self._problem, self.point, J, self._metric)


class Run:
    """With `keep_all`, a stopping rule may ask for any iterate."""

    def __init__(
        self,
        problem: Problem,
        noise: Noise,
        metric: Metric,
        history: History,
        keep_all: bool,
        start: Point,
    ) -> None:
        self.problem, self.noise, self.history, self.keep_all = problem, noise, history, keep_all
        self.kept, history.latest = {0: start}, history.latest or start
        self.restart(metric)

    def restart(self, metric: Metric) -> None:
        self.point, self.nit, self._first_trial = self.kept[0], 0, len(self.history.trials)
        self.misfits, self.kept = [self.point.misfit], {0: self.point}
        self._lowest_kept = self.point.misfit
        self.measure_by(metric)

    def measure_by(self, metric: Metric) -> None:
        self.metric, self.local = metric, Linearization(self.problem, self.point, metric)

    def advance(self, point: Point) -> None:
        self.history.linearized, self.history.latest = self.point, point
        self.point, self.local = point, Linearization(self.problem, point, self.metric)
        self.nit += 1
        self.history.nit += 1
        self.misfits.append(point.misfit)
        if self.keep_all or point.misfit < _WORTH_KEEPING * self._lowest_kept:
            self.kept[self.nit] = point
            self._lowest_kept = point.misfit

    def state(self) -> State:
        """Counted from this run's start, as a stopping rule names iterates."""
        return State(self.problem, self.point, self.nit, self.history, self._first_trial)
