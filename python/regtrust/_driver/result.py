"""What a solve returns, and its file format."""

from __future__ import annotations

import json
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from regtrust._base.arrays import Array
from regtrust._base.arrays import count as whole
from regtrust._base.files import PathLike, replacing
from regtrust._driver.uncertainty import Uncertainty
from regtrust._iteration.history import HISTORY, history_of
from regtrust._iteration.status import Status

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT_VERSION = 2
_ARRAYS = ("x", "predicted")
_SCALARS = ("message", "residual_norm", "nit", "nfev", "njev")
_OPTIONAL = {
    "outliers": "outliers",
    **{name: f"_{name}" for name in ("points", "noise", "reference")},
}


@dataclass(eq=False, repr=False, kw_only=True)
class Result:
    """The outcome of `solve`.

    Attributes
    ----------
    x, predicted : the solution, and the model's data there.
    success, status, message : whether and why the solve ended; a failure says what to try.
    residual_norm : ‖data − predicted‖, unweighted.
    sigma : the noise's standard deviation, as given or as estimated.
    kind : the prior used: ``"smooth"``, ``"blocky"``, ``"sparse"``, ``"given"`` or ``"none"``; a
        tuple of those for `Blocks`. None in a result that was saved without it.
    freedom : the effective number of parameters.
    outliers : a boolean per datum that ``loss="huber"`` left out. None as for `kind`.
    warnings : sentences on what deserves a second look, even after a success.
    nit, nfev, njev : accepted steps, model calls and Jacobians.
    history : equal-length arrays with an entry per trial step.
    """

    x: Array
    predicted: Array
    status: Status
    message: str
    residual_norm: float
    sigma: Any
    nit: int
    nfev: int
    njev: int
    kind: Any = None
    warnings: list[str] = field(default_factory=list)
    outliers: Array | None = None
    _data: Array
    _trials: list[tuple[float, ...]] = field(default_factory=list)
    _inner_alphas: list[Array | None] = field(default_factory=list)
    _uncertainty: Uncertainty | Callable[[], Uncertainty] | None = None
    _freedom: float | None = None
    _noise: Array | None = None  # Of each datum, if weights make it other than sigma.
    _reference: Array | None = None
    _std: Array | None = None
    _points: Array | None = None  # Of x's mesh.

    @property
    def success(self) -> bool:
        return self.status.success

    @cached_property
    def history(self) -> dict[str, Array]:
        return history_of(self._trials)

    @property
    def freedom(self) -> float:
        """After a method other than the default it costs a Jacobian, and is NaN without a model."""
        if self._freedom is None and self._uncertainty:
            self._freedom = float(self.resolution().sum())
        return math.nan if self._freedom is None else float(self._freedom)

    def _errors(self, name: str) -> Uncertainty:
        if self._uncertainty is None:
            way = "save it with std=True" if name == "std()" else "call it before saving"
            raise ValueError(f"this result has no model to compute {name} from; {way}")
        if callable(self._uncertainty):
            self._uncertainty = self._uncertainty()
        return self._uncertainty

    def std(self) -> Array:
        """Each entry's linearized uncertainty, in the shape of x.

        It covers the noise, and the detail that the data cannot resolve. It does not cover a wrong
        model, or another solution far away. With active bounds, or many unknowns, it is sampled.
        """
        if self._std is None:
            self._std = self._errors("std()").deviations()
        return self._std.copy()

    def covariance(self) -> Array:
        """The dense covariance of the flattened x, for up to 4,000 unknowns."""
        return self._errors("covariance()").covariance()

    def sample(self, count: int, seed: Any = None) -> Array:
        """Posterior draws of shape ``(count, *x.shape)``, within the bounds, at any size.

        `seed` is whatever `numpy.random.default_rng` takes.
        """
        return self._errors("sample()").sample(whole(count, "count"), np.random.default_rng(seed))

    def resolution(self, full: bool = False) -> Array:
        """The diagonal of the resolution matrix, in the shape of x; or with `full`, all of it.

        Row i, the averaging kernel, says how entry i of the answer changes with each true entry,
        where no bound is active. The whole matrix is for up to 4,000 unknowns.
        """
        return self._errors("resolution()").resolution(bool(full))

    def plot(self, *, std: bool = True) -> Figure:
        """The solution with its uncertainty, the fit, the weighted residuals and the progress.

        ``std=False`` spares the time that `std` takes.
        """
        from regtrust._plotting import result

        shown = std and (self._std is not None or (self._uncertainty and self.success))
        noise = self.sigma if self._noise is None else self._noise
        outliers = np.array(False) if self.outliers is None else self.outliers
        fit = result.Fit(self._data, self.predicted, noise, outliers)
        return result.draw(self.x, self.std() if shown else None, self._points, fit, self.history)

    def save(self, path: PathLike, *, std: bool = False) -> None:
        """Writes a versioned ``.npz`` without pickle; with `std`, the uncertainty too."""
        contents = {name: getattr(self, name) for name in (*_ARRAYS, *_SCALARS, "sigma")}
        contents |= {f"history_{name}": values for name, values in self.history.items()}
        contents |= {
            "format_version": FORMAT_VERSION,
            "status": self.status.value,
            "data": self._data,
            "kind": json.dumps(self.kind),
            "warnings": np.array(self.warnings, dtype=str),
        }
        optional = {name: getattr(self, own) for name, own in _OPTIONAL.items()}
        optional["freedom"] = self.freedom if std else self._freedom
        optional["std"] = self.std() if std else None if self._uncertainty else self._std
        contents |= {name: own for name, own in optional.items() if own is not None}
        with replacing(path) as temporary, open(temporary, "wb") as file:
            np.savez(file, **contents)

    def __getstate__(self) -> dict[str, Any]:
        """A pickled result leaves its model behind, as a saved one does."""
        return {**vars(self), "_uncertainty": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"warnings": [], **state})

    def __repr__(self) -> str:
        sigma = f"{np.nanmedian(self.sigma):.4g}" + (" (median)" if np.ndim(self.sigma) else "")
        x = np.array2string(self.x.ravel(), precision=5, threshold=8, max_line_width=200)
        rows = {
            "status": f"{self.status} ({'success' if self.success else 'no success'})",
            "message": self.message,
            "x": f"{x}, shape {self.x.shape}",
            "residual_norm": f"{self.residual_norm:.4g}",
            "sigma": sigma,
            **({"kind": str(self.kind)} if self.kind else {}),
            "work": f"{self.nit} iterations, {self.nfev} model calls, {self.njev} Jacobians",
        }
        lines = [*rows.items(), *(("warning", text) for text in self.warnings)]
        return "\n".join(f"{name:>13}: {text}" for name, text in lines)


def load(path: PathLike) -> Result:
    """Reads what `Result.save` wrote."""
    with open(path, "rb") as file:
        try:
            with np.load(file, allow_pickle=False) as archive:
                stored = dict(archive)
            version = int(stored["format_version"])
            if version <= FORMAT_VERSION:
                return _from_arrays(stored)
        except Exception as error:
            raise ValueError(f"{path} is not a regtrust result, or is damaged") from error
    raise ValueError(f"{path} has format version {version}; upgrade regtrust to read it")


def _tupled(kind: Any) -> Any:
    return tuple(map(_tupled, kind)) if isinstance(kind, list) else kind


def _from_arrays(stored: dict[str, Any]) -> Result:
    sigma = stored["sigma"]
    return Result(
        **{name: stored[name] for name in _ARRAYS},
        **{name: stored[name].item() for name in _SCALARS},
        status=Status(stored["status"].item()),
        sigma=sigma if sigma.ndim else sigma.item(),
        kind=_tupled(json.loads(stored["kind"].item())) if "kind" in stored else None,
        warnings=stored["warnings"].tolist() if "warnings" in stored else [],
        _trials=list(zip(*(stored[f"history_{name}"] for name in HISTORY), strict=True)),
        _data=stored["data"],
        _std=stored.get("std"),
        _freedom=stored["freedom"].item() if "freedom" in stored else None,
        **{own: stored[name] for name, own in _OPTIONAL.items() if name in stored},
    )
