"""Commands that the operator sends straight to the companion, so that PX4 never leaves Offboard for them."""

import math

from mavlink_bridge.link.wire import COMPANION, Message, Wire, mavlink
from spinhold.samples import GoTo, OperatorOrder, Order

DRILL_COMMAND = mavlink.MAV_CMD_USER_1  # param1: the motor to idle, or 0 to hand the vehicle back
MESSAGE_IDS = (mavlink.MAVLINK_MSG_ID_COMMAND_LONG, mavlink.MAVLINK_MSG_ID_COMMAND_INT)
COMMAND_OF_ORDER = {  # with its param1
    Order.HOLD: (mavlink.MAV_CMD_DO_PAUSE_CONTINUE, 0),
    Order.LAND: (mavlink.MAV_CMD_NAV_LAND, 0),
    Order.RETURN: (mavlink.MAV_CMD_NAV_RETURN_TO_LAUNCH, 0),
    Order.CONTINUE: (mavlink.MAV_CMD_DO_PAUSE_CONTINUE, 1),
}
_PLAIN = {
    mavlink.MAV_CMD_NAV_LAND: Order.LAND,
    mavlink.MAV_CMD_NAV_RETURN_TO_LAUNCH: Order.RETURN,
    mavlink.MAV_CMD_MISSION_START: Order.CONTINUE,
}
_GLOBAL_FRAMES = (0, 3, 5, 6, 10, 11)  # MAV_FRAME_GLOBAL and its kin
_NO_PLACE = 2**31 - 1


class RefusedError(Exception):
    def __init__(self, result: int, line: str = "") -> None:
        self.result, self.line = result, line  # a MAV_RESULT, and what to tell the operator


def is_for_companion(message: Message, wire: Wire) -> bool:
    return bool((message.target_system, message.target_component) == (wire.mav.srcSystem, COMPANION))


def acknowledge(message: Message, wire: Wire, result: int) -> None:
    wire.mav.command_ack_send(
        message.command, result, 0, 0, message.get_srcSystem(), message.get_srcComponent()
    )


def orders_of(message: Message, board_s: float) -> list[OperatorOrder | GoTo]:
    """A Go-to follows an order to hold, as it does through PX4."""
    command, first = message.command, message.param1
    if command in _PLAIN:
        return [OperatorOrder(board_s, _PLAIN[command])]
    if command == DRILL_COMMAND and first in (0, 1, 2, 3, 4):
        return [OperatorOrder(board_s, Order.DRILL if first else Order.HAND_BACK, int(first))]
    if command == mavlink.MAV_CMD_DO_PAUSE_CONTINUE and first in (0, 1):
        return [OperatorOrder(board_s, Order.CONTINUE if first else Order.HOLD)]
    if command == mavlink.MAV_CMD_DO_REPOSITION:
        place = _place(message)
        return [OperatorOrder(board_s, Order.HOLD), *([GoTo(board_s, *place)] if place else [])]
    known = command in (DRILL_COMMAND, mavlink.MAV_CMD_DO_PAUSE_CONTINUE)
    raise RefusedError(mavlink.MAV_RESULT_DENIED if known else mavlink.MAV_RESULT_UNSUPPORTED)


def _place(message: Message) -> tuple[float, float] | None:
    if message.get_msgId() == mavlink.MAVLINK_MSG_ID_COMMAND_LONG:
        place = message.param5, message.param6
    elif message.frame not in _GLOBAL_FRAMES:
        raise RefusedError(mavlink.MAV_RESULT_COMMAND_UNSUPPORTED_MAV_FRAME)
    else:
        place = (math.nan, math.nan) if message.x == _NO_PLACE else (message.x * 1e-7, message.y * 1e-7)
    if math.isnan(sum(place)) or place == (0.0, 0.0):  # an actions file cannot hold a NaN
        return None
    if not (abs(place[0]) <= 90.0 and abs(place[1]) <= 180.0):
        raise RefusedError(mavlink.MAV_RESULT_DENIED)
    return place
