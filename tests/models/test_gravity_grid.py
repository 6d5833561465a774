import pickle
from itertools import product

import numpy as np
import pytest

import regtrust
from helpers import relative, rms
from regtrust.models import GravityGrid

EAST, NORTH = 100.0 * np.arange(44), 130.0 * np.arange(38)
E, N = np.meshgrid(EAST, NORTH)
RANDOM = np.random.default_rng(0)
# A basin that reaches the surface, with a fault and a rough floor.
DEPTH = np.maximum(
    1500 * np.exp(-((E - 3000) ** 2 + (N - 2500) ** 2) / 1500**2)
    - 100
    + 300 * (E > 2000)
    + 40 * RANDOM.random(E.shape),
    0,
)
SCATTERED = (RANDOM.uniform(-300, 4600, 900), RANDOM.uniform(0, 5000, 900))


def compacting(z):
    return -500 * np.exp(-z / 2000)


@pytest.mark.parametrize("stations", [None, SCATTERED])
@pytest.mark.parametrize("height", [0, 150])
@pytest.mark.parametrize("reference", [0, 400])
def test_agrees_with_harmonica(stations, height, reference):
    harmonica = pytest.importorskip("harmonica")
    where = stations or (E, N)
    heights = height * np.random.default_rng(1).random(where[0].shape)
    top, bottom = np.minimum(DEPTH, reference), np.maximum(DEPTH, reference)
    prisms = np.stack([E - 50, E + 50, N - 65, N + 65, -bottom, -top], axis=-1).reshape(-1, 6)
    expected = harmonica.prism_gravity(
        (*where, heights), prisms, -300 * np.sign(DEPTH - reference).ravel(), "g_z"
    )
    model = GravityGrid(
        EAST, NORTH, -300, stations=stations, height=heights, reference_depth=reference
    )
    assert model._lattice and relative(model(DEPTH), expected) < 2e-5


@pytest.mark.parametrize("stations", [None, SCATTERED])
@pytest.mark.parametrize("height", [0, 150])
@pytest.mark.parametrize("edges", ["finite", "extend"])
def test_fast_paths_match_the_direct_sum(stations, height, edges):
    random, where = np.random.default_rng(2), np.reshape(stations or (E, N), (2, -1))
    heights = height * random.random(where.shape[1])
    model = GravityGrid(
        EAST, NORTH[::-1], compacting, stations=stations, height=heights, edges=edges
    )
    where = where if stations else np.reshape((E, N[::-1]), (2, -1))
    direct = GravityGrid(
        EAST, NORTH, compacting, stations=where[:, ::17], height=heights[::17], edges=edges
    )
    x = DEPTH[::-1]
    assert model._lattice and not direct._lattice
    assert relative(model(x).ravel()[::17], direct(DEPTH)) < 2e-5
    J, operator = model.jacobian(x), model.linearize(x)
    v, w = random.normal(size=x.size), random.normal(size=len(J))
    assert relative(operator @ v, J @ v) < 1e-4 and relative(operator.T @ w, w @ J) < 1e-4
    assert w @ (operator @ v) == pytest.approx(v @ (operator.T @ w), rel=1e-10)
    assert relative(operator._regtrust.rough() @ v, J @ v) < 1e-2
    assert (pickle.loads(pickle.dumps(model))(x) == model(x)).all()


def distorted(axis, kind, size):
    """With steps that differ from their mean by up to this share."""
    step, places = axis[1] - axis[0], np.linspace(-1, 1, axis.size - 1)
    if kind == "float32":  # Its northings are half a metre apart.
        return (axis * 0.5 / (1.0037 * step * size) + 5.4e6).astype(np.float32).astype(float)
    changes = {
        "scattered": np.random.default_rng(0).permutation(places),
        "growing": places,
        "two steps": np.sign(places),
    }
    return np.r_[0, (step * (1 + 0.99 * size * changes[kind])).cumsum()]


@pytest.mark.parametrize(
    ("kind", "size"),
    [*product(["scattered", "growing", "two steps"], [0.001, 0.02]), ("float32", 0.0437)],
)
@pytest.mark.parametrize("scattered", [False, True])
@pytest.mark.parametrize(("height", "edges"), [(0, "finite"), (0, "extend"), (150, "finite")])
def test_nearly_even_axes_match_the_direct_sum(kind, size, scattered, height, edges):
    east, north = distorted(EAST, kind, size), distorted(NORTH, kind, size)
    random, unit = np.random.default_rng(2), np.ptp(east) / np.ptp(EAST)
    stations = [random.uniform(own[0], own[-1], 1400) for own in (east, north)]
    where = np.reshape(stations if scattered else np.meshgrid(east, north), (2, -1))
    model, direct = (
        GravityGrid(east, north, -400, stations=own, height=unit * height, edges=edges)
        for own in (where, where[:, ::3])
    )
    assert model._lattice and not direct._lattice
    hill = np.exp(-((E - 2200) ** 2 + (N - 2500) ** 2) / 900**2)
    thin = [np.full(E.shape, 30), 10 * random.random(E.shape)]
    for x, share in zip((1500 * hill, 100 + 500 * hill, *thin), (0.02, 0.07, 1, 1), strict=True):
        assert relative(model(unit * x)[::3], direct(unit * x)) < share * size + 2e-5
    J, operator = model.jacobian(unit * DEPTH), model.linearize(unit * DEPTH)
    v, w = random.normal(size=E.size), random.normal(size=len(J))
    assert relative(operator @ v, J @ v) < size
    assert relative(operator._regtrust.rough() @ v, J @ v) < size + 1e-2
    assert w @ (operator @ v) == pytest.approx(v @ (operator.T @ w), rel=1e-9)


def test_more_uneven_axes_are_summed_directly():
    assert not GravityGrid(distorted(EAST, "growing", 0.03), NORTH, -400)._lattice


def test_extended_edges_make_a_slab():
    model = GravityGrid(EAST, NORTH, -300, edges="extend")
    np.testing.assert_allclose(
        model(np.full(E.shape, 500)), -2 * np.pi * 6.6743e-6 * 300 * 500, rtol=3e-5
    )


def test_jacobian_on_uneven_axes():
    model = GravityGrid([0, 100, 350, 500], [0, 200, 260], compacting, height=5)
    assert regtrust.check_jacobian(model, 50 + DEPTH[10:13, 18:22], rtol=1e-5)


@pytest.mark.parametrize("known", [True, False])
def test_inversion_of_a_smooth_basin(known):
    axis = 200.0 * np.arange(100)
    e, n = np.meshgrid(axis, axis)
    truth = 2000 * np.exp(-((e - 9e3) ** 2 + (n - 1e4) ** 2) / 4e3**2) + 900 * np.exp(
        -((e - 15e3) ** 2 + (n - 6e3) ** 2) / 2e3**2
    )
    model = GravityGrid(axis, axis, -400)
    sigma = 0.01 * np.abs(exact := model(truth)).max()
    result = regtrust.solve(
        model,
        exact + sigma * np.random.default_rng(0).normal(size=e.shape),
        sigma=sigma if known else None,
    )
    assert result.success and result.x.min() >= 0 and rms(result.x - truth) < 0.015 * np.ptp(truth)
    assert result.sigma == pytest.approx(sigma, rel=0.03)
