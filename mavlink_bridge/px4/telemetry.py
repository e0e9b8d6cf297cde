"""What the companion tells the operator and the autopilot, and the one command that it takes."""

import math
from collections import deque

from mavlink_bridge.link.wire import COMPANION, Message, Wire, mavlink
from spinhold.rotations import Array
from spinhold.samples import OperatorOrder, Order

DRILL_COMMAND = mavlink.MAV_CMD_USER_1  # param1: the motor to idle, or 0 to hand the vehicle back
_TEXT_PERIOD_S = 0.05


def _diagonal(variance: float) -> list[float]:
    """The upper triangle of a 6x6 covariance, row by row."""
    return [variance if column == row else 0.0 for row in range(6) for column in range(row, 6)]


class Telemetry:
    def __init__(self, wire: Wire) -> None:
        self._wire = wire
        self._heartbeat_s = self._text_s = -math.inf
        self._state = mavlink.MAV_STATE_UNINIT
        self._texts: deque[tuple[int, str]] = deque(maxlen=16)

    def say(self, text: str, urgent: bool) -> None:
        """Queue a STATUSTEXT, so that it never goes ahead of a motor command."""
        self._texts.append((mavlink.MAV_SEVERITY_CRITICAL if urgent else mavlink.MAV_SEVERITY_NOTICE, text))

    def remind(self, text: str) -> None:
        """At a severity that QGroundControl shows and does not speak. It never holds up other lines."""
        if not self._texts:
            self._texts.append((mavlink.MAV_SEVERITY_INFO, text))

    def poll(self, now_s: float, ready: bool, flying: bool) -> None:
        mav = self._wire.mav
        state = mavlink.MAV_STATE_STANDBY if ready else mavlink.MAV_STATE_BOOT
        state = mavlink.MAV_STATE_EMERGENCY if flying else state
        if now_s - self._heartbeat_s >= (1.0 if state == self._state else 0.1):
            self._heartbeat_s, self._state = now_s, state
            mav.heartbeat_send(
                mavlink.MAV_TYPE_ONBOARD_CONTROLLER, mavlink.MAV_AUTOPILOT_INVALID, 0, 0, state
            )
        if self._texts and now_s - self._text_s >= _TEXT_PERIOD_S:
            self._text_s = now_s
            severity, text = self._texts.popleft()
            mav.statustext_send(severity, text.encode("ascii", "replace")[:50])

    def handle_command(self, message: Message, board_s: float) -> OperatorOrder | None:
        if (message.target_system, message.target_component) != (self._wire.mav.srcSystem, COMPANION):
            return None
        result, order = mavlink.MAV_RESULT_ACCEPTED, None
        if message.command != DRILL_COMMAND:
            result = mavlink.MAV_RESULT_UNSUPPORTED
        elif message.param1 not in (0, 1, 2, 3, 4):
            result = mavlink.MAV_RESULT_DENIED
        else:
            order = OperatorOrder(
                board_s, Order.DRILL if message.param1 else Order.HAND_BACK, int(message.param1)
            )
        sender = message.get_srcSystem(), message.get_srcComponent()
        self._wire.mav.command_ack_send(message.command, result, 0, 0, *sender)
        return order

    def send_odometry(
        self, t_s: float, position_m: Array, velocity_mps: Array, world_from_body: Array, resets: int
    ) -> None:
        """The velocity is in NED: given in the body's frame, it tells v1.15 nothing about its heading."""
        self._wire.mav.odometry_send(
            max(0, round(t_s * 1e6)),
            mavlink.MAV_FRAME_LOCAL_NED,
            mavlink.MAV_FRAME_LOCAL_NED,
            *position_m,
            world_from_body,
            *velocity_mps,
            math.nan,
            math.nan,
            math.nan,
            _diagonal(0.1**2),
            _diagonal(0.1**2),
            resets % 256,
            mavlink.MAV_ESTIMATOR_TYPE_VIO,
            100,
        )
