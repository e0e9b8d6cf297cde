"""Keeps the latest events that are neither a hot pixel's nor background noise, in bounded time and memory."""

import numpy as np

from spinhold.compiled import kernel, long_kernel
from spinhold.rotations import Array
from spinhold.samples import EventBatch

_SUPPORT_MS = 120  # an event counts if another pixel of its 2x2 cell fired the same way this recently
_HOT_REVIEW_S = 0.1
_HOT_MEMORY = 0.8  # the share of a pixel's count that outlives a review
_HOT_FLOOR = 6.0  # events
_HOT_RATIO = 3.0  # to the mean of the eight neighbours
_FLOOD_STRIDE = 4  # in a flood, so few events are enough to find the hot pixels


class EventFilter:
    """It holds `capacity` events, and looks at no more than the last half as many of any one batch."""

    def __init__(self, resolution: tuple[int, int], capacity: int) -> None:
        width, height = resolution
        self._capacity = capacity
        self._times_s, self._pixels = np.empty(3 * capacity), np.empty(3 * capacity, np.uint32)
        self._count = 0
        # A millisecond clock that wraps: by cell, then by polarity, then by pixel.
        self._fired_ms = np.full(8 * ((height + 1) // 2) * ((width + 1) // 2), 1 << 15, np.uint16)
        self._activity = np.zeros((height, width), np.float32)
        self._hot = np.zeros((height, width), np.bool_)
        self._reviewed_s = self._last_s = -np.inf

    def latest(self) -> tuple[Array, Array]:
        """Times and row-major pixel numbers, oldest first. The next `add` overwrites them."""
        kept = slice(max(self._count - self._capacity, 0), self._count)
        return self._times_s[kept], self._pixels[kept]

    def add(self, batch: EventBatch) -> None:
        """Events outside the sensor are dropped."""
        if batch.t_s < self._last_s:  # the camera's clock has restarted
            self._count, self._reviewed_s = 0, -np.inf
        self._last_s = batch.t_s
        tail = slice(-self._capacity // 2, None)
        flood = len(batch.x) > self._capacity // 2
        if flood:
            self._count = 0  # what is held no longer adjoins what is looked at
        elif self._count > 2 * self._capacity:
            self._keep(*self.latest())
        self._count += _sift(
            batch.t_s,
            batch.offset_us[tail],
            batch.x[tail],
            batch.y[tail],
            batch.polarity[tail],
            flood,
            self._fired_ms,
            self._activity,
            self._hot,
            self._times_s[self._count :],
            self._pixels[self._count :],
        )
        if batch.t_s - self._reviewed_s >= _HOT_REVIEW_S:
            self._reviewed_s = batch.t_s
            self._review_hot_pixels()

    def _keep(self, times_s: Array, pixels: Array) -> None:
        self._count = len(pixels)
        self._times_s[: self._count], self._pixels[: self._count] = times_s, pixels

    def _review_hot_pixels(self) -> None:
        if _find_hot(self._activity, self._hot):
            times_s, pixels = self.latest()
            cool = ~self._hot.take(pixels)
            self._keep(times_s[cool], pixels[cool])


@kernel
def _find_hot(activity: Array, hot: Array) -> bool:
    """Mark the hot pixels, and age the counts. True if any is newly hot."""
    height, width = hot.shape
    columns, limit, news = np.empty(width + 2, np.float32), np.float32(_HOT_RATIO / 8), 0
    for y in range(height):
        above, row, below = activity[abs(y - 1)], activity[y], activity[y + 1 if y + 1 < height else y - 1]
        for x in range(width):
            columns[x + 1] = above[x] + row[x] + below[x]
        columns[0], columns[-1], marks = columns[2], columns[-3], hot[y]
        for x in range(width):
            neighbours = columns[x] + columns[x + 1] + columns[x + 2] - row[x]
            is_hot = row[x] > np.float32(_HOT_FLOOR) + limit * neighbours
            news |= is_hot & (not marks[x])
            marks[x] = is_hot
    counts = activity.reshape(-1)
    for i in range(len(counts)):  # a silent pixel must not decay into slow, denormal numbers
        counts[i] = counts[i] * np.float32(_HOT_MEMORY) + np.float32(1e-6)
    return news > 0


@long_kernel
def _sift(
    t_s: float,
    offset_us: Array,
    xs: Array,
    ys: Array,
    polarity: Array,
    flood: bool,
    fired_ms: Array,
    activity: Array,
    hot: Array,
    times_s: Array,
    pixels: Array,
) -> int:
    """Several short loops let the processor overlap the pixels' cache misses, which one would not."""
    height, width = hot.shape
    size = min(len(offset_us), len(xs), len(ys), len(polarity))
    kept = np.empty(size, np.uint8)
    for i in range(size):
        x, y = np.int32(xs[i]), np.int32(ys[i])
        inside = (x >= 0) & (x < width) & (y >= 0) & (y < height)
        pixels[i], kept[i] = (y * width + x) * inside, inside
    flat_activity, flat_hot = activity.reshape(-1), hot.reshape(-1)
    for i in range(0, size, _FLOOD_STRIDE if flood else 1):
        flat_activity[pixels[i]] += np.float32(kept[i])
    for i in range(size):
        kept[i] &= not flat_hot[pixels[i]]
    if not flood:  # in a flood every event finds support
        _require_support(int(t_s * 1e3), offset_us, xs, ys, polarity, (width + 1) // 2, fired_ms, kept)
    count = 0
    for i in range(size):
        times_s[np.uint64(count)], pixels[np.uint64(count)] = t_s + 1e-6 * offset_us[i], pixels[i]
        count += kept[i]
    return count


@kernel
def _require_support(
    end_ms: int,
    offset_us: Array,
    xs: Array,
    ys: Array,
    polarity: Array,
    cells_across: int,
    fired_ms: Array,
    kept: Array,
) -> None:
    slots, clocks_ms = np.empty(len(kept), np.uint32), np.empty(len(kept), np.uint16)
    for i in range(len(kept)):
        x, y = xs[i], ys[i]
        slots[i] = 8 * ((y >> 1) * cells_across + (x >> 1)) + 4 * (polarity[i] > 0) + 2 * (y & 1) + (x & 1)
        clocks_ms[i] = end_ms + int(offset_us[i] * 1e-3)
    for i in range(len(kept)):
        if kept[i]:
            slot, now_ms = slots[i], clocks_ms[i]
            a = np.uint16(now_ms - fired_ms[np.uint32(slot ^ 1)])
            b = np.uint16(now_ms - fired_ms[np.uint32(slot ^ 2)])
            c = np.uint16(now_ms - fired_ms[np.uint32(slot ^ 3)])
            kept[i], fired_ms[slot] = min(a, b, c) <= _SUPPORT_MS, now_ms
