"""What a scenario cannot ask of Gazebo. To fly without it, and say nothing, would pass for a result."""

import math
from collections.abc import Iterable
from operator import attrgetter

import numpy as np
from pydantic import BaseModel

from companion.config import CompanionConfig
from companion.config.camera import CameraCalibration
from companion.config.files import load_vehicle
from companion.model.vehicle import Vehicle
from sitl.faults import Fault

_OURS_ALONE = (
    *("realism", "thrust_to_weight", "imu_rate_hz", "battery", "battery_sag", "sensors", "esc_telemetry"),
    *("wind.speed_mps", "wind.gust_mps", "ground.relief", "ground.roof", "light_lux", "events_per_min"),
    *("camera.error_deg", "camera.stamp_step_ms", "companion_process"),
)
_FAULTS = "motor", "desync", "camera_stop", "gps_loss", "link_stall", "parameter_write", "offboard_program"


def gazebo_objection(
    keys: BaseModel, vehicle: Vehicle, config: CompanionConfig, faults: Iterable[Fault]
) -> str:
    """As `key: cause`, or nothing."""
    defaults = type(keys)()
    for key in _OURS_ALONE:
        if attrgetter(key)(keys) != attrgetter(key)(defaults):
            return f"{key}: physics gazebo does not model it"
    if kind := next((fault.kind for fault in faults if fault.kind not in _FAULTS), None):
        return f"faults: physics gazebo has no {kind}, but only {', '.join(_FAULTS)}"
    x500 = load_vehicle("gz-x500")
    is_like = np.allclose(vehicle.effectiveness, x500.effectiveness, 0.05)
    if not (is_like and math.isclose(vehicle.mass_kg, x500.mass_kg, rel_tol=0.05)):
        return "vehicle: physics gazebo flies only PX4's X500; start from the scenario gazebo"
    camera = config.camera
    if camera.kind == "events" or (camera.kind == "frames" and not _is_a_pinhole(camera.calibration)):
        return (
            "camera: physics gazebo gives only frames from a centred pinhole; start from the scenario gazebo"
        )
    return ""


def _is_a_pinhole(lens: CameraCalibration | None) -> bool:
    if lens is None or lens.model != "radtan" or any(lens.distortion) or lens.focal_px[0] != lens.focal_px[1]:
        return False
    return np.allclose(lens.centre_px, 0.5 * (np.array(lens.resolution) - 1), atol=0.5)
