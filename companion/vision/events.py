"""Sums the latest events into a sharp image, in any pinhole view that shares the camera's centre.

The image counts events whatever their polarity. A signed sum is the scene's gradient along the motion, which
turns into its negative when a hovering vehicle sways back; a count marks the same edges either way.
"""

import math
from collections import deque

import cv2
import numpy as np

from companion.camera import CameraCalibration
from companion.vision.event_filter import EventFilter
from companion.vision.lens import body_rays
from spinhold.compiled import kernel, long_kernel
from spinhold.rotations import Array, norm, quat_advance, quat_matrix
from spinhold.samples import EventBatch

WINDOW_EVENTS = 64_000
_MIN_EVENTS = 1500
_MAX_AGE_S = 0.4
_MAX_TURN_RAD = 0.5
_GYRO_SAMPLES = 512  # the whole window at 1 kHz
_MAX_GYRO_GAP_S = 0.1
_RUNS = 160  # the window is cut into runs of events that share one warp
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
        self._rays = body_rays(calibration, pixels).astype(np.float32)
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
        """The events' median time, their pixels, and each run's warp from body rays to the view."""
        times_s, pixels = self._filter.latest()
        if len(pixels) < _MIN_EVENTS or not self._gyro or self._gyro[-1][0] < t_s - _MAX_GYRO_GAP_S:
            return None
        gyro = self._gyro_since(t_s - min(self._batch_s - times_s[0], _MAX_AGE_S))
        first = np.searchsorted(times_s, self._batch_s - _reach_s(gyro, t_s))
        times_s, pixels = times_s[first:], pixels[first:]
        if len(pixels) < _MIN_EVENTS:
            return None
        ages_s = self._batch_s - times_s[(2 * np.arange(_RUNS) + 1) * len(pixels) // (2 * _RUNS)]
        turns = view_from_body @ _turns(gyro, t_s, ages_s, turn_share)
        turns -= ages_s[:, None, None] * drift_per_s[:, None] * turns[:, 2:]
        return float(times_s[len(pixels) // 2]), pixels, (self._view_matrix @ turns).astype(np.float32)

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
        _splat(self._rays, pixels, warps, _DITHER_PX, counts.reshape(-1), counts.shape[1])
        return cv2.GaussianBlur(counts, (5, 5), _SMOOTHING_PX)


def _coherence(older: Array, newer: Array) -> float:
    """The correlation of two images' fine detail: near 0 for noise."""
    a, b = (image - cv2.blur(image, (7, 7)) for image in (older, newer))
    return float(np.vdot(a, b)) / (cv2.norm(a) * cv2.norm(b) + 1e-9)


@kernel
def _reach_s(gyro: Array, t_s: float) -> float:
    """How far back the window may go: the gyro's error and the camera's circling grow with the turn."""
    turn_rad, age_s = 0.0, 0.0
    for row in range(len(gyro)):
        step_s = t_s - gyro[row, 0] - age_s
        if step_s > 0.0:
            speed_rad_s = norm(gyro[row, 1:])
            if turn_rad + speed_rad_s * step_s > _MAX_TURN_RAD:
                return min(age_s + (_MAX_TURN_RAD - turn_rad) / speed_rad_s, _MAX_AGE_S)
            turn_rad, age_s = turn_rad + speed_rad_s * step_s, age_s + step_s
    return min(age_s, _MAX_AGE_S)


@long_kernel
def _turns(gyro: Array, t_s: float, ages_s: Array, turn_share: float) -> Array:
    """The rotations from the body at each of the falling `ages_s` to the body at `t_s`."""
    turns, step_rad = np.empty((len(ages_s), 3, 3)), np.empty(3)
    now_from_then = np.array([1.0, 0.0, 0.0, 0.0])
    age_s, row = 0.0, 0
    for run in range(len(ages_s) - 1, -1, -1):
        while age_s < ages_s[run]:
            while row < len(gyro) and t_s - gyro[row, 0] <= age_s:
                row += 1
            newer, older = max(row - 1, 0), min(row, len(gyro) - 1)
            next_age_s = min(ages_s[run], t_s - gyro[row, 0]) if row < len(gyro) else ages_s[run]
            share = 0.0
            if older > newer:
                share = (t_s - 0.5 * (age_s + next_age_s) - gyro[older, 0]) / (
                    gyro[newer, 0] - gyro[older, 0]
                )
            for axis in range(3):
                rate_rad_s = gyro[older, axis + 1] + share * (gyro[newer, axis + 1] - gyro[older, axis + 1])
                step_rad[axis] = turn_share * rate_rad_s * (age_s - next_age_s)
            now_from_then, age_s = quat_advance(now_from_then, step_rad), next_age_s
        matrix = quat_matrix(now_from_then)
        for i in range(9):
            turns[run, i // 3, i % 3] = matrix[i // 3, i % 3]
    return turns


@long_kernel
def _splat(rays: Array, pixels: Array, warps: Array, dither_px: Array, counts: Array, width: int) -> None:
    """Count each event in a view pixel beside where its ray lands. The middle loop vectorises."""
    xs, ys, zs = np.empty((3, dither_px.shape[1]), np.float32)
    places = np.empty(dither_px.shape[1], np.int32)
    columns, rows, zero = np.float32(width), np.float32(len(counts) // width), np.float32(0.0)
    for run in range(len(warps)):
        events = pixels[run * len(pixels) // len(warps) : (run + 1) * len(pixels) // len(warps)]
        for n in range(len(events)):
            xs[n], ys[n], zs[n] = rays[events[n], 0], rays[events[n], 1], rays[events[n], 2]
        a, b, c = warps[run, 0, 0], warps[run, 0, 1], warps[run, 0, 2]
        d, e, f = warps[run, 1, 0], warps[run, 1, 1], warps[run, 1, 2]
        g, h, i = warps[run, 2, 0], warps[run, 2, 1], warps[run, 2, 2]
        for n in range(len(events)):
            scale = np.float32(1.0) / (g * xs[n] + h * ys[n] + i * zs[n])
            x = (a * xs[n] + b * ys[n] + c * zs[n]) * scale + dither_px[0, n]
            y = (d * xs[n] + e * ys[n] + f * zs[n]) * scale + dither_px[1, n]
            inside = (scale > zero) & (x >= zero) & (x < columns) & (y >= zero) & (y < rows)
            places[n] = np.int32(np.floor(y) * columns + np.floor(x) if inside else zero)
        for n in range(len(events)):
            counts[np.uint32(places[n])] += np.float32(1.0)
    counts[0] = 0.0  # where the events outside the view went
