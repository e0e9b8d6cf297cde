"""Each kind of fault does what it says, when it says."""

import numpy as np
import pytest

from sitl.flight import open_flight
from sitl.scenario import load_scenario
from tests.flights.flying import SEED, aloft, board_values, finish, wait

HEALTHY = "task=hover duration_s=5 altitude_m=6 failure.motor=0 companion_on=false"


def course(fault, seconds, watch, words=HEALTHY):
    """What `watch` sees at each step after the vehicle has reached its altitude."""
    with aloft(words, faults=[fault | {"after_s": 0.2}]) as flight:
        seen = []
        for _, _ in zip(range(round(seconds * 250)), flight.script.fly(), strict=False):
            flight.world.step()
            seen.append(watch(flight.world))
        return np.array(seen)


def test_a_desync_stops_the_motor_for_its_duration():
    shares = course(
        {"kind": "desync", "motor": 2, "duration_s": 0.1}, 0.4, lambda world: world.plant.motor_share[1]
    )
    assert np.flatnonzero(shares == 0) == pytest.approx(np.arange(50, 75), abs=1)


def test_a_tone_has_its_frequency_and_size():
    fault = {"kind": "vibration", "hz": 50, "gyro_rad_s": 2.0, "duration_s": 0.2}
    rolls = course(
        fault, 0.6, lambda world: world.sensors.read(world.plant).gyro_rad_s[0] - world.plant.rate_rad_s[0]
    )
    assert (
        np.abs(np.fft.rfft(rolls[52:97]))[9] * 2 / 45 == pytest.approx(2.0, abs=0.05)
        and np.abs(rolls[105:]).max() < 0.15
    )


def test_an_echo_hides_the_ground():
    ranges_m = course(
        {"kind": "range_echo", "range_m": 0.4}, 0.6, lambda world: world.sensors._range(world.plant)
    )
    assert np.median(ranges_m[:45]) > 5 and np.median(ranges_m[55:]) == pytest.approx(0.4, abs=0.01)


def test_another_imu_stands_15_mm_away():
    places_m = course({"kind": "imu_switch"}, 0.4, lambda world: world.sensors.imu_position_m.copy())
    assert np.linalg.norm(places_m[-1] - places_m[0]) == pytest.approx(0.015)


@pytest.mark.parametrize(
    ("kind", "works"),
    [
        ("gps_loss", lambda world: world.sensors.has_gps),
        ("camera_stop", lambda world: world.camera.running),
        ("link_stall", lambda world: world.t_s - world.onboard.companion.board.heard_s < 0.01),
    ],
)
def test_an_outage_lasts_its_duration(kind, works):
    working = course({"kind": kind, "duration_s": 0.1}, 0.6, works, "task=hover failure.motor=0")
    assert (~working).sum() == pytest.approx(25, abs=2) and working[:48].all()


def test_a_parameter_write_reaches_the_board(autopilot):
    with aloft(HEALTHY, autopilot, faults=[{"kind": "parameter_write", "from_takeoff": True}]) as flight:
        assert board_values(flight, "MPC_YAWRAUTO_MAX") == [61.0]


def test_a_fault_at_a_waypoint_waits_for_it(shared_data):
    keys = {
        "task": "mission",
        "plan": str(shared_data / "plans/simple.plan"),
        "companion_on": False,
        "failure.motor": 0,
    }
    with open_flight(
        load_scenario(None, keys | {"faults": [{"kind": "motor", "motor": 3, "at_waypoint": 1}]}), SEED
    ) as flight:
        flight.run(flight.script.prepare())
        flight.run(flight.script.take_off())
        summary = finish(flight)
    assert (summary.failed_motor, flight.world.station.reached_item, summary.outcome) == (3, 1, "crashed")


@pytest.mark.parametrize(("remaining", "keeps_gps"), [(0.75, True), (0.2, False)])
def test_gps_goes_only_once_the_autopilot_has_stopped_flying(remaining, keeps_gps):
    with aloft(f"task=hover altitude_m=8 failure.kind=partial failure.remaining={remaining}") as flight:
        flight.world.fail()
        wait(flight, 1.0)
        assert flight.world.sensors.has_gps == keeps_gps


def test_with_no_range_sensor_the_board_sends_none():
    with aloft(f"{HEALTHY} range_sensor=false") as flight:
        flight.world.plant.steps = 1000
        assert flight.world.sensors.read(flight.world.plant).range_m is None
