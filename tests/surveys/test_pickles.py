"""The names that the first release wrote into a pickled inversion still lead to their classes."""

import pickle

import pytest


@pytest.mark.parametrize(
    ("module", "name"),
    [
        ("_emi", "invert_emi"),
        ("_emi_result", "EmiInversion"),
        ("_gravity", "invert_gravity"),
        ("_gravity_result", "GravityInversion"),
        ("_known", "Known"),
        ("_layout", "Layout"),
        ("_layout", "Line"),
        ("_soundings", "Soundings"),
        ("_stations", "Stations"),
    ],
)
def test_a_released_name_is_found(module, name):
    assert pickle.loads(f"cregtrust.surveys.{module}\n{name}\n.".encode()).__name__ == name
