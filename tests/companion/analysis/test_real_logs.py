"""The detector and the estimator on public logs of real flights."""

import math

import pytest

from companion.analysis.playback import Playback
from companion.analysis.replay import replay
from companion.config.files import load_config
from companion.core import Core
from spinhold.rotations import tilt_rad
from spinhold.samples import ImuSample, MotorOutputs


@pytest.mark.parametrize(
    ("name", "motor"),
    [
        *((f"failures/{name}", 1) for name in ("cut-a", "cut-b", "cut-c", "cut-vibration", "half-loss")),
        *((f"faults/healthy-{name}", None) for name in ("outputs-10hz", "outputs-250hz", "vibration-swell")),
    ],
)
def test_the_detector_names_the_motor_that_was_cut_and_no_other(shared_data, tmp_path, name, motor):
    path = shared_data / f"{name}.ulg"
    assert replay(path, tmp_path, load_config(path.with_name("h250.yaml")))["detected_motor"] == motor


@pytest.mark.parametrize("name", ["touchdown", "saturated-hover"])
def test_it_heeds_a_ulogs_arming_and_land_detector_and_names_no_motor_of_an_upright_flight(
    shared_data, tmp_path, name
):
    summary = replay(
        shared_data / f"everyday/{name}.ulg", tmp_path, load_config(shared_data / "everyday/config.yaml")
    )
    assert summary["detected_motor"] is None and not any("Which motor" in line for line in summary["missing"])


def test_through_a_saturated_gyro_it_sees_the_spin_and_the_tilt_that_other_sensors_show(shared_data):
    """Drag circles in the accelerometer at 38.3 rad/s.

    GPS shows 4 m/s² sideways, which takes 22 degrees or more.
    """
    playback = Playback(shared_data / "ulog" / "spin-gyro-saturated.ulg", None, None)
    core = Core(playback.config)
    for item in playback.items():
        if isinstance(item, MotorOutputs):
            continue  # the vehicle's numbers are not known
        if not isinstance(item, ImuSample):
            core.accept(item)
        elif (estimate := core.step(item).estimate).t_s > 79.5:
            break
    assert estimate.rate_rad_s[2] == pytest.approx(-38.3, abs=2.0)
    assert 22 < math.degrees(tilt_rad(estimate.world_from_body)) < 55
