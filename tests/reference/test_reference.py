"""The core decides today what it decided when the reference was last renewed."""

from itertools import zip_longest

import pytest

from companion.estimation import height
from tests.interpreting import interpret
from tests.reference.renew import FOLDER, SCENARIOS, decisions


def first_change(name):
    def words(line):
        return [float(word) if word.lstrip("-")[:1].isdigit() else word for word in line.split()]

    stored = (FOLDER / f"{name}.txt").read_text().splitlines()
    for then, now in zip_longest(stored[1:], decisions(name)[1:], fillvalue=""):
        if words(now) != pytest.approx(words(then), abs=0.0021):  # the last digit may round the other way
            return f"{then}\nis now\n{now}"
    return ""


@pytest.mark.parametrize("name", SCENARIOS)
def test_the_decisions_are_those_of_the_reference(name):
    change = first_change(name)
    assert not change, f"{change}\nIf that is meant, run `make reference`, and review the difference."


def test_the_step_decides_the_same_when_it_runs_as_python(monkeypatch):
    """Tests that break a part of it rely on that."""
    interpret(monkeypatch)
    assert not first_change("gps-jump")


def test_a_small_change_in_the_estimator_shows(patch_step):
    patch_step(height, "SLOPE", 1.5 * height.SLOPE)
    assert first_change("gps-jump")
