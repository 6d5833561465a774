"""What may make the layers of a conductivity survey wrong, though they fit."""

from __future__ import annotations

from typing import Any

import numpy as np

from regtrust.surveys._emi.errors import SUSPECT, Errors
from regtrust.surveys._emi.job import Job
from regtrust.surveys._emi.soundings import Soundings

# Under a tenth of the median reading, a usual floor is half the reading. Fewer than a twentieth of
# the soundings are no part of the survey.
_FAINT, _MANY = 0.1, 0.05


def warn_of_job(job: Job, lateral: bool) -> None:
    soundings, earth = job.soundings, job.earth
    if job.design.sharp and earth.size > len(soundings.coils):
        soundings.warn(
            f"--sharp {earth.count} has {earth.size} unknowns at a sounding, but the readings are "
            f"{len(soundings.coils)}, so depths are partly a guess; --fix what is known, and see "
            "--uncertainty",
        )
    if lateral and soundings.frame is None:
        soundings.warn(
            "the soundings have no positions, so --lateral takes them as even steps along a line; "
            "--x names a column of distance",
        )


def warn_of_errors(soundings: Soundings, errors: Errors) -> None:
    if impossible := int((soundings.readings <= errors.lowest).sum()):
        soundings.warn(f"readings far below zero ({impossible}) are left out")
    highest = np.fmax.reduce(soundings.readings, axis=1)
    faint = float(np.mean((highest > 0) & (highest < _FAINT * errors.typical)))
    if errors.floor is None and faint > _MANY:
        soundings.warn(
            f"{faint:.0%} of the soundings read far under the survey's median, so the error floor "
            f"of {errors.least:.2g} mS/m hides their layers; lower it with --error-floor",
        )


def warn_of_misfit(soundings: Soundings, summary: dict[str, Any]) -> None:
    pooled, expected = summary["sigma"], 100 * SUSPECT
    if not summary["sigma_estimated"]:
        pooled, expected = summary["rms_misfit"] or 0.0, max(expected, pooled)
    if pooled > expected:
        remedy = "the profiles of" if "calibration" in summary else "correct the coils with"
        soundings.warn(
            f"the readings differ from these layers by {pooled:.0f}%, far more than a meter's "
            f"accuracy, so the layers may be wrong; check --reading ({soundings.reading} was used) "
            f"and --height, and {remedy} --calibrate",
        )
