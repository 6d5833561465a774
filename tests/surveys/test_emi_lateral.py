"""Soundings that constrain each other, as one problem or in tiles."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from emi_surveys import EXPLORER, MINI, by_layer, layered
from helpers import relative, rms
from reference import lateral
from regtrust.models import Conductivity
from regtrust.surveys import invert_emi
from regtrust.surveys._emi.earth import Earth
from regtrust.surveys._emi.files import read_soundings
from regtrust.surveys._emi.lateral import coupled
from regtrust.surveys._emi.lateral.links import Links
from regtrust.surveys._emi.lateral.spikes import find_spikes
from regtrust.surveys._emi.lateral.tiles import split_into_tiles
from regtrust.surveys._emi.result import EmiInversion

X = np.arange(120.0)
WAVE = np.cos(X / 11) + 0.3 * np.sin(X / 4)


def depths(found):
    return by_layer(found, "bottom")[:, 0]


@pytest.fixture(scope="module")
def field():
    """A map with a fault across it, and the true depths."""
    random = np.random.default_rng(0)
    x, y = np.reshape(np.mgrid[:40, :30], (2, -1)) + random.normal(0, 0.1, (2, 1200))
    depth = 0.9 + 0.25 * np.sin(x / 7) * np.cos(y / 6) + 0.8 * (x + y / 2 > 30)
    return layered(x, (45, 10), [depth], y=y), depth


@pytest.fixture
def small_tiles(monkeypatch):
    for name, value in (("_SAMPLE", 400), ("_PATCH", 100), ("_TILE", 300)):
        monkeypatch.setattr(f"regtrust.surveys._emi.lateral.{name}", value)


@pytest.fixture
def problem(monkeypatch):
    """Near a solution, so that it is close to linear, and solved to the last digits."""
    monkeypatch.setattr(coupled, "_SOLVED", 1e-8)
    monkeypatch.setattr(coupled, "_INNER", 200)
    monkeypatch.setattr(coupled, "_PROBED", 25_000)
    monkeypatch.setattr(coupled, "_MOST_PROBES", 1000)
    random, table = np.random.default_rng(0), layered(X[:25], (50, 10), [1 + 0.3 * WAVE[:25]])
    soundings = read_soundings(table)
    earth, readings = Earth.sharp(soundings, 2, {}).about(soundings.readings), soundings.readings
    survey = coupled.Survey(earth, readings, np.isnan(readings), random.uniform(0, 9, (25, 2)))
    u = np.tile([0.4, -0.6, -0.2], (25, 1))
    rest = (
        (random.random(readings.shape) > 0.1) / (0.05 * readings),
        random.normal(size=(25, 6, 2)),
        1 / survey.links.lengths,
        np.array([1e-3, 1e-4, 1e-2]),
        20.0,
    )
    own = coupled.Coupled(survey, coupled.Point(u, *earth.respond(u)), *rest)
    return coupled.Coupled(survey, own.step()[0], *rest)


def test_a_step_is_that_of_gauss_and_newton(problem):
    hessian, gradient, _ = lateral.normal_equations(problem)
    point, fall = problem.step()
    expected = -np.linalg.solve(hessian, gradient)
    assert relative((point.u - problem.at.u).ravel(), expected) < 1e-3
    assert fall == pytest.approx(-gradient @ expected, rel=0.2)


def test_traces_curvature_and_draws_match_dense_ones(problem):
    problem = replace(problem, biases=0 * problem.biases, pull=0.0)
    hessian, _, readings = lateral.normal_equations(problem)
    covariance = np.linalg.inv(hessian)
    # The mean has three more, each nearly whole.
    parameters = problem.traces().parameters.sum()
    assert parameters + 3 == pytest.approx(np.trace(covariance @ readings), rel=0.05)
    moves = ((problem.at.u - problem.at.u.mean(axis=0))[..., None] * np.eye(3)).reshape(-1, 3)
    expected = moves.T @ (readings - readings @ covariance @ readings) @ moves
    assert relative(problem.information(np.eye(3)), expected) < 1e-6
    draws = np.concatenate(list(problem.draws(3000, 1.0, 0.0)), axis=2)
    expected = np.diag(covariance) + (covariance @ problem.traces().gradient.ravel()) ** 2
    np.testing.assert_allclose((draws**2).mean(axis=2).ravel(), expected, rtol=0.12)


def test_probes_give_the_gradient_of_half_the_log_determinant(problem):
    # A strong pull holds the mean, which the probes leave out.
    problem, earth = replace(problem, biases=0 * problem.biases, pull=1e9), problem.survey.earth

    def half(shift):
        at = coupled.Point(u := problem.at.u + shift, *earth.respond(u))
        return np.linalg.slogdet(lateral.normal_equations(replace(problem, at=at))[0])[1] / 2

    expected = [(half(own) - half(-own)) / 2e-3 for own in 1e-3 * np.eye(3)]
    assert relative(problem.traces().gradient.sum(axis=0), expected) < 0.1


@pytest.mark.parametrize(
    ("coils", "layers", "depth"),
    [
        ([own.replace("h0.2", "h1") for own in EXPLORER], (10, 60), 1.2 + 0.5 * WAVE),
        (EXPLORER, (60, 12), 1.2 + 0.4 * WAVE),
        (EXPLORER, (40 + 8 * np.sin(X / 17), 9), 0.9 + 0.3 * WAVE),
        (MINI, (12, 55), 0.45 + 0.15 * WAVE),
    ],
)
def test_neighbours_halve_the_error_of_a_boundary(coils, layers, depth):
    table = layered(X, layers, [depth], coils)
    found = invert_emi(table, sharp=2, lateral=True, uncertainty=True, error_floor=0)
    errors, deviations = depths(found) - depth, by_layer(found, "bottom_std")[:, 0]
    alone = rms(depths(invert_emi(table, sharp=2)) - depth)
    assert rms(errors) < 0.5 * alone and rms(deviations) < alone
    assert np.mean(np.abs(errors) < 2 * deviations) > 0.85
    assert found.summary["sigma"] == pytest.approx(3, rel=0.1) and found.summary["failed"] <= 2


def test_the_coupling_follows_the_ground_and_not_the_units_or_order():
    rough = np.random.default_rng(1).normal(size=X.size)
    tables = [layered(X, (50, 10), [np.exp(0.3 * own)]) for own in (0 * X, WAVE, rough)]
    found = [invert_emi(own, sharp=2, lateral=True) for own in tables]
    flat, wavy, rough = (own.summary["lateral"]["parameters_per_sounding"] for own in found)
    assert flat < 0.15 < wavy < 0.8 < rough and all(own.summary["success"] for own in found)
    shuffled = tables[1].assign(x=50 * X).sample(frac=1, random_state=0)
    again = depths(invert_emi(shuffled, sharp=2, lateral=True))
    np.testing.assert_allclose(again, depths(found[1])[shuffled.index], rtol=0.03)


def test_a_lateral_boundary_stays_sharp_unless_told_otherwise():
    depth = np.where(X < 50, 0.7, 1.3)
    table = layered(X, (50, 10), [depth])
    kept, blurred = (
        np.diff(depths(invert_emi(table, sharp=2, lateral=True, norm=own)))
        for own in ("auto", "smooth")
    )
    assert kept[49] == pytest.approx(0.6, rel=0.1) and np.abs(np.delete(kept, 49)).max() < 0.02
    assert blurred[49] < 0.45


def test_smooth_layers_lose_their_stripes():
    table = layered(X, (50, 10), [1 + 0.1 * WAVE])
    alone, tied = (
        rms(np.diff(np.log(by_layer(invert_emi(table, lateral=own), "conductivity")), axis=0))
        for own in (False, True)
    )
    assert tied < 0.15 * alone


def test_wrong_gains_are_reported_and_covered():
    depth, scores = 1.2 + 0.4 * WAVE, []
    exact = layered(X, (60, 12), [depth], noise=0.01)
    for gains in np.random.default_rng(0).normal(1, 0.03, (8, 6)):
        table = exact.assign(**exact[EXPLORER] * gains)
        found = invert_emi(table, sharp=2, lateral=True, uncertainty=True, error_floor=0)
        report = found.summary["lateral"]
        covered = np.abs(depths(found) - depth) < 2 * by_layer(found, "bottom_std")[:, 0]
        scores.append([report["noise"], report["coil_bias"], covered.mean()])
    noise, bias, covered = np.mean(scores, axis=0)
    assert noise == pytest.approx(1, rel=0.1) and 2 < bias < 4 and covered > 0.85


def test_drift_is_covered():
    depth, covered = 1.2 + 0.4 * WAVE, []
    steady = layered(X, (60, 12), [depth], noise=0.01)
    for slopes in np.random.default_rng(0).normal(0, 2, (6, 6)):
        table = steady.assign(**steady[EXPLORER] + np.outer(X / 60 - 1, slopes))
        found = invert_emi(table, sharp=2, lateral=True, uncertainty=True)
        covered.append(np.abs(depths(found) - depth) < 2 * by_layer(found, "bottom_std")[:, 0])
    assert np.mean(covered) > 0.8


@pytest.mark.parametrize("sharp", [2, None])
def test_soundings_over_metal_fail_alone(sharp):
    table = layered(X[:60], (60, 12), [1 + 0.2 * WAVE[:60]], noise=0.01)
    clean = invert_emi(table, sharp=sharp, lateral=True)
    table.iloc[20:23, :6] = 3000
    found = invert_emi(table, sharp=sharp, lateral=True)
    np.testing.assert_allclose(found.table.conductivity, clean.table.conductivity, rtol=0.15)
    assert "sounding 20: its misfit" in found.summary["message"] and found.summary["failed"] == 3


@pytest.mark.filterwarnings("ignore:the readings differ")
@pytest.mark.parametrize("lateral", [False, True])
def test_readings_near_the_end_of_the_halfspace_definition_stop_nothing(lateral):
    model = Conductivity(EXPLORER, [1.0], reading="halfspace")
    table = pd.DataFrame([model([60, 12])] * 40, columns=EXPLORER).assign(x=X[:40])
    table.iloc[20, :6] = 3000
    found = invert_emi(table, reading="halfspace", sharp=2, error=1, lateral=lateral)
    assert found.summary["succeeded"] >= 39 and not found.summary["message"].endswith(":")
    np.testing.assert_allclose(np.delete(depths(found), 20), 1, rtol=0.1)


def test_a_strong_contrast_between_two_coils_is_not_taken_for_their_bias():
    table = layered(X, (200, 5), [0.3 + 0.1 * WAVE], MINI[4:])
    assert invert_emi(table, sharp=2, fix={1: 200}, lateral=True).summary["sigma"] < 4


def test_spikes_gaps_repeats_and_lost_fixes_harm_no_neighbour():
    depth = 1.2 + 0.4 * WAVE
    table = layered(X, (60, 12), [depth])
    clean = rms(depths(invert_emi(table, sharp=2, lateral=True)) - depth)
    table.iloc[20, 4] *= 8
    table.iloc[40:60:2, :3] = table.iloc[70, :6] = table.loc[90, "x"] = np.nan
    table.loc[100:102, "x"] = 101
    found = invert_emi(table, sharp=2, lateral=True)
    assert np.flatnonzero(np.isnan(depths(found))).tolist() == [70]
    assert "sounding 20: its misfit" in found.summary["message"]
    assert rms(np.delete(depths(found) - depth, [20, 70, 90])) < max(1.5 * clean, 0.08)


def test_several_lost_fixes_leave_the_other_error_bars_alone():
    table = layered(X, (60, 12), [1.2 + 0.4 * WAVE])
    lost = table.assign(x=np.where(X % 17 == 3, np.nan, X))
    before, after = (
        invert_emi(own, sharp=2, lateral=True, uncertainty=True).table.conductivity_std.median()
        for own in (table, lost)
    )
    assert after == pytest.approx(before, rel=0.3)


def test_thousands_of_soundings_on_quiet_ground_give_its_layers():
    table = pd.concat([layered(X[:1], (60, 10), [1.0], noise=0)] * 3000).assign(x=np.arange(3000))
    table[EXPLORER] *= np.random.default_rng(0).normal(1, 0.05, (3000, 6))
    found = invert_emi(table, sharp=2, lateral=True)
    np.testing.assert_allclose(by_layer(found, "conductivity").mean(axis=0), [60, 10], rtol=0.015)
    assert rms(depths(found) - 1) < 0.02


@pytest.mark.parametrize("centre", [150, 450, 750])
def test_a_lone_feature_is_in_the_sample(small_tiles, centre):
    x = np.arange(1000.0)
    depth = 1 + 0.8 * np.exp(-(((x - centre) / 12) ** 2))
    found = invert_emi(layered(x, (60, 10), [depth]), sharp=2, lateral=True, norm="smooth")
    assert depths(found)[centre] == pytest.approx(1.8, abs=0.15)


def test_too_low_an_error_is_no_success():
    table = layered(X, (60, 12), [1.2 + 0.4 * WAVE], noise=0.05)
    assert not invert_emi(table, sharp=2, lateral=True, error=0.5).summary["success"]


def test_a_survey_needs_two_soundings_but_no_positions():
    table = layered(X[:2], (60, 12), [1.0], noise=0.01)
    with pytest.raises(ValueError, match="two soundings"):
        invert_emi(table[:1], lateral=True)
    with pytest.warns(UserWarning, match="even steps along a line"):
        found = invert_emi(table[EXPLORER], sharp=2, lateral=True)
    assert depths(found) == pytest.approx(1, rel=0.2)


def test_an_undefined_reading_keeps_its_last_value():
    soundings = read_soundings(layered(X[:2], (9, 9), [1]))
    earth = Earth.sharp(replace(soundings, reading="halfspace"), 1, {})
    u = np.log([[20], [3000]]) / earth.root[0]
    point = coupled.Point.of(earth, u, np.full((2, 6), 7.0))
    assert point.predicted[0] == pytest.approx(20) and point.predicted[1, 5] == 7
    assert np.isfinite(point.slopes).all() and not point.slopes[1, 5].any()


def test_a_boundary_of_any_contrast_has_no_spikes(field):
    points = field[0][["x", "y"]].to_numpy()
    readings = np.where(points[:, :1] > 12.5, [900.0, 5.0], [5.0, 900.0])
    readings[700], readings[701, 0] = -400, np.nan
    assert np.argwhere(find_spikes(points, readings, 5.0)).tolist() == [[700, 0], [700, 1]]


def test_links_join_neighbours_and_repeats():
    links = Links.between(np.array([[0, 0], [2, 0], [np.nan, 0], [1, 0], [1, 1e-4], [6, 0]]))
    lengths = {tuple(sorted(own)): v for own, v in zip(links.pairs, links.lengths, strict=True)}
    assert lengths == {(0, 3): 1, (1, 3): 1, (1, 5): 4, (3, 4): 0.5}


@pytest.mark.parametrize("width", [0, 1])
def test_the_weights_of_tiles_sum_to_one_and_their_overlap_is_bounded(width):
    points = np.random.default_rng(0).random((20_000, 2)) * [1, width]
    points[5] = np.nan
    rows, weights = np.concatenate(list(split_into_tiles(points, 700)), axis=1)
    np.testing.assert_allclose(np.bincount(rows.astype(int), weights), 1)
    assert 1.1 < rows.size / 20_000 < 1.9


def test_a_map_from_a_sample_or_in_tiles_is_that_of_one_problem(field, request):
    table, depth = field
    whole = depths(invert_emi(table, sharp=2, lateral=True))
    assert rms(whole - depth) < 0.05
    request.getfixturevalue("small_tiles")
    for jobs in (1, 2):
        found = invert_emi(table, sharp=2, lateral=True, jobs=jobs, uncertainty=True)
        assert rms(depths(found) - whole) < 0.025 and found.summary["succeeded"] > 1190
        assert (
            np.mean(np.abs(depths(found) - depth) < 2 * by_layer(found, "bottom_std")[:, 0]) > 0.9
        )
        # A seam would be a step in the difference, all along a row or a column.
        difference = (depths(found) - whole).reshape(40, 30)
        assert (
            max(np.abs(np.diff(difference, axis=k).mean(axis=1 - k)).max() for k in (0, 1)) < 0.01
        )


def test_tiles_run_on_a_cluster(field, small_tiles):
    distributed = pytest.importorskip("distributed")
    options = {"n_workers": 1, "processes": False, "protocol": "tcp", "dashboard_address": None}
    with distributed.LocalCluster(host="127.0.0.1", **options) as cluster:
        found = invert_emi(field[0], sharp=2, lateral=True, scheduler=cluster.scheduler_address)
    pd.testing.assert_frame_equal(
        found.table, invert_emi(field[0], sharp=2, lateral=True, jobs=2).table
    )


def test_an_interrupted_run_keeps_its_finished_tiles(field, small_tiles, tmp_path, monkeypatch):
    (table, depth), add, parts = field, EmiInversion._add, []

    def interrupted(self, part):
        if len(parts) == 2:
            raise KeyboardInterrupt
        parts.append(add(self, part))

    monkeypatch.setattr("regtrust.surveys._emi.lateral._MOST_UNKNOWNS", 1000)
    monkeypatch.setattr(EmiInversion, "_add", interrupted)
    with pytest.raises(KeyboardInterrupt):
        invert_emi(table, sharp=2, lateral=True, out=tmp_path / "out.csv")
    kept = pd.read_csv(tmp_path / "out.csv")[::2]
    assert (
        len(kept) == pytest.approx(600, abs=30) and rms(kept.bottom - depth[kept.sounding]) < 0.06
    )


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_peat_at_boxford_is_found_better_than_by_a_guess(shared):
    raw, profiles, peat = (
        shared / "emi" / f"boxford-{own}" for own in ("raw.csv", "ert.csv", "peat-depth.dat")
    )
    check = invert_emi(raw, calibrate=profiles, sharp=2, lateral=True, check=peat).summary["check"]
    assert check["rms"] < 0.13 and check["guessing_the_mean"] == pytest.approx(0.2, abs=0.01)
