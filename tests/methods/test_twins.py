"""Whole solves against the NumPy twins, iterate by iterate."""

from functools import partial

import numpy as np
import pytest

import regtrust
from helpers import relative
from reference import methods as twins
from regtrust import methods

CASES = {
    "trust-region": (methods.TrustRegion(), twins.trust_region, 1e-7),
    "doubling": (methods.TrustRegion(c1=0), partial(twins.trust_region, c1=0), 1e-7),
    "trust-region-cg": (
        methods.TrustRegionCG(),
        partial(twins.trust_region, radius=0.1, eta=0.8, c1=0),
        1e-8,
    ),
    # The twin's step is exact, and ours is as long as the radius to a thousandth.
    "regularizing-tr": (methods.RegularizingTR(), twins.regularizing_tr, 3e-3),
    "theoretical": (
        methods.RegularizingTR(radius="theoretical"),
        partial(twins.regularizing_tr, theoretical=True),
        3e-3,
    ),
    "levenberg-marquardt": (methods.LevenbergMarquardt(), twins.levenberg_marquardt, 1e-6),
    "elliptical-tr": (methods.EllipticalTR(), twins.elliptical_tr, 1e-7),
    "elliptical (33)": (
        methods.EllipticalTR(radius="theoretical"),
        partial(twins.elliptical_tr, theoretical=True),
        1e-6,
    ),
    "newton-cg": (methods.NewtonCG(), twins.newton_cg, 1e-8),
    "newton-cg (2.6)": (
        methods.NewtonCG(rule="residual"),
        partial(twins.newton_cg, rule="residual"),
        1e-8,
    ),
    "newton-cg (6.1)": (
        methods.NewtonCG(rule="monotone"),
        partial(twins.newton_cg, rule="monotone"),
        1e-8,
    ),
    "steepest descent": (methods.NewtonCG(max_inner=1), partial(twins.newton_cg, k_max=1), 1e-8),
    "landweber": (methods.Landweber(), twins.landweber, 1e-6),
    "irgnm": (methods.IRGNM(), twins.irgnm, 1e-6),
}


def iterates(problem, data, method, **options):
    found = []
    result = regtrust.solve(
        problem.model, data, problem.x0, delta=0.01, method=method, max_iterations=40,
        callback=lambda state: found.append(state.x), **options,
    )  # fmt: skip
    # Past a few iterations on these matrices, CG amplifies rounding until two codes part ways.
    history = result.history
    chaotic = (history["inner_iterations"] > 6) & np.isnan(history["alpha"])
    found = found[: history["accepted"][np.cumsum(chaotic) == 0].sum()]
    assert found
    return found


@pytest.mark.parametrize("name", ["P1", "P3"])
@pytest.mark.parametrize("case", CASES)
def test_iterates_agree(name, case):
    method, twin, tolerance = CASES[case]
    problem = regtrust.problems.get(name)
    data = problem.noisy(0.01, 1)
    expected = twin(problem.model, problem.model.jacobian, data, problem.x0)
    for ours, (theirs, _) in zip(iterates(problem, data, method), expected, strict=False):
        assert relative(ours, theirs) < tolerance


def test_projected_elliptical_iterates_agree():
    problem = regtrust.problems.get("P4")
    data = problem.noisy(0.01, 1)

    def project(x):
        return np.minimum(x, 1.02)

    expected = twins.elliptical_tr(
        problem.model, problem.model.jacobian, data, problem.x0, project=project
    )
    found = iterates(problem, data, "elliptical-tr", project=project)
    assert found[-1].max() == 1.02
    for ours, (theirs, _) in zip(found, expected, strict=False):
        assert relative(ours, theirs) < 1e-6
