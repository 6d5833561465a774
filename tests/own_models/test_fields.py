"""A large, smooth x is differenced along a few directions, and gets the same answer."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

import regtrust
from bench.fits.problems import field
from bench.hard.trial import geometric
from helpers import Blur, rms

S = np.linspace(0, 1, 500)


def averages(m, width):
    K = np.exp(-(((np.linspace(0, 1, m)[:, None] - S) / width) ** 2))
    return K / K.sum(axis=1, keepdims=True)


def noisy(values, sigma=0.01):
    return values + sigma * np.random.default_rng(0).normal(size=values.shape)


@pytest.mark.parametrize("options", [{}, {"bounds": (-3, 3)}, {"x_scale": np.linspace(1, 2, 1000)}])
def test_a_smooth_field_needs_few_differences(options):
    shares, ratios = [], []
    for trial in map(field, (500, 502, 504)):
        exact, found = (trial.solve(False, jac=own, **options) for own in (trial.jac, None))
        assert found.success and found.std().mean() == pytest.approx(exact.std().mean(), rel=0.3)
        shares.append(found.nfev / (1000 * exact.njev))
        ratios.append(trial.error(found.x) / trial.error(exact.x))
    assert max(shares) < 0.2 and geometric(ratios) < 1.1


@pytest.mark.parametrize("kind", ["blocky", "sparse"])
def test_a_sharp_field_gets_every_difference(kind):
    blur = Blur(n=300, m=150)
    blur.A = np.exp(-(((np.linspace(0, 300, 150)[:, None] - np.arange(300)) / 6) ** 2)) / 10
    truth = 1 + (np.arange(300) > 130 if kind == "blocky" else 2 * (np.arange(300) % 110 == 40))
    data = blur.model(truth) + blur.sigma * np.random.default_rng(0).normal(size=150)
    exact, found = (blur.solve(data=data, jac=own) for own in (blur.jac, None))
    assert (
        found.kind == exact.kind == kind
        and rms(found.x - truth) < 1.3 * rms(exact.x - truth) + 0.01
    )


def test_smooth_differences_keep_to_the_bounds():
    trial = field(500)

    def model(x):
        assert x.min() >= 0 and x.max() <= 0.4
        return trial.model(x)

    exact = trial.solve(False, bounds=(0, 0.4))
    found = replace(trial, model=model).solve(False, jac=None, bounds=(0, 0.4))
    assert rms(found.predicted - trial.data) < 1.05 * rms(exact.predicted - trial.data)


def test_a_picture_keeps_its_error_bars():
    truth = np.exp(-np.add.outer(*[(S[::21] - 0.4) ** 2] * 2) / 0.05)
    J = np.array([gaussian_filter(own.reshape(24, 24), 1.5).ravel() for own in np.eye(576)]).T
    given = (lambda x: J @ x.ravel(), noisy(J @ truth.ravel()).reshape(24, 24), 0 * truth)
    exact, found = regtrust.solve(*given, jac=lambda x: J), regtrust.solve(*given)
    assert found.std().mean() == pytest.approx(exact.std().mean(), rel=0.3)
    assert found.resolution().sum() == pytest.approx(found.freedom, rel=0.15)


@pytest.mark.parametrize("sigma", [None, 0.01])
def test_ripples_beyond_a_gap_in_the_spectrum(sigma):
    K = averages(300, 0.005)
    truth = np.sin(np.pi * S) ** 2 + 0.3 * np.sin(110 * S) * np.exp(-(((S - 0.5) / 0.15) ** 2))
    result = regtrust.solve(K.dot, noisy(K @ truth), 0 * S, sigma=sigma)
    assert result.success and rms(result.x - truth) < 0.01


@pytest.mark.parametrize("level", [lambda x: x / x.mean(), lambda x: np.tanh(x - x.mean())])
def test_data_that_do_not_see_a_constant(level):
    K = averages(80, 0.03)
    data = noisy(K @ level(np.sin(np.pi * S) ** 2 + 0.5))
    result = regtrust.solve(lambda x: K @ level(x), data, 0 * S + 1)
    assert result.success and result.sigma == pytest.approx(0.01, rel=0.2)


@pytest.mark.parametrize("scatter", [1e-6, 1e-4, 1e-3])
def test_a_field_behind_a_noisy_model(scatter):
    K, truth, random = averages(80, 0.03), np.sin(np.pi * S) ** 2, np.random.default_rng(1)
    result = regtrust.solve(
        lambda x: K @ x + scatter * random.normal(size=80), noisy(K @ truth), 0 * S + 0.1
    )
    assert result.success and rms(result.x - truth) < 0.008


def test_a_few_points_of_a_field():
    K, truth = np.eye(500)[20::42], np.sin(np.pi * S) ** 2
    given = {"data": noisy(K @ truth), "x0": 0 * S, "sigma": 0.01}
    exact, found = (regtrust.solve(K.dot, jac=own, **given) for own in (lambda x: K, None))
    assert found.nfev < 400 and rms(found.x - exact.x) < 0.2 * rms(exact.x - truth)


def test_named_differences_take_every_unknown():
    K = averages(80, 0.03)
    result = regtrust.solve(K.dot, noisy(K @ S), 0 * S, jac="2-point")
    assert result.nfev > 500 * result.njev
