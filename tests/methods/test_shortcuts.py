"""Each shortcut of the default method changes its time, and not its answer."""

import numpy as np
import pytest

import regtrust
from helpers import relative
from regtrust._base.differences import FiniteDifferences
from regtrust._posterior import compression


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
