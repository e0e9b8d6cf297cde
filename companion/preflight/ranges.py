"""The range in which real vehicles have each number that a file's own limits leave open."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from companion.config import CompanionConfig
from companion.config.camera import CameraCalibration
from companion.model.vehicle import Vehicle
from mavlink_bridge.px4.requirements import Problem


class _Range(NamedTuple):
    key: str
    value: float
    low: float
    high: float
    unit: str


def vehicle_slips(vehicle: Vehicle) -> list[Problem]:
    """These go by the mass, the thrust and the size, which must be plausible themselves."""
    return _outside(_of_vehicle(vehicle))


def camera_slips(camera: CameraCalibration, vehicle: Vehicle) -> list[Problem]:
    return _outside(_of_camera(camera, vehicle))


def setting_doubts(config: CompanionConfig) -> list[Problem]:
    """An owner may mean these."""
    return _outside(_of_settings(config))


def _outside(ranges: Iterator[_Range]) -> list[Problem]:
    found = {each.key: each for each in ranges if not each.low <= each.value <= each.high}
    return [
        Problem(
            f"{key} looks too {'large' if value > high else 'small'}",
            f"It is {value:.3g}; expect {low:.3g} to {high:.3g}" + (f", in {unit}." if unit else "."),
        )
        for key, value, low, high, unit in found.values()
    ]


def _of_vehicle(vehicle: Vehicle) -> Iterator[_Range]:
    arm_m = vehicle.arm_m
    size_kg_m2, most_nm = vehicle.mass_kg * arm_m**2, vehicle.max_thrust_n * arm_m
    yield _Range("mass_kg", vehicle.mass_kg, 0.02, 100.0, "kilograms")
    yield _Range("torque_per_thrust_m", vehicle.torque_per_thrust_m, 0.002, 0.15, "metres")
    yield _Range("rotor_momentum_nms", vehicle.rotor_momentum_nms, 0.0, 0.3 * most_nm, "N m s")
    yield _Range("yaw_damping_nms", vehicle.yaw_damping_nms, 0.005 * size_kg_m2, 5.0 * size_kg_m2, "N m s")
    yield _Range("inertia_kg_m2", min(vehicle.inertia_kg_m2), 0.01 * size_kg_m2, 1.5 * size_kg_m2, "kg m2")
    yield _Range("range_position_m", math.hypot(*vehicle.range_position_m), 0.0, _reach_m(vehicle), "metres")
    yield _Range("leg_height_m", vehicle.leg_height_m, 0.005, 0.2 + 2.0 * arm_m, "metres")
    yield _Range("gyro_range_rad_s", vehicle.gyro_range_rad_s, 4.0, math.inf, "rad/s")


def _of_camera(camera: CameraCalibration, vehicle: Vehicle) -> Iterator[_Range]:
    for size, focal, centre in zip(camera.resolution, camera.focal_px, camera.centre_px, strict=True):
        yield _Range("resolution", size, 64, 8192, "pixels")
        yield _Range("focal_px", focal, 0.1 * size, 5.0 * size, "pixels")
        yield _Range("centre_px", centre, 0.2 * size, 0.8 * size, "pixels")
    yield _Range("distortion", max(map(abs, camera.distortion)), 0.0, 10.0, "")
    yield _Range("position_m", math.hypot(*camera.position_m), 0.0, _reach_m(vehicle), "metres")


def _of_settings(config: CompanionConfig) -> Iterator[_Range]:
    guidance, drill, estimation = config.guidance, config.drill, config.estimation
    farthest_m = max((math.hypot(*each) for each in guidance.setpoints_m), default=0.0)
    yield _Range("detection.min_height_m", config.detection.min_height_m, 0.0, 10.0, "metres")
    yield _Range("drill.min_height_m", drill.min_height_m, 0.0, 120.0, "metres")
    yield _Range("drill.duration_s", drill.duration_s, 0.5, 600.0, "seconds")
    yield _Range("guidance.setpoints_m", farthest_m, 0.0, 500.0, "metres")
    yield _Range("guidance.setpoint_s", guidance.setpoint_s, 0.1, 3600.0, "seconds")
    yield _Range("guidance.cruise_mps", guidance.cruise_mps, 0.1, 6.0, "m/s")
    yield _Range("guidance.descent_mps", guidance.descent_mps, 0.1, 3.0, "m/s")
    yield _Range("estimation.tilt_p", estimation.tilt_p, 0.0, 10.0, "")
    yield _Range("estimation.tilt_i", estimation.tilt_i, 0.0, 10.0, "")
    yield _Range("log.max_file_mb", config.log.max_file_mb, 1, 1e6, "megabytes")
    yield _Range("log.max_folder_mb", config.log.max_folder_mb, 1, 4e6, "megabytes")


def _reach_m(vehicle: Vehicle) -> float:
    """Of anything that is mounted on it."""
    return 2.0 * vehicle.arm_m + vehicle.leg_height_m
