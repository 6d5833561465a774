"""The steps of the default method, and its own stopping rule.

The trust region is measured in data space, because the norm on x changes between iterates. A step
is damped toward the iterate until it leaves a share q of its full change to the data unmade; q
falls when the linear model holds. A rejected step also sets a least damping, since a long move in a
weak direction barely shows in the linearized data.
"""

from __future__ import annotations

import math
from dataclasses import replace

from regtrust._base.arrays import norm
from regtrust._iteration.linear import Linear, column_norms
from regtrust._iteration.loop import Run
from regtrust._iteration.status import Finished, Status
from regtrust._posterior import evidence
from regtrust._posterior.constraints import TooManyConstraints
from regtrust._posterior.posteriors import Posteriors
from regtrust._priors import is_chosen
from regtrust._problem.noise import robust_sigma
from regtrust._problem.problem import Point
from regtrust.methods._auto.least_squares import LeastSquares, are_unrelated, is_resolved
from regtrust.methods._base import Setup, Stepper, Trial
from regtrust.norms import Sobolev
from regtrust.stopping import Converged, Discrepancy

_FIRST_Q = 0.1
_NARROW = 1.3
_LOCAL = 0.65  # For Gaussian noise, the median residual implies the whole misfit, not this share.
_CAUTION = 8.0
_MOST_LINGERING = 4  # Damped iterations at the noise level.
_SETTLED = 0.2  # Of the fit's own uncertainty, sigma·sqrt(freedom): a smaller change is no change.
_ROUGHLY_SETTLED = 0.5  # Where each iterate's estimate of the weight jitters by about that much.
_PATIENCE = 15  # Iterations after which the choice of norm is kept, and "settled" grows laxer.
_MOST_ITERATIONS = 200


class AutoStepper(Stepper):
    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        # On the way to an exact fit, regularized steps keep x out of the far reaches of the valley.
        self.to_minimum = isinstance(setup.stop, Converged)
        self.noise = noise = setup.noise._replace(sigma=None) if self.to_minimum else setup.noise
        self.floor, self.ceiling = 0.0, noise.ceiling or math.inf
        if isinstance(setup.stop, Discrepancy):
            self.ceiling = setup.stop.tau * noise.delta
            self.floor = 0.99 * self.ceiling
        self.posteriors = Posteriors(self.problem, setup.norm, self.problem.x_scale)
        self.plain: LeastSquares | None = None
        self.q, self.nit, self.freedom, self.settled = _FIRST_Q, 0, 0.0, False
        self.caution = 0.0  # The least damping, over the largest eigenvalue, since a step failed.
        self.rejections = self.lingering = 0
        # The iterate to fall back on, and its noise estimate, if trusting sigma leads nowhere.
        self.fallback = (-1, 0.0)
        self.misfit = math.nan

    def check(self, run: Run) -> None:
        self.nit, self.misfit = run.nit, run.point.misfit
        if self.plain:
            try:
                Converged()._check(run)
            except Finished:
                raise self._verdict() from None
        elif self.settled and self._deserves_trust(run.point):
            self.noise, self.settled = self.noise._replace(trusted=True), False
            self.fallback, self.lingering = (run.nit, self.estimate_sigma()), 0
            run.kept[run.nit] = run.point
        elif self.settled or self.misfit == 0:
            if not (self.to_minimum or self._is_well_posed(run.point)):
                raise self._verdict()
            self._switch_to_least_squares()
        elif run.nit >= _MOST_ITERATIONS:
            raise Finished(Status.STALLED, "The steps have not settled.")

    def conclude(self, run: Run, finished: Finished) -> Finished:
        if finished.status is not Status.STALLED or self.to_minimum:
            return finished
        if self.plain:
            fitted = Converged()._conclude(run, finished).status.success
        else:  # Rounding or a kink in the model can block the last, insignificant steps.
            fitted = run.nit > 0 and self.misfit <= 1.05 * self.fit.misfit
        at_level = self.noise.sigma and self.misfit <= self.ceiling and not self.plain
        decided = at_level or self.noise.trusted or (fitted and self.misfit <= self.ceiling)
        return self._verdict() if decided else finished

    def estimate_sigma(self) -> float:
        return self.fallback[1] or self.misfit / math.sqrt(max(self.noise.size - self.freedom, 1))

    def linearize(self, point: Point) -> Linear:
        return self.plain.linearize(point) if self.plain else super().linearize(point)

    def begin(self, point: Point) -> None:
        self.point = point
        if self.nit == 0 and _is_default(self.setup.norm):
            self._look_at_parameters(point)
        if self.plain:
            return self.plain.begin(point)
        margin = math.inf if self.nit > _PATIENCE else 0.1 + 0.1 * self.nit
        self.posterior, self.choice = self.posteriors.choose(point, self.noise, margin)
        self.key, self.assumed_excess = self.choice.key, self.posterior.excess
        floor = self.floor or evidence.floor(self.posterior, self.choice, self.noise)
        self.fit = evidence.land(self.posterior, self.choice, floor, self.ceiling, self.noise)
        self.freedom = self.fit.freedom
        uncertainty = math.sqrt(self.fit.variance * max(self.freedom, 1))
        share = _SETTLED if self.posterior.exact else _ROUGHLY_SETTLED
        self.tolerance = share * uncertainty * max(1, self.nit / _PATIENCE) ** 2

    def try_step(self) -> Trial:
        if self.plain:
            return self.plain.try_step()
        spectrum, alpha = self.posterior.spectrum(self.key), self.fit.alpha
        change = spectrum.change(alpha)
        # What would be left for another iteration is not worth one if it is within the noise.
        full = self.q < 0.5 and self.q * change <= 0.5 * self.fit.misfit
        self.damping = 0.0 if full else spectrum.damping(alpha, self.q * change)
        if self.caution * spectrum.largest > max(self.damping, 0.5 * alpha):
            self.damping = self.caution * spectrum.largest
        self.weight = (alpha + self.damping) / spectrum.largest
        try:
            step = self.posterior.step(self.key, alpha, self.damping, 0.1 * self.tolerance)
        except TooManyConstraints:
            self.posteriors.use_krylov()
            self.begin(self.point)
            return self.try_step()
        trial = self.evaluate(self.point.x + step)
        trial.radius, trial.alpha = norm(trial.image), alpha + self.damping
        trial.iterations = self.posterior.iterations
        return trial

    def judge(self, trial: Trial) -> bool:
        if self.plain:
            return self.plain.judge(trial)
        old, new, moved = self.point, trial.point, norm(trial.image)
        error = math.inf
        if new.misfit < math.inf:
            error = norm(new.residual - old.residual - trial.image)
        # The Tikhonov functional falls by at least ‖Jp‖², even when the misfit rises by design.
        gain = max(2 * trial.predicted_reduction, moved**2)
        if not self.damping:  # Losing less than one unit of χ² is no reason to refuse a full step.
            gain += max(self.tolerance**2, self.fit.variance)
        surprise = new.misfit**2 - (trial.q * old.misfit) ** 2
        trial.ratio = 1 - surprise / gain if gain else -math.inf
        if not trial.ratio > 0.1:
            if moved <= 1e-3 * min(self.tolerance, old.misfit) or self.q > 1 - 1e-9:
                raise Finished(Status.STALLED, "No step lowers the misfit.")
            self.caution, self.rejections = _CAUTION * self.weight, self.rejections + 1
            if self.rejections > 1:
                self.q = 0.5 if self.q < 0.5 else 1 - (1 - self.q) / 3
            return False
        if self.nit == 0 and moved == 0 < self.fit.freedom - 0.5:
            raise Finished(Status.STALLED, "No direction lowers the misfit.")
        # Where the model is too nonlinear to reach the minimizer, the trust region regularizes.
        held_back = self.caution and new.misfit <= min(1.05 * self.fit.misfit, self.ceiling)
        self.lingering, self.rejections = self.lingering + bool(held_back), 0
        self.settled = not self.damping and self._is_settled(new, moved, error)
        self.settled |= bool(held_back) and self.lingering > _MOST_LINGERING
        if trial.ratio > 0.75:
            self.caution = self.weight / _CAUTION if self.caution and self.damping else 0.0
            self.q = max(min(self.q**2, self.q * error / (moved or 1)), 1e-4)
        elif trial.ratio < 0.4:
            self.caution = 2 * self.weight
        return True

    def _is_settled(self, new: Point, moved: float, error: float) -> bool:
        if self.fit.misfit <= self.ceiling < new.misfit and moved > 0.01 * self.tolerance:
            return False
        shift = abs(self.posterior.excess - self.assumed_excess)
        if shift > 0.02 * new.misfit**2 or self.posteriors.postponed:
            return False
        # If J predicted the step this well, a new J would only confirm it.
        return moved <= self.tolerance or (
            error <= self.tolerance and not self.posterior.provisional
        )

    def _deserves_trust(self, point: Point) -> bool:
        """Whether a misfit above the user's sigma is more likely our fault than theirs.

        It is if only a few data are off, as beside a jump in x, which a smooth prior takes for
        noise; or if an inexact spectrum has missed narrowly.
        """
        if self.noise.trusted or not self.noise.sigma or point.misfit <= self.ceiling:
            return False
        typical = robust_sigma(point.residual) * math.sqrt(self.noise.size)
        narrow = not self.posterior.exact and point.misfit < _NARROW * self.noise.delta
        return narrow or typical < min(_LOCAL * point.misfit, 3 * self.noise.delta)

    def _look_at_parameters(self, point: Point) -> None:
        problem = self.problem
        if not are_unrelated(problem, J := problem.jacobian(point)):
            return
        self.norm = "l2"
        if problem.m >= point.x.size:
            self._switch_to_least_squares()
            return
        x_scale = problem.x_scale
        if x_scale is None and (sizes := column_norms(J)).all():
            x_scale = 1 / sizes
        self.posteriors = Posteriors(problem, "l2", x_scale)

    def _is_well_posed(self, point: Point) -> bool:
        """Whether the data fix x by themselves, and show no sign that it is smooth."""
        if not _is_default(self.norm) or self.misfit == 0 or not self.posterior.exact:
            return False
        if self.freedom < 0.5 * point.x.size or self.setup.stop:
            return False
        rough = evidence.assess(self.posterior, (0, 0), self.noise)
        if (
            rough.score > self.choice.score + evidence.DECISIVE
            and self.freedom < point.x.size - 0.5
        ):
            return False
        return is_resolved(self.problem.jacobian(self.point), self.point)

    def _switch_to_least_squares(self) -> None:
        self.norm, self.key, self.well_posed = "l2", None, True
        self.plain = LeastSquares(replace(self.setup, norm="l2"))
        bounds = self.problem.bounds
        fixed = int((bounds[0] == bounds[1]).sum()) if bounds else 0
        self.freedom = self.problem.x0.size - fixed

    def _verdict(self) -> Finished:
        if self.noise.sigma is None:
            if self.plain:
                return Finished(
                    Status.CONVERGED, "The fit is well posed, and x minimizes the misfit."
                )
            return Finished(Status.NOISE_LEVEL, "The misfit is at the estimated noise level.")
        if self.misfit <= self.ceiling:
            return Finished(Status.NOISE_LEVEL, "The misfit is at the noise level.")
        return Finished(Status.STALLED, "The noise level is out of reach.", self.fallback[0])


def _is_default(norm: object) -> bool:
    return isinstance(norm, str | Sobolev) and is_chosen(norm)
