"""What the hard suite measures. Each function returns named figures; tests run a share of each."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from itertools import pairwise
from typing import Any

import numpy as np

from bench.hard import families, nonlinear, random_problems
from bench.hard.trial import Outcome, Trial, geometric

Figures = dict[str, float]
SPARE_DATA = 30


def random_problems_figures(seeds: Iterable[int]) -> Figures:
    """Each problem is solved twice: told sigma, and not."""
    outcomes: list[Outcome] = []
    worse, estimates = 0, []
    for trial in map(random_problems.problem, seeds):
        both = [trial.run(told) for told in (True, False)]
        outcomes += both
        if random_problems.noise_level(trial) <= 0.1:
            worse += sum(own.success and own.error > 1 for own in both)
        if trial.data.size - trial.x0.size >= SPARE_DATA:
            estimates.append(both[1].sigma)
    return {
        "successes worse than the start": worse,
        "share of sigmas off by over 2×": float(np.mean(np.abs(np.log2(estimates)) > 1)),
        "share that do not succeed": float(np.mean([not own.success for own in outcomes])),
        "error": geometric(own.error for own in outcomes),
        "model calls": float(np.mean([own.calls for own in outcomes])),
    }


def against_occam(trials: Iterable[Trial]) -> Figures:
    pairs = [(trial.run(), trial.error(nonlinear.occam(trial))) for trial in trials]
    return {
        "error over Occam's": geometric(own.error / theirs for own, theirs in pairs),
        "worst error": max(own.error for own, _ in pairs),
        "share that do not succeed": float(np.mean([not own.success for own, _ in pairs])),
        "model calls": float(np.mean([own.calls for own, _ in pairs])),
    }


def _summary(outcomes: list[Outcome]) -> tuple[float, float]:
    return geometric(own.error for own in outcomes), float(np.median([o.seconds for o in outcomes]))


def _worst_ratios(pairs: Iterable[tuple[Any, Any]]) -> Figures:
    error, seconds = np.exp(np.abs([np.log(np.divide(a, b)) for a, b in pairs]).max(axis=0))
    return {"error ratio": float(error), "time ratio": float(seconds)}


def neighbours(build: Callable[[Any, int], Trial], sizes: list[Any], draws: int) -> Figures:
    """The largest change from one size to the next, in means over the draws of noise."""
    rungs = [_summary([build(size, k).run(False) for k in range(draws)]) for size in sizes]
    return _worst_ratios(pairwise(rungs))


def forms_and_units(trial: Trial) -> Figures:
    variants = [families.in_form(trial, form) for form in ("sparse", "operator", "dense")]
    variants += [families.in_units(trial, *units) for units in ((1e-8, 1e6), (1e7, 1e-9))]
    first, *others = (_summary([variant.run(False)]) for variant in variants)
    return _worst_ratios((first, other) for other in others)


def more_data(build: Callable[[int, int], Trial], counts: list[int], draws: int) -> Figures:
    """Each of the `counts` of data is four times the last."""
    medians = [np.median([build(m, k).run(False).error for k in range(draws)]) for m in counts]
    return {"error ratio": float(max(b / a for a, b in pairwise(medians)))}


def out_of_reach(trials: Iterable[Trial]) -> Figures:
    """Told a fifth of the true sigma."""
    outcomes = [trial.run(sigma=trial.sigma / 5) for trial in trials]
    return {
        "successes": sum(own.success for own in outcomes),
        "most iterations": max(own.iterations for own in outcomes),
        "worst error": max(own.error for own in outcomes),
    }


def single(trial: Trial) -> Figures:
    found = trial.run(False)
    return {
        "error": found.error,
        "sigma over the truth": found.sigma,
        "success": found.success,
        "seconds": found.seconds,
    }
