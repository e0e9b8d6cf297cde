"""Turns a camera of a Kalibr camera-IMU calibration into a `CameraCalibration`."""

import math
import re
from collections.abc import Mapping
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, PositiveFloat, PositiveInt, field_validator, model_validator

from companion.config.camera import CameraCalibration
from companion.model.vehicle import Vehicle
from spinhold.errors import InputError
from spinhold.rotations import Array
from spinhold.settings import Settings, validate

_BODY_FROM_IMU = {"frd": np.eye(3), "flu": np.diag([1.0, -1.0, -1.0])}
_SYNONYMS = {"plumb_bob": "radtan", "radial-tangential": "radtan", "equi": "equidistant"}
_Four = tuple[float, float, float, float]
_Transform = tuple[_Four, _Four, _Four, _Four]


class _KalibrCamera(Settings):
    camera_model: Literal["pinhole"]
    distortion_model: Literal["radtan", "equidistant", "none"]
    intrinsics: tuple[PositiveFloat, PositiveFloat, float, float]
    distortion_coeffs: tuple[float, ...] = ()
    resolution: tuple[PositiveInt, PositiveInt]
    T_cam_imu: _Transform | None = None
    T_imu_cam: _Transform | None = None
    timeshift_cam_imu: float = Field(0.0, ge=-0.5, le=0.5)
    # Kalibr writes these too. Naming them lets a misspelt key be refused.
    T_cn_cnm1: Any = None
    cam_overlaps: Any = None
    line_delay: Any = None
    rostopic: Any = None

    @field_validator("camera_model", "distortion_model", mode="before")
    @classmethod
    def _by_its_usual_name(cls, name: Any) -> Any:
        return _SYNONYMS.get(name.lower(), name.lower()) if isinstance(name, str) else name

    @field_validator("T_cam_imu", "T_imu_cam", mode="before")
    @classmethod
    def _in_rows(cls, matrix: Any) -> Any:
        """Some tools write the sixteen numbers in one list, or under `data`."""
        flat = matrix.get("data", matrix) if isinstance(matrix, dict) else matrix
        return (
            [flat[at : at + 4] for at in range(0, 16, 4)]
            if isinstance(flat, list) and len(flat) == 16
            else flat
        )

    @field_validator("T_cam_imu", "T_imu_cam")
    @classmethod
    def _is_rigid(cls, transform: _Transform | None) -> _Transform | None:
        if transform is not None:
            rotation = np.clip(np.array(transform)[:3, :3], -2, 2)
            if not np.allclose(rotation @ rotation.T, np.eye(3), atol=1e-3) or np.linalg.det(rotation) < 0:
                raise ValueError("its first three columns are not a rotation")
            if transform[3] != (0, 0, 0, 1):
                raise ValueError("its last row must be 0, 0, 0, 1")
            if max(abs(row[3]) for row in transform[:3]) > 1:
                raise ValueError("the camera is more than 1 m from the IMU; translations are in metres")
        return transform

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if self.distortion_model != "none" and len(self.distortion_coeffs) != 4:
            raise ValueError(f"distortion_coeffs: expected 4 numbers, found {len(self.distortion_coeffs)}")
        if self.T_cam_imu is None and self.T_imu_cam is None:
            raise ValueError("no T_cam_imu or T_imu_cam; use the result of kalibr_calibrate_imu_camera")
        if self.T_cam_imu and not np.allclose(self.imu_from_camera @ self.T_cam_imu, np.eye(4), atol=3e-3):
            raise ValueError("T_cam_imu and T_imu_cam are not each other's inverse; keep one")
        return self

    @property
    def imu_from_camera(self) -> Array:
        return np.array(self.T_imu_cam) if self.T_imu_cam else np.linalg.inv(np.array(self.T_cam_imu))


def kalibr_cameras(data: Mapping[Any, Any]) -> dict[str, Any]:
    """The file's cameras by name; none if it is not Kalibr's."""
    return {str(key).lower(): value for key, value in data.items() if re.fullmatch(r"(?i)cam\d+", str(key))}


def from_kalibr(
    cameras: Mapping[str, Any], choice: str, vehicle: Vehicle, source: object
) -> CameraCalibration:
    """`choice` names the camera if there are several, and the axes of the IMU data: `cam1,flu`."""
    words = {word.strip() for word in choice.lower().split(",")} - {""}
    axes = words & set(_BODY_FROM_IMU)
    names = words - axes or set(cameras)
    if len(names) != 1 or not names <= set(cameras):
        raise InputError(
            f"{source}: choose one of {', '.join(cameras)} after the file's name, as in #{min(cameras)}"
        )
    name = names.pop()
    camera = validate(_KalibrCamera, cameras[name], f"{source}: {name}")
    imu_from_camera = camera.imu_from_camera

    # The file does not record the IMU's axes, and the wrong ones mirror every motion.
    looks_down_in = "frd" if imu_from_camera[2, 2] >= 0 else "flu"
    off_vertical_deg = math.degrees(math.acos(min(1.0, abs(imu_from_camera[2, 2]))))
    advice = (
        f"with #{name},{looks_down_in} the camera looks {off_vertical_deg:.0f} degrees from straight down"
    )
    if len(axes) != 1:
        raise InputError(
            f"{source}: {name}: say which axes the IMU data had, flu (ROS, MAVROS) or frd (PX4); {advice}"
        )
    if axes != {looks_down_in}:
        raise InputError(f"{source}: {name}: with {axes.pop()} axes the camera looks up; {advice}")

    body_from_imu = _BODY_FROM_IMU[looks_down_in]
    calibration = {
        "resolution": camera.resolution,
        "focal_px": camera.intrinsics[:2],
        "centre_px": camera.intrinsics[2:],
        "body_from_camera": (body_from_imu @ imu_from_camera[:3, :3]).tolist(),
        "position_m": (vehicle.imu_position_m + body_from_imu @ imu_from_camera[:3, 3]).tolist(),
        "time_shift_s": camera.timeshift_cam_imu,
    }
    if camera.distortion_model != "none":
        calibration |= {"model": camera.distortion_model, "distortion": camera.distortion_coeffs}
    return validate(CameraCalibration, calibration, f"{source}: {name}")
