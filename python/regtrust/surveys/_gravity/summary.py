"""A gravity inversion in numbers and sentences."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from regtrust._base.arrays import Array
from regtrust.surveys import _messages
from regtrust.surveys._gravity.calibration import Calibration
from regtrust.surveys._gravity.known import Known
from regtrust.surveys._gravity.outcome import Outcome

_ADVICE = (
    "Check --density, --reference-depth, --regional and --edges, and that --sigma is not too low."
)
_RUNS_OFF = 0.4  # Of the greatest relief, at an edge. A basin's flank stays below it.
_VISIBLE = 5.0  # Deviations of the noise. Relief whose slab attracts less may be only noise.
_NEAR = 2  # Cells. Further from a station, the relief is only the prior's.
_CONFLICT = 0.05  # Of the greatest relief. Few logs are so far off.
_MOSTLY = 0.25  # Of the body's anomaly: as much as a density that is plainly wrong gives.
_WIDEST = 500e3  # Metres. A sheet so wide attracts 2% more on the globe than on a plane.
_OPEN = 0.5  # Of a setting's prior deviation. If more remains, its start has had a large say.


def summarize(outcome: Outcome) -> dict[str, Any]:
    """It also raises the warnings that are the fit's own."""
    result, stations, layout = outcome.fit.result, outcome.stations, outcome.layout
    summary: dict[str, Any] = {
        "success": result.success,
        "status": str(result.status),
        "message": _messages.retold(result, _ADVICE, has_sigma=True),
        "kind": "profile" if len(layout.axes) == 1 else "map",
        **stations.report,
        "cells": result.x.size,
        "cell_size": max(layout.steps),
        "norm": "first-order" if result.kind == "given" else result.kind,
        "sigma": float(result.sigma),
        "rms_misfit": _rms(stations.anomaly - outcome.predicted),
        "nit": result.nit,
        "min_depth": float(result.x.min()),
        "max_depth": float(result.x.max()),
    }
    if stations.frame.crs is not None:
        summary["crs"] = stations.frame.output_crs.to_string()
    if outcome.job.regional.kind != "none":
        summary["regional"] = _regional(outcome)
        summary["message"] = (
            f"{summary['message']} {summary['regional'].get('assumed', '')}".strip()
        )
    if outcome.job.fitted:
        summary["fit"] = _fitted(outcome)
    if outcome.known:
        summary["known"] = _known(outcome, outcome.known)
    if outcome.check:
        misfits = outcome.misfits(outcome.check)
        summary["check"] = {
            "rms": _rms(misfits),
            "bias": float(misfits.mean()),
            "count": misfits.size,
        }
    own = list(_warnings(outcome))
    for message in own:
        warnings.warn(message, stacklevel=5)
    read = [
        text for other in (outcome.known, outcome.check) if other for text in other.table.warnings
    ]
    return summary | {"warnings": [*stations.warnings, *read, *own]}


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2)))


def _regional(outcome: Outcome) -> dict[str, Any]:
    regional = outcome.job.regional
    report = regional.report(outcome.fit.regional)
    if not outcome.known or outcome.known.depths.size < len(regional.basis):
        report["assumed"] = (
            "Without enough known depths the regional field is ambiguous; it is assumed to leave "
            f"the least relief about the reference depth of {outcome.fit.physics.reference:g} m."
        )
    return report


def _fitted(outcome: Outcome) -> dict[str, float]:
    """A density that varies is scaled as a whole, and reported at the surface."""
    physics, calibration = outcome.fit.physics, outcome.fit.calibration
    report: dict[str, float] = {}
    assert calibration is not None
    for name, error in zip(outcome.job.fitted, calibration.deviations.tolist(), strict=True):
        value = float(physics.contrasts(np.zeros(1))[0]) if name == "density" else physics.reference
        key = name.replace("-", "_")
        report |= {key: value, f"{key}_std": error * (abs(value) if name == "density" else 1)}
    return report


def _known(outcome: Outcome, known: Known) -> dict[str, Any]:
    calibration, misfits = outcome.fit.calibration, outcome.misfits(known)
    places = {"x": known.points[0]}
    if len(known.points) == 2:
        own = outcome.stations.frame.for_output(*known.points)
        places = dict(zip(("easting", "northing"), own, strict=True))
    columns = places | {
        "depth": known.depths,
        "model_depth": known.depths + misfits,
        "misfit": misfits,
    }
    report = {"count": known.depths.size, "left_out": known.left_out, "rms_misfit": _rms(misfits)}
    if calibration:
        columns["error"] = calibration.errors * (not known.exact)
        report |= {
            # The kriging is of a linear model, which the last fit may not have reached.
            "cross_validated_rms": max(_rms(calibration.misses), _rms(misfits)),
            "estimated_error": calibration.error,
            "unmodelled_mgal": _rms(outcome.fit.field),
            "disagree": known.table.lines[known.rows[calibration.suspects]].tolist(),
        }
    return {
        **report,
        "points": [
            dict(zip(columns, row, strict=True))
            for row in np.transpose([*columns.values()]).tolist()
        ],
    }


def _conflicts(outcome: Outcome, known: Known, calibration: Calibration) -> Iterator[str]:
    """Between the gravity and the known depths as a whole."""
    fit = outcome.fit
    advice = (
        f"check the columns and units of {known.table.name}, and try --fit, --regional or "
        "--known-error"
    )
    misfits = np.delete(outcome.misfits(known), calibration.suspects)
    excess = _rms(misfits) - 2 * _rms(known.errors)
    if excess > _CONFLICT * np.abs(outcome.depth - fit.physics.reference).max():
        yield (
            f"the result misses the known depths by {_rms(misfits):,.0f} m RMS, with a mean of "
            f"{misfits.mean():+,.0f} m, and if they are right it is that far off; {advice}"
        )
    if _rms(fit.field) > _MOSTLY * _rms(fit.local):
        yield (
            f"to meet the known depths, {_rms(fit.field):.3g} mGal RMS of the anomaly is put down "
            f"to other geology, against {_rms(fit.local):.3g} to the body; {advice}"
        )


def _warnings(outcome: Outcome) -> Iterator[str]:
    from scipy.ndimage import maximum_filter

    fit, layout, known = outcome.fit, outcome.layout, outcome.known
    if known and fit.calibration and (suspects := fit.calibration.suspects).size:
        yield (
            f"the depth{'s' * (suspects.size > 1)} in {known.name(suspects)} disagree"
            f"{'s' * (suspects.size == 1)} with the gravity and the other known depths, by up to "
            f"{fit.calibration.errors[suspects].max():,.0f} m; "
            + ("--known-error 0 honours" if known.exact else "little weight is given to")
            + (" them" if suspects.size > 1 else " it")
        )
    if known and fit.calibration:
        yield from _conflicts(outcome, known, fit.calibration)
    if fit.calibration and (open_ones := fit.calibration.shares > _OPEN).any():
        names = [name.replace("-", " ") for name in np.array(outcome.job.fitted)[open_ones]]
        yield (
            f"the data do not separate the {' and the '.join(names)} from the depths and the other "
            "unknowns, so the start has decided; --fit needs more known depths, of different sizes"
        )
    if fit.calibration and outcome.job.fitted and not fit.calibration.settled:
        yield "--fit was still changing when it stopped; start it again from the values found"
    if fit.result.success and not outcome.job.sigma and outcome.job.is_patterned(fit.misfit):
        yield (
            "the misfit has a pattern, so the model leaves something out, and the depths are less "
            "sure than the noise suggests; check --density, --regional and --edges, or give --known"
        )
    surveyed = np.zeros(layout.shape, bool)
    surveyed.flat[layout.cell_of(layout.stations)] = True
    relief = np.abs(fit.result.x - fit.physics.reference) * maximum_filter(surveyed, 2 * _NEAR + 1)
    edge = max(relief.take([0, -1], axis).max() for axis in range(relief.ndim))
    cut = fit.physics.edges == "finite" and edge > _RUNS_OFF * relief.max()
    if cut and edge * abs(fit.physics.slab(layout)) > _VISIBLE * fit.result.sigma:
        yield (
            f"the body runs off the survey, with {edge:,.0f} m of relief at an edge, and cutting "
            "it off there exaggerates that; give --edges extend, or a --margin"
        )
    if layout.width > _WIDEST:
        yield (
            f"the survey is {layout.width / 1e3:,.0f} km wide, and the Earth's curvature is not "
            "modelled, so its longest wavelengths may be off by several percent or more"
        )
