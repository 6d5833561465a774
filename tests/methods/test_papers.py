"""The papers' experiments and update rules. Published figures are named as such."""

import numpy as np
import pytest

import regtrust
from helpers import relative
from reference import methods as twins
from regtrust import methods, problems
from regtrust.problems._reproduce import elliptical, wang_yuan
from regtrust.stopping import Discrepancy


def error_6_1(delta, method=None, seed=0):
    result = elliptical._run("6.1", delta, method, seed=seed).result
    assert result.status == "noise-level"
    return problems.get("6.1").error(result.x)


def test_problem_6_1_has_the_plain_matrix_and_boundary_values_on_the_right():
    problem, h, known = problems.get("6.1"), 1 / 112, np.linspace(0, 1, 39)
    wave = np.cos(2 * np.pi * known)
    source = 16 * np.pi**2 * wave + (np.sqrt(2) * wave + 2) * (wave + 2)
    u = np.pad(problem.model(problem.truth), 1, constant_values=np.cos(2 * np.pi * h) + 2)
    left_side = -4 * np.diff(u, 2) / h**2 + problem.truth * u[1:-1]
    assert relative(left_side, np.interp(h * np.arange(113), known, source)) < 1e-9


def test_problem_6_1_has_the_published_jacobian_and_residual():
    problem = problems.get("6.1")
    assert np.linalg.norm(problem.model.jacobian(problem.truth), 2) == pytest.approx(0.04, rel=0.03)
    left = elliptical._run("6.1", 1e-6).result.residual_norm
    assert left / np.sqrt(112) == pytest.approx(1e-3, rel=0.15)


def test_figure_5_less_noise_helps_the_elliptical_method_and_not_the_standard_one():
    ours, standard = (
        [np.median([error_6_1(delta, method, seed) for seed in range(5)]) for delta in (1e-2, 1e-3)]
        for method in (None, methods.TrustRegion.standard())
    )
    assert ours[1] < ours[0] < standard[0] < standard[1]
    np.testing.assert_allclose([*ours, *standard], [0.16, 0.156, 0.35, 0.81], rtol=0.05)


def test_figure_3_almost_every_step_meets_the_q_condition():
    assert np.mean(elliptical._run("6.1", 1e-2).result.history["q"] >= 0.8) > 0.9


def test_problem_6_1_needs_the_widened_limit_on_mu():
    result = elliptical._run("6.1", 1e-2, methods.EllipticalTR(mu_max=1e5)).result
    assert result.status == "max-iterations" and problems.get("6.1").error(result.x) > 0.4


def test_wang_and_yuans_last_example():
    rows = {
        row["quantity"]: row["ours"]
        for row in wang_yuan.cholesky().rows
        if row["run"] == "wang-yuan-4"
    }
    assert rows["discrepancy"] == pytest.approx(0.0042, rel=0.15)  # Published.
    assert rows["relative error"] == pytest.approx(0.13, abs=0.01)
    assert rows["relative error, c1 = 0.9"] == pytest.approx(0.14, abs=0.01)
    assert rows["relative error, c1 = 0"] > 1  # Worse than the start, which is zero.


@pytest.mark.parametrize("name", [name for name in problems.names() if "wang-yuan" in name])
def test_wang_and_yuans_grid_is_j_over_n(name):
    truth, finer = problems.get(name, 10).truth, problems.get(name, 20).truth
    np.testing.assert_allclose(truth, finer[1::2], atol=1e-15)


def valley(x):
    return np.array([10 * (x[1] - x[0] ** 2), x[0]])


def valley_jacobian(x):
    return np.array([[-20 * x[0], 10], [1, 0]])


def through_the_valley(method):
    """Eight steps along Rosenbrock's valley, scaled so that the first μ is the one given."""
    given = (lambda x: valley(x) / 5, lambda x: valley_jacobian(x) / 5)
    data, path = np.array([0, 0.2]), [np.array([-1.2, 1])]
    result = regtrust.solve(
        given[0], data, path[0], jac=given[1], delta=1e-9, method=method, stop=Discrepancy(1),
        max_iterations=8, callback=lambda state: path.append(state.x),
    )  # fmt: skip
    return (*given, data), path, result.history


@pytest.mark.parametrize("method", [methods.RegularizingTR(mu0=2), methods.EllipticalTR(mu0=30)])
def test_mu_follows_from_the_last_mu_whatever_was_rejected(method):
    (model, jac, data), path, history = through_the_valley(method)
    accepted = np.flatnonzero(history["accepted"])
    assert (np.diff(accepted) > 1).any()
    is_elliptical, mu = isinstance(method, methods.EllipticalTR), method.mu0
    q = 0.8 if is_elliptical else 1.1 / 1.5
    for x, first, last in zip(path, [0, *accepted + 1], accepted, strict=False):
        r, J = model(x) - data, jac(x)
        size = np.linalg.norm(J @ J.T @ r if is_elliptical else r)
        assert history["radius"][first] == pytest.approx(mu * size)
        poor = history["q"][last] < q or (is_elliptical and history["ratio"][last] < 0.25)
        mu *= 1 / 6 if poor else 2 if history["q"][last] > 1.1 * q else 1


def test_the_twin_agrees_across_rejections():
    given, path, history = through_the_valley(methods.RegularizingTR(mu0=2))
    assert not history["accepted"].all()
    expected = twins.regularizing_tr(*given, path[0], mu=2)
    for ours, (theirs, _) in zip(path[1:], expected, strict=False):
        assert relative(ours, theirs) < 1e-2  # Ours meets each radius only to a thousandth.


@pytest.mark.parametrize("name", problems.names())
def test_problems_are_consistent(name):
    problem = problems.get(name, 12)
    assert regtrust.check_jacobian(problem.model, problem.x0)
    assert np.linalg.norm(problem.noisy(0.3, 1) - problem.data) == pytest.approx(0.3)
    residual = problem.model(problem.truth) - problem.data
    expected = {"6.2": 0.1, "6.3": 0.48, "6.4": 0.54}.get(name, 0)
    if name != "6.1":  # Its residual comes from interpolation, and depends on n.
        assert np.linalg.norm(residual) == pytest.approx(expected, abs=1e-9)
        assert (
            np.linalg.norm(residual @ problem.model.jacobian(problem.truth))
            <= 2e-3 * expected + 1e-9
        )


def test_data_norms_of_wang_and_yuan():
    norms = [np.linalg.norm(problems.get(f"wang-yuan-{k}").data) for k in (1, 2, 3, 4)]
    np.testing.assert_allclose(norms, [5.0, 7.5, 9.5, 1.05], rtol=0.04)
