"""Masks, names, attributes and state that come with other people's arrays and models."""

import pickle
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest

import regtrust
from helpers import METHODS, Blur, relative
from regtrust.models import Gravimetry, GravityProfile

xr = pytest.importorskip("xarray")


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", ["data", "sigma", "weights"])
def test_what_is_masked_is_left_out(method, name):
    blur, mask = Blur(), np.arange(60) % 7 == 3
    blur.data[mask] = -9999
    values = {"data": blur.data, "sigma": np.full(60, blur.sigma), "weights": np.ones(60)}[name]
    result = blur.solve(method=method, **{name: np.ma.array(values, mask=mask)})
    expected = blur.solve(method=method, **{name: values, "weights": 1.0 * ~mask})
    assert result.success and relative(result.x, expected.x) < 1e-6


def labelled(values):
    return xr.DataArray(values.reshape(6, 6), {"time": range(6), "place": list("abcdef")})


@pytest.mark.parametrize(
    "turn", [lambda own: own.T, lambda own: own[::-1], lambda own: own.T[::-1]]
)
def test_dimensions_and_coordinates_align_by_name(turn):
    blur, sigma = Blur(n=15, m=36), 0.002 * np.linspace(1, 2, 36)
    data = labelled(blur.data)
    expected = blur.solve(data=data.values, sigma=sigma.reshape(6, 6), jac=None)
    given = {"model": lambda x: turn(labelled(blur.model(x))), "data": data}
    result = blur.solve(**given, sigma=turn(labelled(sigma)), jac=None)
    assert relative(result.x, expected.x) < 1e-6
    assert result.predicted == pytest.approx(expected.predicted)
    with pytest.raises(ValueError, match="different orders"):
        blur.solve(**given)


def test_one_shared_name_in_another_place_is_refused():
    blur = Blur(n=15, m=36)
    data = xr.DataArray(blur.data.reshape(6, 6), dims=("a", "b"))

    def solve(*dims):
        def model(x):
            return xr.DataArray(blur.model(x).reshape(6, 6), dims=dims)

        return blur.solve(model=model, data=data, jac=None)

    assert relative(solve("a", "c").x, solve("a", "b").x) == 0
    with pytest.raises(ValueError, match="the same names"):
        solve("c", "a")


def test_a_list_of_masked_arrays():
    blur, mask = Blur(), np.arange(60) % 7 == 3
    rows = list(np.ma.array(np.where(mask, 9, blur.data), mask=mask).reshape(2, 30))
    result = blur.solve(data=rows)
    assert result.success and blur.error(result.x) < 0.03


def test_coordinates_that_differ():
    blur, t = Blur(n=15), np.linspace(0, 4, 60)

    def solve(values, coordinates):
        def model(x):
            return xr.DataArray(blur.model(x)[values], {"t": coordinates})

        return blur.solve(model=model, data=xr.DataArray(blur.data, {"t": t}), jac=None).x

    expected, back = blur.solve(jac=None).x, slice(None, None, -1)
    assert relative(solve(back, np.linspace(4, 0, 60, dtype="f4")), expected) < 1e-6
    assert relative(solve(..., 3600 * t + 0.5), expected) < 1e-6
    for coordinates in (t + 5 * t[1], 3600 * t[back] + 0.5):
        with pytest.raises(ValueError, match="the coordinate 't' runs"):
            solve(..., coordinates)


def test_a_sigma_for_each_time():
    blur, sigma = Blur(n=15, m=36), 0.002 * np.linspace(1, 2, 6)
    given = {"model": lambda x: labelled(blur.model(x)), "data": labelled(blur.data)}
    result = blur.solve(**given, sigma=xr.DataArray(sigma, dims="time"))
    assert relative(result.x, blur.solve(**given, sigma=np.outer(sigma, np.ones(6))).x) < 1e-9


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *[("method", "fft"), ("norm", "ortho"), ("loss", print), ("stop", 3.0), ("jac", True)],
        *[("bounds", [(0, 1)] * 3), ("sigma", np.ones(7)), ("weights", {"a": 1}), ("log", True)],
        *[("project", "survey"), ("reference", "WGS84"), ("delta", -1), ("jacobian", 1.0)],
        *[("_spacing", np.ones(39)), ("_spread", 1e4), ("noise", "poisson")],
    ],
)
def test_unrelated_attributes_are_ignored(name, value):
    blur = Blur()
    model = type("Model", (), {"__call__": lambda self, x: blur.model(x), name: value})()
    plain = {"jac": None, "sigma": None}
    assert (blur.solve(model=model, **plain).x == blur.solve(**plain).x).all()


def test_an_attribute_that_changes_the_answer_is_announced():
    model = type("Model", (), {"__call__": lambda self, x: Blur().model(x), "bounds": (0, 5)})()
    assert "attribute 'bounds' was used" in Blur().solve(model=model).message


def test_a_built_in_model_s_bounds_are_used_without_a_word():
    s = np.linspace(0, 1e4, 30)
    model, depth = GravityProfile(s, s, -300), 500.0 * (abs(s - 5e3) < 2e3)
    data = model(depth) + 0.05 * np.random.default_rng(0).normal(size=30)
    result = regtrust.solve(model, data)
    assert result.x.min() == 0 and "attribute" not in result.message
    model.sigma = 0.05
    assert "attribute 'sigma' was used" in regtrust.solve(model, data).message


def test_a_failed_problem_does_not_read_a_model_s_private_shape():
    model = type("Model", (), {"__call__": lambda self, x: x, "_shape": "round"})()
    (result,) = regtrust.solve_many(model, [np.ones(3)])
    assert result.status == "failed" and "x0 is needed" in result.message


def test_solve_defaults_are_not_ignored():
    def model(x):
        return Blur().model(x)

    model.solve_defaults = {"method": "fft"}
    with pytest.raises(ValueError, match="method must be one of"):
        Blur().solve(model=model)


@pytest.mark.parametrize("given", [True, False])
def test_errors_never_come_from_a_model_that_has_changed(given):
    blur = Blur()
    jac = blur.jac if given else None
    expected, result = blur.solve(jac=jac).std(), blur.solve(jac=jac)
    blur.A = 3 * blur.A
    with pytest.raises(ValueError, match="model has changed"):
        result.std()
    blur.A /= 3
    assert result.std() == pytest.approx(expected, rel=1e-3)


def test_the_same_holds_for_a_result_from_another_process():
    blur = Blur()
    with ProcessPoolExecutor(1) as pool:
        (result,) = regtrust.solve_many(blur.model, [blur.data], blur.x0, executor=pool)
    blur.A = 3 * blur.A
    with pytest.raises(ValueError, match="model has changed"):
        result.std()


def test_an_instance_keeps_its_settings_through_pickling():
    s = np.linspace(0, 1, 9)
    for model in (Gravimetry(s, s, 0.2), GravityProfile(s, s, -300)):
        model.solve_defaults = {"bounds": (0.1, 0.2)}
        assert pickle.loads(pickle.dumps(model)).solve_defaults == model.solve_defaults


@pytest.mark.parametrize("executor", [ThreadPoolExecutor, ProcessPoolExecutor])
@pytest.mark.parametrize("wrap", [lambda own: own, lambda own: {"data": own}])
def test_a_generator_that_refills_one_buffer(executor, wrap):
    blur = Blur()

    def datasets():
        buffer = np.empty(60)
        for k in range(12):
            buffer[:] = (1 + k / 10) * blur.data
            yield wrap(buffer)

    serial = regtrust.solve_many(blur.model, datasets(), blur.x0, jac=blur.jac)
    with executor(2) as pool:
        found = regtrust.solve_many(blur.model, datasets(), blur.x0, jac=blur.jac, executor=pool)
    assert relative([own.x for own in found], [own.x for own in serial]) < 1e-9
    assert serial[-1].x.mean() > 1.8 * serial[0].x.mean()
