"""Cuts a camera's event packets into batches of about 20 ms, in bounded time and memory."""

from collections import deque

import numpy as np

from companion.config.camera import MAX_BATCH_EVENTS
from spinhold.rotations import Array

BATCH_US = 20_000
_BACKLOG_BATCHES = 5
_BACKLOG_EVENTS = 1_200_000  # that many batches of a DAVIS346 at its fastest
_MAX_WAIT_S = 0.025


class EventBatcher:
    """A batch ends with a packet where it can, so that no event waits for the next packet.

    Under a flood, or after a stall, the oldest events are dropped.
    """

    def __init__(self) -> None:
        self._packets: deque[Array] = deque()
        self._count = 0
        self._start_us = 0
        self._waiting_since_s = 0.0

    def add(self, events: Array, now_s: float) -> None:
        """`events` is `EventStore.numpy()`, oldest first."""
        if not len(events):
            return
        first_us, last_us = int(events["timestamp"][0]), int(events["timestamp"][-1])
        if self._packets and first_us < self._packets[-1]["timestamp"][-1]:  # the camera's clock restarted
            self._packets.clear()
            self._count = 0
        if not self._packets:
            self._waiting_since_s = now_s
            if not 0 <= first_us - self._start_us < BATCH_US:
                self._start_us = first_us
        self._start_us = max(self._start_us, last_us - _BACKLOG_BATCHES * BATCH_US)
        self._packets.append(events)
        self._count += len(events)
        while self._count - len(self._packets[0]) >= _BACKLOG_EVENTS:
            self._count -= len(self._packets.popleft())

    def take(self, now_s: float) -> Array | None:
        """The next batch's events, never none at all; or None when it is not yet due."""
        if not self._packets:
            return None
        last_us = int(self._packets[-1]["timestamp"][-1])
        if last_us - self._start_us < 0.95 * BATCH_US and now_s - self._waiting_since_s < _MAX_WAIT_S:
            return None
        # NumPy copies records field by field, but raw bytes at once.
        events = self._packets[0]
        if len(self._packets) > 1:
            events = np.concatenate([packet.view(np.uint8) for packet in self._packets]).view(events.dtype)
        stamps_us = events["timestamp"]
        first = int(np.searchsorted(stamps_us, self._start_us))
        start_us = int(stamps_us[first])
        self._start_us = last_us if last_us - start_us < 1.25 * BATCH_US else start_us + BATCH_US
        end = int(np.searchsorted(stamps_us, self._start_us, side="right"))
        self._count = len(events) - end
        self._packets = deque([events[end:]] if self._count else [])
        self._waiting_since_s = now_s
        return events[max(first, end - MAX_BATCH_EVENTS) : end]
