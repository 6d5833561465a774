"""Runs the examples of the gallery and the README, and holds each to what it claims."""

import re
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest

import regtrust

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"```python\n(.*?)```", re.DOTALL)
SETUP, *SECTIONS = (ROOT / "docs" / "gallery.md").read_text("utf-8").split("\n## ")
EXAMPLES = {section.partition("\n")[0]: section for section in SECTIONS}
CLAIMS = {}


def rms(values):
    return np.sqrt(np.mean(values**2))


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Runs a text's blocks. Each solve must succeed, and each picture shown must be drawn."""
    monkeypatch.chdir(tmp_path)
    solve = regtrust.solve

    def succeeding(*arguments, **options):
        result = solve(*arguments, **options)
        assert result.success and not result.warnings, result
        return result

    def run(text):
        names = {}
        for code in BLOCK.findall(text):
            exec(code, names)
        shown = {Path(target).name for target in re.findall(r"!\[.*\]\((.*)\)", text)}
        assert shown == {path.name for path in tmp_path.iterdir()}
        return names

    monkeypatch.setattr(regtrust, "solve", succeeding)
    plt.switch_backend("agg")
    with plt.rc_context():
        yield run
    plt.close("all")


def claim(title):
    return lambda check: CLAIMS.setdefault(title, check)


@claim("Jumps")
def layers_are_found_unasked(result, smooth, truth, **_):
    assert result.kind == "blocky"
    assert np.abs(result.x - truth).max() < 0.1
    assert rms(result.x - truth) < rms(smooth.x - truth) / 3


@claim("A mesh")
def the_rot_is_found(result, truth, x, y, **_):
    assert np.hypot(x - 0.1, y - 0.05)[result.x.argmin()] < 0.03
    assert rms(result.x - truth) < 0.02


@claim("An inverse Laplace transform")
def the_area_is_within_its_error(result, truth, fast, area, error, **_):
    assert truth[fast].sum() == pytest.approx(0.35, abs=5e-4)
    assert abs(area - 0.35) < 2 * error < 0.025
    assert result.x.min() >= 0


@claim("Correlated noise")
def wandering_is_not_taken_for_signal(result, white, truth, **_):
    assert rms(result.x - truth) < rms(white.x - truth) / 2
    assert white.sigma < 0.025 and 0.034 < result.sigma < 0.06


@claim("A joint inversion")
def each_set_gets_its_own_noise(result, alone, truth, shots, **_):
    assert result.sigma == pytest.approx(np.repeat([0.3, 20], [60, 24]), rel=0.25)
    assert rms(result.x - truth) < 0.6 * rms(alone.x - truth)
    assert result.std()[shots].mean() < alone.std()[shots].mean() / 3
    assert np.mean(np.abs(result.x - truth) < 2 * result.std()) > 0.85


@pytest.mark.parametrize("title", EXAMPLES)
def test_an_example_shows_what_it_claims(title, run):
    CLAIMS[title](**run(SETUP + EXAMPLES[title]))


def test_the_readme_finds_three_kinds_with_the_plain_call(run):
    text = (ROOT / "README.md").read_text("utf-8").partition("\n## ")[0]
    assert "regtrust.solve(model, data, x0)\n" in text
    axes = run(text)["axes"]
    assert [ax.get_title() for ax in axes] == ["smooth", "blocky", "sparse"]
    for ax in axes:
        truth, answer = (np.asarray(line.get_ydata(), float) for line in ax.lines)
        assert rms(answer - truth) < 0.05 * rms(truth)
