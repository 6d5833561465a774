"""Problems too large to factor, whose data end at an edge or leave a gap."""

import numpy as np
import pytest

import regtrust
from helpers import rms
from regtrust._posterior.iterative import WarmStart


def _map(side, truth, sigma, weights=None):
    axis = np.linspace(0, 3e4, side)
    model = regtrust.models.GravityGrid(axis, axis, -400, reference_depth=1300)
    data = model(1300 + truth) + sigma * np.random.default_rng(1).normal(size=truth.shape)
    result = regtrust.solve(model, data, norm="smooth", weights=weights)
    assert result.success
    return rms(result.x - 1300 - truth), result.history["inner_iterations"].sum()


@pytest.mark.parametrize("turned", [False, True])
def test_a_gap_in_a_large_map_does_not_pass_for_a_grain(turned):
    east, north = np.meshgrid(*[np.linspace(0, 30, 150)] * 2, indexing="ij" if turned else "xy")
    basin = 1000 * np.exp(-((east - 14) ** 2 + (north - 16) ** 2) / 25)
    error, iterations = _map(150, basin, 0.01, weights=1.0 * (abs(east - 13) > 3))
    assert error < 1.5 and iterations < 700


def _rough(lengths, side=100):
    """A Matérn field of order 2, which does not vanish at the edges."""
    k = 2 * np.pi * np.fft.fftfreq(2 * side, 1 / side)
    spectrum = 1 / (1 + np.add.outer((lengths[0] * k) ** 2, (lengths[1] * k) ** 2))
    white = np.random.default_rng(3).normal(size=spectrum.shape)
    field = np.fft.ifft2(spectrum * np.fft.fft2(white)).real[:side, :side]
    return 200 * (field - field.mean()) / field.std()


@pytest.mark.parametrize(("lengths", "stretched"), [((0.1, 0.1), False), ((0.5, 0.04), True)])
def test_a_large_map_gets_a_grain_only_if_it_has_one(lengths, stretched, monkeypatch):
    taken, adopt = [], WarmStart.adopt

    def spy(warm, choice, growth):
        taken.append(choice.gaussian.prior.stretch(choice.gaussian.key))
        adopt(warm, choice, growth)

    monkeypatch.setattr(WarmStart, "adopt", spy)
    _map(100, _rough(lengths), 0.05)
    assert taken[-1] > 0 if stretched else taken[-1] == 0 and max(taken) <= 1


@pytest.mark.parametrize("seed", [3, 4])
def test_a_failed_step_at_the_right_misfit_does_not_leave_a_gap_unfilled(seed):
    s = np.linspace(0, 60, 6000)
    truth = 300 + 1200 * np.exp(-(((s - 25) / 7) ** 2)) + 500 * np.exp(-(((s - 42) / 2.5) ** 2))
    model = regtrust.models.GravityProfile(1e3 * s, 1e3 * s, -400)
    data = model(truth) + 0.05 * np.random.default_rng(seed).normal(size=s.size)
    weights = 1.0 * (abs(s - 25) > 5)
    result = regtrust.solve(model, data, 0 * s + 500, norm="smooth", weights=weights)
    assert result.success and rms(result.x - truth) < 15
