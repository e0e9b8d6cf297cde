"""Where each pixel looks, and where the camera is. Both simulated sensors work on square blocks of pixels.

The rays come from OpenCV's lens models, not from the projection that the companion draws its views with.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from companion.config.camera import CameraCalibration
from companion.vision.lens import camera_rays
from spinhold.compiled import kernel
from spinhold.rotations import Array, quat_matrix

PoseAt = Callable[[float], tuple[Array, Array]]
"""From a time to the centre of gravity's position and the world-from-body quaternion."""

BLOCK_SIDE = 16
BLOCK_PX = BLOCK_SIDE * BLOCK_SIDE
_KNOT_SPACING_S = 0.00125  # a straight line between knots is within 0.05 px of a 30 rad/s turn


class Lens(NamedTuple):
    """Blocks run along the image's rows, as do the pixels in a block; the last ones overhang the image."""

    rays: Array  # float32 unit vectors in the camera's frame: blocks by x, y, z by pixels
    px_per_ray: Array  # blocks by 2 by 3: how a small change of direction moves a point in the image
    pixel_rad: Array  # the angle that a pixel of each block covers
    blocks_across: int


@functools.lru_cache(maxsize=4)
def make_lens(calibration: CameraCalibration) -> Lens:
    across, down = (-(-size // BLOCK_SIDE) for size in calibration.resolution)
    block_y, block_x, y, x = np.indices((down, across, BLOCK_SIDE, BLOCK_SIDE))
    pixels = np.stack([block_x * BLOCK_SIDE + x, block_y * BLOCK_SIDE + y], axis=-1).astype(np.float64)
    rays = camera_rays(calibration, pixels.reshape(-1, 2)).reshape(-1, BLOCK_SIDE, BLOCK_SIDE, 3)
    rays /= np.linalg.norm(rays, axis=-1, keepdims=True)
    right, below = (np.diff(rays, axis=axis).mean(axis=(1, 2)) for axis in (2, 1))
    return Lens(
        np.ascontiguousarray(rays.reshape(-1, BLOCK_PX, 3).transpose(0, 2, 1), np.float32),
        np.ascontiguousarray(np.linalg.pinv(np.stack([right, below], axis=2))),
        np.sqrt(np.linalg.norm(np.cross(right, below), axis=1)),
        across,
    )


class Mount:
    """The camera's place on the body."""

    def __init__(self, calibration: CameraCalibration) -> None:
        self._body_from_camera = np.column_stack([calibration.body_from_camera, calibration.position_m])

    def path(self, start_s: float, end_s: float, pose_at: PoseAt) -> Array:
        """World-from-camera poses at even times: knots by 3 by 4, the rotation and then the position."""
        spans = max(1, math.ceil((end_s - start_s) / _KNOT_SPACING_S - 1e-6))
        path = np.empty((spans + 1, 3, 4))
        for knot in range(spans + 1):
            position_m, world_from_body = pose_at(min(end_s, start_s + (end_s - start_s) * knot / spans))
            _compose(position_m, world_from_body, self._body_from_camera, path[knot])
        return path


@kernel
def _compose(position_m: Array, world_from_body: Array, body_from_camera: Array, out: Array) -> None:
    rotation = quat_matrix(world_from_body)
    for row in range(3):
        for column in range(4):
            out[row, column] = position_m[row] if column == 3 else 0.0
            for k in range(3):
                out[row, column] += rotation[row, k] * body_from_camera[k, column]
