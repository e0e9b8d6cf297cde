"""A camera's calibration, as its file gives it."""

import math
from typing import Literal, Self

import numpy as np
from pydantic import Field, PositiveFloat, PositiveInt, model_validator

from companion.model.vehicle import Offset
from spinhold.rotations import Array
from spinhold.settings import Settings

Row = tuple[float, float, float]
LOOKING_DOWN = ((0.0, -1.0, 0.0), (1.0, 0.0, 0.0), (0.0, 0.0, 1.0))  # with the image's top forward
MAX_BATCH_EVENTS = 33_000  # a little more than vision reads of a batch; older events are not kept or logged


class CameraCalibration(Settings):
    """The camera frame has x to the image's right, y down it, and z along the optical axis."""

    version: Literal[1] = 1
    resolution: tuple[PositiveInt, PositiveInt]  # width, height
    focal_px: tuple[PositiveFloat, PositiveFloat]
    centre_px: tuple[float, float]
    model: Literal["radtan", "equidistant"] = "radtan"
    distortion: tuple[float, float, float, float] = (0.0, 0.0, 0.0, 0.0)  # k1 k2 p1 p2, or k1-k4
    body_from_camera: tuple[Row, Row, Row] = LOOKING_DOWN
    position_m: tuple[Offset, Offset, Offset] = (0.0, 0.0, 0.0)  # from the centre of gravity, FRD
    time_shift_s: float = Field(0.0, ge=-0.5, le=0.5)  # add it to the camera's timestamp to get the IMU's

    @model_validator(mode="after")
    def _has_a_rotation(self) -> Self:
        matrix = np.array(self.body_from_camera)
        if not np.allclose(matrix @ matrix.T, np.eye(3), atol=1e-3) or np.linalg.det(matrix) < 0:
            raise ValueError("body_from_camera: not a rotation matrix")
        return self

    @property
    def tilt_deg(self) -> float:
        """Of the optical axis, from straight down."""
        return math.degrees(math.acos(min(max(self.body_from_camera[2][2], -1.0), 1.0)))

    @property
    def matrix(self) -> Array:
        """The pinhole's, without the distortion."""
        (fx, fy), (cx, cy) = self.focal_px, self.centre_px
        return np.array([[fx, 0.0, cx], [0.0, fy, cy], [0.0, 0.0, 1.0]])
