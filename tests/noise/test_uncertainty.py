"""`std`, `covariance`, `sample` and `resolution`, against closed forms and against sampling."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

import regtrust
from bench.noise import coverage
from bench.shapes import problems
from helpers import METHODS, Blur, relative, rms
from reference import priors
from regtrust.norms import Blocks, Covariance, Mesh


def known(n, m, width, form=np.asarray, **options):
    """A result, its exact covariance, and its resolution matrix."""
    random, s = np.random.default_rng(n), np.linspace(0, 1, n)
    K = np.exp(-np.abs(np.linspace(0, 1, m)[:, None] - s) / width) / (n * width)
    C = np.exp(-np.abs(s[:, None] - s) / 0.2) * np.outer(1 + s, 1 + s)
    data = K @ np.linalg.cholesky(C) @ random.normal(size=n) + 0.02 * random.normal(size=m)
    given = {"jac": lambda x: form(K), "sigma": 0.02, "norm": Covariance(C), **options}
    covariance = priors.posterior(K, data, C, 0.02**2)[1]
    return regtrust.solve(K.dot, data, 0 * s, **given), covariance, covariance @ K.T @ K / 0.02**2


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array, aslinearoperator])
@pytest.mark.parametrize(("n", "m", "width"), [(30, 12, 0.1), (40, 70, 0.05), (320, 300, 0.005)])
def test_closed_forms(form, n, m, width):
    result, covariance, resolution = known(n, m, width, form)
    assert relative(result.covariance(), covariance) < 1e-4
    assert relative(result.std() ** 2, covariance.diagonal()) < 1e-4
    assert relative(result.resolution(full=True), resolution) < 1e-4
    assert relative(result.resolution(), resolution.diagonal()) < 1e-4
    assert result.freedom == pytest.approx(np.trace(resolution), rel=0.03)
    draws = result.sample(400, seed=1)
    white = np.linalg.solve(np.linalg.cholesky(covariance), (draws - result.x).T)
    assert rms(white) == pytest.approx(1, abs=0.03) and rms(white.mean(axis=1)) < 0.07
    assert draws.sum(axis=1).std() == pytest.approx(covariance.sum() ** 0.5, rel=0.15)


def test_x_scale_does_not_change_a_known_prior_s_answers():
    result, covariance, resolution = known(40, 70, 0.05, x_scale=np.geomspace(0.1, 10, 40))
    assert relative(result.covariance(), covariance) < 1e-4
    assert relative(result.resolution(full=True), resolution) < 1e-4


def metropolis(cost, start, spread, chains=400, steps=1500):
    """Draws from exp(−cost/2), by many chains at once."""
    random, root = np.random.default_rng(0), np.linalg.cholesky(spread) * 2 / len(start) ** 0.5
    x, draws = np.tile(start, (chains, 1)), []
    costs = cost(x)
    for step in range(steps):
        trial = x + random.normal(size=x.shape) @ root.T
        new = cost(trial)
        taken = np.log(random.uniform(size=chains)) < (costs - new) / 2
        x[taken], costs[taken] = trial[taken], new[taken]
        if step > steps // 3 and step % 20 == 0:
            draws.append(x.copy())
    return np.concatenate(draws)


def assert_alike(result, chain):
    draws, sizes = result.sample(4000, seed=0), chain.std(axis=0)
    assert (
        result.success
        and np.abs(draws.mean(axis=0) - chain.mean(axis=0)).max() < 0.25 * sizes.max()
    )
    for covariance in (result.covariance(), np.cov(draws.T)):
        assert np.abs((covariance - np.cov(chain.T)) / np.outer(sizes, sizes)).max() < 0.15
    assert result.std() == pytest.approx(sizes, rel=0.08)
    assert draws.sum(axis=1).std() == pytest.approx(chain.sum(axis=1).std(), rel=0.1)


def test_against_mcmc_on_a_curve_fit():
    s = np.linspace(0, 4, 50)

    def model(p):
        return p[..., :1] * np.exp(-p[..., 1:2] * s) * np.cos(p[..., 2:] * s)

    data = model(np.array([2, 0.6, 3])) + 0.1 * np.random.default_rng(0).normal(size=50)
    result = regtrust.solve(model, data, [1.5, 1, 2.8], sigma=0.1)
    chain = metropolis(lambda p: ((model(p) - data) ** 2).sum(1) / 0.01, result.x, 1e-3 * np.eye(3))
    assert_alike(result, chain)


def test_against_mcmc_on_an_ill_posed_problem():
    random, s = np.random.default_rng(1), np.linspace(0, 1, 10)
    K = np.exp(-(((np.linspace(0, 1, 7)[:, None] - s) / 0.2) ** 2)) / 3
    C, noise = 0.04 * np.exp(-np.abs(s[:, None] - s) / 0.3), 4e-4 * (0.5 + 0.5 * np.eye(7))

    def model(x):
        return np.tanh(x @ K.T + 0.5)

    def cost(x):
        pairs = ((model(x) - data, noise), (x, C))
        return sum((v * np.linalg.solve(own, v.T).T).sum(axis=1) for v, own in pairs)

    data = random.multivariate_normal(model(random.multivariate_normal(0 * s, C)), noise)
    result = regtrust.solve(model, data, 0 * s, noise=noise, norm=Covariance(C))
    assert_alike(result, metropolis(cost, result.x, priors.posterior(K, data, C, 4e-4)[1]))


@pytest.mark.parametrize("log", [False, True])
def test_resolution_is_how_the_answer_follows_the_truth(log):
    blur, s = Blur(n=20, m=30), np.linspace(0, 1, 20)
    given = {"norm": Covariance(np.exp(-np.abs(s[:, None] - s) / 0.3)), "log": log, "sigma": 0.01}
    change = 0.02 * np.random.default_rng(0).normal(size=20)
    first, second = (blur.solve(data=blur.model(blur.truth + k * change), **given) for k in (0, 1))
    assert relative(first.resolution(full=True) @ change, second.x - first.x) < 0.1


BUILDS = {
    "smooth": lambda: Blur().solve(),
    "log": lambda: Blur().solve(log=True),
    "blocks": lambda: Blur().solve(norm=Blocks((25, "auto"), (15, "h1"))),
    "mesh": lambda: Blur().solve(norm=Mesh(np.linspace(0, 1, 40))),
    "blocky": lambda: problems.jumps(8).solve(False),
    "sparse": lambda: problems.spikes(1).solve(False, bounds=None),
    "picture": lambda: problems.edges(4).solve(False, norm="smooth"),
    "correlated": lambda: Blur().solve(noise="correlated"),
    "differences": lambda: Blur().solve(jac=None),
    **{name: lambda name=name: Blur().solve(method=name) for name in METHODS[1:]},
}


@pytest.mark.parametrize("name", BUILDS)
def test_the_faces_agree_under_every_prior_and_method(name):
    result = BUILDS[name]()
    std, covariance, draws = result.std(), result.covariance(), result.sample(300, seed=3)
    assert draws.shape == (300, *result.x.shape) and result.resolution().shape == result.x.shape
    assert relative(covariance.diagonal() ** 0.5, std.ravel()) < 1e-6
    assert rms(draws - result.x) == pytest.approx(rms(std), rel=0.2)
    assert result.resolution().sum() == pytest.approx(result.freedom, rel=0.2)
    # After a published method, that sum is how the freedom is found.
    assert result.resolution(full=True).trace() == pytest.approx(result.freedom, rel=0.2)
    assert 1 < result.freedom < result.x.size
    assert (result.sample(2, seed=3) == result.sample(2, seed=3)).all()
    assert (result.sample(2) != result.sample(2)).any()


def test_draws_of_logarithms_fit_the_data():
    """Between the peaks the logarithm is hardly determined, but it cannot be large."""
    s = np.linspace(0, 1, 80)
    K, truth = np.exp(-(((s[:, None] - s) / 0.05) ** 2)), 0.3 + 30 * np.sin(6 * s) ** 40
    counts = np.random.default_rng(0).poisson(K @ truth)
    result = regtrust.solve(K.dot, counts, 0 * s + 3, jac=lambda x: K, noise="poisson", log=True)
    draws, error = result.sample(200, seed=0), result.covariance().sum() ** 0.5
    assert draws.min() > 0 and abs(draws.sum(axis=1).mean() - result.x.sum()) < error
    assert draws.sum(axis=1).std() == pytest.approx(error, rel=0.2)


def test_draws_are_lognormal_for_a_model_that_is_linear_in_the_logarithms():
    J, data = np.vander(np.linspace(0, 1, 20), 2), np.linspace(1, 2, 20)
    result = regtrust.solve(lambda x: J @ np.log(x), data, [1.0, 1], sigma=0.8, log=True)
    logs = np.log(result.sample(4000, seed=0) / result.x)
    assert logs.std(axis=0) == pytest.approx(result.std() / result.x, rel=0.05)
    assert np.abs(logs.mean(axis=0)).max() < 0.03


@pytest.mark.parametrize(
    "shape", [lambda s: np.sin(6 * s) ** 2, lambda s: 1.0 * (abs(s - 0.4) < 0.15)]
)
def test_few_parameters_leave_the_prior_in_doubt(shape):
    s = np.linspace(0, 1, 80)
    K, truth, covered = np.exp(-np.outer(np.geomspace(0.5, 50, 100), s)), shape(s), []
    for random in map(np.random.default_rng, range(8)):
        data = K @ truth + 0.01 * (K @ truth).max() * random.normal(size=100)
        result = regtrust.solve(K.dot, data, 0 * s, jac=lambda x: K)
        covered.append(np.abs(result.x - truth) < 2 * result.std())
    assert np.mean(covered) > 0.8


@pytest.mark.parametrize("n", [60, 400])
@pytest.mark.parametrize("constraint", [{"bounds": (0, 1)}, {"project": lambda x: x.clip(0, 1)}])
def test_with_active_constraints(n, constraint):
    s = np.linspace(0, 1, n)
    K, truth = np.exp(-np.abs(s[:, None] - s) / 0.03) / (0.06 * n), (1.3 * np.sin(9 * s)).clip(0, 1)
    data = K @ truth + 0.01 * np.random.default_rng(0).normal(size=n)
    result = regtrust.solve(K.dot, data, 0 * s, jac=lambda x: K, norm="smooth", **constraint)
    draws = result.sample(20, seed=0)
    assert draws.min() >= 0 and draws.max() <= 1 and np.mean(draws == 0) > 0.05
    assert 1 / 3 < rms(result.std()) / rms(result.x - truth) < 3
    assert rms(draws @ K - data) < 0.02  # They fit the data, as clipped ones need not.


def test_a_parameter_on_its_bound_narrows_the_others():
    s = np.linspace(1, 2, 30)
    data = -0.03 + 2 * s + 0.02 * np.random.default_rng(0).normal(size=30)
    free, held = (
        regtrust.solve(lambda p: p[0] + p[1] * s, data, [1.0, 1], sigma=0.02, bounds=bounds)
        for bounds in (None, (0, np.inf))
    )
    assert held.x[0] == 0 and held.sample(200, seed=0).min() == 0
    assert (0.5 * free.std() < held.std()).all() and (held.std() < 0.85 * free.std()).all()


def test_entries_that_are_fixed_or_not_determined():
    s = np.linspace(0, 1, 30)
    data = 1 + 2 * s + 0.01 * np.random.default_rng(0).normal(size=30)
    given = (lambda p: p[0] + (p[1] + p[2]) * s, data, np.ones(3))
    loose = regtrust.solve(*given, delta=0)
    assert np.isinf(loose.std()).tolist() == np.isinf(loose.covariance().diagonal()).tolist()
    assert np.isinf(loose.std()).tolist() == [False, True, True]
    with pytest.raises(ValueError, match="do not determine entry 1"):
        loose.sample(1)
    fixed = regtrust.solve(*given, bounds=([-9, -9, 1], [9, 9, 1]))
    assert fixed.std()[2] == 0 and (fixed.sample(5)[:, 2] == 1).all()
    assert fixed.resolution() == pytest.approx([1, 1, 0])


def test_past_the_dense_limit():
    s = np.linspace(0, 1, 80)
    K = np.exp(-np.abs(s[:, None] - s) / 0.02) / 3
    K, truth = sp.kron(*[sp.csr_array(K * (K > 1e-2))] * 2).tocsr(), np.outer(np.sin(7 * s), s)
    data = K @ truth.ravel() + 0.02 * np.random.default_rng(0).normal(size=80**2)
    result = regtrust.solve(lambda x: K @ x.ravel(), data, 0 * truth, jac=lambda x: K)
    for call in (result.covariance, lambda: result.resolution(full=True)):
        with pytest.raises(ValueError, match="up to 4,000 unknowns, but x has 6,400"):
            call()
    assert rms(result.sample(10, seed=5) - result.x) == pytest.approx(rms(result.std()), rel=0.2)
    assert result.resolution().sum() == pytest.approx(result.freedom, rel=0.2)
    assert np.mean(np.abs(result.x - truth) < 2 * result.std()) > 0.88


@pytest.mark.parametrize("row", ["smooth", "jumps", "beside", "correlated"])
def test_coverage(row):
    covered, sizes = np.array(
        [coverage.measure(coverage.ROWS[row][0](k)) for k in range(500, 512)]
    ).T
    assert covered.mean() > 0.88 and np.median(sizes) < 3


@pytest.mark.parametrize("count", [0, -1, 2.5, "3"])
def test_a_bad_count(count):
    with pytest.raises((TypeError, ValueError), match="count"):
        Blur().solve().sample(count)


def test_a_result_without_its_model_says_so():
    result = pickle.loads(pickle.dumps(Blur().solve()))
    for call in (result.covariance, result.resolution, lambda: result.sample(1)):
        with pytest.raises(ValueError, match="no model"):
            call()
