"""Soundings that are solved side by side get the results of `solve`."""

import numpy as np
import pytest

import regtrust
from regtrust._driver import many
from regtrust.models import Conductivity

COILS = [f"{mode}{s}f10000h1" for mode in ("HCP", "VCP") for s in (1.48, 2.82, 4.49)]
FORMS = {
    "bare": lambda data: data,
    "one sigma": lambda data: {"data": data, "sigma": 0.5},
    "a sigma each": lambda data: {"data": data, "sigma": 0.02 * data},
    "too small a sigma": lambda data: {"data": data, "sigma": 0.004 * data},
    "weights": lambda data: {"data": data, "weights": 1 / data},
    "a gap": lambda data: {"data": np.r_[np.nan, data[1:]], "weights": 1.0 * (np.arange(6) > 0)},
}


@pytest.mark.parametrize("layers", [3, 10])
@pytest.mark.parametrize("form", FORMS)
def test_each_result_is_that_of_solve(monkeypatch, layers, form):
    model, random = Conductivity(COILS, np.geomspace(0.3, 4, layers - 1)), np.random.default_rng(0)
    grounds = 30 * np.exp(random.normal(0, 1 / np.sqrt(layers), (40, layers)).cumsum(axis=1))
    sets, alone = [FORMS[form](model(x) * random.normal(1, 0.02, 6)) for x in grounds], []
    monkeypatch.setattr(many, "solve", lambda *a, **k: alone.append(1) or regtrust.solve(*a, **k))
    results = regtrust.solve_many(model, sets)
    assert len(alone) < len(sets) * (1 if form == "too small a sigma" else 0.5)
    for found, given in zip(results, sets, strict=True):
        expected = regtrust.solve(model, **(given if isinstance(given, dict) else {"data": given}))
        for name in ("status", "message", "warnings", "kind", "nit", "nfev", "njev"):
            assert getattr(found, name) == getattr(expected, name)
        for name in ("x", "predicted", "sigma", "residual_norm"):
            np.testing.assert_allclose(getattr(found, name), getattr(expected, name), rtol=1e-6)
    np.testing.assert_allclose(found.std(), expected.std(), rtol=1e-6)


@pytest.mark.parametrize(
    "options",
    [
        {"noise": 0.04 * np.eye(6)},
        {"noise": ""},
        {"norm": regtrust.norms.Sobolev(1, spacing=[1, 2, 3])},
    ],
)
def test_other_options_are_left_to_solve(options):
    model = Conductivity(COILS, [0.5, 1, 2])
    sets = [model([20.0, 40, 60, 30]) + np.random.default_rng(0).normal(0, 0.2, 6)]
    (found,) = regtrust.solve_many(model, sets, **options)
    (expected,) = regtrust.solve_iter(model, iter(sets), **options)
    assert (found.status, found.message) == (expected.status, expected.message)
    assert found.success == isinstance(options.get("noise"), np.ndarray)


def test_a_bad_sounding_fails_alone_and_by_name():
    model = Conductivity(COILS, [0.5, 1, 2])
    good = model([20.0, 40, 60, 30])
    bad = [good[:5], np.r_[np.inf, good[1:]], {"data": good, "sigma": -1.0}, "text"]
    first, *others, last = regtrust.solve_many(model, [good, *bad, good], sigma=0.2)
    assert first.success and (first.x == last.x).all()
    assert [own.status for own in others] == ["failed"] * 4 and "sigma" in others[2].message
