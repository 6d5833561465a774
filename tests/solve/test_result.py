import pickle

import numpy as np
import pytest
from scipy.stats import chi2

import regtrust
from helpers import METHODS, Blur
from regtrust._problem.noise import chi_square_999


@pytest.mark.parametrize("method", METHODS)
def test_fields_and_history(method):
    blur, calls = Blur(), []
    result = blur.solve(model=lambda x: calls.append(1) or blur.model(x), method=method)
    history = result.history
    assert len({values.shape for values in history.values()}) == 1
    assert result.nit == history["accepted"].sum() and result.nfev == len(calls)
    np.testing.assert_array_equal(result.predicted, blur.model(result.x))
    assert (
        result.residual_norm
        == history["residual_norm"][-1]
        == pytest.approx(np.linalg.norm(blur.data - result.predicted))
    )
    assert "noise-level (success)" in str(result)


@pytest.mark.parametrize("method", METHODS)
def test_callback_limit_and_own_rule(method):
    blur, states = Blur(), []

    def enough(state):
        with pytest.raises(ValueError, match="read-only"):
            state.x[0] = 0
        raise StopIteration

    for result, status in (
        (blur.solve(method=method, callback=enough), "stopped"),
        (blur.solve(method=method, max_iterations=1), "max-iterations"),
    ):
        assert (result.status, result.success, result.nit) == (status, False, 1)
    result = blur.solve(
        method=method, stop=lambda state: states.append(state) or (2 if state.nit == 4 else None)
    )
    assert (
        result.success
        and (result.x == states[2].x).all()
        and states[2].history["accepted"].sum() == 2
    )


@pytest.mark.parametrize("tau", [1.05, 3])
def test_auto_lands_on_a_given_discrepancy(tau):
    result = Blur().solve(delta=0.016, stop=regtrust.stopping.Discrepancy(tau))
    assert result.success and 0.9 < result.residual_norm / (0.016 * tau) <= 1


def test_argument_beats_the_models_default_which_beats_the_methods():
    blur = Blur()

    class Model:
        x0, sigma, method, max_iterations = blur.x0, 0.5, "landweber", 3
        __call__, jacobian = staticmethod(blur.model), staticmethod(blur.jac)

    result = regtrust.solve(Model(), blur.data)
    assert result.sigma == 0.5 and "attribute 'sigma'" in result.message
    assert regtrust.solve(Model(), blur.data, delta=0.016).status == "max-iterations"
    assert regtrust.solve(Model(), blur.data, delta=0.016, method="auto", max_iterations=9).success


def test_save_and_load(tmp_path):
    result, path = Blur().solve(sigma=np.full(60, 0.002)), tmp_path / "result.npz"
    result.save(path)
    with pytest.raises(ValueError, match="std=True"):
        regtrust.load(path).std()
    result.save(path, std=True)
    loaded = regtrust.load(path)
    assert str(loaded) == str(result) and loaded.status is regtrust.Status.NOISE_LEVEL
    np.testing.assert_equal(
        (loaded.x, loaded.sigma, loaded.history, loaded.std()),
        (result.x, result.sigma, result.history, result.std()),
    )
    assert [file.name for file in tmp_path.iterdir()] == ["result.npz"]
    assert (pickle.loads(pickle.dumps(result)).x == result.x).all()


def test_format_version_1_stays_readable(tmp_path):
    history = dict.fromkeys(
        ("residual_norm", "radius", "alpha", "ratio", "q", "accepted", "inner_iterations"), (1,)
    )
    stored = {
        "x": [1.0],
        "predicted": [2.0],
        "data": [2.5],
        "status": "stalled",
        "message": "m",
        "residual_norm": 0.5,
    }
    stored |= {"sigma": 0.1, "nit": 1, "nfev": 2, "njev": 1} | {
        f"history_{k}": v for k, v in history.items()
    }
    np.savez(tmp_path / "old.npz", format_version=1, **stored)
    loaded = regtrust.load(tmp_path / "old.npz")
    assert (loaded.x[0], loaded.success, loaded.nfev, loaded.history["accepted"][0]) == (
        1,
        False,
        2,
        True,
    )
    np.savez(tmp_path / "new.npz", format_version=3, **stored)
    with pytest.raises(ValueError, match="upgrade"):
        regtrust.load(tmp_path / "new.npz")
    (tmp_path / "cut.npz").write_bytes((tmp_path / "old.npz").read_bytes()[:300])
    with pytest.raises(ValueError, match="damaged"):
        regtrust.load(tmp_path / "cut.npz")


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    def fail(file, **arrays):
        file.write(b"half")
        raise OSError("disk full")

    (path := tmp_path / "result.npz").write_text("old")
    monkeypatch.setattr(np, "savez", fail)
    with pytest.raises(OSError, match="disk full"):
        Blur().solve().save(path)
    assert path.read_text() == "old" and len(list(tmp_path.iterdir())) == 1


def test_plot_and_progress(capsys):
    result = Blur().solve(progress=True)
    assert f"{result.nit} iterations" in capsys.readouterr().err
    assert (result.plot().axes[0].lines[0].get_ydata() == result.x).all()


def test_chi_square_quantile():
    for m in (1, 2, 3, 6, 64, 201, 10**6):
        assert chi_square_999(m) == pytest.approx(chi2.ppf(0.999, m), rel=2e-4)
