"""``python -m bench.hard [PART ...]`` prints the hard suite's figures beside a release's."""

from __future__ import annotations

import argparse
import json
from collections.abc import Iterator
from itertools import chain
from pathlib import Path

from bench.hard import families, measures, nonlinear, random_problems
from bench.measure import table

RELEASED = Path(__file__).with_name("released.json")
PROBLEMS, DRAWS, NONLINEAR_DRAWS = 1200, 4, 16
Rows = Iterator[tuple[str, measures.Figures]]


def _random() -> Rows:
    yield f"{PROBLEMS:,} random problems", measures.random_problems_figures(range(PROBLEMS))


def _nonlinear() -> Rows:
    for name, build in (
        ("P1 to P4", nonlinear.published),
        ("Soundings", nonlinear.soundings),
        ("Far starts", nonlinear.far_starts),
        ("First arrivals", lambda seed: [nonlinear.first_arrivals(seed)]),
    ):
        yield name, measures.against_occam(chain.from_iterable(map(build, range(NONLINEAR_DRAWS))))


def _switches() -> Rows:
    for name, build, sizes in families.ladders():
        yield name, measures.neighbours(build, sizes, DRAWS)


def _forms() -> Rows:
    for trial in (
        families.wide_blur(200, 0, 300),
        families.fading((15, 15), 0),
        families.tomography(700, 0),
    ):
        yield f"Forms and units, {trial.name}", measures.forms_and_units(trial)


def _data() -> Rows:
    for name, build, counts in (
        ("wide blur", lambda m, seed: families.wide_blur(100, seed, m), [30, 120, 480, 1920, 7680]),
        ("sharp blur", lambda m, seed: families.sharp_blur((m,), seed), [100, 400, 1600, 6400]),
        ("rays", families.tomography, [100, 400, 1600]),
    ):
        yield f"Four times the data, {name}", measures.more_data(build, counts, 5)


def _reach() -> Rows:
    spare = (
        trial
        for trial in map(random_problems.problem, range(200))
        if trial.data.size - trial.x0.size >= measures.SPARE_DATA
    )
    trials = chain(spare, nonlinear.far_starts(0), [families.fading((40, 40), 0)])
    yield "A sigma out of reach", measures.out_of_reach(trials)


def _large() -> Rows:
    for trial in families.large(0):
        yield trial.name.capitalize(), measures.single(trial)


PARTS = {
    part.__name__[1:]: part
    for part in (_random, _nonlinear, _switches, _forms, _data, _reach, _large)
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    parser.add_argument("--record", action="store_true", help="store these as the release's")
    arguments = parser.parse_args()
    released = json.loads(RELEASED.read_text()) if RELEASED.exists() else {}

    def rows() -> Iterator[list[object]]:
        for name, figures in chain.from_iterable(PARTS[p]() for p in arguments.parts or PARTS):
            if arguments.record:
                released[name] = {key: float(f"{value:.3g}") for key, value in figures.items()}
                RELEASED.write_text(json.dumps(released, indent=1, ensure_ascii=False) + "\n")
            for key, value in figures.items():
                yield [name, key, float(value), released.get(name, {}).get(key, "")]

    table(["Problems", "Measure", "Now", "Released"], rows())


if __name__ == "__main__":
    main()
