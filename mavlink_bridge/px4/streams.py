"""Asks the board for the streams that the companion needs, and measures what comes."""

import math
from collections import Counter

from mavlink_bridge.link.wire import AUTOPILOT, EscStatus, Message, Wire, mavlink
from mavlink_bridge.px4.steering import ENGAGED_HZ

_INTERVAL = mavlink.MAV_CMD_SET_MESSAGE_INTERVAL
# PX4 sends a stream only when it has news, and skips samples when asked for exactly their rate.
_ASKED_HZ = {
    mavlink.MAVLINK_MSG_ID_HIGHRES_IMU: 400,
    mavlink.MAVLINK_MSG_ID_SERVO_OUTPUT_RAW: 300,
    mavlink.MAVLINK_MSG_ID_DISTANCE_SENSOR: 100,
    mavlink.MAVLINK_MSG_ID_CURRENT_MODE: 200,
    mavlink.MAVLINK_MSG_ID_ATTITUDE_QUATERNION: 20,
    mavlink.MAVLINK_MSG_ID_GPS_RAW_INT: 20,
    mavlink.MAVLINK_MSG_ID_HOME_POSITION: 1,
    EscStatus.id: 20,
    # The heaviest of what an onboard link carries by default: they would queue ahead of the IMU.
    mavlink.MAVLINK_MSG_ID_ATTITUDE: 0,
    mavlink.MAVLINK_MSG_ID_ODOMETRY: 0,
    mavlink.MAVLINK_MSG_ID_GLOBAL_POSITION_INT: 0,
    mavlink.MAVLINK_MSG_ID_LOCAL_POSITION_NED: 0,
    290: 0,  # ESC_INFO, which pymavlink does not define
    mavlink.MAVLINK_MSG_ID_RC_CHANNELS: 0,
    mavlink.MAVLINK_MSG_ID_POSITION_TARGET_LOCAL_NED: 0,
    mavlink.MAVLINK_MSG_ID_POSITION_TARGET_GLOBAL_INT: 0,
    mavlink.MAVLINK_MSG_ID_ATTITUDE_TARGET: 0,
    mavlink.MAVLINK_MSG_ID_ALTITUDE: 0,
    mavlink.MAVLINK_MSG_ID_VFR_HUD: 0,
    mavlink.MAVLINK_MSG_ID_OPEN_DRONE_ID_LOCATION: 0,
    mavlink.MAVLINK_MSG_ID_OPEN_DRONE_ID_SYSTEM: 0,
}
_WINDOW_S, _SWITCH_HZ = 0.5, 10


class Streams:
    def __init__(self, wire: Wire, system_id: int, hears_switch: bool = False) -> None:
        self.counts: Counter[type] = Counter()
        self._wire, self._system_id = wire, system_id
        self._rates_hz: dict[type, float] = {}
        self._window_s = self._asked_s = -math.inf
        self._waiting: list[int] = []
        self._wanted_hz, self._steering = dict(_ASKED_HZ), False
        self._wanted_hz[mavlink.MAVLINK_MSG_ID_RC_CHANNELS] = _SWITCH_HZ * hears_switch
        self.ask_again()

    @property
    def settled(self) -> bool:
        return not self._waiting and bool(self._rates_hz)

    def rate_hz(self, sample_type: type) -> float:
        return self._rates_hz.get(sample_type, 0.0)

    def is_measuring(self, now_s: float) -> bool:
        """The next `poll` turns the `counts` into rates."""
        return now_s - self._window_s >= _WINDOW_S

    def ask_again(self) -> None:
        self._waiting = self._waiting or list(_ASKED_HZ)

    def follow_steering(self, wanted: bool) -> None:
        if wanted != self._steering:
            self._steering = wanted
            self._wanted_hz |= {number: rate_hz * wanted for number, rate_hz in ENGAGED_HZ.items()}
            self._waiting += ENGAGED_HZ

    def handle_ack(self, message: Message) -> None:
        """An acknowledgement does not name its stream, so one request is out at a time."""
        if message.command == _INTERVAL and self._waiting and self._asked_s > -math.inf:
            self._waiting.pop(0)
            self._asked_s = -math.inf

    def poll(self, now_s: float, timeout_s: float) -> None:
        if self._waiting and now_s - self._asked_s > timeout_s + 0.05:
            self._asked_s, rate_hz = now_s, self._wanted_hz[self._waiting[0]]
            interval_us = 1e6 / rate_hz if rate_hz else -1
            self._wire.mav.command_long_send(
                self._system_id, AUTOPILOT, _INTERVAL, 0, self._waiting[0], interval_us, 0, 0, 0, 0, 0
            )
        if self.is_measuring(now_s):
            self._rates_hz = {kind: count / (now_s - self._window_s) for kind, count in self.counts.items()}
            self._window_s = now_s
            self.counts.clear()
