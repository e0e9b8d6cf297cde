import math
from dataclasses import replace
from itertools import islice

import numpy as np
import pytest

from sitl.flight import fly
from sitl.scenario.expect import misses
from sitl.summary import Summary
from spinhold.rotations import quat_exp
from tests.flights.flying import SEED, aloft, finish, flown, scenario, wait

GPS_ONLY = "camera.kind=none gps=always"


def test_drift_runs_from_the_failure_to_the_place_of_rest():
    with aloft(f"task=land speed_mps=6 altitude_m=5 {GPS_ONLY}") as flight:
        start_m = flight.world.plant.position_m.copy()
        flight.world.fail()
        summary = finish(flight)
    assert (
        summary.drift_m == pytest.approx(math.dist(start_m[:2], flight.world.plant.position_m[:2]))
        and summary.drift_m > 4
    )
    assert summary.rest_tilt_deg < 1 and np.abs(flight.world.plant.rate_rad_s).max() < 0.2


def test_a_soft_touchdown_that_tips_over_is_a_crash():
    with aloft(f"task=land {GPS_ONLY}") as flight:
        flight.run(flight.script.fly())
        wait(flight, 0.5)
        flight.world.plant.world_from_body[:] = quat_exp(np.array([1.1, 0, 0]))
        summary = finish(flight)
    assert summary.touchdown_speed_mps < 1 and summary.rest_tilt_deg > 60
    assert summary.outcome == "crashed" and summary.cause.startswith("tipped over")


def test_a_crash_that_began_before_the_failure_says_so():
    summary = flown(
        "companion_on=false altitude_m=30 failure.after_s=1"
        " px4_params.MC_ROLLRATE_P=0.0001 px4_params.MC_ROLLRATE_D=0"
    )
    assert summary.outcome == "crashed" and "this began before the failure" in summary.cause
    assert "before" not in flown("companion_on=false").cause


@pytest.mark.parametrize("physics", ["builtin", "mujoco"])
def test_numbers_that_blow_up_are_an_outcome(physics, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)  # MuJoCo writes its warnings to the working folder
    with aloft(f"task=land {GPS_ONLY} physics={physics}") as flight:
        flight.world.plant.rate_rad_s[:] = 1e5
        assert finish(flight).outcome == "diverged"


@pytest.mark.parametrize(
    ("outcome", "task", "expect", "lines"),
    [
        ("holding", "hover", {}, []),
        ("holding", "land", {"seed": 0}, ["the land task ended aloft"]),
        ("crashed", "land", {"outcome": "crashed"}, []),
        ("crashed", "land", {"flight_s": {"max": 9}}, ["outcome is crashed: why"]),
        (
            "landed",
            "land",
            {"flight_s": {"min": 6, "max": 9}},
            ["flight_s is 5, expected at least 6 and at most 9"],
        ),
        (
            "landed",
            "land",
            {"drift_m": {"max": 9}, "takeover_s": None},
            ["drift_m is none, expected at most 9"],
        ),
        (
            "landed",
            "land",
            {"setpoint_errors_m": {"max": 1}},
            ["setpoint_errors_m is [], expected at most 1"],
        ),
        ("landed", "land", {"notices": ["landed"]}, ["it never said 'landed'"]),
    ],
)
def test_expectations(outcome, task, expect, lines):
    assert misses(Summary(outcome, "why", 0, "builtin", 5.0), expect, task) == lines


def test_with_several_faults_each_is_listed_and_the_delay_counts_from_the_named_motors(tmp_path):
    faults = [
        {"kind": "partial", "motor": 2, "remaining": 0.95, "after_s": 0.5},
        {"kind": "gps_loss", "after_s": 1.0, "duration_s": 0.5},
        {"kind": "propeller", "motor": 3, "after_s": 3.0},
        {"kind": "motor", "motor": 1, "after_s": 3.5},
    ]
    summary = fly(
        scenario(f"task=land altitude_m=8 failure.motor=0 {GPS_ONLY}", faults=faults), SEED, out=tmp_path
    )
    assert [entry["kind"] for entry in summary.faults] == [fault["kind"] for fault in faults]
    assert summary.faults[1]["ended_s"] - summary.faults[1]["at_s"] == pytest.approx(0.5, abs=0.005)
    assert (summary.failed_motor, summary.failure_s) == (3, summary.faults[2]["at_s"])
    assert summary.detection_delay_s == summary.detected_s - summary.failure_s < 0.05
    assert summary.outcome == "crashed" and summary.contact_s > summary.faults[3]["at_s"]
    assert summary.impact_energy_j > 0.5 * 0.92 * summary.touchdown_speed_mps**2
    report = (tmp_path / "report.html").read_text()
    lines = (
        "partial: motor 2, remaining 0.95",
        "gps_loss ends",
        "propeller: motor 3",
        "motor: motor 1",
        "crash: ",
    )
    places = [report.index(line) for line in lines]
    assert places == sorted(places)


def test_naming_a_motor_that_has_not_failed_has_no_delay():
    weak = {"kind": "partial", "motor": 1, "remaining": 0.99, "after_s": 0}
    with aloft(f"task=land altitude_m=20 failure.motor=0 {GPS_ONLY}", faults=[weak]) as flight:
        flight.run(islice(flight.script.fly(), 100))
        flight.record.note(replace(flight.record.decisions[-1], failed_motor=2), flight.world.t_s)
        summary = flight.conclude()
    assert (summary.failed_motor, summary.detected_motor, summary.detection_delay_s) == (1, 2, None)


def test_the_height_loss_runs_until_the_fall_has_stopped():
    with aloft(f"task=hover duration_s=8 altitude_m=15 thrust_to_weight=2.1 {GPS_ONLY}") as flight:
        plant = flight.world.plant
        start_m, start = plant.position_m[2], plant.steps
        plant.velocity_mps[2] = 2.0
        flight.world.fail()
        summary = finish(flight)
    assert summary.outcome == "holding"
    assert summary.altitude_loss_m == pytest.approx(plant.track[start:, 2].max() - start_m, abs=0.1)
