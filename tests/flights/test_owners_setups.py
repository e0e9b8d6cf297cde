"""Another program that uses Offboard, QGroundControl's way of giving orders, and the limits set in PX4."""

import math

import numpy as np
import pytest

from sitl.scoring.score import truth_rows
from tests.flights.flying import aloft, board_values, finish, flown, said, wait, when_said

ON_GPS = "task=land realism=field camera.kind=none gps=always altitude_m=12"
pytestmark = pytest.mark.regression


def program(**keys):
    return {"faults": [{"kind": "offboard_program", "after_s": 0.5, **keys}], "failure.after_s": 5}


def cruising(order, via):
    """It is told to hold first, away from home. Later in a spin, PX4 may refuse Return."""
    orders = [
        {"after_s": 3.5, "action": "hold", "via": "direct"},
        {"after_s": 5, "action": order, "via": via},
    ]
    last = [{"after_s": 14, "action": "land", "via": "direct"}] * (order == "hold")
    return {"operator": orders + last, "speed_mps": 4, "failure.after_s": 1, "altitude_m": 20}


@pytest.mark.px4
@pytest.mark.parametrize("keys", [{}, {"flies": False}, {"setpoints": "attitude", "rate_hz": 50}], ids=str)
def test_a_takeover_wins_against_a_program_that_goes_on_sending(px4, keys):
    summary = flown(ON_GPS, px4, **program(**keys))
    assert summary.outcome == "landed" and summary.altitude_loss_m < 2.0
    assert ("warning: another program uses Offboard" in said(summary)) == keys.get("flies", True)
    assert not any("body rates" in text for text in said(summary))


@pytest.mark.px4
def test_a_program_that_sends_rates_is_named_before_the_failure_and_can_learn_of_the_takeover(px4):
    """From so high, PX4 may end its take-off seconds late, and the program must have its 6.5 s after that."""
    keys = program(setpoints="rates", rate_hz=100, yields=True, after_s=5.0)
    keys |= {"failure.after_s": 11.5, "altitude_m": 60}
    summary = flown(ON_GPS, px4, **keys)
    assert "not ready: another program sends body rates" in said(summary, summary.failure_s)
    assert summary.outcome == "landed"


@pytest.mark.parametrize(("order", "line"), [("land", "landing here"), ("return", "going to home")])
def test_an_order_that_qgroundcontrol_repeats_is_carried_out_once(autopilot, order, line):
    summary = flown(f"{ON_GPS} companion.guidance.policy=rally", autopilot, **cruising(order, "qgc"))
    since_hold = said(summary)[said(summary).index("holding position") :]
    assert summary.outcome == "landed" and sum(text.startswith(line) for text in since_hold) == 1


def test_qgroundcontrols_pause_holds_once_and_is_no_go_to(autopilot):
    orders = [{"after_s": 5, "action": "hold", "via": "qgc"}, {"after_s": 9, "action": "land"}]
    words = f"{ON_GPS} speed_mps=5 failure.after_s=1 companion.guidance.policy=home"
    summary = flown(words, autopilot, operator=orders)
    assert summary.outcome == "landed" and said(summary).count("holding position") == 1
    assert not any("your point" in text for text in said(summary))


@pytest.mark.parametrize("order", ["hold", "land", "return"])
def test_a_direct_order_is_obeyed_and_px4_never_leaves_offboard(autopilot, order, monkeypatch):
    asked = []
    with aloft(f"{ON_GPS} companion.guidance.policy=rally", autopilot, **cruising(order, "direct")) as flight:
        offboard = flight.world.onboard.companion.board._offboard
        on_mode = offboard.on_mode

        def note_while_armed(*told):
            """The board leaves Offboard as it disarms, and may tell of the mode first."""
            order = on_mode(*told)
            asked.extend([order] * flight.world.armed)
            return order

        monkeypatch.setattr(offboard, "on_mode", note_while_armed)
        summary = finish(flight)
        from_home_m = math.hypot(*flight.world.plant.position_m[:2])
    assert summary.outcome == "landed" and "holding position" in said(summary) and asked and not any(asked)
    assert (from_home_m < 2.5) == (order == "return")


def test_when_the_flight_time_is_up_it_returns_on_three_rotors_and_the_limit_is_put_back(autopilot):
    hold = [{"after_s": 4, "action": "hold", "via": "direct"}]
    words = f"{ON_GPS} speed_mps=4 failure.after_s=1 px4_params.COM_FLT_TIME_MAX=30"
    with aloft(words, autopilot, operator=hold) as flight:
        summary = finish(flight)
        world = flight.world
        assert ("COM_FLT_TIME_MAX", -1) in world.truth.written
        assert board_values(flight, "COM_FLT_TIME_MAX") == [30]
    assert when_said(summary, "flight time is up") - world.truth.took_off_s == pytest.approx(30, abs=3)
    assert summary.outcome == "landed" and math.hypot(*world.plant.position_m[:2]) < 2.5


def test_the_sticks_stop_at_px4s_greatest_distance_and_height(autopilot):
    sticks = {"after_s": 5, "action": "sticks", "forward": 1, "up": 1, "duration_s": 9}
    words = f"{ON_GPS} failure.after_s=1 px4_params.GF_MAX_HOR_DIST=12 px4_params.GF_MAX_VER_DIST=15"
    with aloft(words, autopilot, operator=[sticks]) as flight:
        summary = finish(flight)
        places_m = truth_rows(flight.world)[:, 1:4]
    assert summary.outcome == "landed"
    assert 8 < np.hypot(*places_m[:, :2].T).max() < 13 and 12.5 < -places_m[:, 2].min() < 15.5


def test_a_centred_throttle_holds_the_height(autopilot):
    """Run it on v1.15 too, whose throttle has another range."""
    hold = {"after_s": 4, "action": "hold", "via": "direct"}
    sticks = {"after_s": 5, "action": "sticks", "forward": 1, "duration_s": 30}
    with aloft(f"{ON_GPS} failure.after_s=1", autopilot, operator=[hold, sticks]) as flight:
        world, flying = flight.world, flight.script.fly()
        flight.run(step for step, _ in zip(flying, range(round(7 / world.plant.step_s)), strict=False))
        before_m = world.plant.position_m.copy()
        wait(flight, 3.0)
        north_m, _, down_m = world.plant.position_m - before_m
    assert north_m > 5.0 and abs(down_m) < 0.6


@pytest.mark.parametrize("rate_hz", [200, 267])
def test_it_lands_at_a_real_boards_imu_rate_after_a_step_in_the_biases(autopilot, rate_hz):
    step = [{"kind": "imu_switch", "after_s": 0.5}]
    summary = flown(f"{ON_GPS} imu_rate_hz={rate_hz}", autopilot, faults=step)
    assert summary.outcome == "landed" and 0.0 < summary.detected_s - summary.failure_s < 0.1
