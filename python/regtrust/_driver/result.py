"""What a solve returns, and its file format."""

from __future__ import annotations

import json
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from regtrust._base.arrays import Array
from regtrust._base.files import PathLike, replacing
from regtrust._iteration.history import HISTORY, history_of
from regtrust._iteration.status import Status

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT_VERSION = 2
_ARRAYS = ("x", "predicted")
_SCALARS = ("message", "residual_norm", "nit", "nfev", "njev")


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
    _data: Array
    _trials: list[tuple[float, ...]] = field(default_factory=list)
    _inner_alphas: list[Array | None] = field(default_factory=list)
    _deviations: Callable[[], Array] | None = None  # Computes what std() returns.
    _std: Array | None = None
    _points: Array | None = None  # Of x's mesh.

    @property
    def success(self) -> bool:
        return self.status.success

    @cached_property
    def history(self) -> dict[str, Array]:
        return history_of(self._trials)

    def std(self) -> Array:
        """Each entry's linearized uncertainty, in the shape of x; sampled for large problems.

        It covers the noise, and the detail that the data cannot resolve if x is as the norm says.
        It does not cover a wrong model, another solution far away, or a jump that was missed.
        """
        if self._std is None:
            if self._deviations is None:
                raise ValueError(
                    "this result has no model to compute std from; save it with std=True"
                )
            self._std = self._deviations()
        return self._std.copy()

    def plot(self) -> Figure:
        """The solution, the fit to the data, and the misfit at each step."""
        from regtrust._plotting import result

        return result.draw(
            self.x, self._data, self.predicted, self.history, self._std, self._points
        )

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
        if self._points is not None:
            contents["points"] = self._points
        if std or (self._deviations is None and self._std is not None):
            contents["std"] = self.std()
        with replacing(path) as temporary, open(temporary, "wb") as file:
            np.savez(file, **contents)

    def __getstate__(self) -> dict[str, Any]:
        """A pickled result leaves its model behind, as a saved one does."""
        return {**vars(self), "_deviations": None}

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
        _points=stored.get("points"),
    )
