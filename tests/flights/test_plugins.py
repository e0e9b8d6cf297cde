"""A researcher's own law, detector and estimator, from the package in `examples/research`."""

import importlib
import sys
import tomllib
from dataclasses import replace

import numpy as np
import pytest

from companion.analysis.replay import replay
from companion.analysis.report import write_report
from companion.core import Core
from companion.logs.readers import read_recording
from companion.logs.recording import Recording
from companion.results import CoreInput, Decision
from sitl.flight import open_flight
from spinhold.errors import InputError
from spinhold.samples import ImuSample
from tests.flights.flying import SEED, flown, said, scenario

ON_GPS = "task=land camera.kind=none gps=always altitude_m=10 failure.motor=2"
ALL = {"law": "indi", "detector": "kick", "estimator": "raw-range"}


@pytest.fixture
def lab(tmp_path, monkeypatch, pytestconfig):
    """The example's module, as if its package were installed."""
    example = pytestconfig.rootpath / "examples/research"
    groups = tomllib.loads((example / "pyproject.toml").read_text())["project"]["entry-points"]
    groups["spinhold.laws"] |= {"broken": "absent_module:Law", "number": "my_lab:GRAVITY_MPS2"}
    (record := tmp_path / "site/my_lab-1.0.dist-info").mkdir(parents=True)
    (record / "METADATA").write_text("Metadata-Version: 2.1\nName: my-lab\nVersion: 1.0\n")
    lines = (
        f"[{group}]\n" + "".join(f"{n} = {v}\n" for n, v in names.items()) for group, names in groups.items()
    )
    (record / "entry_points.txt").write_text("".join(lines))
    monkeypatch.syspath_prepend(record.parent)
    monkeypatch.syspath_prepend(example)
    return importlib.import_module("my_lab")


@pytest.mark.parametrize("part", ALL)
def test_each_lands_the_vehicle(lab, autopilot, part):
    summary = flown(f"{ON_GPS} companion.plugins.{part}={ALL[part]}", autopilot)
    assert (summary.outcome, summary.detected_motor) == ("landed", 2)
    assert not any("error" in line for line in said(summary))


def test_their_log_replays_to_the_same_thrusts_and_opens_without_them(lab, tmp_path):
    with open_flight(scenario(ON_GPS, companion={"plugins": ALL}), SEED, out=tmp_path / "out") as flight:
        flight.run(flight.script.run())
        flight.conclude()
    recording, core, compared = Recording(tmp_path / "out/flight.mcap"), None, 0
    for item in read_recording(recording):
        core = core or Core(recording.config)
        if isinstance(item, ImuSample):
            decision = core.step(item)
        elif isinstance(item, CoreInput):
            core.accept(item)
        elif isinstance(item, Decision) and item.failed_motor:
            compared += 1
            assert np.array_equal(decision.thrusts_n, item.thrusts_n, equal_nan=True)
    assert compared > 200
    sys.path.remove(str(tmp_path / "site"))
    assert "motor 2 failed: taking over" in write_report(tmp_path / "out").read_text()
    with pytest.raises(InputError, match=r"plugins\.law: unknown law 'indi'"):
        replay(recording.path, tmp_path / "again")


def test_nothing_of_ours_covers_for_a_law_or_a_detector_that_does_nothing(lab, monkeypatch):
    monkeypatch.setattr(lab.IncrementalLaw, "update", lambda *_: np.zeros(4))
    monkeypatch.setattr(lab.KickDetector, "update", lambda *_: 0)
    assert flown(ON_GPS + " companion.plugins.law=indi").outcome == "crashed"
    assert flown(ON_GPS + " companion.plugins.detector=kick").detected_motor is None


def test_the_vehicle_flies_on_the_plugins_estimate(lab, monkeypatch):
    def drifting(self, imu, ours):
        shifted = replace(ours, velocity_mps=ours.velocity_mps + np.array([0.5, 0.0, 0.0]))
        return replace(shifted, position_m=ours.position_m + np.array([0.5 * imu.t_s, 0.0, 0.0]))

    monkeypatch.setattr(lab.RawRangeHeight, "update", drifting)
    assert flown(ON_GPS + " companion.plugins.estimator=raw-range").drift_m > flown(ON_GPS).drift_m + 2.0


@pytest.mark.parametrize(
    ("part", "kind", "answer", "guard"),
    [
        ("law", "IncrementalLaw", [np.inf] * 4, "controller"),
        ("estimator", "RawRangeHeight", None, "estimator"),
        ("detector", "KickDetector", 7, "detector"),
    ],
)
def test_a_wrong_answer_is_survived_and_told(lab, monkeypatch, part, kind, answer, guard):
    monkeypatch.setattr(getattr(lab, kind), "update", lambda *_: answer)
    summary = flown(f"{ON_GPS} altitude_m=3 companion.plugins.{part}={ALL[part]}")
    assert f"error in {guard}: restarted" in said(summary)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("indy", "companion.plugins.law: unknown law 'indy'; did you mean indi"),
        ("broken", "absent_module:Law does not load: ModuleNotFoundError"),
        ("number", "should be a class that has `update`"),
    ],
)
def test_a_wrong_name_gets_one_line_before_anything_flies(lab, name, cause):
    with pytest.raises(InputError, match=cause):
        scenario(f"companion.plugins.law={name}")
