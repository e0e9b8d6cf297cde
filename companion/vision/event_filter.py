"""Keeps the latest events that are neither a hot pixel's nor background noise, in bounded time and memory."""

import cv2
import numpy as np

from spinhold.rotations import Array, kernel
from spinhold.samples import EventBatch

_SUPPORT_MS = 50  # an event counts if a neighbour fired the same way this recently
_HOT_REVIEW_S = 0.1
_HOT_MEMORY = 0.8  # the share of a pixel's count that outlives a review
_HOT_FLOOR = 6.0  # events
_HOT_RATIO = 3.0  # to the mean of the eight neighbours


class EventFilter:
    def __init__(self, resolution: tuple[int, int], capacity: int) -> None:
        width, height = resolution
        self._capacity = capacity
        self._times_s, self._pixels = np.empty(3 * capacity), np.empty(3 * capacity, np.uint32)
        self._count = 0
        # A millisecond clock that wraps, by polarity, with a border so that every pixel has neighbours.
        self._fired_ms = np.full((2, height + 2, width + 2), 1 << 15, np.uint16)
        self._activity = np.zeros((height, width), np.float32)
        self._hot = np.zeros((height, width), np.bool_)
        self._reviewed_s = self._last_s = -np.inf

    def latest(self) -> tuple[Array, Array]:
        """Times and row-major pixel numbers, oldest first. The next `add` overwrites them."""
        kept = slice(max(self._count - self._capacity, 0), self._count)
        return self._times_s[kept], self._pixels[kept]

    def add(self, batch: EventBatch) -> None:
        """Only a batch's last `capacity` events are looked at, and those outside the sensor are dropped."""
        if batch.t_s < self._last_s:  # the camera's clock has restarted
            self._count, self._reviewed_s = 0, -np.inf
        self._last_s = batch.t_s
        tail = slice(-self._capacity, None)
        if len(batch.x) >= 2 * self._capacity:
            self._count = 0  # what is held no longer adjoins what is looked at
        elif self._count > 2 * self._capacity:
            times_s, pixels = self.latest()
            self._count = self._capacity
            self._times_s[: self._count], self._pixels[: self._count] = times_s, pixels
        self._count += _sift(
            batch.t_s,
            batch.offset_us[tail],
            batch.x[tail],
            batch.y[tail],
            batch.polarity[tail],
            self._fired_ms,
            self._activity,
            self._hot,
            self._times_s[self._count :],
            self._pixels[self._count :],
        )
        if batch.t_s - self._reviewed_s >= _HOT_REVIEW_S:
            self._reviewed_s = batch.t_s
            neighbours = cv2.boxFilter(self._activity, -1, (3, 3), normalize=False) - self._activity
            self._hot = self._activity > _HOT_FLOOR + _HOT_RATIO / 8 * neighbours
            self._activity *= _HOT_MEMORY
            self._activity += 1e-6  # a silent pixel must not decay into slow, denormal numbers


@kernel
def _sift(
    t_s: float,
    offset_us: Array,
    xs: Array,
    ys: Array,
    polarity: Array,
    fired_ms: Array,
    activity: Array,
    hot: Array,
    times_s: Array,
    pixels: Array,
) -> int:
    height, width = hot.shape
    end_ms, count = int(t_s * 1e3), 0
    for i in range(min(len(offset_us), len(xs), len(ys), len(polarity))):
        x, y, sign = np.uint16(xs[i]), np.uint16(ys[i]), np.uint8(polarity[i] > 0)
        if x >= width or y >= height:
            continue
        activity[y, x] += np.float32(1.0)
        if hot[y, x]:
            continue
        now_ms = np.uint16(end_ms + offset_us[i] // 1000)
        supported = np.uint16(now_ms - fired_ms[sign, y + 1, x + 1]) <= _SUPPORT_MS
        own_ms = fired_ms[sign, y + 1, x + 1]
        for dy in range(3):
            for dx in range(3):
                fired_ms[sign, y + dy, x + dx] = now_ms
        fired_ms[sign, y + 1, x + 1] = own_ms
        times_s[np.uint64(count)], pixels[np.uint64(count)] = t_s + 1e-6 * offset_us[i], y * width + x
        count += supported
    return count
