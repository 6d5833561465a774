"""Each sounding as a problem of its own."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from regtrust import solve_many
from regtrust._base.arrays import Array
from regtrust.models import Conductivity
from regtrust.norms import Covariance
from regtrust.surveys import _messages
from regtrust.surveys._emi import investigation, workers
from regtrust.surveys._emi.earth import Earth
from regtrust.surveys._emi.errors import Errors, pooled_noise
from regtrust.surveys._emi.job import Job
from regtrust.surveys._emi.layers import Layers, Part

# Soundings that take about a tenth of a second: side by side, and one at a time.
_QUICK_BLOCK, _SLOW_BLOCK = 1024, 32
_FEWEST_BLOCKS = 16  # A small survey is cut finer, so that every worker has some.


class Independent:
    """Estimates the noise, if need be; `run` then solves each sounding."""

    def __init__(self, job: Job) -> None:
        soundings, errors = job.soundings, job.errors
        self._job, self._readings = job, soundings.readings
        coils, self._interfaces = list(map(str, soundings.coils)), job.design.interfaces(soundings)
        self._smooth = Conductivity(coils, self._interfaces, reading=soundings.reading)
        if errors.estimated:
            share = pooled_noise(self._smooth, self._readings, errors.typical)
            errors = replace(errors, share=share)
        self.errors = errors
        self.report: dict[str, Any] = {}

    def run(self, store: Callable[[Part], None]) -> None:
        """Stores parts in order, each as soon as it is finished."""
        from tqdm.auto import tqdm

        job, count = self._job, len(self._readings)
        quick = job.design.is_plain and job.method == "auto"
        size = min(
            _QUICK_BLOCK if quick else _SLOW_BLOCK, max(count // _FEWEST_BLOCKS, _SLOW_BLOCK)
        )
        model = self._smooth if job.design.is_plain else None
        shared = (model, self._interfaces, job.earth, self.errors, job.method, job.uncertainty)
        blocks = (_Block(k, self._readings[k : k + size], *shared) for k in range(0, count, size))
        shown = tqdm(total=count, desc="regtrust", unit=" problems", disable=not job.progress)
        with closing(workers.in_order(blocks, job.executor)) as parts, shown:
            for part in parts:
                store(part)
                shown.update(part.rows.size)


@dataclass(eq=False)
class _Block:
    """Consecutive soundings. A worker returns their layers, which weigh far less than results."""

    first: int
    readings: Array
    smooth: Conductivity | None  # The model, if the layers are plain.
    interfaces: Array
    earth: Earth
    errors: Errors
    method: Any
    uncertainty: bool

    def __call__(self) -> Part:
        weights, earth = self.errors.weights(self.readings), self.earth
        datasets = [
            {"data": data, "weights": own, "sigma": 1.0}
            for data, own in zip(self.readings, weights, strict=True)
        ]
        if self.smooth:
            results = solve_many(self.smooth, datasets, noise="white", method=self.method)
            x = np.array([own.x for own in results])
            predicted = np.array([own.predicted for own in results])
            layers = Layers(x, np.tile(self.interfaces, (len(x), 1)), predicted)
        else:
            for dataset, start in zip(datasets, earth.uniform(self.readings), strict=True):
                dataset["x0"] = dataset["reference"] = start
            norm = Covariance(np.eye(earth.size))
            results = solve_many(_Sounding(earth), datasets, noise="white", norm=norm)
            layers = earth.layers(x := np.array([own.x for own in results]))
        if self.uncertainty:
            layers = _with_uncertainty(
                earth, layers, earth.coordinates(x) if self.smooth else x, weights
            )
        failed = next((own for own in results if not own.success), None)
        why = "" if failed is None else _messages.retold(failed, "", has_sigma=False).strip()
        rows, statuses = self.first + np.arange(len(x)), [own.status for own in results]
        return Part(rows, layers, statuses, sum(own.nit for own in results), why)


def _with_uncertainty(earth: Earth, layers: Layers, u: Array, weights: Array) -> Layers:
    """The covariance of u is (I + JᵀJ)⁻¹, for the weighted J."""
    J = np.nan_to_num(earth.respond(u)[1]) * weights[..., None]
    values, vectors = np.linalg.eigh(J.swapaxes(1, 2) @ J)
    variances = earth.variances(u, vectors / np.sqrt(1 + np.maximum(values, 0))[:, None])
    return investigation.with_uncertainty(layers, variances, earth.meter, weights)


class _Sounding:
    """The readings as a function of u."""

    def __init__(self, earth: Earth) -> None:
        self._earth = earth
        self._last: tuple[bytes, tuple[Array, Array]] | None = None

    def __call__(self, u: Array) -> Array:
        return self._respond(u)[0][0].copy()

    def jacobian(self, u: Array) -> Array:
        return self._respond(u)[1][0].copy()

    def _respond(self, u: Array) -> tuple[Array, Array]:
        """One pass gives both, and the solver asks for both at each u."""
        if (last := self._last) is None or last[0] != u.tobytes():
            self._last = last = u.tobytes(), self._earth.respond(u[None])
        return last[1]
