"""The two lens models, from pixels to rays and back."""

import math
from typing import Any

import cv2
import numpy as np

from companion.config.camera import CameraCalibration
from spinhold.compiled import kernel
from spinhold.rotations import Array

_FAR_OUTSIDE_PX = -1e4


def camera_rays(calibration: CameraCalibration, pixels: Array) -> Array:
    """For rows of x and y: directions in the camera's frame, with a length of 1 along the optical axis."""
    undistort: Any
    if calibration.model == "equidistant":
        undistort = cv2.fisheye.undistortPoints
    else:  # OpenCV 4 has the form that takes criteria under another name
        undistort = vars(cv2).get("undistortPointsIter") or cv2.undistortPoints
    points = undistort(
        np.array(pixels, np.float64, order="C").reshape(-1, 1, 2),
        calibration.matrix,
        np.array(calibration.distortion),
        R=np.eye(3),
        P=np.eye(3),
        criteria=(cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 30, 1e-4),
    )
    return np.column_stack([points.reshape(-1, 2), np.ones(len(pixels))])


def corner_tangent(calibration: CameraCalibration) -> float:
    """The tangent of the angle from the optical axis to the image's furthest corner, up to 75 degrees."""
    width, height = calibration.resolution
    corners = np.array([[0, 0], [width, 0], [0, height], [width, height]])
    rays = camera_rays(calibration, corners)
    return min(float(np.hypot(rays[:, 0], rays[:, 1]).max()), 3.7)


def lens_numbers(calibration: CameraCalibration) -> Array:
    """What `project` needs."""
    pinhole = *calibration.focal_px, *calibration.centre_px
    is_equidistant = calibration.model == "equidistant"
    return np.array([*pinhole, *calibration.distortion, is_equidistant, corner_tangent(calibration)])


@kernel
def project(lens: Array, x: float, y: float, z: float) -> tuple[float, float]:
    """The pixel of a direction in the camera's frame."""
    if z < 1e-3:
        return _FAR_OUTSIDE_PX, _FAR_OUTSIDE_PX
    x, y = x / z, y / z
    # Past the corners a fitted polynomial can fold back into the image, so it is held there.
    radius = min(math.sqrt(x * x + y * y), lens[9]) + 1e-12
    if lens[8]:
        angle = math.atan(radius)
        s = angle * angle
        scale = angle / radius * (1.0 + s * (lens[4] + s * (lens[5] + s * (lens[6] + s * lens[7]))))
        x, y = scale * x, scale * y
    else:
        s = radius * radius
        scale = 1.0 + s * (lens[4] + s * lens[5])
        x, y = (
            scale * x + 2.0 * lens[6] * x * y + lens[7] * (s + 2.0 * x * x),
            scale * y + 2.0 * lens[7] * x * y + lens[6] * (s + 2.0 * y * y),
        )
    return lens[0] * x + lens[2], lens[1] * y + lens[3]
