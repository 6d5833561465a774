"""How strongly neighbouring soundings are tied, as the readings show, and the fit under that.

Steps of `Coupled` alternate with Newton's steps on the restricted likelihood of each log v. The
noise is what the misfit shows once each coil's mean is taken out, and the bias is in those means.
A link that is far steeper than the rest is weakened in proportion, so that it costs little more
however steep it gets, and a boundary stays sharp. An outlying reading is weakened likewise.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtri

from regtrust._base.arrays import Array
from regtrust.surveys._emi.errors import LEAST, SUSPECT, Errors
from regtrust.surveys._emi.lateral.coupled import Coupled, Point, Survey, Traces

_FIRST_STEP = 0.1  # Of u along a usual link, to begin with.
_FIRST_PASSES = 6  # Before the misfit is read as noise; Gauss–Newton needs about so many.
_LONGEST_MOVE = 2.0  # Of a log v in one pass, beyond which its likelihood is not quadratic.
_EDGE = 12.0  # Times the mean square. A normal step passes it once in 2,000 links.
_TIGHTENING = _EDGE  # Of v in one pass. Any faster, and ordinary links would pass for edges.
_OUTLIER = 4.0  # Errors. A normal reading passes it once in 16,000.
_PULL = 0.15  # Least p per effective parameter: five times that at which generated lines run away.
_BIASES = np.append(0, np.geomspace(1e-4, 3, 500))  # Shares of a reading, in steps of 2%.
_STAGES = 4  # Of a survey, in the order of its rows: enough for a trend, a bend or a new day.
_SETTLED = 0.01  # Of the sum, per parameter: a step of a tenth of a deviation.
_MOST_CHOICES, _MOST_PASSES = 40, 100  # A v that still moves then has a likelihood that is flat.


@dataclass(frozen=True)
class Coupling:
    variances: Array  # v of each entry, per metre of a link.
    errors: Errors  # Of single readings.
    bias: float = 0.0  # The error of a whole coil, as a multiple of those,
    bias_dof: float = 0.0  # and the degrees of freedom of its estimate.
    drift: float = 0.0  # How far that error changes from one part of the survey to another.
    parameters: float = 1.0  # The effective number, per sounding.
    edge: float = math.inf  # The squared step, in deviations, past which a link is weakened.
    outlier: float = math.inf  # The misfit, in errors, past which a reading is.


class Fit:
    def __init__(self, survey: Survey, coupling: Coupling, u: Array) -> None:
        self.survey, self.coupling = survey, coupling
        self.at = Point.of(survey.earth, u, survey.readings)
        self.passes, self.settled = 0, False
        self._reading_factors = np.ones(survey.readings.shape)
        self._link_factors = np.ones(len(survey.links.pairs))

    @classmethod
    def choosing(cls, survey: Survey, errors: Errors, edges: bool) -> Fit:
        """With a coupling of its own choice, from soundings that all have a position."""
        earth = survey.earth
        first = Coupling(np.full(earth.size, _FIRST_STEP**2 / survey.links.usual), errors)
        fit = cls(survey, first, earth.uniform(survey.readings))
        while fit._step(fit.problem()) > fit._negligible and fit.passes < _FIRST_PASSES:
            pass
        lengths, last = np.ones(earth.groups.shape[1]), np.zeros(earth.groups.shape[1])
        while not fit.settled and fit.passes < _MOST_CHOICES:
            problem = fit.problem()
            traces = problem.traces()
            slope, move = fit._newton(problem, traces)
            # Where a move undoes the last, the curvature was too low.
            lengths = np.where(move * last < 0, lengths / 2, lengths)
            last = lengths * move
            variances = fit.coupling.variances * np.exp(earth.groups @ last)
            usual = float(np.mean(fit._squared_steps() @ (1 / variances) * fit._link_factors))
            edge = max(_EDGE * usual, 1.0) if edges else math.inf
            fit.coupling = replace(fit._with_errors(traces, errors), variances=variances, edge=edge)
            fit._reweight()
            fall = fit._step(fit.problem(), traces.gradient)
            fit.settled = max(fall, abs(float(last @ slope))) < fit._negligible
        return fit._finished()

    @classmethod
    def under(cls, survey: Survey, coupling: Coupling, u: Array) -> Fit:
        """The coupling is tightened by degrees, so that boundaries show before they are blurred."""
        fit, loose = cls(survey, coupling, u), _FIRST_STEP**2 / survey.links.usual
        while True:
            fit.coupling = replace(coupling, variances=np.maximum(coupling.variances, loose))
            fit._step(fit.problem())
            if loose <= coupling.variances.min():
                return fit._finished()
            loose /= _TIGHTENING
            fit._reweight()

    def problem(self) -> Coupled:
        coupling, links = self.coupling, self.survey.links
        weights = self._reading_factors * self._weights()
        # A gain and an offset, which matter equally at a typical reading.
        angles = np.arctan2(self.at.predicted, coupling.errors.typical)
        biases = np.stack([np.sin(angles), np.cos(angles)], axis=2)
        biases *= coupling.bias * (self._reading_factors * (weights > 0))[..., None]
        # Where layers do not explain the coils' means, nor can their changes be trusted to fix ū.
        trusted = 1 / (1 + (coupling.errors.share * coupling.bias / SUSPECT) ** 2)
        pull = (1 - (1 - _PULL) * trusted) * coupling.parameters * links.size
        link_weights = self._link_factors / links.lengths
        return Coupled(
            self.survey, self.at, weights, biases, link_weights, coupling.variances, pull
        )

    def _finished(self) -> Fit:
        while not self.settled and self.passes < _MOST_PASSES:
            self._reweight()
            problem = self.problem()
            self.settled = self._step(problem, problem.traces().gradient) < self._negligible
        return self

    def _step(self, problem: Coupled, gradient: Array | None = None) -> float:
        """Moves to the next point, and returns the fall of the sum."""
        self.at, fall = problem.step(gradient)
        self.passes += 1
        return fall

    @property
    def _negligible(self) -> float:
        return _SETTLED * self.coupling.parameters * len(self.at.u)

    def _reweight(self) -> None:
        coupling = self.coupling
        steepness = self._squared_steps() @ (1 / coupling.variances)
        self._link_factors = 1 / np.maximum(steepness / coupling.edge, 1)
        self._reading_factors = 1 / np.maximum(np.abs(self._scatter()[0]) / coupling.outlier, 1)

    def _weights(self) -> Array:
        survey = self.survey
        return self.coupling.errors.weights(survey.readings, self.at.predicted) * ~survey.missing

    def _squared_steps(self) -> Array:
        """Of each entry along each link, per metre."""
        links = self.survey.links
        return (links.differences @ self.at.u) ** 2 / links.lengths[:, None]

    def _scatter(self) -> tuple[Array, Array, Array]:
        """The misfit in errors, less its coil's mean; those means; and their derivatives by ū."""
        weights = self._weights()
        misfit = (self.at.predicted - self.survey.readings) * weights
        shares = self._reading_factors**2 * (weights > 0)
        used = shares.any(axis=0)
        shares /= np.where(used, shares.sum(axis=0), 1)
        means = (shares * misfit).sum(axis=0)
        slopes = np.einsum("nc,nck->ck", shares * weights, self.at.slopes)
        return (misfit - means) * (weights > 0), means[used], slopes[used]

    def _newton(self, problem: Coupled, traces: Traces) -> tuple[Array, Array]:
        """The slope of twice the log posterior in the log v of each group, and the move.

        The prior of the deviation along a usual link is half-normal, with a scale of 1. Unlike the
        likelihood alone, it never makes ground exactly uniform (Chung et al. 2013).
        """
        groups, variances = self.survey.earth.groups, self.coupling.variances
        steps = variances @ groups / groups.sum(axis=0) * self.survey.links.usual
        energies = self._link_factors @ self._squared_steps() / variances
        slope = (energies - traces.parameters) @ groups + 1 - steps
        damping = (np.abs(slope) + 1) / _LONGEST_MOVE + steps
        move = np.linalg.solve(problem.information(groups) + np.diag(damping), slope)
        return slope, move.clip(-_LONGEST_MOVE, _LONGEST_MOVE)

    def _with_errors(self, traces: Traces, first: Errors) -> Coupling:
        """The `first` share counts as one reading, for the sake of tiny surveys."""
        errors, size = self.coupling.errors, len(self.at.u)
        scatter, means, slopes = self._scatter()
        parameters = max(traces.parameters.sum(), 0) + means.size
        squares = ((self._reading_factors * scatter) ** 2).sum() + (first.share / errors.share) ** 2
        shown = errors.share * math.sqrt(
            squares / (max(np.count_nonzero(scatter) - parameters, 0) + 1)
        )
        share = min(max(shown, LEAST), 1.0) if errors.estimated else errors.share
        unfitted = means - slopes @ self.at.u.mean(axis=0)
        bias, dof = _bias(errors.share * unfitted, errors.share * slopes, share**2 / size)
        return replace(
            self.coupling,
            errors=replace(errors, share=share),
            bias=bias / share,
            bias_dof=dof,
            drift=_drift(self._reading_factors * scatter * errors.share / share, dof),
            parameters=parameters / size,
            outlier=_OUTLIER * max(shown / share, 1),
        )


def _drift(scatter: Array, dof: float) -> float:
    """The deviation of each coil's mean between stages, past what noise gives 19 times in 20."""
    if len(scatter) < _STAGES:
        return 0.0
    size, coils = scatter.shape
    squares = sum(
        len(own) * (own.mean(axis=0) ** 2).sum() for own in np.array_split(scatter, _STAGES)
    )
    excess = max(squares - chdtri(coils * (_STAGES - 1), 0.05), 0)
    # Slow changes of the layers take up all but so many of the coils' means.
    return math.sqrt(excess / size / max(dof, 1))


def _bias(means: Array, slopes: Array, noise: float) -> tuple[float, float]:
    """The likeliest s and its degrees of freedom, if the means at ū = 0 are Jū + N(0, s² + noise).

    The prior of s is Cauchy's, or a strong contrast between two coils would pass for their bias.
    """
    values, vectors = np.linalg.eigh(slopes @ slopes.T)
    variances = np.maximum(values, 0) + noise + _BIASES[:, None] ** 2
    scores = (np.log(variances) + (means @ vectors) ** 2 / variances).sum(axis=1)
    best = (scores + 2 * np.log1p((_BIASES / SUSPECT) ** 2)).argmin()
    return float(_BIASES[best]), float(((noise + _BIASES[best] ** 2) / variances[best]).sum())
