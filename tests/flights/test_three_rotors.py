"""The paper's flights, and the controls that show what the companion adds."""

import numpy as np
import pytest

from companion.results import Phase
from sitl.flight import open_flight
from spinhold.rotations import quat_inverse, quat_log, quat_multiply
from tests.flights.flying import SEED, aloft, finish, flown, phase, said, scenario, wait, when_said

regression = pytest.mark.regression


def assert_holds(summary, motor, rmse_m=0.15):
    assert (summary.outcome, summary.detected_motor) == ("holding", motor)
    assert summary.tracking_rmse_m < rmse_m
    assert summary.tilt_error_rms_deg < 2.0
    assert summary.spin_rad_s == pytest.approx(21.0, abs=2.0)


def assert_flies_the_square(summary):
    assert (summary.outcome, summary.parameters_restored) == ("landed", True)
    assert len(summary.setpoint_errors_m) == 9 and max(summary.setpoint_errors_m) < 0.25
    assert summary.altitude_loss_m < 0.5 and summary.touchdown_speed_mps < 1.0
    assert (
        max(summary.output_error_rms, summary.transient_output_error_rms) < 0.02 and not summary.gains_changed
    )


def cases(quick):
    """Each motor over each ground. All but one are left to `make regression`."""
    every = [(motor, ground) for motor in (1, 2, 3, 4) for ground in ("default", "gravel")]
    return [case if case == quick else pytest.param(*case, marks=regression) for case in every]


@pytest.fixture
def texture(request, ground):
    if ground == "gravel":
        return {"texture": str(request.getfixturevalue("shared_data") / "ground/gravel.png")}
    return {"texture": ground}


@pytest.mark.parametrize(("motor", "ground"), cases(quick=(1, "default")))
def test_the_square(autopilot, motor, ground, texture):
    seed = SEED + 10 * motor + (ground == "gravel")
    assert_flies_the_square(flown(f"failure.motor={motor}", autopilot, seed, ground=texture))


@pytest.mark.parametrize(("motor", "ground"), cases(quick=(3, "gravel")))
def test_a_hover(autopilot, motor, ground, texture):
    seed = SEED + 10 * motor + 2 + (ground == "gravel")
    assert_holds(flown(f"task=hover failure.motor={motor}", autopilot, seed, ground=texture), motor)


def test_a_motor_that_wakes_while_the_dead_one_is_tested_gets_its_command():
    assert flown("task=land failure.motor=2", seed=520).transient_output_error_rms < 0.02


def test_a_stall_as_the_dead_motor_is_tested_again_does_not_upset_the_outputs(shared_data):
    gravel = {"texture": str(shared_data / "ground/gravel.png")}
    summary = flown("task=land failure.motor=4 altitude_m=5", seed=541, ground=gravel)
    assert summary.transient_output_error_rms < 0.02


@regression
def test_the_heading_stays_with_the_cameras_through_the_spin():
    def heading_error_deg():
        estimate, truth = flight.record.decisions[-1].estimate, flight.world.truth
        true = truth.states[round(estimate.t_s / flight.world.plant.step_s)][6:10].copy()
        return np.degrees(quat_log(quat_multiply(estimate.world_from_body, quat_inverse(true)))[2])

    with aloft("task=hover failure.motor=4", seed=541) as flight:
        wait(flight, 3.0)
        flight.world.fail()
        wait(flight, 3.0)
        first_deg = heading_error_deg()
        wait(flight, 15.0)
        assert abs(heading_error_deg() - first_deg) < 0.3


@pytest.mark.px4
def test_a_landing_on_px4(spinhold_fly):
    """The one flight on PX4 that `make test` makes."""
    summary = spinhold_fly(overrides={"task": "land"}, autopilot="px4")
    assert (summary.outcome, summary.detected_motor, summary.parameters_restored) == ("landed", 1, True)


PX4_DEFAULTS = {
    **{
        f"MC_{axis}RATE_{term}": value
        for axis in ("ROLL", "PITCH")
        for term, value in zip("PID", (0.15, 0.2, 0.003), strict=True)
    },
    "MC_YAWRATE_P": 0.2,
    "MC_YAWRATE_I": 0.1,
    "THR_MDL_FAC": 0.0,
    "MPC_THR_HOVER": 0.5,
}


@pytest.mark.parametrize("cutoff_hz", [40.0, *(pytest.param(hz, marks=regression) for hz in (30.0, 80.0))])
def test_an_x500_lands_on_px4s_default_gains(autopilot, cutoff_hz):
    values = PX4_DEFAULTS | {"IMU_GYRO_CUTOFF": cutoff_hz}
    summary = flown("task=land vehicle=x500 altitude_m=6", autopilot, px4_params=values)
    assert (summary.outcome, summary.gains_changed) == ("landed", False)
    assert max(summary.output_error_rms, summary.transient_output_error_rms) < 0.02


@regression
@pytest.mark.parametrize("motor", [1, 3])
def test_events_hold_at_ten_lux(motor):
    summary = flown(f"task=hover duration_s=10 camera.kind=events light_lux=10 failure.motor={motor}")
    assert_holds(summary, motor, 0.25)


@regression
@pytest.mark.parametrize("relief", ["steps", "boxes"])
def test_uneven_ground_does_not_move_the_vehicle_up_and_down(relief):
    with aloft(f"ground.relief={relief}") as flight:
        summary = finish(flight)
        heights_m = -np.array(flight.world.truth.states)[round((summary.failure_s + 5) * 250) :, 2][:9000]
    assert summary.outcome == "landed" and np.ptp(heights_m) < 0.4


def test_with_the_companion_off_it_crashes(spinhold_fly, autopilot):
    summary = spinhold_fly(
        overrides={"companion_on": False, "expect.outcome": "crashed"}, autopilot=autopilot
    )
    assert summary.flight_s - summary.failure_s < 1.5


def test_with_no_camera_it_cannot_hold_its_place_in_wind(autopilot):
    """The IMU alone can be lucky once, so this takes the median of three seeds."""
    words = "task=hover camera.kind=none wind.speed_mps=4 altitude_m=12"
    summaries = [flown(words, autopilot, SEED + n) for n in range(3)]
    assert np.median([summary.drift_m for summary in summaries]) > 0.5
    assert all("no vision or GPS: descending" in said(summary) for summary in summaries)


def test_a_healthy_flight_is_never_taken_over(autopilot):
    words = "task=hover failure.motor=0 camera.kind=none manoeuvres=true battery_sag=0.15 wind.speed_mps=6"
    summary = flown(f"{words} altitude_m=8", autopilot)
    assert (summary.outcome, summary.detected_s, said(summary)) == ("completed", None, ["Spinhold ready"])
    assert summary.max_tilt_deg > 30


@pytest.mark.parametrize("after_s", [8, 3], ids=["in the hover", "at the failure"])
@regression
def test_a_camera_that_stops_is_known_within_half_a_second(after_s):
    with aloft(f"task=hover wind.speed_mps=2 camera.stops_after_s={after_s}") as flight:
        summary, stopped_s = finish(flight), flight.script.at_altitude_s + after_s
    assert 0 < when_said(summary, "no vision") - stopped_s < 0.5
    assert summary.outcome == "landed" and summary.landing_error_m < (1.5 if after_s == 8 else 3.0)


@regression
def test_vision_that_flickers_in_the_landing_is_no_news():
    with aloft("task=land altitude_m=8") as flight:
        flight.world.fail()
        wait(flight, 15.0, lambda: phase(flight) is Phase.LANDING)
        for running in (False, True, False, True):
            flight.world.camera.running = running
            wait(flight, 0.4)
        assert said(finish(flight))[-2:] == ["landing here", "landed"]


@pytest.mark.parametrize(
    "words", ["light_lux=1", pytest.param("light_lux=30 ground.texture=bare", marks=regression)]
)
@regression
def test_with_nothing_to_see_it_lands_nearby(words):
    with aloft(f"task=hover {words}") as flight:
        summary = finish(flight)
    assert summary.outcome == "landed" and summary.landing_error_m < 3.0
    assert any("no vision or GPS: descending" in decision.notices for decision in flight.record.decisions)


def test_the_same_seed_gives_the_same_flight():
    def states(seed):
        with open_flight(scenario("task=hover duration_s=1 failure.after_s=0.5"), seed) as flight:
            flight.run(flight.script.run())
            return np.array(flight.world.truth.states)

    first = states(SEED)
    assert np.array_equal(first, states(SEED)) and not np.array_equal(first[-1], states(SEED + 1)[-1])


def test_an_error_in_vision_does_not_stop_the_control_loop(monkeypatch):
    with aloft("task=hover") as flight:
        flight.world.fail()
        wait(flight, 3.0)
        monkeypatch.setattr("companion.vision.tracker.Tracker.track", lambda *_: 1 / 0)
        summary = finish(flight)
    assert summary.outcome == "landed" and "vision error: ZeroDivisionError" in said(summary)
