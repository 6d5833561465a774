"""A gravity fit together with what it was fitted to, and the quantities that follow from them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from regtrust._base.arrays import Array
from regtrust._base.lazy import lazy
from regtrust.surveys._gravity.fit import Fit, Job
from regtrust.surveys._gravity.ground import Ground
from regtrust.surveys._gravity.known import Known
from regtrust.surveys._gravity.layout import Layout
from regtrust.surveys._gravity.stations import Stations


@dataclass(frozen=True)
class Outcome:
    job: Job
    fit: Fit
    stations: Stations
    ground: Ground | None
    check: Known | None
    uncertainty: bool

    @property
    def layout(self) -> Layout:
        return self.job.layout

    @property
    def known(self) -> Known | None:
        return self.job.known

    @property
    def depth(self) -> Array:
        return self.fit.result.x.ravel()

    @property
    def predicted(self) -> Array:
        return self.fit.local + self.fit.regional + self.fit.field

    @lazy
    def tops(self) -> Array | None:
        """The ground's elevation at each cell."""
        return self.ground.at(self.layout.centres) if self.ground else None

    @lazy
    def deviations(self) -> Array | None:
        if not self.uncertainty:
            return None
        added = self.fit.calibration.added_variances() if self.fit.calibration else 0.0
        if self.known and self.fit.calibration:
            # Errors of the holes would cancel. What the misfits have in common is the model's.
            misfits = np.delete(self.misfits(self.known), self.fit.calibration.suspects)
            added += max(misfits.mean() ** 2 - misfits.var() / misfits.size, 0) * (misfits.size > 2)
        return np.sqrt(self.fit.result.std().ravel() ** 2 + added)

    @lazy
    def bands(self) -> dict[str, Array]:
        """The output, by cell."""
        bands = {"depth": self.depth}
        if self.tops is not None:
            bands["elevation"] = self.tops - self.depth
        if self.deviations is not None:
            bands["depth_std"] = self.deviations
        return bands

    def misfits(self, known: Known) -> Array:
        """The model's depths less these."""
        return self.layout.sampler(known.points) @ self.depth - known.depths
