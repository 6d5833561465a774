"""The default method: a trust region on one objective, whose constants the data choose.

With x = reference + Bu, the weighted residual r and the prior variances c, it minimizes

    Φ(u) = ‖r‖² + α·Σ uᵢ²/cᵢ,

which is 2σ² times minus the log posterior. Distances are measured by their effect on the data.

1. Choose. At each iterate take the c, α and σ of the highest linearized marginal likelihood
   (MacKay 1992). Priors are compared at a noise no lower than the misfit that the step is to leave,
   and the one in use has a lead that doubles with each change, so that none can cycle. Once a step
   has failed, no noise is believed that the misfit's recent pace would not soon reach.
2. Step. Minimize the linearized Φ + damping·‖step‖² within the constraints. The damping leaves a
   share q of the full step's change to the data unmade (Hanke 1997).
3. Judge. Accept the step if Φ falls, and the linearization's error is within the noise or within
   half of the change, which is the tangential cone condition (Hanke, Neubauer and Scherzer 1995).
   If Φ falls nearly as predicted, the error may be as large as the change, or as the misfit left.
4. Adapt. After a good step q and the least damping shrink. After a rejected one the least damping
   grows; but first the step is solved again with its own error added to r, which bends it along a
   curved valley (Fletcher 1982), for as long as that converges and could still save the step.
5. Stop when a full step changes the data by a small part of their posterior error σ·√freedom. Also
   stop if full steps within that error no longer shrink; and, once the misfit is what the choice
   expects, if the linearization was exact, or a step fails. But never stop after a good step that
   damping held back, or after one whose effect dwarfed what J foretold.
6. Reconsider. The first stop is that of a smooth prior. If a blocky or sparse one is asked for, or
   suits the linearized data decisively better, go on with that, refitting it at each iterate.

A fit that turns out to need no prior is finished by plain least squares. A few parameters try that
first, since it does not depend on their units.

R. Fletcher, Second order corrections for non-differentiable optimization (1982).
M. Hanke, A regularizing Levenberg–Marquardt scheme, Inverse Problems 13 (1997).
M. Hanke, A. Neubauer and O. Scherzer, Numerische Mathematik 72 (1995).
D. J. C. MacKay, Bayesian interpolation, Neural Computation 4 (1992).
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

from regtrust._base.arrays import EPSILON, Array, norm
from regtrust._core import Fit, Spectrum
from regtrust._iteration.linear import FEW_UNKNOWNS, Metric
from regtrust._iteration.run import Linearization
from regtrust._iteration.status import AT_NOISE_LEVEL, OUT_OF_REACH, Again, Status, Stop
from regtrust._iteration.stepper import Step, Stepper, Trial
from regtrust._posterior import kinds, posedness
from regtrust._posterior.base import Choice, Solution, Tolerance
from regtrust._posterior.evidence import Estimate, Search
from regtrust._posterior.posteriors import Posteriors, State
from regtrust._posterior.refitting import posteriors_for
from regtrust._priors import build_prior, is_open, reweighted
from regtrust._priors.parameters import OWN
from regtrust._problem.noise import Noise
from regtrust._problem.problem import Point
from regtrust.methods._base import Method, MethodStepper, Setup
from regtrust.methods._least_squares import Finish, LeastSquares, TentativeFit, WellPosedFit
from regtrust.methods._other_kind import OtherKind
from regtrust.methods._regularizing_tr import RegularizingTR
from regtrust.stopping import Converged, Discrepancy, _Rule

_FIRST_Q = 0.5  # Nothing is known yet of the nonlinearity, so go half way.
_ACCEPTABLE, _GOOD = 0.1, 0.75  # The usual ratios of a trust region.
_CONE = 0.5  # The largest constant for which the cone condition proves convergence.
_MARGIN = 10.0  # The linearization's error is to be this far under q, and over a linear solve's.
_RETREAT = 8.0  # In damping. It shortens a step two to eight times, as the usual quarter does.
_SETTLED = 0.2  # Of the posterior error, to which so short a step could add 2%.
_EXACT = 1e-3  # A known prior has one right answer, which users compare with their own.
_INNER = 0.3  # Of that tolerance, so that a linear solve's error cannot pass for a step.
_FINEST = 0.03  # Of a step: a finer linear solve would not spare an iteration.
_PAST, _AHEAD = 3, 9  # Steps. One slow step proves nothing, and a whole solve takes about nine.
_HEADWAY = 0.01  # Of the misfit. With less in the time of two solves, a run is lost or cycles.
_NOTHING = 1e-3  # Of the tolerance or the misfit: a step too short to matter to either.
_BLOCKED = Stop(Status.STALLED, "No direction lowers the misfit.")


@dataclass(frozen=True)
class Auto(Method):
    """The most accurate method, with nothing to tune.

    With a stopping rule other than `Discrepancy` or `Converged`, it chooses only the norm, and
    offers the rule ever closer fits in that norm.
    """

    _max_iterations = 2000  # For hard well-posed fits; a regularized one takes far fewer.

    def _default_stop(self) -> None:
        return None

    def _chooses_norm(self, stop: _Rule | None) -> bool:
        return stop is None or isinstance(stop, Discrepancy | Converged)

    def _stepper(self, setup: Setup) -> MethodStepper:
        if not self._chooses_norm(setup.stop):
            return RegularizingTR(q=0.7, mu0=1.0)._stepper(setup)
        stepper = _Stepper(setup)
        if (last := setup.resume) and last.choice and last.state:
            return stepper.resumed(last.state.posteriors, last.state.u, last.choice.gaussian.key)
        listed = not reweighted(setup.norm) and posedness.looks_like_parameters(setup.problem)
        if not (stepper.may_drop_prior and listed):
            return stepper
        return LeastSquares(setup) if stepper.well_posed else TentativeFit(setup, stepper)


class _Plan(NamedTuple):
    """A step before any correction."""

    u: Array
    reduction: float  # Predicted, of ‖r‖².
    fall: float  # Predicted, of Φ.
    moved: float  # ‖J·step‖
    error: float  # Of the linearization.


class _Region:
    """How far the linearization is trusted, and the choice that is made from it."""

    def __init__(self) -> None:
        self.q = _FIRST_Q
        self.damping = 0.0
        self.weight = 0.0  # α + damping, over the largest eigenvalue, so that it suits any prior.
        self.least_weight = 0.0
        self.lead = 0
        self.resisted = False  # Whether a step has ever failed.
        self.misfits: list[float] = []

    def search(self, key: Any, misfit: float, size: int) -> Search:
        misfits, pace, variance = self.misfits, 0.0, misfit**2 / size
        misfits.append(misfit)
        if self.resisted and len(misfits) > _PAST:
            pace = (misfit / misfits[-1 - _PAST] if misfit < misfits[-1 - _PAST] else 1) ** (
                1 / _PAST
            )
        return Search(key, self.lead, self.q**2 * variance, pace ** (2 * _AHEAD) * variance)

    def damp(self, fit: Fit, path: Spectrum) -> float:
        """Sets the damping, and returns the change to the data that it is to leave unmade."""
        unmade, least = self.q * path.change(fit.alpha), self.least_weight * path.largest
        # To hold back less than half of the noise, or by less than half of α, is not worth a step.
        damping = path.damping(fit.alpha, unmade) if unmade > fit.misfit / 2 else 0.0
        self.damping = max(damping, least) if least > fit.alpha / 2 else damping
        self.weight = (fit.alpha + self.damping) / path.largest
        return unmade

    def shrink(self) -> None:
        self.least_weight, self.resisted = _RETREAT * self.weight, True

    def grow(self, ratio: float, nonlinearity: float, corrected: bool) -> None:
        if corrected:  # The step was not too long after all.
            self.least_weight = min(self.least_weight, self.weight) if self.damping else 0.0
        if ratio > _GOOD:
            self.q *= min(self.q, _MARGIN * nonlinearity)
            self.least_weight *= min(1 / _RETREAT, _MARGIN * nonlinearity)
        else:  # Under a steady damping, unlike a steady radius, steps would die away.
            self.least_weight /= 2

    def is_lost(self) -> bool:
        recent, earlier = self.misfits[-2 * _AHEAD :], self.misfits[: -2 * _AHEAD]
        return bool(earlier) and min(recent) > (1 - _HEADWAY) * min(earlier)


class _Stepper(MethodStepper):
    posteriors: Posteriors
    choice: Choice
    solution: Solution
    plan: _Plan

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        problem, stop = self.problem, setup.stop
        self.noise = Noise(None, problem.m) if self.well_posed else setup.noise
        if isinstance(stop, Discrepancy):
            self.noise = self.noise._replace(tau=stop.tau)
        self.metric = Metric(problem, build_prior("l2", problem.shape).first())
        self.default = is_open(setup.norm)
        self.may_drop_prior = self.well_posed or (self.default and stop is None)
        self.region = _Region()
        self.local: Linearization | None = None
        self.nonlinearity = _FIRST_Q  # The last plan's error, over its change to the data.
        self.bend: Array | None = None  # The error that the next correction is to undo,
        self.unbent = math.inf  # and the size of the part that the last one left.
        self.last_full = math.inf  # How far the last step moved, if it was full and in this prior.
        self.ending: Stop | None = None
        self.reconsidered = False
        self.first_key: Any = None

    def propose(self, local: Linearization) -> Step | Stop | Stepper:
        self.point = local.point
        if self.ending:
            return self._other_kind() or self._end(self.ending)
        if local is not self.local and (instead := self._choose(local)):
            return instead
        if self.bend is not None:
            step, length = self._solve(math.nan), self.choice.gaussian.length
            if length(self.solution.u - self.plan.u) <= _CONE * length(self.plan.u - self.u):
                return step
        self.bend, self.unbent = None, math.inf
        return self._solve(self.region.damp(self.choice.fit, self.posteriors.path(self.choice)))

    def _choose(self, local: Linearization) -> Stop | Stepper | None:
        problem, region, first, self.local = self.problem, self.region, self.local is None, local
        if not hasattr(self, "posteriors"):
            if self.well_posed and posedness.has_full_rank(problem, local.point, local.J):
                return self._least_squares()
            prior = self.setup.prior(spectral=True)
            prior = posedness.widened(problem, prior, local.J) if self.default else prior
            self.posteriors = posteriors_for(problem, prior, self.noise)
            self.u = self.posteriors.coordinates(local.point)
        prior = self.posteriors.prior
        first = first or prior.absolute
        key = (self.first_key or prior.start) if first else self.choice.gaussian.key
        search = region.search(key, local.point.misfit, problem.m)
        choice = self.posteriors.choose(local.point, self.u, search)
        if choice is None:
            return _BLOCKED
        self.choice, self.kind = choice, prior.kind
        exact = prior.absolute and not prior.adapts
        self.tolerance = (_EXACT if exact else _SETTLED) * choice.error
        if choice.gaussian.key != key and not first:
            region.lead, self.last_full = max(2 * region.lead, 1), math.inf
        if choice.gaussian.key == OWN and problem.separate(problem.last_jacobian):
            raise Again
        if choice.gaussian.key == OWN and self._needs_no_prior():
            return self._least_squares()
        return None

    def _solve(self, radius: float) -> Step:
        choice, damping = self.choice, self.region.damping
        tolerance = Tolerance(_INNER * self.tolerance, max(self.nonlinearity / _MARGIN, _FINEST))
        found = self.solution = self.posteriors.minimize(choice, damping, tolerance, self.bend)
        return Step(found.x, radius, choice.fit.alpha + damping, found.iterations)

    def update(self, trial: Trial) -> bool:
        bend, corrected = trial.point.residual - self.point.residual - trial.image, self.bend
        error = norm(bend if corrected is None else bend - corrected)
        error = error if trial.point.misfit < math.inf else math.inf
        accepted = self._judge(trial, error)
        self.posteriors.measure_excess(
            self.choice, Tolerance(self.tolerance, _FINEST), not accepted
        )
        # A good step that damping held back is short for that reason alone.
        held = accepted and trial.ratio > _GOOD and self.region.damping > self.choice.fit.alpha
        self.ending = self._ending(trial.point if accepted else self.point, accepted, held)
        if accepted:
            self.region.grow(trial.ratio, self.nonlinearity, corrected is not None)
            self.u, self.bend = self.solution.u, None
            self.last_full = math.inf if self.region.damping else self.plan.moved
        else:
            self.region.shrink()
            # To undo the error changes the squared misfit by no more than this.
            hope = error * (2 * trial.point.misfit + error)
            useful = hope > (_ACCEPTABLE - trial.ratio) * self.plan.fall
            self.bend = bend if useful and error < _CONE**2 * self.unbent else None
            self.unbent = error
        return accepted

    def _judge(self, trial: Trial, error: float) -> bool:
        """A corrected step is held to the prediction for the plan."""
        fit, change, u = self.choice.fit, self.choice.gaussian.change, self.solution.u
        if self.bend is None:
            moved, reduction = norm(trial.image), 2 * trial.predicted_reduction
            # Just after a change of prior its term is vast, and would excuse any misfit.
            saving = min(fit.alpha * change(u, self.u), self.point.misfit**2)
            self.plan = _Plan(u, reduction, max(reduction + saving, moved**2), moved, error)
            self.nonlinearity = min(error / moved, 1) if moved else 0.0
        plan = self.plan
        surprise = plan.reduction - 2 * trial.actual_reduction
        surprise += 0.0 if self.bend is None else fit.alpha * change(plan.u, u)
        trial.ratio = 1 - surprise / plan.fall if plan.fall else 1.0
        # With a larger error even a good fall is luck, as on a leap to a plateau.
        allowed = max(plan.moved, trial.point.misfit) if trial.ratio > _GOOD else _CONE * plan.moved
        return trial.ratio > _ACCEPTABLE and error <= max(allowed, fit.misfit)

    def _ending(self, here: Point, accepted: bool, held: bool) -> Stop | None:
        fit, region = self.choice.fit, self.region
        moved, tolerance = self.plan.moved, self.tolerance
        scatter = fit.variance * math.sqrt(2 * self.problem.m)  # Of the squared misfit.
        near, small = abs(here.misfit**2 - fit.misfit**2) <= scatter, moved <= tolerance
        # On a plateau J promises little, and only the model's own answer shows that more is left.
        blind = self.plan.error > max(_MARGIN * moved, region.misfits[0] / 2)
        if moved == 0 and len(region.misfits) == 1 and not near and fit.freedom >= 1:
            return _BLOCKED
        if accepted and not region.damping:
            needless = self.plan.error <= tolerance and self.posteriors.is_final(self.choice)
            useless = moved >= self.last_full and (near or _SETTLED * moved <= tolerance)
            settled = small or (near and needless) or useless
        else:
            settled = (near and (small or not accepted)) or (small and here.misfit <= fit.misfit)
        if settled and not (blind or held or self.posteriors.is_provisional(self.choice)):
            short = fit.misfit <= self.noise.ceiling < here.misfit  # Of a level within reach.
            if not self.solution.converged:
                return Stop(Status.STALLED, "The linear solves do not converge to so fine a level.")
            if not short or moved <= _NOTHING * tolerance:
                return Stop(Status.NOISE_LEVEL, "The misfit is at the estimated noise level.")
        stuck = moved <= _NOTHING * min(tolerance, here.misfit) or region.weight * EPSILON > 1
        if region.is_lost() or (stuck and not accepted):
            return Stop(Status.STALLED, "No step lowers the misfit.")
        return None

    def _other_kind(self) -> Stepper | None:
        """Rule 6. A few parameters that need no prior at all are not asked."""
        if self.reconsidered:
            return None
        plain, self.reconsidered = None, True
        if not self.well_posed and self._needs_no_prior():
            if self.problem.x0.size <= FEW_UNKNOWNS:
                return None
            plain = posedness.Regression.at(self.problem, self.point)
        verdict = kinds.reconsider(self.posteriors, self.choice, self.setup.quadratic, plain)
        if verdict and self.problem.difference_fully():  # The evidence against edges lies there.
            raise Again
        return OtherKind(self, verdict, self.u, self.resumed) if verdict else None

    def resumed(self, posteriors: Posteriors, u: Array, key: Any = None) -> _Stepper:
        other = _Stepper(self.setup)
        other.posteriors, other.u, other.first_key = posteriors, u, key
        other.may_drop_prior = self.well_posed if posteriors.prior.absolute else self.may_drop_prior
        posteriors.noise = other.noise
        return other

    def _end(self, stop: Stop) -> Stop | Stepper:
        if self.well_posed or (stop.status.success and self._needs_no_prior()):
            return self._least_squares()
        if self.noise.sigma is None or not self.solution.converged:
            return stop
        if self.point.misfit <= self.noise.ceiling:
            return AT_NOISE_LEVEL
        return OUT_OF_REACH if stop.status.success else stop

    def _needs_no_prior(self) -> bool:
        if self.well_posed or not self.may_drop_prior:
            return self.well_posed
        return posedness.is_well_posed(self.problem, self.point, self.noise, self.choice)

    def _least_squares(self) -> Stepper:
        if not self.well_posed:
            return WellPosedFit(self.setup)
        return Finish(self.setup, self.kind)

    def estimate(self) -> Estimate | None:
        if not hasattr(self, "choice"):
            return None
        sigma = self.posteriors.noise_level(self.point.misfit, self.choice)
        return Estimate(sigma, self.choice.fit.freedom, self.choice, State(self.posteriors, self.u))
