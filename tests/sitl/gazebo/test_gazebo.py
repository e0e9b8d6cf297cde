import pytest

from sitl.flight import fly, open_flight
from sitl.gazebo.host import _fields
from sitl.gazebo.installation import gazebo_python, models_folder
from sitl.scenario import load_scenario
from spinhold.errors import InputError
from tests.flights.flying import SEED, said, shown


@pytest.fixture
def gazebo(px4):
    try:
        gazebo_python(), models_folder()
    except InputError as error:
        pytest.skip(str(error))


@pytest.mark.px4
@pytest.mark.regression
def test_it_lands_on_gazebos_physics_by_its_rendered_camera_and_range_sensor(gazebo):
    with open_flight(load_scenario("gazebo", {"altitude_m": 4, "failure.motor": 3}), SEED, "px4") as flight:
        flight.run(flight.script.run())
        summary = shown(flight.conclude())
        asked_of_the_dead = flight.world.truth.outputs[round(summary.failure_s / 0.004) + 6, 2]
    assert (summary.outcome, summary.detected_motor) == ("landed", 3) and summary.spin_rad_s > 15.0
    assert asked_of_the_dead > 0.3  # so it was the world that cut it, and not PX4
    assert summary.landing_error_m < 1.0 and summary.camera_error_deg < 0.5
    assert not any("GPS" in line or "no vision" in line for line in said(summary))


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"realism": "field"}, "realism: physics gazebo does not model it"),
        ({"wind.speed_mps": 3}, "wind.speed_mps: physics gazebo does not model it"),
        ({"failure.kind": "propeller"}, "physics gazebo has no propeller"),
        ({"vehicle": "paper"}, "flies only PX4's X500"),
        ({"camera.calibration": "bluefox"}, "centred pinhole"),
        ({"camera.kind": "events"}, "gives only frames"),
    ],
)
def test_what_gazebo_would_leave_out_is_refused(keys, cause):
    with pytest.raises(InputError, match=cause):
        load_scenario("gazebo", keys)


def test_it_says_what_it_needs(monkeypatch):
    with pytest.raises(InputError, match="needs --autopilot px4"):
        fly(load_scenario("gazebo"), 1)
    monkeypatch.setenv("PATH", "")
    monkeypatch.delenv("GZ_PYTHON", raising=False)
    with pytest.raises(InputError, match="needs Gazebo Harmonic's `gz` on the PATH"):
        gazebo_python()


def test_a_messages_numbers_and_bytes_are_read():
    assert _fields(b"\x08\x96\x01\x2a\x82\x01" + bytes(130) + b"\x10\x00") == {1: 150, 5: bytes(130), 2: 0}
