"""Apparent conductivity over a layered earth."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from regtrust._base.arrays import Array, choice, require, to_array
from regtrust._base.lazy import lazy
from regtrust.models import _coils
from regtrust.models._base import Model
from regtrust.models._meter import READINGS, Meter
from regtrust.norms import Sobolev

_TYPICAL = 20.0  # mS/m
# A few readings cannot show that layers differ, but they do: this RMS of log conductivity in the H1
# norm lets them vary about their mean by a factor of e.
SPREAD = 2.5


class Conductivity(Model):
    """What conductivity meters read over layers of conductivity x, from the full solution.

    `solve` works in log conductivity, so that x stays positive. Its default start is the uniform
    ground that fits the readings best.

    Parameters
    ----------
    coils : str or sequence of str
        Names like `"HCP1.48f10000h1"`: HCP, VCP or PRP, then spacing, hertz and height.
    interfaces : array_like
        The depths between the `len(interfaces) + 1` layers.
    reading : {"lin", "halfspace", "F-0m", "F-1m"}
        `"lin"` is 4Q/(ωμ₀s²) for the quadrature Q. `"halfspace"` is the conductivity of the uniform
        ground that gives the same Q at the same height, and NaN if none does. `"F-0m"` and `"F-1m"`
        are GF Instruments' 50·Q/Q₅₀, where Q₅₀ is the quadrature 0 or 1 m above uniform ground of
        50 mS/m.

    Attributes
    ----------
    norm : Sobolev
        The default norm of `solve`: H1, with a spread that lets the layers vary about their mean by
        a factor of e.

    Raises
    ------
    TypeError
        If `interfaces` is not numeric.
    ValueError
        If there is no coil, a name is incomplete or not understood, the depths are not positive and
        increasing, or `reading` is unknown.

    References
    ----------
    K. Key, *1D inversion of multicomponent, multifrequency marine CSEM data: Methodology and
    synthetic studies for resolving thin resistive layers*, Geophysics 74(2), F9–F20 (2009),
    doi:10.1190/1.3058434. The Hankel transforms use its 401-point filter, from libdlf: copyright
    2009 Kerry Key, under CC BY 4.0 (https://creativecommons.org/licenses/by/4.0/).

    Examples
    --------
    >>> import regtrust
    >>> coils = [f"{kind}{s}f10000h0" for kind in ("HCP", "VCP") for s in (1.48, 2.82, 4.49)]
    >>> model = regtrust.models.Conductivity(coils, interfaces=[1.0])
    >>> model.jacobian([60, 10]).shape, model.solve_defaults["log"]
    ((6, 2), True)
    >>> regtrust.solve(model, model([60, 10]), sigma=0.01).x.round()
    array([60., 10.])
    """

    _last: tuple[bytes, tuple[Array, Array]] | None = None

    def __init__(self, coils: Any, interfaces: Any, *, reading: str = "lin") -> None:
        self._coils = [_checked(name) for name in ([coils] if isinstance(coils, str) else coils)]
        if not self._coils:
            raise ValueError("coils is empty")
        depths = to_array(interfaces, "interfaces").ravel()
        self._thicknesses = np.diff(depths, prepend=0)
        ordered = (self._thicknesses > 0) & np.isfinite(depths)
        require(ordered, depths, "interfaces", "positive depths that increase")
        self._reading = choice(reading, "reading", READINGS)
        self._shape = (depths.size + 1,)
        self.norm = Sobolev(1, spread=SPREAD)  # A handful of readings cannot choose a norm.

    def __setstate__(self, state: dict[str, Any]) -> None:
        released = "halfspace" if state.pop("_halfspace", False) else "lin"  # As 0.1 pickled it.
        vars(self).update({"_reading": released} | state)

    @property
    def solve_defaults(self) -> dict[str, Any]:
        """Defaults for `solve`: `log` is true, and `x0` is the uniform ground that fits best."""
        return {"log": True, "x0": getattr(self, "x0", self._uniform_ground)}

    @lazy
    def _meter(self) -> Meter:
        return Meter(self._coils, self._reading, self._thicknesses.min(initial=math.inf))

    @lazy
    def _uniform_response(self) -> list[float]:
        return (self(np.full(self._shape, _TYPICAL)) / _TYPICAL).tolist()

    def __call__(self, x: Any) -> Array:
        """Predicts the data.

        Parameters
        ----------
        x : array_like
            The conductivity of each layer, from the top down.

        Returns
        -------
        ndarray
            Each coil's apparent conductivity, in mS/m.

        Raises
        ------
        ValueError
            If x has the wrong shape.
        """
        return self._respond(x)[0].copy()

    def jacobian(self, x: Any) -> Array:
        """The Jacobian at x, as a dense array, with respect to conductivity itself.

        Parameters
        ----------
        x : array_like
            The conductivity of each layer, from the top down.

        Returns
        -------
        ndarray
            Of shape (coils, layers).

        Raises
        ------
        ValueError
            If x has the wrong shape.
        """
        return self._respond(x)[1].copy()

    def _respond(self, x: Any) -> tuple[Array, Array]:
        """One pass gives both, and a solver asks for both at each x."""
        x, last = self._flat(x), self._last
        if last is None or last[0] != x.tobytes():
            response = self._meter.earth.respond(x, self._thicknesses, False)
            self._last = last = x.tobytes(), response
        return last[1]

    def _uniform_ground(self, data: Array) -> Array:
        """The least-squares fit to the positive readings, taken as linear in conductivity."""
        response, overlap, square = self._uniform_response, 0.0, 0.0
        if data.size == len(response):
            for reading, own in zip(data.real.ravel().tolist(), response, strict=True):
                if reading > 0:
                    overlap, square = overlap + reading * own, square + own * own
        level = min(overlap / square, self._meter.most_conductive) if overlap > 0 else _TYPICAL
        return np.array([level] * self._shape[0])


def _checked(name: Any) -> _coils.Coil:
    coil = _coils.parse(str(name))
    if coil is None or not (coil.spacing > 0 and coil.frequency > 0 and coil.height >= 0):
        raise ValueError(
            "coils must be named like 'HCP1.48f10000h1' (HCP, VCP or PRP; spacing, hertz, "
            f"height), not {name!r}"
        )
    return coil
