import numpy as np
import pytest

from helpers import relative
from reference import kernels
from regtrust.models import _mesh_sum
from regtrust.models._draped import DrapedGrid, DrapedProfile

EAST, NORTH = 100.0 * np.arange(34), 120.0 * np.arange(26)
E, N = np.meshgrid(EAST, NORTH)
GROUND = 1500 + 0.25 * N + 120 * np.sin(E / 500)
DEPTH = 300 * np.exp(-((E - 1600) ** 2 + (N - 1500) ** 2) / 900**2)


class Fast(DrapedGrid):
    _direct_prisms = 0


@pytest.fixture(params=["cheapest", "finest"])
def mesh(request, monkeypatch):
    """On so small a map, the cheapest mesh is so coarse that every cell counts as near."""
    if request.param == "finest":
        monkeypatch.setattr(_mesh_sum, "_NODE_COST", 0)


def test_a_profile_against_its_twin():
    x, ground, depth = NORTH, GROUND[:, 16], DEPTH[:, 16]
    model = DrapedProfile(x, x, -1750, ground=ground, elevation=ground + 0.5)
    top = ground[:, None] + 0.5 - ground
    # Mass above a station pulls as hard as mass below, the other way.
    bottom, top = (kernels.column(x[:, None], x - 60, x + 60, abs(z)) for z in (top + depth, top))
    assert relative(model(depth), -3500 * kernels.G_MGAL * (bottom - top).sum(axis=1)) < 1e-10


@pytest.mark.parametrize(("kind", "error"), [(DrapedGrid, 1e-9), (Fast, 1e-4)])
def test_a_map_against_its_twin(kind, error, mesh):
    e, n, ground, depth = (own.ravel() for own in (E, N, GROUND, DEPTH))
    top, outline = ground[:, None] + 0.5 - ground, (e - 50, e + 50, n - 60, n + 60)
    bottom, top = (
        kernels.prism(e[:, None], n[:, None], outline, abs(z)) for z in (top + depth, top)
    )
    expected = -1750 * kernels.G_MGAL * (bottom - top).sum(axis=1)
    found = kind(EAST, NORTH, -1750, ground=GROUND, elevation=GROUND + 0.5)(DEPTH).ravel()
    assert np.abs(found - expected).max() < error * np.abs(expected).max()


@pytest.mark.parametrize("edges", ["finite", "extend"])
@pytest.mark.parametrize("density", [-400, lambda z: z / 3 - 500])
def test_the_fast_sum_and_its_products_at_scattered_stations(edges, density, mesh):
    random = np.random.default_rng(0)
    x, y = random.uniform(0, 3000, (2, 200))
    level = GROUND[(y / 120).round().astype(int), (x / 100).round().astype(int)]
    options = {"stations": (x, y), "ground": GROUND, "elevation": level, "edges": edges}
    fast, direct = (kind(EAST, NORTH, density, **options) for kind in (Fast, DrapedGrid))
    depth, v, w = DEPTH + 20, random.random(DEPTH.size), random.random(200)
    assert relative(fast(depth), direct(depth)) < 1e-4
    J, exact = fast.linearize(depth), direct.jacobian(depth)
    assert relative(J @ v, exact @ v) < 1e-3
    assert w @ (J @ v) == pytest.approx(J.rmatvec(w) @ v, rel=1e-10)


def test_a_mesh_is_kept_while_another_thread_replaces_it(monkeypatch):
    model, other = (Fast(EAST, NORTH, -400, ground=GROUND, elevation=GROUND) for _ in range(2))
    expected = model(DEPTH)
    other.linearize(300 * DEPTH)
    # Whatever it stores, it reads back the mesh for another depth.
    theirs = property(lambda _, last=other._mesh_sum._last: last, lambda *_: None)
    monkeypatch.setattr(_mesh_sum.MeshSum, "_last", theirs, raising=False)
    assert (model(DEPTH) == expected).all()
