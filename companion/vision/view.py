"""The level view: a pinhole at the camera's centre that looks straight down and does not spin.

Every image is redrawn in it, which takes out the lens and the gyro's rotation at once. What is left between
two views is a shift, which Lucas-Kanade can follow however far the vehicle has turned.
"""

import cv2
import numpy as np

from companion.config.camera import CameraCalibration
from companion.vision.lens import corner_tangent, lens_numbers, project
from spinhold.compiled import kernel
from spinhold.rotations import Array

SIDE_PX = 208
_CELL_PX = 8  # the lens is evaluated once a cell, and interpolated between
_MARGIN_PX = 8.0  # of view around a feature that the camera must cover


class LevelView:
    """A point of the view's plane is x and y over z of a direction in the view's frame."""

    def __init__(self, calibration: CameraCalibration) -> None:
        self.focal_px = 0.5 * SIDE_PX / min(max(0.6 * corner_tangent(calibration), 0.2), 0.9)
        self.centre_px = 0.5 * (SIDE_PX - 1)
        self.matrix = np.array(
            [[self.focal_px, 0.0, self.centre_px], [0.0, self.focal_px, self.centre_px], [0.0, 0.0, 1.0]]
        )
        self._lens = lens_numbers(calibration)
        self._resolution = calibration.resolution
        self._camera_from_body = np.array(calibration.body_from_camera).T
        # Three rows of camera-from-plane; the camera's turn from one image row to the next; the middle row.
        self._aim = np.eye(5, 3)
        self._aim[4, 0] = 0.5 * (calibration.resolution[1] - 1)
        self._blur_px = 0.45 * calibration.focal_px[0] / self.focal_px  # the view is coarser than the camera

    def aim(self, view_from_body: Array, sweep_rad: Array | None = None) -> None:
        """`sweep_rad` is how far the body turns while a rolling shutter reads the image."""
        self._aim[:3] = self._camera_from_body @ view_from_body.T
        self._aim[3] = 0.0 if sweep_rad is None else self._camera_from_body @ sweep_rad / self._resolution[1]

    def smears(self, pixels: Array, world_rate_rad_s: Array) -> Array:
        """How far each of these moves in the view, for each second of readout that the aim leaves out."""
        return _smears(self._lens, self._aim, self.focal_px, world_rate_rad_s, pixels)

    def draw(self, image: Array) -> Array:
        """What the camera does not cover is the image's mean grey."""
        cells = _source_pixels(self._lens, self._aim, self.focal_px)
        sources = cv2.resize(cells, (SIDE_PX, SIDE_PX))
        taps = 2 * max(1, round(1.5 * self._blur_px)) + 1
        smooth = cv2.GaussianBlur(image, (taps, taps), self._blur_px)
        grey = cv2.mean(image[::16])
        return cv2.remap(smooth, sources, None, cv2.INTER_LINEAR, borderValue=grey)  # type: ignore[call-overload]

    def covers(self, pixels: Array) -> Array:
        """For rows of x and y in the view: whether the camera saw the whole patch around each."""
        return _covers(self._lens, self._aim, self.focal_px, *self._resolution, pixels)

    def to_plane(self, pixels: Array) -> Array:
        return (pixels - self.centre_px) / self.focal_px

    def to_pixels(self, points: Array) -> Array:
        return (points * self.focal_px + self.centre_px).astype(np.float32)


@kernel
def _source(lens: Array, turn: Array, focal_px: float, x_px: float, y_px: float) -> tuple[float, float]:
    x, y = (x_px - 0.5 * (SIDE_PX - 1)) / focal_px, (y_px - 0.5 * (SIDE_PX - 1)) / focal_px
    a, b = turn[0, 0] * x + turn[0, 1] * y + turn[0, 2], turn[1, 0] * x + turn[1, 1] * y + turn[1, 2]
    c = turn[2, 0] * x + turn[2, 1] * y + turn[2, 2]
    seen = project(lens, a, b, c)
    for _ in range(2 if turn[3, 2] else 0):
        rows = min(max(seen[1] - turn[4, 0], -turn[4, 0]), turn[4, 0])
        p, q, r = rows * turn[3, 0], rows * turn[3, 1], rows * turn[3, 2]
        seen = project(lens, a - q * c + r * b, b - r * a + p * c, c - p * b + q * a)
    return seen


@kernel
def _smears(lens: Array, turn: Array, focal_px: float, rate_rad_s: Array, pixels: Array) -> Array:
    smears, (p, q, r) = np.empty((len(pixels), 2)), rate_rad_s
    for i in range(len(pixels)):
        late = 0.5 * (_source(lens, turn, focal_px, pixels[i, 0], pixels[i, 1])[1] / turn[4, 0] - 1.0)
        x = (pixels[i, 0] - 0.5 * (SIDE_PX - 1)) / focal_px
        y = (pixels[i, 1] - 0.5 * (SIDE_PX - 1)) / focal_px
        along = p * y - q * x
        smears[i, 0] = -late * focal_px * (q - r * y - x * along)
        smears[i, 1] = -late * focal_px * (r * x - p - y * along)
    return smears


@kernel
def _source_pixels(lens: Array, turn: Array, focal_px: float) -> Array:
    count = SIDE_PX // _CELL_PX
    cells = np.empty((count, count, 2), np.float32)
    for row in range(count):
        for column in range(count):
            x_px, y_px = (column + 0.5) * _CELL_PX - 0.5, (row + 0.5) * _CELL_PX - 0.5
            cells[row, column, 0], cells[row, column, 1] = _source(lens, turn, focal_px, x_px, y_px)
    return cells


@kernel
def _covers(lens: Array, turn: Array, focal_px: float, width: int, height: int, pixels: Array) -> Array:
    covered = np.empty(len(pixels), np.bool_)
    margin = _MARGIN_PX * lens[0] / focal_px
    low, high = _MARGIN_PX + 0.5 * _CELL_PX, SIDE_PX - 1 - _MARGIN_PX - 0.5 * _CELL_PX
    for i in range(len(pixels)):
        x, y = _source(lens, turn, focal_px, pixels[i, 0], pixels[i, 1])
        in_view = low < pixels[i, 0] < high and low < pixels[i, 1] < high
        covered[i] = in_view and margin < x < width - 1 - margin and margin < y < height - 1 - margin
    return covered
