"""Finds which PX4 is on a link."""

import time

from mavlink_bridge.link.transport import Transport
from mavlink_bridge.link.wire import AUTOPILOT, COMPANION, Wire, mavlink

_GREETS_EVERY_S, _OTHERS_WITHIN_S = 0.5, 1.2  # every PX4 has a heartbeat each second
_GROUND_ID = 254


def find_system_ids(transport: Transport, timeout_s: float) -> list[int]:
    """It sends heartbeats, since a board on USB or behind a router is silent until it hears one."""
    wire, found = Wire(_GROUND_ID, COMPANION, {mavlink.MAVLINK_MSG_ID_HEARTBEAT}), set[int]()
    greets_s = time.monotonic()
    ends_s = greets_s + timeout_s
    while (now_s := time.monotonic()) < ends_s:
        if now_s >= greets_s:
            greets_s = now_s + _GREETS_EVERY_S
            kind = mavlink.MAV_TYPE_ONBOARD_CONTROLLER, mavlink.MAV_AUTOPILOT_INVALID
            wire.mav.heartbeat_send(*kind, 0, 0, mavlink.MAV_STATE_BOOT)
            transport.write(wire.drain())
        for message in wire.parse(transport.read(0.05)):
            if (message.get_srcComponent(), message.autopilot) == (AUTOPILOT, mavlink.MAV_AUTOPILOT_PX4):
                found.add(message.get_srcSystem())
                ends_s = min(ends_s, now_s + _OTHERS_WITHIN_S)
    return sorted(found)
