"""Failures as they come: at speed, high up, late, partial, and the drill."""

from dataclasses import asdict

import numpy as np
import pytest

from companion.estimation.navigator import Navigator
from companion.results import Phase
from sitl.campaigns.statistics import fault
from spinhold.rotations import quat_exp, quat_multiply, tilt_rad
from spinhold.samples import AutopilotAttitude
from tests.flights.flying import SEED, aloft, finish, flown, opened, phase, said, shown, wait

GPS_ONLY = "camera.kind=none gps=always"


@pytest.mark.parametrize("motor", [1, pytest.param(4, marks=pytest.mark.regression)])
def test_it_recovers_from_a_tumble(autopilot, motor):
    words = f"task=land altitude_m=10 companion.detection.hold_back_s=0.2 failure.motor={motor}"
    summary = flown(words, autopilot, SEED + motor)
    assert summary.outcome == "landed" and summary.max_tilt_deg > 120


@pytest.mark.regression
@pytest.mark.parametrize("vehicle", ["paper", "deadcat"])
def test_vibration_gusts_and_steep_dashes_are_no_upset(vehicle):
    words = "task=hover duration_s=120 manoeuvres=true failure.motor=0 camera.kind=none sensors=rough"
    with opened(
        f"{words} vehicle={vehicle} altitude_m=20 wind.speed_mps=6 wind.gust_mps=2 battery_sag=0.1"
    ) as flight:
        flight.run(flight.script.run())
        summary = shown(flight.conclude())
    believed_deg = max(
        np.degrees(tilt_rad(item.estimate.world_from_body)) for item in flight.record.decisions
    )
    assert summary.takeover_s is None and believed_deg < summary.max_tilt_deg + 8


@pytest.mark.regression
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
@pytest.mark.regression
def test_a_motor_that_dies_while_it_stops_the_spin_is_not_handed_back(autopilot, after_s):
    with aloft(DRILL, autopilot) as flight:
        drilling(flight)
        wait(flight, after_s)
        flight.world.fail()
        wait(flight, 6.0)
        assert phase(flight) is Phase.FLYING and flight.world.truth.contact is None
        assert "motor 1 is dead: no hand-back" in said(flight.conclude())


@pytest.mark.regression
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
@pytest.mark.regression
def test_a_hand_back_waits_for_the_autopilots_tilt_to_come_back(autopilot, patch_step, wrong_s, notice):
    add, overturn = Navigator.add_autopilot_attitude, quat_exp(np.array([1.5, 0.0, 1.5]))
    with aloft(DRILL, autopilot) as flight:
        drilling(flight)
        until_s = flight.world.t_s + wrong_s

        def add_overturned(navigator, sample):
            if flight.world.t_s < until_s:
                sample = AutopilotAttitude(sample.t_s, quat_multiply(overturn, sample.world_from_body))
            add(navigator, sample)

        patch_step(Navigator, "add_autopilot_attitude", add_overturned)
        wait(flight, 5.0)
        assert phase(flight) is Phase.HANDING_BACK
        wait(flight, 10.0)
        assert flight.world.truth.contact is None and notice in said(flight.conclude())


@pytest.mark.regression
def test_a_motor_that_fails_just_after_a_hand_back_is_taken_over(autopilot):
    with aloft(DRILL, autopilot) as flight:
        drilling(flight)
        wait(flight, 10.0, lambda: phase(flight) is Phase.STANDBY)
        wait(flight, 0.5)
        board = flight.world.onboard.companion.board  # the ground hears of the mode only once a second
        assert phase(flight) is Phase.STANDBY and not (board.engaged or board.status.in_pass_through)
        flight.world.fail()
        wait(flight, 6.0)
        assert phase(flight) is Phase.FLYING and flight.world.truth.contact is None


@pytest.mark.parametrize("motor_dies", [False, True])
@pytest.mark.regression
def test_a_land_during_a_hand_back_is_flown_whichever_way_that_ends(autopilot, motor_dies):
    with aloft(f"{DRILL} failure.motor=0 altitude_m=8", autopilot) as flight:
        drilling(flight)
        if motor_dies:
            flight.world.fail()
        flight.run(flight.script.order(lambda station: station.action.land()))
        flight.script.landing_ordered = True
        wait(flight, 0.2)
        assert phase(flight) is Phase.HANDING_BACK
        wait(flight, 30.0, lambda: flight.world.truth.contact)
        assert flight.world.truth.contact
        summary = finish(flight)
    assert summary.outcome == ("landed" if motor_dies else "completed")
    assert (summary.handed_back_s is None) == motor_dies


@pytest.mark.regression
def test_a_hand_back_that_fails_goes_on_with_the_land_that_came_before_it(autopilot):
    orders = [{"after_s": 8, "action": "land"}, {"after_s": 9.5, "action": "hand_back"}]
    summary = flown(f"task=hover altitude_m=12 {GPS_ONLY}", autopilot, operator=orders)
    assert summary.outcome == "landed" and "motor 1 is dead: no hand-back" in said(summary)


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
