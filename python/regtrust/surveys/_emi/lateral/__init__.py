"""The soundings of a survey as one problem, whole or in tiles that overlap."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri, ndtr, stdtrit
from tqdm.auto import tqdm

from regtrust import Status
from regtrust._base.arrays import Array
from regtrust._base.threads import one_blas_thread
from regtrust.surveys._emi import investigation, workers
from regtrust.surveys._emi.job import Job
from regtrust.surveys._emi.lateral.coupled import Survey
from regtrust.surveys._emi.lateral.coupling import Coupling, Fit
from regtrust.surveys._emi.lateral.spikes import find_spikes
from regtrust.surveys._emi.lateral.tiles import sample_patches, split_into_tiles
from regtrust.surveys._emi.layers import Part

_SAMPLE, _PATCH = 3000, 250  # Soundings for the choice of the coupling: seconds of work.
_MOST_UNKNOWNS = 10**6  # Of one problem: about 1 GB.
_TILE = 5000  # Soundings: seconds of work, and wide beside the reach of any one of them.
_DRAWS = 100  # They give a deviation to 7%.
_UNLIKELY = 1e-3  # The chance that noise alone fails a sounding.
_UNSETTLED = "the survey's layers had not settled when the limit of steps was reached."


class _Solution(NamedTuple):
    u: Array
    variances: Array  # As `Earth.variances` gives them, or with no columns.
    passes: int
    settled: bool


class Lateral:
    """Chooses the coupling; `run` then solves the survey under it."""

    def __init__(self, job: Job) -> None:
        self._job, soundings = job, job.soundings
        self._rows = np.flatnonzero((soundings.readings > 0).any(axis=1))
        readings = soundings.readings[self._rows]
        points = np.column_stack([soundings.x, soundings.y])[self._rows]
        # The first steps would spread a spike over the survey, so it counts only for the misfit.
        missing = np.isnan(readings) | find_spikes(points, readings, job.errors.typical)
        self._survey = Survey(job.earth, np.where(missing, 0, readings), missing, points)
        with one_blas_thread():  # The products are too thin to gain from more.
            self._choice = Fit.choosing(
                self._sample(), job.errors, edges=job.design.norm != "smooth"
            )
        coupling = self._choice.coupling
        total = replace(job.errors, share=coupling.errors.share * math.hypot(1, coupling.bias))
        self.errors = total if job.errors.estimated else job.errors
        self.report = {
            "lateral": {
                "parameters_per_sounding": float(coupling.parameters),
                "noise": 100 * coupling.errors.share,
                "coil_bias": 100 * coupling.errors.share * coupling.bias,
            }
        }

    def _sample(self) -> Survey:
        survey = self._survey
        placed = np.flatnonzero(np.isfinite(survey.points).all(axis=1))
        if placed.size < 2:
            raise ValueError("--lateral needs two soundings that have a position and a reading")
        if placed.size > _SAMPLE:
            levels = survey.earth.uniform(survey.readings[placed]).sum(axis=1)
            placed = placed[sample_patches(survey.points[placed], levels, _SAMPLE, _PATCH)]
        return survey if placed.size == len(survey.points) else survey.among(placed)

    def run(self, store: Callable[[Part], None]) -> None:
        earth, every = self._job.earth, np.arange(len(self._job.soundings.readings))
        if (unread := np.setdiff1d(every, self._rows)).size:
            layers = earth.layers(np.full((unread.size, earth.size), np.nan))
            store(Part(unread, layers, [Status.FAILED] * unread.size, 0, ""))
        if self._choice.survey is self._survey:
            solution = _solution(self._choice, self._job.uncertainty)
            store(self._part(np.arange(self._rows.size), solution))
        else:
            self._run_tiles(store)

    def _run_tiles(self, store: Callable[[Part], None]) -> None:
        """Stores the soundings of each tile as it is finished, and again as others overlap them."""
        job, survey, choice, size = self._job, self._survey, self._choice, self._rows.size
        whole = job.executor is None and size * job.earth.size <= _MOST_UNKNOWNS
        tiles = list(split_into_tiles(survey.points, size if whole else _TILE))
        shape = (choice.at.u - job.earth.uniform(choice.survey.readings)).mean(axis=0)
        tasks = (
            _Task(survey.among(own.rows), choice.coupling, shape, job.uncertainty) for own in tiles
        )
        u = np.zeros((size, job.earth.size))
        variances = np.zeros((size, 2 * job.earth.count - 1 if job.uncertainty else 0))
        totals, passes = np.zeros((size, 1)), choice.passes
        shown = tqdm(tiles, "regtrust", unit=" tiles", disable=whole or not job.progress)
        with closing(workers.in_order(tasks, job.executor)) as solutions, shown:
            for (rows, weights), own in zip(shown, solutions, strict=True):
                for total, values in ((totals, 1), (u, own.u), (variances, own.variances)):
                    total[rows] += weights[:, None] * values
                # The edge of a tile waits for its neighbour.
                rows = np.sort(rows[totals[rows, 0] >= 0.5])
                blend = u[rows] / totals[rows], variances[rows] / totals[rows]
                settled = choice.settled and own.settled
                store(self._part(rows, _Solution(*blend, passes + own.passes, settled)))
                passes = 0

    def _part(self, rows: Array, solution: _Solution) -> Part:
        earth, readings = self._job.earth, self._job.soundings.readings[self._rows[rows]]
        layers = earth.layers(solution.u)
        weights = self.errors.weights(readings, layers.predicted)
        if self._job.uncertainty:
            layers = investigation.with_uncertainty(
                layers, solution.variances, earth.meter, weights
            )
        squares = (((layers.predicted - np.nan_to_num(readings)) * weights) ** 2).sum(axis=1)
        counts = (weights > 0).sum(axis=1)
        fitted = squares <= chdtri(counts, _UNLIKELY)
        statuses = [Status.NOISE_LEVEL if own else Status.STALLED for own in fitted]
        excess = np.sqrt(squares / counts.clip(1))[fitted.argmin()]
        why = f"its misfit is {excess:.3g} times the noise." if np.isfinite(excess) else ""
        if not solution.settled:
            statuses, why = [Status.MAX_ITERATIONS] * len(rows), _UNSETTLED
        return Part(self._rows[rows], layers, statuses, solution.passes, why)


@dataclass(eq=False)
class _Task:
    survey: Survey
    coupling: Coupling
    shape: Array  # The usual u, less that of uniform ground.
    uncertainty: bool

    def __call__(self) -> _Solution:
        start = self.survey.earth.uniform(self.survey.readings) + self.shape
        with one_blas_thread():
            return _solution(Fit.under(self.survey, self.coupling, start), self.uncertainty)


def _solution(fit: Fit, uncertainty: bool) -> _Solution:
    u, variances = fit.at.u, np.empty((len(fit.at.u), 0))
    if uncertainty:
        # A few coils fix their bias poorly, so two deviations should reach as far as Student's t.
        # With under two degrees of freedom, it would reach past any meter's error.
        widening = stdtrit(max(fit.coupling.bias_dof, 2), ndtr(2)) / 2
        draws = fit.problem().draws(_DRAWS, widening, fit.coupling.drift)
        variances = np.asarray(sum(fit.survey.earth.variances(u, own) for own in draws)) / _DRAWS
    return _Solution(u, variances, fit.passes, fit.settled)
