"""The papers' theorems, under their assumptions: a near start and the theoretical radius."""

import numpy as np
import pytest

import regtrust
from helpers import Blur
from regtrust import methods
from regtrust.problems._reproduce.slides import DELTA, PUBLISHED
from regtrust.stopping import GradientDiscrepancy

REGULARIZING = {
    "regularizing-tr": {"method": methods.RegularizingTR(radius="theoretical")},
    "elliptical-tr": {
        "method": methods.EllipticalTR(radius="theoretical"),
        "stop": GradientDiscrepancy(1.5),
    },
    "levenberg-marquardt": {"method": "levenberg-marquardt"},
    "newton-cg": {"method": "newton-cg"},
    "newton-landweber": {"method": methods.NewtonCG(inner="landweber")},
}


def run(sigma, **options):
    blur = Blur(sigma=sigma)
    delta, errors = np.linalg.norm(blur.data - blur.model(blur.truth)), [1.0]
    result = blur.solve(
        delta=delta, callback=lambda state: errors.append(blur.error(state.x)), **options
    )
    return result, np.array(errors)


@pytest.mark.parametrize("name", REGULARIZING)
def test_error_falls_until_the_stop_and_with_the_noise(name):
    runs = [run(sigma, **REGULARIZING[name]) for sigma in (0.03, 0.01, 0.003)]
    for result, errors in runs:
        assert result.status == "noise-level" and (np.diff(errors) < 0).all()
    assert (np.diff([errors[-1] for _, errors in runs]) < 0).all()


@pytest.mark.parametrize(("name", "q"), [("regularizing-tr", 1.1 / 1.5), ("elliptical-tr", 0.8)])
def test_q_condition_holds_and_the_region_is_active(name, q):
    history = run(0.01, **REGULARIZING[name])[0].history
    assert (history["q"] >= q * (1 - 1e-3)).all() and (history["alpha"] > 0).all()


@pytest.mark.parametrize(("name", "q"), [("levenberg-marquardt", 1.1 / 1.5), ("newton-cg", 0.8)])
def test_q_condition_holds_with_equality(name, q):
    np.testing.assert_allclose(run(0.01, method=name)[0].history["q"], q, rtol=1e-6)


@pytest.mark.parametrize("method", ["regularizing-tr", "trust-region-cg", "irgnm"])
def test_error_rises_again_without_the_stop(method):
    stopped = run(0.01, method=method)[1]
    result, errors = run(0.01, method=method, stop=lambda state: None, max_iterations=60)
    assert not result.success and errors[-1] > 5 * stopped[-1]


@pytest.mark.parametrize("name", PUBLISHED)
def test_iteration_counts_of_the_slides(name):
    problem = regtrust.problems.get(name)
    for x0, (_, (published, _, _), _) in zip(problem.starts, PUBLISHED[name], strict=True):
        runs = [
            regtrust.solve(
                problem.model, problem.noisy(DELTA, seed), x0, delta=DELTA, method="regularizing-tr"
            )
            for seed in range(5)
        ]
        assert (
            all(r.success for r in runs) and abs(np.median([r.nit for r in runs]) - published) <= 3
        )


def test_levenberg_marquardt_says_when_the_q_condition_has_no_solution():
    problem = regtrust.problems.get("6.4")
    result = regtrust.solve(
        problem.model, problem.data, problem.x0, delta=0.01, method="levenberg-marquardt"
    )
    assert result.status == "stalled" and "q-condition" in result.message


def test_wang_and_yuans_other_stopping_tests():
    blur = Blur(sigma=0)
    result = blur.solve(delta=0, method=methods.TrustRegion(residual_tolerance=1e-4))
    assert result.status == "converged" and 1e-12 < result.residual_norm <= 1e-4
    result = Blur().solve(method=methods.TrustRegion(min_predicted_reduction=1e-2))
    assert result.status == "stalled" and "predicted reduction" in result.message


def test_standard_trust_region_follows_its_radius_rule():
    def valley(x):
        return np.array([10 * (x[1] - x[0] ** 2), x[0]])

    history = regtrust.solve(
        valley, [0, 1], [-1.2, 1], delta=0, method=methods.TrustRegion.standard()
    ).history
    growth, ratio = history["radius"][1:] / history["radius"][:-1], history["ratio"][:-1]
    assert history["radius"][0] == 1 and (ratio < 0.25).any()
    assert (growth[ratio < 0.25] <= 0.2501).all()
    np.testing.assert_allclose(growth[ratio >= 0.25], np.where(ratio[ratio >= 0.25] >= 0.75, 2, 1))


@pytest.mark.parametrize(
    "build",
    [
        lambda: methods.TrustRegion(initial_radius=0),
        lambda: methods.TrustRegionCG(eta=1),
        lambda: methods.RegularizingTR(tau=1.0),
        lambda: methods.EllipticalTR(radius="large"),
        lambda: methods.NewtonCG(rho=2),
        lambda: methods.IRGNM(q=1),
    ],
)
def test_bad_constants_are_refused(build):
    with pytest.raises(ValueError, match="must be"):
        build()
