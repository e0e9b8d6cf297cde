"""Failures as they come: at speed, high up, late, partial, and the drill."""

from dataclasses import asdict, replace

import numpy as np
import pytest

from companion.estimation.navigator import Navigator
from companion.results import Phase
from sitl.campaigns.statistics import fault
from sitl.scoring.score import truth_rows
from spinhold.rotations import quat_exp, quat_multiply, tilt_rad
from tests.flights.flying import SEED, aloft, finish, flown, opened, phase, said, shown, wait

GPS_ONLY = "camera.kind=none gps=always"


@pytest.mark.regression
def test_a_propeller_lost_at_speed_above_the_range_sensors_reach(autopilot):
    words = "task=land failure.kind=propeller failure.motor=2 altitude_m=22 speed_mps=8 wind.speed_mps=4"
    summary = flown(words, autopilot)
    assert (summary.outcome, summary.detected_motor, summary.parameters_restored) == ("landed", 2, True)
    assert summary.detected_s - summary.failure_s < 0.06 and summary.touchdown_speed_mps < 1.0


@pytest.mark.parametrize("motor", [1, pytest.param(4, marks=pytest.mark.regression)])
def test_it_recovers_from_a_tumble(autopilot, motor):
    words = f"task=land altitude_m=10 companion.detection.hold_back_s=0.2 failure.motor={motor}"
    summary = flown(words, autopilot, SEED + motor)
    assert summary.outcome == "landed" and summary.max_tilt_deg > 120


def test_a_weak_motor_gets_a_warning_and_no_takeover(autopilot):
    summary = flown(
        f"task=hover duration_s=6 failure.kind=partial failure.remaining=0.7 {GPS_ONLY}", autopilot
    )
    assert (summary.outcome, summary.takeover_s) == ("landed", None)
    assert "motor 1 is weak: land soon" in said(summary)


@pytest.mark.regression
@pytest.mark.parametrize(
    ("seed", "keys"),
    [
        (3055, ("deadcat", "rough", 22.61, 6.086, 2.353, 0.05782, 4.699)),
        (4006, ("paper", "default", 14.93, 7.893, 2.417, 0.1534, 5.044)),
    ],
)
def test_vibration_gusts_and_steep_turns_are_no_weak_motor(seed, keys):
    words = "task=hover duration_s=120 manoeuvres=true failure.motor=0 camera.kind=none vehicle={} sensors={}"
    words += " altitude_m={} wind.speed_mps={} wind.gust_mps={} battery_sag={} link.latency_ms={}"
    assert said(flown(words.format(*keys), seed=seed)) == ["Spinhold ready"]


@pytest.mark.regression
def test_steep_dashes_under_vibration_are_no_upset():
    """This seed draws a false weak-motor warning, after which an overstated tilt would be a takeover."""
    words = "task=hover duration_s=120 manoeuvres=true failure.motor=0 camera.kind=none sensors=rough"
    words += " altitude_m=26.71 wind.speed_mps=4.848 wind.gust_mps=0.6502 battery_sag=0.01072"
    with opened(f"{words} link.latency_ms=3.445", seed=13159) as flight:
        flight.run(flight.script.run())
        summary = shown(flight.conclude())
    believed_deg = max(
        np.degrees(tilt_rad(item.estimate.world_from_body)) for item in flight.record.decisions
    )
    assert summary.takeover_s is None and believed_deg < summary.max_tilt_deg + 8


def test_a_motor_too_weak_for_the_autopilot_is_taken_over(autopilot):
    summary = flown(f"task=land failure.kind=partial failure.remaining=0.3 {GPS_ONLY}", autopilot)
    assert (summary.outcome, summary.detected_motor) == ("landed", 1)


def test_the_governor_keeps_the_spin_inside_the_gyros_range():
    """The airframe has a third less yaw drag than its file says."""
    with aloft(f"task=hover duration_s=15 {GPS_ONLY}") as flight:
        plant = flight.world.plant
        plant.body = plant.body._replace(yaw_damping_nms=0.65 * plant.body.yaw_damping_nms)
        summary, last_seconds = finish(flight), truth_rows(flight.world)[-500:]
    assert summary.outcome == "holding" and np.abs(last_seconds[:, 13]).max() < 0.8 * 34.9


def test_it_rides_through_a_saturated_gyro():
    with aloft("task=hover duration_s=12 altitude_m=6") as flight:
        flight.world.fail()
        wait(flight, 5.0)
        rate_rad_s = flight.world.plant.rate_rad_s
        for _ in range(100):  # a torque from outside winds the spin up
            rate_rad_s[2] += np.sign(rate_rad_s[2]) * 0.28
            flight.world.step()
        assert abs(rate_rad_s[2]) > 36
        summary = finish(flight)
    assert summary.outcome == "holding" and summary.tracking_rmse_m < 1.0


def test_a_low_battery_ends_the_journey():
    with aloft(f"task=hover {GPS_ONLY}") as flight:
        flight.world.fail()
        wait(flight, 3.0)
        flight.world.autopilot.battery_percent = 10
        summary = finish(flight)
    assert summary.outcome == "landed" and "battery low" in said(summary)


def test_the_drill_gives_a_healthy_vehicle_back(autopilot):
    words = "task=hover duration_s=16 failure.motor=0 altitude_m=5"
    keys = {"companion": {"drill": {"enabled": True, "duration_s": 4}}}
    operator = [{"after_s": 4, "action": "drill", "motor": 3}]
    summary = flown(words, autopilot, operator=operator, **keys)
    assert (summary.outcome, summary.parameters_restored) == ("completed", True)
    assert {"drill: idling motor 3", "handed back to the autopilot"} <= set(said(summary))
    assert summary.spin_rad_s > 10 and fault(asdict(summary)) is None


def drilling(flight):
    wait(flight, 3.0)
    flight.world.station.drill(1)
    wait(flight, 15.0, lambda: phase(flight) is Phase.HANDING_BACK)


DRILL = f"task=hover altitude_m=5 companion.drill.enabled=true companion.drill.duration_s=4 {GPS_ONLY}"


@pytest.mark.parametrize("after_s", [1.25, 1.8])
def test_a_motor_that_dies_while_it_stops_the_spin_is_not_handed_back(autopilot, after_s):
    with aloft(DRILL, autopilot) as flight:
        drilling(flight)
        wait(flight, after_s)
        flight.world.fail()
        wait(flight, 6.0)
        assert phase(flight) is Phase.FLYING and flight.world.truth.contact is None
        assert "motor 1 is dead: no hand-back" in said(flight.conclude())


def test_a_hand_back_that_never_settles_is_given_up(monkeypatch):
    monkeypatch.setattr("companion.supervision.hand_back._CALM_S", 100.0)
    with aloft(DRILL) as flight:
        drilling(flight)
        wait(flight, 16.0)
        assert phase(flight) is Phase.FLYING and flight.world.truth.contact is None
        assert "cannot come to rest: no hand-back" in said(flight.conclude())


@pytest.mark.parametrize(
    ("wrong_s", "notice"),
    [(5.0, "handed back to the autopilot"), (20.0, "autopilot's tilt is wrong: no hand-back")],
)
def test_a_hand_back_waits_for_the_autopilots_tilt_to_come_back(autopilot, monkeypatch, wrong_s, notice):
    add, overturn = Navigator.add_autopilot_attitude, quat_exp(np.array([1.5, 0.0, 1.5]))
    with aloft(DRILL, autopilot) as flight:
        drilling(flight)
        until_s = flight.world.t_s + wrong_s

        def add_overturned(navigator, sample):
            if flight.world.t_s < until_s:
                sample = replace(sample, world_from_body=quat_multiply(overturn, sample.world_from_body))
            add(navigator, sample)

        monkeypatch.setattr(Navigator, "add_autopilot_attitude", add_overturned)
        wait(flight, 5.0)
        assert phase(flight) is Phase.HANDING_BACK
        wait(flight, 10.0)
        assert flight.world.truth.contact is None and notice in said(flight.conclude())


def test_a_motor_that_fails_just_after_a_hand_back_is_taken_over(autopilot):
    with aloft(DRILL, autopilot) as flight:
        drilling(flight)
        wait(flight, 10.0, lambda: phase(flight) is Phase.STANDBY)
        wait(flight, 0.5)
        flight.world.fail()
        wait(flight, 6.0)
        assert phase(flight) is Phase.FLYING and flight.world.truth.contact is None


def test_the_drill_is_off_unless_configured():
    operator = [{"after_s": 2, "action": "drill"}]
    summary = flown(f"task=hover duration_s=3 failure.motor=0 {GPS_ONLY}", operator=operator)
    assert summary.takeover_s is None and "no drill: not enabled" in said(summary)


def test_a_dead_motor_is_never_handed_back(autopilot):
    with aloft(f"task=hover {GPS_ONLY}", autopilot) as flight:
        flight.world.fail()
        wait(flight, 4.0)
        flight.world.station.drill(0)
        wait(flight, 5.0)
        assert phase(flight) is Phase.FLYING and flight.world.truth.contact is None
        assert "motor 1 is dead: no hand-back" in said(flight.conclude())


def test_the_papers_law_refuses_a_hand_back():
    with aloft(f"task=hover duration_s=6 companion.control.law=paper link.latency_ms=0 {GPS_ONLY}") as flight:
        flight.world.fail()
        wait(flight, 0.2)
        flight.world.station.drill(0)
        summary = finish(flight)
    assert "refused: the paper's law cannot test a motor" in said(summary)
