"""A share of the hard suite, held to the targets for the whole of it."""

from itertools import chain

import numpy as np
import pytest

from bench.hard import families, measures, nonlinear, random_problems
from bench.hard.trial import with_noise


@pytest.mark.parametrize("first", range(0, 120, 30))
def test_random_problems(first):
    figures = measures.random_problems_figures(range(first, first + 30))
    assert figures["successes worse than the start"] == 0
    assert figures["share of sigmas off by over 2×"] == 0
    assert figures["share that do not succeed"] == 0 and figures["model calls"] < 12


@pytest.mark.parametrize(
    ("build", "seeds"),
    [
        (nonlinear.published, range(8)),
        (nonlinear.soundings, range(3)),
        (nonlinear.far_starts, range(2)),
        (lambda seed: [nonlinear.first_arrivals(seed)], range(3)),
    ],
)
def test_strongly_nonlinear_problems(build, seeds):
    figures = measures.against_occam(chain.from_iterable(map(build, seeds)))
    assert figures["error over Occam's"] <= 1.1 and figures["model calls"] <= 15
    assert figures["share that do not succeed"] == 0 and figures["worst error"] < 1


def kinked(level, seed):
    own = nonlinear.first_arrivals(0)
    return with_noise(own.name, own.model, own.jac, 2 * own.truth, own.x0, level, seed).solve()


@pytest.mark.parametrize("seed", range(8))
def test_kinks_under_a_given_jacobian_are_not_noise(seed):
    result = kinked(0.01, seed)
    assert result.success and result.nfev <= 16 and "of its own" not in result.message


def test_a_step_that_no_correction_can_save_is_given_up():
    corrections = np.isnan(kinked(0.003, 6).history["radius"])
    assert corrections.any() and np.convolve(corrections, np.ones(6)).max() < 6


@pytest.mark.parametrize(
    ("build", "sizes"),
    [
        (families.wide_blur, [15, 16, 17, 18]),
        (families.wide_blur, [31, 32, 33, 34]),
        (lambda n, seed: families.sharp_blur((n,), seed), [150, 151]),
        (lambda n, seed: families.fading((n, n), seed), [12, 13]),
        (lambda n, seed: families.bounded((n, n), seed), [12, 13]),
        (families.tomography, [150, 151]),
    ],
)
def test_a_switch_does_not_show_in_the_error(build, sizes):
    assert measures.neighbours(build, sizes, 4)["error ratio"] <= 1.3


@pytest.mark.parametrize("trial", [families.wide_blur(200, 0, 300), families.fading((18, 18), 0)])
def test_forms_and_units_do_not_show_in_the_error(trial):
    assert measures.forms_and_units(trial)["error ratio"] <= 1.02


def test_more_data_do_no_harm():
    figures = measures.more_data(
        lambda m, seed: families.sharp_blur((m,), seed), [100, 400, 1600], 3
    )
    assert figures["error ratio"] < 1


def test_a_sigma_out_of_reach_is_soon_reported():
    trials = chain(nonlinear.far_starts(0), nonlinear.soundings(0), [families.fading((20, 20), 0)])
    figures = measures.out_of_reach(trials)
    assert figures["successes"] == 0 and figures["most iterations"] <= 30
    assert figures["worst error"] < 1


@pytest.mark.parametrize(
    ("trial", "error"),
    [
        (families.fading((50, 50), 0), 0.03),
        (families.fading((2000,), 0), 0.012),
        (families.uneven((40, 40), 0), 0.015),
        (families.bounded((40, 40), 0), 0.04),
        (families.tomography(1400, 0), 0.7),
    ],
    ids=lambda own: getattr(own, "name", None),
)
def test_large_problems_that_are_no_convolutions(trial, error):
    found = trial.run(told=False)
    assert found.success and found.error < error and found.sigma == pytest.approx(1, abs=0.08)


def test_the_suite_is_what_it_claims():
    trials = [random_problems.problem(seed) for seed in range(120)]
    levels = [random_problems.noise_level(trial) for trial in trials]
    assert {trial.x0.ndim for trial in trials} == {1, 2, 3}
    assert min(levels) < 1e-8 and max(levels) > 0.1 and min(t.x0.size for t in trials) == 2
    assert np.mean(["bounds" in trial.options for trial in trials]) > 0.1


@pytest.mark.parametrize("rays", [628, 704])
def test_more_freedom_than_a_few_rows_hold(rays):
    build = next(build for name, build, _ in families.ladders() if name == "Rays")
    assert max(build(rays, seed).run(False).error for seed in range(4)) < 0.6
