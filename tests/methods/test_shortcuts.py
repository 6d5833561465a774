"""Each shortcut of the default method changes its time, and not its answer."""

import numpy as np
import pytest

import regtrust
from helpers import relative, rms
from regtrust._base.differences import FiniteDifferences
from regtrust._posterior import compression, iterative, leading
from regtrust.models import GravityGrid, GravityProfile


def basin(dimensions):
    axis = np.linspace(0, 4e4, 8000 if dimensions == 1 else 150)
    hill = np.exp(-(((axis - 1.8e4) / 7e3) ** 2))
    if dimensions == 1:
        return GravityProfile(axis, axis, -400), 2000 * hill
    return GravityGrid(axis, axis, -400), 2000 * np.outer(hill, hill[::-1])


def surveyed(dimensions, coverage):
    """The model, the truth, and the weights."""
    model, truth = basin(dimensions)
    places = np.indices(truth.shape) / len(truth)
    outside = np.abs(places[0] - 0.42) > 0.08
    if coverage in ("whole", "zero weights"):
        return model, truth, None if coverage == "whole" else 1.0 * outside
    axis, random = np.linspace(0, 4e4, len(truth)), np.random.default_rng(0)
    stations = axis[np.indices(truth.shape)[::-1, outside]]
    if coverage == "a cluster":
        close = (9e3, 9.1e3 if dimensions == 1 else 1.3e4, 2000)
        near, far = (random.uniform(*own) for own in (close, (0, 4e4, 600)))
        stations = np.hstack([own.reshape(dimensions, -1) for own in (near, far)])
    if dimensions == 1:
        return GravityProfile(stations[0], axis, -400), truth + 300, None
    return GravityGrid(axis, axis, -400, stations=stations), truth + 1300, None


@pytest.mark.parametrize("dimensions", [1, 2])
@pytest.mark.parametrize(
    ("coverage", "noise"),
    [
        ("whole", 0.02),
        ("whole", 0.002),
        ("a gap", 0.005),
        ("zero weights", 0.005),
        ("a cluster", 0.01),
    ],
)
def test_the_leading_modes_give_the_answer_of_all(monkeypatch, dimensions, coverage, noise):
    model, truth, weights = surveyed(dimensions, coverage)
    exact, partial = model(truth), []
    data = exact + noise * np.ptp(exact) * np.random.default_rng(0).normal(size=exact.shape)

    def watched(*arguments):
        partial.append((found := leading.leading(*arguments)).partial)
        return found

    monkeypatch.setattr(iterative, "leading", watched)
    given = {"x0": np.full(truth.shape, truth.min()), "norm": "smooth", "weights": weights}
    found = regtrust.solve(model, data, **given)
    assert any(partial)
    monkeypatch.setattr(leading, "_FEWEST", np.inf)
    expected = regtrust.solve(model, data, **given)
    assert found.success and found.sigma == pytest.approx(expected.sigma, rel=2e-3)
    assert rms(found.x - expected.x) < 0.5 * rms(expected.x - truth)
    assert rms(found.x - truth) < 1.2 * rms(expected.x - truth)


def test_the_leading_modes_serve_a_start_that_is_far_rougher_than_the_prior():
    model, truth = basin(2)
    random, exact = np.random.default_rng(0), model(truth + 500)
    data = exact + 0.01 * np.ptp(exact) * random.normal(size=exact.shape)
    given = {"norm": "smooth", "reference": np.full(truth.shape, 500.0)}
    expected = regtrust.solve(model, data, **given)
    found = regtrust.solve(model, data, expected.x + 300 * random.random(truth.shape), **given)
    assert found.success and rms(found.x - expected.x) < 0.5 * rms(expected.x - truth - 500)


@pytest.mark.parametrize("hidden", [0, 1e-3])
def test_a_few_columns_stand_for_all_only_if_they_span_them(hidden):
    s, random = np.linspace(0, 1, 600), np.random.default_rng(0)
    J, residual = 1 / (0.3 + (s[:, None] - s) ** 2), random.normal(size=600)
    J[:, 7] += hidden * random.normal(size=600)
    assert (compression._from_columns(J, residual, 1e-8, 0, 300) is None) == bool(hidden)
    rows, inside, rest, *_ = compression.compress(J, residual, 1e-8, 0, 600, True)
    assert len(rows) < 30
    for step in (random.normal(size=600), 1e4 * np.eye(600)[7]):
        expected = np.sum((residual + J @ step) ** 2)
        assert np.sum((inside + rows @ step) ** 2) + rest == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(("rank", "length"), [(0, 500), (7, 500), (30, 500), (20, 20)])
@pytest.mark.parametrize("unit", [1e-200, 1])
def test_three_passes_span_rows_of_any_condition(rank, length, unit):
    random = np.random.default_rng(0)
    directions = np.linalg.qr(random.normal(size=(length, rank)))[0].T
    rows = random.normal(size=(30, rank)) * np.geomspace(1, 1e-11, rank) @ directions
    basis = compression._spanning(unit * rows)
    np.testing.assert_allclose(basis @ basis.T, np.eye(rank), atol=1e-13)
    np.testing.assert_allclose(basis.T @ basis, directions.T @ directions, atol=1e-3)


@pytest.mark.parametrize("origin", [0, 1.7e9])
def test_differences_at_once_are_those_of_each_column(monkeypatch, origin):
    t = origin + np.linspace(0, 10, 200)

    def model(p):
        return p[0] * np.exp(-(((t - p[1]) / p[2]) ** 2)) + p[3]

    data = model([2, origin + 4.5, 0.8, 0.3]) + 0.05 * np.random.default_rng(0).normal(size=200)
    start = [1, origin + 4, 1.5, 0.1]
    at_once, served = FiniteDifferences._at_once, []

    def watched(*arguments):
        served.append(at_once(*arguments))
        return served[-1]

    monkeypatch.setattr(FiniteDifferences, "_at_once", watched)
    found = regtrust.solve(model, data, start)
    assert served and (origin or any(own is not None for own in served))
    monkeypatch.setattr(FiniteDifferences, "_at_once", lambda *_: None)
    expected = regtrust.solve(model, data, start)
    assert (found.nfev, found.nit) == (expected.nfev, expected.nit)
    assert relative(found.predicted, expected.predicted) < 1e-7
