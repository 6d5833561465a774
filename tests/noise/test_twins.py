"""Each kind of noise against its dense covariance, or against its likelihood maximized directly."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.linalg import block_diag
from scipy.optimize import minimize
from scipy.sparse.linalg import aslinearoperator
from scipy.spatial.distance import cdist

import regtrust
from helpers import relative
from reference import likelihoods, priors
from regtrust._likelihoods import build_likelihood
from regtrust.noise import Correlated, Groups, White
from regtrust.norms import Covariance

FORMS = [np.asarray, sp.csr_array, aslinearoperator]


def field(noise, shape, parameters, weights=None):
    (own,) = build_likelihood(noise, np.zeros(shape), weights, None).sets
    return replace(own, logs=np.log(parameters))


@pytest.mark.parametrize(
    ("shape", "lengths"),
    [((50,), [3]), ((400,), [6]), ((18, 22), [2, 0.5]), ((5, 6, 7), [1, 2, 1])],
)
def test_a_field_on_a_grid(shape, lengths):
    whiten = field("correlated", shape, [100, 2, *lengths]).decorrelate(np.eye(np.prod(shape)))
    white = whiten.T @ likelihoods.field(shape, 100, 2, lengths) @ whiten
    assert relative(white / white[0, 0], np.eye(len(white))) < 1e-9
    assert white[0, 0] == pytest.approx(1, abs=0.05)  # The level is summed over bands of modes.


@pytest.mark.parametrize("count", [300, 2500])
def test_a_field_at_points(count):
    """Past 1,500 points its modes are built in parts."""
    random = np.random.default_rng(0)
    points = random.uniform(size=(count, 2))
    distances = cdist(points, points) * 10
    covariance = (1 + distances) * np.exp(-distances) + 0.01 * np.eye(count)
    draws = random.normal(size=(20, count)) @ np.linalg.cholesky(covariance).T
    result = regtrust.solve(
        lambda x: x[0] + 0 * draws[0], draws[0], [0.0], noise=Correlated(points)
    )
    white = result._uncertainty.problem.likelihood.decorrelate(draws[1:])
    np.fill_diagonal(distances, np.inf)
    nearest = distances.argmin(axis=1)
    before, after = (np.mean(v * v[:, nearest]) / np.mean(v**2) for v in (draws, white))
    assert before > 0.9 and abs(after) < 0.15


@pytest.mark.parametrize("shape", [(90,), (20, 21)])
@pytest.mark.parametrize("scattered", [False, True])
def test_adjoints_with_gaps(shape, scattered):
    random, size = np.random.default_rng(0), np.prod(shape)
    noise = Correlated(random.uniform(size=(size, 2)) if scattered else None)
    lengths = [2] * (1 if scattered else len(shape))
    own = field(noise, shape, [100, 2, *lengths], weights=1.0 * (random.uniform(size=size) > 0.2))
    identity = np.eye(own.present.sum())
    assert relative(own.adjoint(identity), own.decorrelate(identity).T) < 1e-12


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("omitted", [[], [0, 7, 8]])
def test_a_given_covariance_gives_generalized_least_squares(form, omitted):
    random, s = np.random.default_rng(0), np.linspace(0, 1, 40)
    J, sizes = np.vander(s, 3), 0.01 * (1 + 9 * s)
    C = likelihoods.autoregression(40, 0.8) * np.outer(sizes, sizes)
    data, kept = random.multivariate_normal(J @ [1, -2, 3], C), ~np.isin(np.arange(40), omitted)
    given = {"jac": lambda x: form(J), "noise": C, "weights": 1.0 * kept}
    result = regtrust.solve(lambda x: J @ x, np.where(kept, data, np.nan), np.ones(3), **given)
    x, spread = likelihoods.least_squares(J[kept], data[kept], C[np.ix_(kept, kept)])
    assert result.success and np.abs(result.x - x).max() < 0.01 * result.std().min()
    assert relative(result.covariance(), spread) < 1e-6
    assert result.sigma[kept] == pytest.approx(sizes[kept])


@pytest.mark.parametrize("form", FORMS)
def test_groups_of_given_noise_are_one_covariance(form):
    random, s = np.random.default_rng(0), np.linspace(0, 1, 30)
    K, prior = (
        np.exp(-np.abs(random.uniform(size=(50, 1)) - s) * 9),
        np.exp(-np.abs(s[:, None] - s)),
    )
    first, sizes = 0.04 * likelihoods.autoregression(20, 0.7), np.linspace(0.1, 1, 18)
    C = block_diag(first, 0.25 * np.eye(12), np.diag(sizes**2))
    data = random.multivariate_normal(np.zeros(50), K @ prior @ K.T + C)
    noise = Groups((20, first), (30, Groups((12, White(0.5)), (18, White(sizes)))))
    given = {"jac": lambda x: form(K), "noise": noise, "norm": Covariance(prior)}
    result, whiten = (
        regtrust.solve(K.dot, data, 0 * s, **given),
        np.linalg.inv(np.linalg.cholesky(C)),
    )
    mean, covariance, freedom = priors.posterior(whiten @ K, whiten @ data, prior, 1)
    assert relative(result.x, mean) < 1e-4 and relative(result.covariance(), covariance) < 1e-4
    assert result.freedom == pytest.approx(freedom) and result.sigma**2 == pytest.approx(
        C.diagonal()
    )


@pytest.mark.parametrize("seed", range(4))
def test_levels_of_groups_maximize_the_restricted_likelihood(seed):
    random, sizes = np.random.default_rng(seed), [25, 40, 15]
    J = random.normal(size=(80, 4))
    data = J @ [5, 6, 7, 8] + np.repeat([0.01, 0.5, 0.05], sizes) * random.normal(size=80)
    noise = Groups(*((size, "white") for size in sizes))
    result = regtrust.solve(J.dot, data, np.ones(4), jac=lambda x: J, noise=noise)

    def cost(logs):
        return likelihoods.restricted(J, data, np.diag(np.repeat(np.exp(2 * logs), sizes)))

    expected = np.exp(minimize(cost, np.log([0.01, 0.5, 0.05])).x)
    assert result.sigma == pytest.approx(np.repeat(expected, sizes), rel=0.1)


@pytest.mark.parametrize("height", [2, 30, 1e4])
@pytest.mark.parametrize("seed", range(3))
def test_counts_maximize_the_poisson_likelihood(height, seed):
    s, truth = np.linspace(0, 5, 300), np.array([height, 1, height / 4])

    def decay(p):
        return p[0] * np.exp(-p[1] * s) + p[2]

    counts = np.random.default_rng(seed).poisson(decay(truth))
    result = regtrust.solve(decay, counts, truth * [1.3, 0.8, 1.5], noise="poisson")
    best = minimize(
        lambda u: likelihoods.poisson(decay(np.exp(u)), counts), np.log(truth), method="Nelder-Mead"
    )
    assert result.success and (np.abs(result.x - np.exp(best.x)) < 0.2 * result.std()).all()
    assert result.sigma**2 == pytest.approx(result.predicted, rel=0.25)
