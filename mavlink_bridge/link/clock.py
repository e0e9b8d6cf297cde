"""The board's clock, the link's round trip and the age of the IMU's samples, from TIMESYNC."""

import math
import struct
from collections import deque

from mavlink_bridge.link.wire import AUTOPILOT, Message, Wire, mavlink
from spinhold.rotations import Array
from spinhold.structs import Struct, array, shared

_PERIOD_S = 0.05
_MIN_REPLIES, _WINDOW = 8, 64
_GAIN, _SLEW_S = 0.005, 1e-5  # a reply: up to 200 ppm, the drift between two crystals
_USUAL_WAIT_S, _LATE_S, _MAX_WAIT_S = 0.002, 0.0035, 0.04  # jitter reaches 3 ms; one sample is 4
_WAITS = 16  # they span more than one reply


class _AddressedTimesync:
    """With the target fields that pymavlink's definition lacks. PX4 forwards a broadcast to the radio."""

    id, crc_extra = mavlink.MAVLINK_MSG_ID_TIMESYNC, mavlink.MAVLink_timesync_message.crc_extra
    unpacker = struct.Struct("<qqBB")


class Clock(Struct):
    _latest_offset_s: float  # the last reply's stamp less its arrival
    _samples: int
    _waits_s: Array = array(_WAITS)  # a ring

    def __init__(self, wire: Wire, system_id: int = 1) -> None:
        self.offset_s = math.nan  # the board's time less the host's
        self.round_trip_s = 0.02
        self._wire, self._target = wire, (system_id, AUTOPILOT)
        self._asked_s = -math.inf
        self._asked_ns: deque[int] = deque(maxlen=16)
        self._replies: deque[tuple[float, float]] = deque(maxlen=_WINDOW)  # round trip, offset
        self._latest_offset_s = -math.inf

    @property
    def synchronised(self) -> bool:
        return len(self._replies) >= _MIN_REPLIES

    @property
    def imu_wait_s(self) -> float:
        """From a sample's timestamp to its message leaving the board.

        PX4's VehicleIMU takes one queued sample a run. So once it has been held up, it can stay up to seven
        samples behind for many seconds, which is a crash if it is not allowed for.
        """
        wait_s = min(self._waits_s.tolist())
        return min(wait_s, _MAX_WAIT_S) if wait_s > _LATE_S else _USUAL_WAIT_S

    @shared
    def note_imu(self, stamp_s: float, now_s: float) -> None:
        """Against the last reply, which came the same way: the link and the clocks' drift cancel."""
        self._waits_s[self._samples % _WAITS] = now_s + self._latest_offset_s - stamp_s
        self._samples += 1

    def poll(self, now_s: float) -> None:
        if now_s - self._asked_s >= _PERIOD_S:
            self._asked_s = now_s
            self._asked_ns.append(round(now_s * 1e9))
            self._wire.send_plain(_AddressedTimesync, 0, self._asked_ns[-1], *self._target)

    def handle(self, message: Message, now_s: float, spinning: bool = False) -> None:
        """In the spin, a step in camera times looks like a turn to the odometry. So there the offset creeps.

        A crystal does not jump: replies that say otherwise were held up on their way.
        """
        if message.tc1 == 0:
            # PX4 converts ODOMETRY's times by these answers, and ours are on its clock already.
            if self.synchronised:
                board_ns = round((now_s + self.offset_s) * 1e9)
                self._wire.send_plain(_AddressedTimesync, board_ns, message.ts1, *self._target)
        elif message.ts1 in self._asked_ns:
            asked_s, self._latest_offset_s = message.ts1 * 1e-9, message.tc1 * 1e-9 - now_s
            self._replies.append((now_s - asked_s, message.tc1 * 1e-9 - 0.5 * (now_s + asked_s)))
            self._update(spinning)

    def _update(self, spinning: bool) -> None:
        replies = sorted(self._replies)
        quicker = replies[: len(replies) // 2 + 1]  # they waited least in either direction
        self.round_trip_s = quicker[-1][0]
        measured_s = sum(offset_s for _, offset_s in quicker) / len(quicker)
        if spinning and len(replies) > _MIN_REPLIES:
            self.offset_s += min(max(_GAIN * (measured_s - self.offset_s), -_SLEW_S), _SLEW_S)
        else:
            self.offset_s = measured_s
