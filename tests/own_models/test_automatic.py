"""Jacobians by name, against one that is written out."""

import numpy as np
import pytest

import regtrust
from helpers import METHODS, Blur, python, relative, rms


def written_in(name, blur, factor=1, bits=64):
    """Blur's model times a factor, for an x of any shape."""
    if name == "cs":
        return lambda x: factor * blur.model(x.ravel())
    library = pytest.importorskip("jax.numpy" if name == "jax" else name)
    A = library.asarray(blur.A.astype(f"float{bits}"))
    return lambda x: factor * (A @ (x + 0.1 * x**2).reshape(-1))


@pytest.fixture
def double():
    jax = pytest.importorskip("jax")
    before = jax.config.jax_enable_x64
    yield lambda on=True: jax.config.update("jax_enable_x64", on)
    jax.config.update("jax_enable_x64", before)


@pytest.fixture(params=["jax", "torch"])
def name(request):
    pytest.importorskip(request.param)
    if request.param == "jax":
        request.getfixturevalue("double")()
    return request.param


@pytest.mark.parametrize(("n", "m"), [(20, 30), (30, 20), (600, 520)])
@pytest.mark.parametrize("factor", [1, 1 + 2j])
def test_dense_and_matrix_free(name, n, m, factor):
    blur = Blur(n=n, m=m)
    given = {"data": blur.data + (factor - 1) * blur.model(blur.truth), "norm": "smooth"}
    model = written_in(name, blur, factor)
    found = blur.solve(model=model, jac=name, **given)
    exact = blur.solve(
        model=lambda x: factor * blur.model(x), jac=lambda x: factor * blur.jac(x), **given
    )
    assert found.success and found.nfev < 12
    assert rms(found.x - exact.x) < 0.1 * rms(exact.x - blur.truth)


@pytest.mark.parametrize("method", METHODS)
def test_every_method(name, method):
    blur, given = Blur(), {"method": method, "x0": np.ones((1, 40))}
    found = blur.solve(model=written_in(name, blur), jac=name, **given)
    assert relative(found.x[0], blur.solve(method=method).x) < 1e-3


def test_32_bits(name, request):
    if name == "jax":
        request.getfixturevalue("double")(False)
    blur = Blur()
    found = blur.solve(model=written_in(name, blur, bits=32), jac=name)
    assert found.success and "32 bits" in found.message
    assert relative(found.x, blur.solve().x) < 1e-3 and np.isfinite(found.std()).all()


def test_32_bits_do_not_separate_parameters(double):
    import jax.numpy as jnp

    double(False)
    t = np.linspace(0, 4, 60)
    data = 2.5 * np.exp(-1.3 * t) + 0.02 * np.random.default_rng(0).normal(size=60)
    result = regtrust.solve(lambda p: p[0] * jnp.exp(p[2] - p[1] * t), data, [1, 1, 0.3], jac="jax")
    assert "do not separate x[0], x[2]," in result.warnings[0] and np.isinf(result.std()[0])


def test_a_torch_module():
    torch = pytest.importorskip("torch")
    blur, module = Blur(), torch.nn.Linear(40, 60, bias=False)
    module.weight.data = torch.tensor(blur.A, dtype=torch.float32)
    exact = blur.solve(model=blur.A.dot, jac=lambda x: blur.A)
    assert relative(blur.solve(model=module, jac="torch").x, exact.x) < 1e-3
    assert module.weight.grad is None
    with pytest.raises(ValueError, match="torch's operations"):
        blur.solve(model=lambda x: module(x).detach(), jac="torch")


@pytest.mark.parametrize("jac", ["2-point", "3-point", "cs"])
def test_the_words_of_scipy(jac):
    blur = Blur()
    assert relative(blur.solve(jac=jac, x_scale="jac").x, blur.solve().x) < 1e-5


def test_words_that_cannot_work():
    blur = Blur()
    with pytest.raises(ValueError, match="jac must be one of"):
        blur.solve(jac="autograd")
    with pytest.raises(TypeError, match="carries complex x"):
        blur.solve(model=lambda x: blur.model(x.real), jac="cs")
    with pytest.raises(TypeError, match="real data"):
        blur.solve(data=1j * blur.data, jac="cs")


def test_the_check_takes_the_words():
    assert regtrust.check_jacobian(Blur().model, Blur().truth, "cs")


def test_no_framework_is_imported_unasked():
    assert python("import regtrust, sys; print({'jax', 'torch'} & set(sys.modules))") == "set()"
