"""What the companion tells the operator and the autopilot, and its answers to commands."""

import math
from collections import deque

from mavlink_bridge.link.wire import Message, Wire, mavlink
from mavlink_bridge.px4.orders import DRILL_COMMAND as DRILL_COMMAND  # release 0.2 had it here
from mavlink_bridge.px4.orders import RefusedError, acknowledge, is_for_companion, orders_of
from spinhold.rotations import Array
from spinhold.samples import GoTo, OperatorOrder

_TEXT_PERIOD_S, _NEWS_S = 0.05, 0.15
_UNSIGNED, _NOT_FLYING = (
    "refused: unsigned, or PX4 dropped the signature",
    "refused: PX4 is flying, so use its modes",
)


def _diagonal(variance: float) -> list[float]:
    """The upper triangle of a 6x6 covariance, row by row."""
    return [variance if column == row else 0.0 for row in range(6) for column in range(row, 6)]


class Telemetry:
    def __init__(self, wire: Wire) -> None:
        self._wire = wire
        self._heartbeat_s = self._text_s = self._changed_s = -math.inf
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
        # Other programs learn of a takeover from it, so one lost packet must not cost them a second.
        if state != self._state:
            self._changed_s = now_s
        is_news = state != self._state or (flying and now_s - self._changed_s < _NEWS_S)
        if now_s - self._heartbeat_s >= ((0.0 if flying else 0.1) if is_news else 1.0):
            self._heartbeat_s, self._state = now_s, state
            mav.heartbeat_send(
                mavlink.MAV_TYPE_ONBOARD_CONTROLLER, mavlink.MAV_AUTOPILOT_INVALID, 0, 0, state
            )
        if self._texts and now_s - self._text_s >= _TEXT_PERIOD_S:
            self._text_s = now_s
            severity, text = self._texts.popleft()
            mav.statustext_send(severity, text.encode("ascii", "replace")[:50])

    def answer(
        self, message: Message, board_s: float, flying: bool, trusted: bool = True
    ) -> list[OperatorOrder | GoTo]:
        """Take an operator's command. All but a drill need the companion to be `flying` the vehicle."""
        if not is_for_companion(message, self._wire):
            return []
        try:
            orders = orders_of(message, board_s)
            if not trusted:
                raise RefusedError(mavlink.MAV_RESULT_DENIED, _UNSIGNED)
            if not flying and message.command != DRILL_COMMAND:
                raise RefusedError(mavlink.MAV_RESULT_TEMPORARILY_REJECTED, _NOT_FLYING)
        except RefusedError as refusal:
            acknowledge(message, self._wire, refusal.result)
            if refusal.line and not self._texts:  # a flood of commands must not push out other lines
                self.say(refusal.line, urgent=True)
            return []
        acknowledge(message, self._wire, mavlink.MAV_RESULT_ACCEPTED)
        return orders

    def handle_command(self, message: Message, board_s: float) -> OperatorOrder | None:
        """As release 0.2 had it, for the drill alone."""
        orders = self.answer(message, board_s, flying=False)
        return next((order for order in orders if isinstance(order, OperatorOrder)), None)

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
