import pickle

import numpy as np
import pytest

import regtrust
from helpers import METHODS
from regtrust.models import Conductivity

MU0, SPACINGS = 4e-7 * np.pi, (1.48, 2.82, 4.49)
COILS = [f"{mode}{s}f10000h1" for mode in ("HCP", "VCP", "PRP") for s in SPACINGS]


def test_uniform_ground_matches_the_closed_forms():
    gs = np.sqrt(2j * np.pi * 1e4 * MU0 * 0.02) * np.array(SPACINGS)
    hcp = 2 / gs**2 * (9 - (9 + 9 * gs + 4 * gs**2 + gs**3) * np.exp(-gs))
    vcp = 2 * (1 - 3 / gs**2 + (3 + 3 * gs + gs**2) * np.exp(-gs) / gs**2)
    for mode, ratio in (("HCP", hcp), ("VCP", vcp)):
        found = Conductivity([f"{mode}{s}f10000h0" for s in SPACINGS], [1.0])([20, 20])
        np.testing.assert_allclose(found, 20 * 4 * ratio.imag / np.abs(gs) ** 2, rtol=2e-5)
    # A millimetre of height already lowers the VCP readings by 0.1%.
    raised = Conductivity(
        [f"{mode}{s}f10000h0.001" for mode in ("VCP", "HCP") for s in SPACINGS], []
    )([20])
    np.testing.assert_allclose(raised, [19.53, 19.14, 18.65, 19.11, 18.31, 17.32], atol=0.005)


@pytest.mark.parametrize(("mode", "ab"), [("HCP", 66), ("VCP", 55), ("PRP", 46)])
def test_agrees_with_empymod(mode, ab):
    empymod, random = pytest.importorskip("empymod"), np.random.default_rng(ab)
    for _ in range(25):
        spacing = 10 ** random.uniform(-0.7, 1)
        frequency = 10 ** random.uniform(3, 4.7)
        height = random.choice([0, 0.1, 1])
        interfaces = np.cumsum(10 ** random.uniform(-1.5, 0.3, 5))
        sigma = 10 ** random.uniform(0, 2.7, 6)
        setup = {
            "src": [0, 0, -height],
            "rec": [spacing, 0, -height],
            "freqtime": frequency,
            "verb": 0,
        }
        secondary = empymod.dipole(
            depth=[0, *interfaces],
            res=[2e14, *(1000 / sigma)],
            epermH=[0] * 7,
            epermV=[0] * 7,
            xdirect=None,
            ab=ab,
            **setup,
        )
        primary = empymod.dipole(
            depth=[],
            res=[2e14],
            epermH=[0],
            epermV=[0],
            xdirect=True,
            ab=55 if mode == "VCP" else 66,
            **setup,
        )
        expected = (
            4000 * abs((secondary / primary).imag) / (2 * np.pi * frequency * MU0 * spacing**2)
        )
        found = Conductivity(f"{mode}{spacing}f{frequency}h{height}", interfaces)(sigma)[0]
        assert found == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("reading", ["lin", "halfspace"])
def test_jacobian_and_pickle(reading):
    model = Conductivity([*COILS, "HCP1f30000h0"], [0.2, 0.9, 3], reading=reading)
    x = np.array([60, 5, 200, 30.0])
    assert regtrust.check_jacobian(model, x, rtol=1e-5)
    # At a new point, since the pickle holds the last response.
    assert (pickle.loads(pickle.dumps(model))(x / 2) == model(x / 2)).all()


def test_halfspace_reading_of_uniform_ground_is_its_conductivity():
    for sigma in (0.1, 20, 400):
        np.testing.assert_allclose(
            Conductivity(COILS, [1, 2], reading="halfspace")([sigma] * 3), sigma, rtol=1e-7
        )


@pytest.mark.parametrize("method", METHODS)
def test_is_solved_in_log_conductivity(method):
    model, truth, seen = Conductivity(COILS, [1.0]), [80.0, 2.0], []
    result = regtrust.solve(
        model,
        model(truth),
        [20, 20],
        sigma=0.003,
        method=method,
        bounds=(0, 90),
        callback=lambda s: seen.append(s.x),
    )
    assert result.success and np.min(seen) > 0 and (seen[-1] == result.x).all()
    np.testing.assert_allclose(result.x, truth, rtol=0.05)
    J = model.jacobian(result.x)
    np.testing.assert_allclose(
        result.std(), 0.003 * np.sqrt(np.diag(np.linalg.inv(J.T @ J))), rtol=0.02
    )


@pytest.mark.parametrize(
    ("coils", "interfaces", "words"),
    [
        (["HCP1.48"], [1], "coils"),
        (["XYZ1f1h0"], [1], "coils"),
        (COILS, [2, 1], r"interfaces\[1\]"),
    ],
)
def test_bad_input_is_named(coils, interfaces, words):
    with pytest.raises(ValueError, match=words):
        Conductivity(coils, interfaces)
