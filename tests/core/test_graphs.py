"""The kernels on graphs against their NumPy twins."""

import numpy as np
import pytest
from scipy.linalg import eigvalsh

from helpers import relative
from reference import graphs, priors
from regtrust import _core
from regtrust._base.graph import Graph


def scattered(n, dimensions, cut=False):
    points = np.random.default_rng(n).uniform(size=(n, dimensions))
    pairs = Graph.of_points(points, None).pairs
    if cut:  # A crack from one side, and a corner that is cut off.
        ends = points[pairs]
        crack = ((ends[..., 0] > 0.5).sum(axis=1) == 1) & (ends[:, 0, 1] < 0.8)
        corner = (ends.sum(axis=2) < 0.4).sum(axis=1) == 1
        pairs = pairs[~crack & ~corner]
    return points, pairs


def weights_of(factor):
    unit = np.eye(factor.variances.size)
    return unit - factor.coordinates(unit).T


def covariance_of(factor):
    unit = np.eye(factor.variances.size)
    return factor.synthesize(factor.variances * factor.analyze(unit))


def test_default_neighbours_have_no_point_between_them():
    points, pairs = scattered(120, 2)
    np.testing.assert_array_equal(pairs, priors.gabriel(points))
    square = np.indices((5, 4), float).reshape(2, -1).T
    expected = Graph.product([Graph.line(5), Graph.line(4)]).pairs
    assert sorted(Graph.of_points(square, None).pairs.tolist()) == sorted(expected.tolist())


@pytest.mark.parametrize("cut", [False, True])
def test_a_laplacian_and_its_factor(cut):
    random, (_, pairs) = np.random.default_rng(0), scattered(150, 2, cut)
    weights, x = 10 ** random.uniform(-2, 2, len(pairs)), random.normal(size=150)
    found = _core.Laplacian(150, pairs, weights, 0.01)
    matrix = graphs.laplacian(150, pairs, weights, 0.01)
    assert relative(found.apply(x), matrix @ x) < 1e-14
    assert relative(covariance_of(found.factor()), np.linalg.inv(matrix)) < 1e-10


def test_each_node_may_have_its_own_ground():
    random, (_, pairs) = np.random.default_rng(0), scattered(60, 2)
    weights, ground = random.random(len(pairs)), 10 ** random.uniform(-6, 1, 60)
    expected = np.linalg.inv(graphs.laplacian(60, pairs, weights, ground))
    found = _core.Laplacian(pairs, weights, ground)
    assert relative(covariance_of(found.factor()), expected) < 1e-10
    links, none = graphs.adjacency(60, pairs, weights), np.zeros((1, 60))
    assert (
        relative(found.approximate(none).variances, graphs.eliminate(links, ground, none)[1])
        < 1e-12
    )


@pytest.mark.parametrize("size", [2, 50])
def test_the_factor_of_a_line(size):
    random, pairs = np.random.default_rng(0), np.arange(size - 1)[:, None] + [0, 1]
    weights, ground = 10 ** random.uniform(-2, 2, size - 1), 10 ** random.uniform(-4, 1, size)
    expected = np.linalg.inv(graphs.laplacian(size, pairs, weights, ground))
    assert (
        relative(covariance_of(_core.Laplacian(pairs, weights, ground).factor()), expected) < 1e-9
    )


def test_a_factor_keeps_a_ground_that_is_lost_in_rounding():
    _, pairs = scattered(100, 2)
    found = _core.Laplacian(100, pairs, np.full(len(pairs), 1e12), 1e-12).factor()
    assert relative(covariance_of(found), np.full((100, 100), 1e12 / 100)) < 1e-12


@pytest.mark.parametrize("dimensions", [1, 2, 3])
def test_the_approximate_factor(dimensions):
    random, (_, pairs) = np.random.default_rng(1), scattered(140, dimensions)
    weights, probes = 10 ** random.uniform(-3, 3, len(pairs)), random.normal(size=(3, 140))
    laplacian = _core.Laplacian(140, pairs, weights, 1e-4)
    exact = graphs.laplacian(140, pairs, weights, 1e-4)
    values = eigvalsh(exact, np.linalg.inv(covariance_of(laplacian.approximate(0 * probes))))
    assert values[-1] / values[0] < (1.001 if dimensions == 1 else 10)

    found, links = laplacian.approximate(probes), graphs.adjacency(140, pairs, weights)
    W, variances = graphs.eliminate(links, 1e-4, probes)
    assert relative(weights_of(found), W) < 1e-12 and relative(found.variances, variances) < 1e-12


@pytest.mark.parametrize(("dimensions", "cut"), [(2, False), (2, True), (3, False)])
def test_the_hierarchy_and_its_relaxation(dimensions, cut):
    points, pairs = scattered(200, dimensions, cut)
    found = _core.hierarchy(points, pairs, 0.2)
    W, scales, order = graphs.hierarchy(points, pairs, 0.2)
    np.testing.assert_allclose(found.variances, scales, rtol=1e-4)
    assert relative(weights_of(found), W) < 1e-4 and np.isinf(scales).sum() >= 1 + cut

    random, B = np.random.default_rng(2), graphs.basis(W := weights_of(found))
    u, probes = random.normal(size=(2, 200)), random.normal(size=(5, 200))
    assert relative(found.synthesize(u), u @ B.T) < 1e-10
    assert relative(found.analyze(u), u @ B) < 1e-10
    precisions = 1e-4 / np.minimum(scales, 1) ** 4
    expected = graphs.relaxation(W, order, precisions, probes) @ u[0]
    assert relative(_core.Relaxation(found, precisions, probes).solve(u[0]), expected) < 1e-9


def test_coarser_graphs_find_parents_that_predict_as_well():
    points, pairs = scattered(6000, 2)
    found = _core.hierarchy(points, pairs, 0.2)
    left = found.coordinates(np.sin(5 * points[:, 0] + 3 * points[:, 1] ** 2)[None])[0]
    assert np.median(np.abs(left)) < 1e-5 and np.quantile(np.abs(left), 0.9) < 1e-3


@pytest.mark.parametrize("pairs", [[[0, 3]], [[-1, 0]], [[1, 1]]])
def test_pairs_are_checked(pairs):
    with pytest.raises(ValueError, match="two different nodes"):
        _core.Laplacian(3, np.array(pairs), np.ones(1), 1.0)
    with pytest.raises(ValueError, match="two different nodes"):
        _core.hierarchy(np.eye(3), np.array(pairs), 1.0)
