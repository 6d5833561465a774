"""Takes the default method from its smooth fit to that of another kind of prior, or back.

The two fits predict nearly the same data from very different x, and for a nonlinear model no short
steps of low misfit join them. So it leaps: to the new minimizer, or to as large a share of it as
the model bears. The usual rules go on from there.
"""

from __future__ import annotations

import math
from collections.abc import Callable

from regtrust._base.arrays import Array, norm
from regtrust._iteration.run import Linearization
from regtrust._iteration.status import OUT_OF_REACH, Stop
from regtrust._iteration.stepper import Step, Stepper, Trial
from regtrust._posterior.base import Tolerance
from regtrust._posterior.evidence import Estimate, Search
from regtrust._posterior.kinds import Verdict
from regtrust._posterior.posteriors import Posteriors
from regtrust.methods._base import MethodStepper

_TOLERANCE = 0.05  # Of the posterior error, and of the leap: the steps that follow do the rest.
_LEAST_SHARE = 1 / 16  # Any less is the reference itself, from which the model was solved before.
_BROKEN = 1.5  # Times the misfit that the linearization promised: beyond what it ever scatters.

Resume = Callable[[Posteriors, Array], MethodStepper]


class OtherKind(MethodStepper):
    """`resume` starts the usual rules from given modes. `u` are the modes of the smooth fit."""

    def __init__(self, smooth: MethodStepper, verdict: Verdict, u: Array, resume: Resume) -> None:
        super().__init__(smooth.setup)
        self.metric = smooth.metric
        self._smooth, self._verdict, self._resume = smooth, verdict, resume
        self._u, self._share = verdict.carry(u), 1.0
        self._leap: Step | None = None
        self._inner: MethodStepper | None = None
        self._returning = False

    def propose(self, local: Linearization) -> Step | Stop | Stepper:
        if self._returning:
            return self._smooth
        if self._inner is None:
            return self._leap_from(local)
        step = self._inner.propose(local)
        self.kind = self._inner.kind
        if isinstance(step, Stop) and self._verdict.optional:
            arrived = step.status.success or (step is OUT_OF_REACH and not self._was_met)
            if not arrived or local.point.misfit > _BROKEN * self._promised:
                self._inner, self._returning = None, True
                return Step(self._origin)
        return step

    def _leap_from(self, local: Linearization) -> Step | Stepper:
        problem, point, posteriors = self.problem, local.point, self._verdict.posteriors
        if self._leap is None:
            if (choice := posteriors.choose(point, self._u, Search(None))) is None:
                return self._smooth
            found = posteriors.minimize(
                choice, 0.0, Tolerance(_TOLERANCE * choice.error, _TOLERANCE)
            )
            self._u = found.u
            self._leap = Step(found.x, math.nan, choice.fit.alpha, found.iterations)
            self._origin, self._promised = point.x, max(choice.fit.misfit, point.misfit)
            self._was_met = point.misfit <= posteriors.noise.ceiling
            # It must still explain half of what the smooth fit does.
            self._borne = self._promised + norm(local.J @ (point.x - problem.reference)) / 2
        offset = self._share * (self._leap.x - problem.reference)
        return self._leap._replace(x=problem.reference + offset)

    def update(self, trial: Trial) -> bool:
        if self._inner:
            return self._inner.update(trial)
        if self._returning:
            return True
        last = self._share <= _LEAST_SHARE
        if trial.point.misfit <= self._borne or (last and trial.point.misfit < math.inf):
            self._inner = self._resume(self._verdict.posteriors, self._share * self._u)
            return True
        self._share, self._returning = self._share / 2, last
        return False

    def estimate(self) -> Estimate | None:
        return (self._inner and self._inner.estimate()) or self._smooth.estimate()
