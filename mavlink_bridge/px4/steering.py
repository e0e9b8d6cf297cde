"""Reads the operator's sticks and "Go to location" from what PX4 streams.

PX4 does not forward a command that is meant for it. A Go-to puts it in Hold, and in the moments until
Offboard is back it streams the place as its position target. A plain Hold gives a target too, where PX4
thinks that it would stop.
"""

import math

from mavlink_bridge.link.wire import Message, mavlink
from spinhold.geodesy import Origin
from spinhold.samples import GoTo, Sticks

MESSAGE_IDS = {
    mavlink.MAVLINK_MSG_ID_MANUAL_CONTROL,
    mavlink.MAVLINK_MSG_ID_GLOBAL_POSITION_INT,
    mavlink.MAVLINK_MSG_ID_POSITION_TARGET_GLOBAL_INT,
}
# Asked for only on three rotors. In Offboard PX4 has no target, so that stream is then silent.
ENGAGED_HZ = {
    mavlink.MAVLINK_MSG_ID_POSITION_TARGET_GLOBAL_INT: 300,
    mavlink.MAVLINK_MSG_ID_GLOBAL_POSITION_INT: 5,
    mavlink.MAVLINK_MSG_ID_MANUAL_CONTROL: 20,
}
_NEAR_M, _STOPPING_S, _TARGET_WAIT_S = 3.0, 2.0, 0.3


class Steering:
    def __init__(self) -> None:
        self.throttle_starts_at_zero = True
        self._position: Message | None = None
        self._target: Message | None = None
        self._hold_s = self._target_s = -math.inf

    def note_hold(self, board_s: float) -> list[GoTo | Sticks]:
        """The operator has put PX4 in Hold. Its target may come before or after the word of that."""
        self._hold_s = board_s
        return self._go_to(board_s)

    def handle(self, message: Message, board_s: float) -> list[GoTo | Sticks]:
        if message.get_msgId() == mavlink.MAVLINK_MSG_ID_MANUAL_CONTROL:
            up = message.z / 500 - 1.0 if self.throttle_starts_at_zero else message.z / 1000
            axes = message.x / 1000, message.y / 1000, up
            return [Sticks(board_s, *(axis if abs(axis) <= 1.05 else 0.0 for axis in axes))]
        if message.get_msgId() == mavlink.MAVLINK_MSG_ID_GLOBAL_POSITION_INT:
            self._position = message
            return []
        self._target, self._target_s = message, board_s
        return self._go_to(board_s)

    def _go_to(self, board_s: float) -> list[GoTo | Sticks]:
        target, here = self._target, self._position
        if not (target and here) or board_s - min(self._hold_s, self._target_s) > _TARGET_WAIT_S:
            return []
        place = target.lat_int * 1e-7, target.lon_int * 1e-7
        distance_m = math.hypot(*Origin(here.lat * 1e-7, here.lon * 1e-7).to_local(*place))
        if distance_m < _NEAR_M + _STOPPING_S * math.hypot(here.vx, here.vy) / 100:
            return []
        self._hold_s = -math.inf
        return [GoTo(board_s, *place)]
