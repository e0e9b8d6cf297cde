"""A number in the wrong unit is refused, or named by `check`."""

import pytest

from companion.config import CompanionConfig
from companion.config.files import load_camera, load_vehicle
from companion.preflight.plausibility import doubts, slips
from companion.preflight.ranges import setting_doubts
from spinhold.settings import shipped_folder


def usual(name="x500", camera="bluefox"):
    vehicle = load_vehicle(name)
    return CompanionConfig(
        vehicle=vehicle, camera={"kind": "frames", "calibration": load_camera(camera, vehicle)}
    )


def numbers(data, path=()):
    for key, value in data.items() if isinstance(data, dict) else enumerate(data):
        if isinstance(value, dict | list):
            yield from numbers(value, (*path, key))
        elif type(value) in (int, float):
            yield (*path, key)


def complaints(path, change):
    inner = data = usual().model_dump(mode="json")
    for key in path[:-1]:
        inner = inner[key]
    inner[path[-1]] = change(inner[path[-1]])
    try:
        config = CompanionConfig.model_validate(data)
    except ValueError as error:
        return [str(error)]
    return [problem.text for problem in slips(config) + doubts(config.vehicle) + setting_doubts(config)]


@pytest.mark.parametrize("camera", ["bluefox", "davis346"])
@pytest.mark.parametrize("name", sorted(path.stem for path in shipped_folder("vehicles").glob("*.yaml")))
def test_what_is_shipped_is_plausible(name, camera):
    assert slips(config := usual(name, camera)) + setting_doubts(config) == []


def test_no_number_may_be_a_thousand_times_too_large():
    paths = list(numbers(usual().model_dump(mode="json")))
    assert (
        len(paths) > 60 and [path for path in paths if not complaints(path, lambda x: 1000 * (x or 1))] == []
    )


@pytest.mark.parametrize(
    ("path", "value", "text"),
    [
        (("vehicle", "torque_per_thrust_m"), 1.6, "torque_per_thrust_m looks too large"),
        (("vehicle", "torque_per_thrust_m"), 0.00016, "torque_per_thrust_m looks too small"),
        (("vehicle", "yaw_damping_nms"), 1e-5, "yaw_damping_nms looks too small"),
        (("vehicle", "gyro_range_rad_s"), 2.0, "gyro_range_rad_s looks too small"),
        (("camera", "calibration", "focal_px", 0), 2.8, "focal_px looks too small"),
        (("camera", "calibration", "centre_px", 1), 0.5, "centre_px looks too small"),
    ],
)
def test_a_slip_gets_one_complaint_that_names_its_key(path, value, text):
    assert complaints(path, lambda _: value) == [text]
