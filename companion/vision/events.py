"""Sums the latest events into a sharp image, in any pinhole view that shares the camera's centre.

The image counts events whatever their polarity. A signed sum is the scene's gradient along the motion, which
turns into its negative when a hovering vehicle sways back; a count marks the same edges either way.
"""

import math
from collections import deque

import cv2
import numpy as np

from companion.config.camera import CameraCalibration
from companion.vision.event_filter import EventFilter
from companion.vision.event_warp import MAX_AGE_S, reach_s, run_warps, splat, turns_since
from companion.vision.lens import camera_rays
from spinhold.rotations import Array
from spinhold.samples import EventBatch

WINDOW_EVENTS = 64_000
_MIN_EVENTS = 1500
_GYRO_SAMPLES = 512  # the whole window at 1 kHz
_MAX_GYRO_GAP_S = 0.1
_RUNS = 160  # the window is cut into runs of events that share one warp
_RAY_SCALE = 4096.0  # reaches 83 degrees off the axis
_SMOOTHING_PX = 1.0
_LEVELLING_PX = 25
_MEAN_GREY = 80.0
_MIN_COHERENCE = 0.18
_STILL = np.zeros(3)
# Rounding at random is bilinear on average, for one write an event. Plain rounding would draw a moire.
_DITHER_PX = np.random.default_rng(0).random((2, WINDOW_EVENTS // _RUNS + 1), np.float32)


class EventFramer:
    """Give it the gyro and each batch as they come, and ask for a frame after each batch.

    `view_matrix` is the view's 3x3 pinhole matrix, and `view_size` its width and height.
    """

    def __init__(
        self, calibration: CameraCalibration, view_matrix: Array, view_size: tuple[int, int]
    ) -> None:
        self._filter = EventFilter(calibration.resolution, WINDOW_EVENTS)
        pixels = np.indices(calibration.resolution[::-1])[::-1].reshape(2, -1).T
        # Each event looks up its ray, so the table is as small as can be: x and y over z, in fixed point.
        self._body_from_ray = np.array(calibration.body_from_camera) * (1.0, 1.0, _RAY_SCALE)
        rays = camera_rays(calibration, pixels)
        slopes = np.rint(_RAY_SCALE * rays[:, :2] / np.maximum(rays[:, 2:], 1e-6))
        self._rays = slopes.clip(-32767, 32767).astype(np.int16)
        self._view_matrix, self._view_shape = np.array(view_matrix, np.float64), view_size[::-1]
        self._gyro: deque[tuple[float, ...]] = deque(maxlen=_GYRO_SAMPLES)
        self._batch_s = self._previous_batch_s = -math.inf

    def add_gyro(self, t_s: float, rate_rad_s: Array) -> None:
        if self._gyro and t_s <= self._gyro[-1][0]:
            if t_s > self._gyro[-1][0] - _MAX_GYRO_GAP_S:
                return
            self._gyro.clear()  # the board's clock has restarted
        self._gyro.append((t_s, *rate_rad_s.tolist()))

    def add_events(self, batch: EventBatch) -> None:
        self._filter.add(batch)
        self._previous_batch_s, self._batch_s = self._batch_s, batch.t_s

    def frame(self, t_s: float, view_from_body: Array, drift_per_s: Array = _STILL) -> Array | None:
        """The uint8 event frame at the last batch's end, or None if the events show no scene.

        `t_s` is that instant on the gyro's clock, and `view_from_body` a rotation matrix at that instant.
        `drift_per_s` is the camera's velocity in the view's frame, over the ground's depth along its axis.
        """
        window = self._window(t_s, view_from_body, drift_per_s, 1.0)
        if window is None:
            return None
        median_s, pixels, warps = window
        if median_s > self._previous_batch_s:
            counts = self._sum(pixels, warps)
        else:
            # Frames that share events resemble each other even if all are noise, and would track as still.
            middle, half = len(pixels) // 2, _RUNS // 2
            older, newer = self._sum(pixels[:middle], warps[:half]), self._sum(pixels[middle:], warps[half:])
            if _coherence(older, newer) < _MIN_COHERENCE:
                return None
            counts = older + newer
        level: Array = cv2.blur(counts, (_LEVELLING_PX, _LEVELLING_PX))
        level += 0.3 * len(pixels) / counts.size  # so that a few stray events are not made bright
        return cv2.divide(counts, level, scale=_MEAN_GREY, dtype=cv2.CV_8U)

    def counts(self, t_s: float, view_from_body: Array, compensated: bool) -> Array | None:
        """The window's events per view pixel, with or without the gyro's rotation taken out."""
        window = self._window(t_s, view_from_body, _STILL, float(compensated))
        return None if window is None else self._sum(*window[1:])

    def _window(
        self, t_s: float, view_from_body: Array, drift_per_s: Array, turn_share: float
    ) -> tuple[float, Array, Array] | None:
        """The events' median time, their pixels, and each run's warp from rays to the view."""
        times_s, pixels = self._filter.latest()
        if len(pixels) < _MIN_EVENTS or not self._gyro or self._gyro[-1][0] < t_s - _MAX_GYRO_GAP_S:
            return None
        gyro = self._gyro_since(t_s - min(self._batch_s - times_s[0], MAX_AGE_S))
        first = np.searchsorted(times_s, self._batch_s - reach_s(gyro, t_s))
        times_s, pixels = times_s[first:], pixels[first:]
        if len(pixels) < _MIN_EVENTS:
            return None
        ages_s = self._batch_s - times_s[(2 * np.arange(_RUNS) + 1) * len(pixels) // (2 * _RUNS)]
        turns = turns_since(gyro, t_s, ages_s, turn_share)
        warps = run_warps(self._view_matrix, view_from_body, turns, self._body_from_ray, ages_s, drift_per_s)
        return float(times_s[len(pixels) // 2]), pixels, warps

    def _gyro_since(self, start_s: float) -> Array:
        """Rows of time and rate, newest first, back to the first that is older than `start_s`."""
        rows = []
        for row in reversed(self._gyro):
            rows.append(row)
            if row[0] < start_s:
                break
        return np.array(rows)

    def _sum(self, pixels: Array, warps: Array) -> Array:
        counts = np.zeros(self._view_shape, np.float32)
        splat(self._rays, pixels, warps, _DITHER_PX, counts.reshape(-1), counts.shape[1])
        return cv2.GaussianBlur(counts, (5, 5), _SMOOTHING_PX)


def _coherence(older: Array, newer: Array) -> float:
    """The correlation of two images' fine detail: near 0 for noise."""
    a, b = (image - cv2.blur(image, (7, 7)) for image in (older, newer))
    return float(np.vdot(a, b)) / (cv2.norm(a) * cv2.norm(b) + 1e-9)
