"""Ridge regression and the choice among priors, against their NumPy twins."""

import numpy as np
import pytest
from scipy.stats import chi2

from helpers import relative
from reference import auto, subproblems
from regtrust import _core
from regtrust._problem.noise import is_concentrated

FIELDS = ("alpha", "score", "variance", "misfit", "freedom")


def assert_same_fit(found, expected):
    for name in FIELDS:
        assert getattr(found, name) == pytest.approx(getattr(expected, name), rel=1e-4)


def noise_of(sigma, m):
    return sigma or 0.0, (sigma or 0.0) * np.sqrt(chi2.ppf(0.999, m)), 0.75 * m, False, True


@pytest.mark.parametrize("precise", [False, True])
@pytest.mark.parametrize("based", [False, True])
@pytest.mark.parametrize(("m", "n"), [(1, 4), (12, 40), (30, 20), (40, 1500), (150, 200)])
def test_ridge_and_spectrum(m, n, based, precise):
    random = np.random.default_rng(m)
    rows, d = random.normal(size=(m, n)), random.normal(size=m)
    bands = random.permutation(np.sqrt(np.arange(n)).astype(np.intp))
    variances, base = 1 / np.arange(1.0, bands.max() + 2) ** 4, random.random(n) ** based
    A = rows * np.sqrt(base * variances[bands])
    ridges = _core.Ridges(rows, base if based else None, bands, precise)
    spectrum = ridges.ridge(variances).spectrum(d, -d, 0.0, m)
    fit = spectrum.at(0.3, 2.0)
    np.testing.assert_allclose(
        (fit.score, fit.misfit, fit.freedom), subproblems.evidence(A, d, 0.3, 2.0), 1e-10
    )
    inverse = np.linalg.inv(A @ A.T + 0.3 * np.eye(m))
    assert relative(ridges.ridge(variances).solve(0.3, d[None])[0], inverse @ d) < 1e-11
    assert spectrum.alpha_for_misfit(fit.misfit) == pytest.approx(0.3, rel=1e-6)
    assert spectrum.alpha_for_freedom(fit.freedom) == pytest.approx(0.3, rel=1e-6)
    assert relative(ridges.traces, np.bincount(bands, base * (rows**2).sum(axis=0))) < 1e-12
    freedoms = np.bincount(bands, (A * (inverse @ A)).sum(axis=0))
    assert relative(ridges.freedoms(variances, 0.3), freedoms) < 1e-10


def test_a_precise_ridge_keeps_what_a_gram_matrix_loses():
    random = np.random.default_rng(0)
    U, V = (np.linalg.qr(random.normal(size=(n, 12)))[0] for n in (12, 40))
    singular, d = 10.0 ** -np.arange(12), U.sum(axis=1)
    ridges = _core.Ridges(U * singular @ V.T, None, np.zeros(40, np.intp), True)
    fit = ridges.ridge(np.ones(1)).spectrum(d, d, 0.0, 12).at(1e-20, 1.0)
    assert fit.freedom == pytest.approx((singular**2 / (singular**2 + 1e-20)).sum(), rel=1e-5)


def blurred(seed, m, n=40):
    """Rows in the modes of the twin's family, that family, and data with noise of 0.01."""
    random, s = np.random.default_rng(seed), np.linspace(0, 1, n)
    J = np.exp(-(((np.linspace(0, 1, m)[:, None] - s) / random.uniform(0.03, 0.2)) ** 2)) / 5
    B, family = auto.family((n,))
    truth = B @ (np.sqrt(list(family.values())[seed % len(family)]) * random.normal(size=len(B.T)))
    return J @ B, family, J @ truth / truth.std() + 0.01 * random.normal(size=m)


@pytest.mark.parametrize("sigma", [None, 0.002, 0.01, 0.03])
@pytest.mark.parametrize(("coarse", "least"), [(0, 0), (1e-3, 0), (0, 4e-4)])
@pytest.mark.parametrize(("seed", "m"), [(1, 12), (6, 24), (11, 30), (15, 45)])
def test_the_choice_among_a_family(seed, m, sigma, coarse, least):
    rows, family, d = blurred(seed, m)
    keys, variances = list(family), np.array(list(family.values()))
    members = {key: auto.Evidence(rows * np.sqrt(own), d, 0.75 * m) for key, own in family.items()}
    key, expected = auto.choose(members, keys[3], 1.0, sigma, coarse, least)
    ridges = _core.Ridges(rows, None, np.arange(rows.shape[1]), False)
    given = (
        np.array([2.0 * (order > 0) for order, _ in keys]),
        None,
        None,
        lambda k, alpha: is_concentrated(ridges.ridge(variances[k]).solve(alpha, d[None])[0]),
        noise_of(sigma, m),
        (3, 1.0, coarse, least),
    )
    spectra = [ridges.ridge(own).spectrum(d, d, 0.0, m) for own in variances]
    exact, screened = _core.choose(spectra, *given), ridges.choose(variances, d, d, 0.0, m, *given)
    for best, _, _, fits in (exact, screened):
        assert keys[best] == key
        assert_same_fit(fits[0], expected)
    np.testing.assert_allclose(screened[1], exact[1], atol=0.25)
    assert screened[1][exact[0]] == pytest.approx(exact[1][exact[0]], rel=1e-9)


@pytest.mark.parametrize("sigma", [None, 0.01, 0.03])
@pytest.mark.parametrize(("q", "least_weight"), [(0.5, 0.0), (1e-4, 0.0), (1e-4, 0.1)])
def test_choices_and_damping_side_by_side(sigma, q, least_weight):
    m, key = 9, (2, 1)
    problems = [blurred(seed, m) for seed in range(8)]
    matrices = [rows * np.sqrt(family[key]) for rows, family, _ in problems]
    data = np.array([d for *_, d in problems])
    settings = np.tile([*noise_of(sigma, m)[:3], m, 0, 0, 0, 0, q, least_weight], (8, 1))
    grams = np.array([(A @ A.T).ravel() for A in matrices])
    found = _core.choose_for_each(grams, data, -data, settings, True)
    for A, d, row in zip(matrices, data, found, strict=True):
        evidence = auto.Evidence(A, d, 0.75 * m)
        fit = auto.choose({key: evidence}, key, 0, sigma, 0, 0)[1]
        damping = auto.damping_for(evidence, fit, -d, q, least_weight * evidence.values[0])
        if row[-1] > 1e4:  # Nearer to its least alpha, a Gram matrix has too few digits.
            expected = [*(getattr(fit, name) for name in FIELDS), damping]
            np.testing.assert_allclose(row[[0, 1, 2, 3, 4, 6]], expected, rtol=2e-3)
    assert (found[:, -1] > 1e4).sum() >= 6
