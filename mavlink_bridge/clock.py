"""The board's clock and the link's round trip, from TIMESYNC."""

import math
from collections import deque
from statistics import median

from mavlink_bridge.wire import Message, Wire

_PERIOD_S = 0.05
_MIN_REPLIES = 8
_SLEW_S = 1e-5  # a reply: a step in camera times would look like a turn to the odometry
_STEP_ABOVE_S = 0.003


class Clock:
    def __init__(self, wire: Wire) -> None:
        self.offset_s = math.nan  # the board's time less the host's
        self.round_trip_s = 0.02
        self._wire = wire
        self._asked_s = -math.inf
        self._asked_ns: deque[int] = deque(maxlen=16)
        self._replies: deque[tuple[float, float]] = deque(maxlen=64)  # round trip, offset

    @property
    def synchronised(self) -> bool:
        return len(self._replies) >= _MIN_REPLIES

    def poll(self, now_s: float) -> None:
        if now_s - self._asked_s >= _PERIOD_S:
            self._asked_s = now_s
            self._asked_ns.append(round(now_s * 1e9))
            self._wire.mav.timesync_send(0, self._asked_ns[-1])

    def handle(self, message: Message, now_s: float) -> None:
        if message.tc1 == 0:
            # PX4 converts ODOMETRY's times by these answers, and ours are on its clock already.
            if self.synchronised:
                self._wire.mav.timesync_send(round((now_s + self.offset_s) * 1e9), message.ts1)
        elif message.ts1 in self._asked_ns:
            asked_s = message.ts1 * 1e-9
            self._replies.append((now_s - asked_s, message.tc1 * 1e-9 - 0.5 * (now_s + asked_s)))
            self.round_trip_s = median(reply[0] for reply in self._replies)
            best_s = min(self._replies)[1]  # the quickest exchange waited least in either direction
            if len(self._replies) > _MIN_REPLIES and abs(best_s - self.offset_s) < _STEP_ABOVE_S:
                best_s = self.offset_s + min(max(best_s - self.offset_s, -_SLEW_S), _SLEW_S)
            self.offset_s = best_s
