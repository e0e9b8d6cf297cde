"""Flights of a vehicle whose PX4 terminates the flight on a tilt, as one with a parachute does."""

import pytest

from tests.flights.flying import aloft, board_values, finish, flown, opened, said, wait

ARMED = "task=land realism=field camera.kind=none gps=always altitude_m=30 px4_params.CBRK_FLIGHTTERM=0"
PARACHUTE = f"{ARMED} companion.protection.parachute.min_height_m=12"


def test_with_no_parachute_configured_it_leaves_the_failure_to_px4s_trigger(autopilot):
    summary = flown(ARMED, autopilot)
    assert "not ready: CBRK_FLIGHTTERM is 0" in said(summary) and summary.takeover_s is None
    assert 0.3 < summary.terminated_s - summary.failure_s < 2.0 and summary.cause.startswith("terminated")


def test_a_recovery_does_not_fire_it_and_its_trigger_is_put_back(autopilot):
    with aloft(f"{PARACHUTE} vehicle=x500", autopilot) as flight:
        flight.world.fail()
        wait(flight, 7.0)
        assert board_values(flight, "FD_FAIL_R", "FD_FAIL_P", "CBRK_FLIGHTTERM") == [0, 0, 0]
        summary = finish(flight)
        assert board_values(flight, "FD_FAIL_R", "FD_FAIL_P", "COM_OBL_RC_ACT") == [60, 60, 0]
    assert (summary.outcome, summary.terminated_s, summary.parameters_restored) == ("landed", None, True)


@pytest.mark.parametrize("words", ["vehicle=gz-x500", "vehicle=x500 thrust_to_weight=1.5"])
def test_a_vehicle_that_cannot_be_saved_is_terminated_while_there_is_height(autopilot, words):
    summary = flown(f"{PARACHUTE} {words}", autopilot)
    assert summary.true_margin < 1 and "cannot land it: firing the parachute" in said(summary)
    assert summary.terminated_height_m > 12


def test_orders_in_the_spin_do_not_fire_it(autopilot):
    orders = [
        {"after_s": 9, "action": "hold"},
        {"after_s": 11, "action": "hold"},
        {"after_s": 13, "action": "land"},
    ]
    summary = flown(f"{PARACHUTE} realism=lab altitude_m=20", autopilot, operator=orders)
    assert (summary.outcome, summary.terminated_s) == ("landed", None)


def test_it_warns_of_a_parachute_that_px4_would_not_fire():
    with opened(f"{PARACHUTE} px4_params.CBRK_FLIGHTTERM=121212") as flight:
        wait(flight, 6.0)
        assert "warning: PX4's parachute trigger is off" in said(flight.conclude())


def test_too_low_for_the_parachute_it_flies_on(autopilot):
    summary = flown(f"{PARACHUTE} vehicle=gz-x500 altitude_m=8", autopilot)
    assert summary.takeover_s and summary.terminated_s is None


def test_a_companion_that_dies_in_the_spin_fires_it(autopilot):
    with aloft(f"{PARACHUTE} vehicle=x500 task=hover altitude_m=60", autopilot) as flight:
        flight.world.fail()
        wait(flight, 7.0)
        flight.stop_companion()
        died_s, summary = flight.world.t_s, finish(flight)
    assert summary.terminated_s - died_s == pytest.approx(1.0, abs=0.3)
