"""Known depths, and what is learnt from them."""

import json

import numpy as np
import pandas as pd
import pytest

from bench.gravity import real
from bench.gravity.basins import basin
from helpers import rms
from regtrust.models import GravityProfile
from regtrust.surveys import invert_gravity
from regtrust.surveys._gravity.background import Background, FieldCovariance

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.mark.parametrize("shape", ["smooth", "rough", "faulted"])
@pytest.mark.parametrize("fault", ["none", "depths 10% off", "one wrong depth"])
def test_holes_do_no_harm(shape, fault):
    own = basin(1, shape, fault, 10, 1)
    assert own.error(own.invert()) < 1.3 * own.error(own.invert(drilled=False))


@pytest.mark.parametrize("axes", [1, 2])
def test_only_a_wrong_depth_is_named(axes):
    own = basin(axes, "smooth", "one wrong depth", 10, 0)
    with pytest.warns(UserWarning, match="row 0 of the table disagrees"):
        assert own.invert().summary["known"]["disagree"] == [0]
    known = own.invert(known=own.holes[1:]).summary["known"]
    assert known["disagree"] == [] and known["unmodelled_mgal"] == 0


@pytest.mark.parametrize("seed", range(4))
def test_holes_reveal_other_geology_and_the_error_bars_cover_it(seed):
    own = basin(1, "smooth", "other geology", 10, seed)
    found = own.invert(uncertainty=True)
    assert own.error(found) < 0.7 * own.error(own.invert(drilled=False))
    assert np.mean(np.abs(found.table.depth - own.depth) < 2 * found.table.depth_std) > 0.85


@pytest.mark.parametrize(("axes", "holes", "limit"), [(2, 10, 0.03), (1, 3, 0.05)])
def test_a_graben_under_a_regional_plane(axes, holes, limit):
    own = basin(axes, "faulted", "a regional plane", holes, 0)
    found = own.invert()
    assert found.summary["norm"] == "blocky" and own.error(found) < limit


@pytest.mark.parametrize("axes", [1, 2])
def test_a_density_that_is_30_percent_wrong_is_found(axes):
    fit = basin(axes, "smooth", "the density 30% off, fitted", 10, 0).invert().summary["fit"]
    assert abs(fit["density"] + 400) < 3 * fit["density_std"] < 20


def moho(holes):
    x = 1e4 * np.arange(45)
    depth = 3e4 + 8e3 * np.exp(-(((x - 2.2e5) / 7e4) ** 2))
    anomaly = GravityProfile(x, x, -400, reference_depth=3e4)(depth)
    survey = pd.DataFrame({"x": x, "g": anomaly + 0.2 * np.random.default_rng(0).normal(size=45)})
    known = pd.DataFrame({"x": x[holes], "depth": depth[holes]})
    flags = {"reference_depth": 34e3, "known": known, "fit": "density,reference-depth"}
    return invert_gravity(survey, -300, **flags).summary


def test_the_density_and_the_reference_depth_are_found_or_said_to_be_open():
    fit = moho(slice(2, None, 4))["fit"]
    assert fit["density"] == pytest.approx(-400, rel=0.05)
    assert fit["reference_depth"] == pytest.approx(3e4, rel=0.02)
    assert any("do not separate" in own for own in moho([22])["warnings"])


def test_stated_errors_decide_how_closely_a_hole_is_followed():
    own = basin(1, "smooth", "none", 10, 0)
    hole = own.holes.nlargest(1, "depth")
    hole["depth"] += 30

    def misfit(known=hole, **flags):
        return own.invert(known=known, **flags).summary["known"]["rms_misfit"]

    assert misfit(known_error=0) < 0.5 and misfit(known_error=200) > 20
    assert misfit(hole.assign(error=200.0)) == misfit(known_error=200)


def test_depths_just_outside_extend_the_model_and_far_ones_are_left_out():
    own = basin(1, "smooth", "none", 10, 0)
    found = own.invert(known=pd.DataFrame({"x": [-1500, 21e3, 9e4], "depth": 0.0}))
    assert found.table.x.min() < -1400 and 20.9e3 < found.table.x.max() < 22e3
    assert found.summary["known"]["left_out"] == 1


def test_a_hole_far_off_the_profile_is_named():
    own = basin(1, "smooth", "none", 10, 0)
    holes = own.holes.assign(y=np.r_[0, 0, 3000, np.zeros(7)])
    found = type(own)(own.survey.assign(y=0.0), holes, own.depth, -400, {}).invert()
    assert any("row 2 of the table lie up to 3,000 m off" in k for k in found.summary["warnings"])


def test_checked_depths_are_scored_and_not_used(cli, tmp_path):
    own = basin(1, "smooth", "none", 10, 0)
    own.survey.to_csv(tmp_path / "in.csv", index=False)
    own.holes.assign(depth=own.holes.depth + 100).to_csv(tmp_path / "holes.csv", index=False)
    flags = "--check", tmp_path / "holes.csv", "--uncertainty", "--out", tmp_path / "out.csv"
    output = cli("gravity", tmp_path / "in.csv", "--density", -400, *flags, "--json")[1]
    check, table = json.loads(output)["check"], pd.read_csv(tmp_path / "out.csv")
    assert check["count"] == 10 and check["bias"] == pytest.approx(-100, abs=10)
    assert list(table) == ["x", "depth", "depth_std"]
    assert rms(table.depth - own.invert(drilled=False).table.depth) < 0.1


def test_the_background_against_its_dense_covariance():
    from scipy.sparse import csr_array

    random = np.random.default_rng(0)
    rows, S, root = np.linalg.qr(random.random((20, 2)))[0].T, *random.random((2, 20, 5))
    regional, field = 9 * rows.T @ rows, S @ root.T @ root @ S.T
    inverse, r = np.linalg.inv(0.25 * np.eye(20) + regional + field), random.normal(size=20)
    own = Background(0.5, rows, 3.0, FieldCovariance(csr_array(S), root.T @ root))
    np.testing.assert_allclose(own.whitened(own.whitened(r)), 0.25 * inverse @ r, atol=1e-10)
    np.testing.assert_allclose(own.within(r), [regional @ inverse @ r, field @ inverse @ r], 1e-7)


def test_bern_at_drillings_left_out(shared):
    error, held = real.bern(shared / "gravity")
    assert error < 33 and held >= 0.85


def test_the_moho_at_depths_left_out(shared):
    pytest.importorskip("pyproj")
    assert real.moho(shared / "gravity")[0] < 6000


@pytest.mark.parametrize(("noise", "count"), [(0, 10), (0.1, 100)])
def test_clean_data_and_crowded_holes(noise, count):
    own, random = basin(1, "smooth", "none", 1, 0), np.random.default_rng(0)
    x, places = own.survey.x.to_numpy(), random.uniform(0, 2e4, count)
    anomaly = GravityProfile(x, x, -400)(own.depth) + noise * random.normal(size=x.size)
    known = pd.DataFrame({"x": places, "depth": np.interp(places, x, own.depth)})
    assert own.error(invert_gravity(own.survey.assign(gravity=anomaly), -400, known=known)) < 0.004


@pytest.mark.parametrize(("density", "offset"), [(-340, 0), (-460, 0), (-400, -1)])
def test_holes_correct_a_wrong_density_or_level_unasked(density, offset):
    own = basin(1, "smooth", "none", 10, 0)
    survey = own.survey.assign(gravity=own.survey.gravity + offset)
    assert own.error(invert_gravity(survey, density, known=own.holes)) < 0.01


def test_depths_in_the_wrong_unit_get_a_warning():
    own = basin(1, "smooth", "none", 10, 0)
    for factor in (1e-3, 1 / 0.3048):
        found = own.invert(known=own.holes.assign(depth=factor * own.holes.depth))
        assert any("columns and units" in text for text in found.summary["warnings"])


def test_elevations_that_are_not_the_interface():
    own = basin(1, "smooth", "none", 10, 0)
    survey, bed = own.survey.assign(z=2000.0), 2000 - own.holes.depth

    def invert(**columns):
        return invert_gravity(survey, -400, elevation="z", known=own.holes[["x"]].assign(**columns))

    with pytest.raises(ValueError, match="top of each hole"):
        invert(**{"collar elevation": 2000.0, "bedrock": bed})
    with pytest.raises(ValueError, match="must be lengths"):
        invert(**{"elevation": bed, "error (%)": 5.0})
    with pytest.warns(UserWarning, match="above the ground"):
        invert(elevation=bed + 800)
