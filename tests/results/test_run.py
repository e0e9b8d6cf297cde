"""Resuming, and what makes a stored row out of date."""

import os
from dataclasses import replace

import pytest

from results import experiment as experiments
from results import run
from results.experiment import Experiment
from results.store import NotMeasuredError, Store


def square(job):
    """Leaves a line for each call, and fails while a file says so."""
    number, folder = job
    with (folder / "calls").open("a") as calls:
        calls.write(f"{number}\n")
    if (folder / f"fails-{number}").exists():
        raise ValueError("told to")
    return {"square": number**2, "third": number / 3}


class Lab:
    def __init__(self, folder):
        self.folder, self.store = folder, Store(folder)
        self.experiment = Experiment(
            "squares", "four", square, lambda store: {str(n): (n, folder) for n in range(4)}
        )

    def measure(self, out="out", **options):
        (self.folder / "calls").write_text("")
        self.errors = run.measure(self.experiment, self.store, self.folder / out, workers=1, **options)
        return [int(line) for line in (self.folder / "calls").read_text().split()]

    @property
    def status(self):
        return run.status(self.experiment, self.store)


@pytest.fixture
def lab(tmp_path, monkeypatch, pytestconfig):
    monkeypatch.setenv("PYTHONPATH", str(pytestconfig.rootpath), os.pathsep)
    return Lab(tmp_path)


def test_a_share_is_flown_first_and_the_rest_is_added_even_on_another_computer(lab):
    with pytest.raises(NotMeasuredError):
        lab.store["squares"]
    assert (lab.measure(share=0.5), lab.status) == ([0, 1], "2 of 4")
    assert (lab.measure(out="elsewhere"), lab.status) == ([2, 3], "4 of 4")
    assert lab.store["squares"][2] == {"square": 4, "third": 0.666667} and lab.measure() == []


def test_a_run_that_stopped_before_it_stored_its_rows_flies_none_again(lab):
    lab.measure()
    (lab.folder / "squares.json").unlink()
    assert (lab.measure(), lab.status) == ([], "4 of 4")


def test_a_job_that_fails_is_reported_and_missed_and_tried_again(lab):
    (lab.folder / "fails-1").touch()
    lab.measure()
    assert (lab.errors, lab.status) == (["1: ValueError: told to"], "3 of 4")
    (lab.folder / "fails-1").unlink()
    assert lab.measure() == [1] and [row["square"] for row in lab.store["squares"]] == [0, 1, 4, 9]


@pytest.mark.parametrize("change", ["code", "recipe"])
def test_rows_of_other_code_are_never_mixed_with_new_ones(lab, monkeypatch, change):
    lab.measure()
    if change == "code":
        monkeypatch.setattr(run, "flown_code", lambda: "other")
    else:
        lab.experiment = replace(lab.experiment, how="another way")
    assert (lab.measure(share=0.0), lab.status) == ([], "4 of 4, by other code than this")
    assert (lab.measure(share=0.25), lab.status) == ([0], "1 of 4")


def test_the_digest_follows_what_flies_and_a_tool_only_where_it_is_named(tmp_path, monkeypatch):
    def digests():
        return experiments.flown_code.__wrapped__(), Experiment("a", "", square, dict, ("sitl/bound",)).recipe

    monkeypatch.setattr(experiments, "ROOT", tmp_path)
    changes = {}
    for name in (
        "companion/control/law.py",
        "configs/vehicles/a.yaml",
        "sitl/bound/least.py",
        "sitl/cli/fly.py",
    ):
        before = digests()
        (tmp_path / name).parent.mkdir(parents=True)
        (tmp_path / name).write_text(name)
        changes[name] = tuple(old != new for old, new in zip(before, digests(), strict=True))
    assert list(changes.values()) == [(True, False), (True, False), (False, True), (False, False)]
