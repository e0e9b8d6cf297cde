"""The board's side of the mission protocol."""

import struct
import zlib

from mavlink_bridge.link.wire import Message, Wire, mavlink
from mavlink_bridge.plans.missions import MISSION, integer_position, item_of
from mavlink_bridge.plans.plan import MissionItem


class _MissionCurrent:
    """With the three checksums that PX4 adds and pymavlink's definition lacks."""

    id, crc_extra = mavlink.MAVLINK_MSG_ID_MISSION_CURRENT, mavlink.MAVLink_mission_current_message.crc_extra
    unpacker = struct.Struct("<HHBB3I")


class MissionStore:
    def __init__(self) -> None:
        self.lists: list[list[MissionItem]] = [[], [], []]
        self._ids = [0, 0, 0]
        self._incoming: list[MissionItem] = []
        self._expected = 0

    def announce(self, wire: Wire, index: int) -> None:
        wire.send_plain(_MissionCurrent, index, len(self.lists[0]), 0, 0, *self._ids)

    def clear(self, message: Message, wire: Wire) -> None:
        for kind in range(len(self.lists)):
            if message.mission_type in (kind, mavlink.MAV_MISSION_TYPE_ALL):
                self.lists[kind], self._ids[kind] = [], 0
        sender = message.get_srcSystem(), message.get_srcComponent()
        wire.mav.mission_ack_send(*sender, mavlink.MAV_MISSION_ACCEPTED, message.mission_type)

    def handle(self, message: Message, wire: Wire) -> bool:
        """True if a new mission is complete."""
        kind, sender = message.mission_type, (message.get_srcSystem(), message.get_srcComponent())
        if kind >= len(self.lists):
            return False
        if message.get_msgId() == mavlink.MAVLINK_MSG_ID_MISSION_REQUEST_LIST:
            wire.mav.mission_count_send(*sender, len(self.lists[kind]), kind)
        elif message.get_msgId() == mavlink.MAVLINK_MSG_ID_MISSION_REQUEST_INT:
            if message.seq < len(self.lists[kind]):
                item = self.lists[kind][message.seq]
                fields = (*item.params[:4], *integer_position(item), item.params[6])
                wire.mav.mission_item_int_send(
                    *sender, message.seq, item.frame, item.command, 0, 1, *fields, kind
                )
        else:
            if message.get_msgId() == mavlink.MAVLINK_MSG_ID_MISSION_COUNT:
                self._incoming, self._expected = [], message.count
            elif message.seq == len(self._incoming) < self._expected:
                self._incoming.append(item_of(message))
            if len(self._incoming) < self._expected:
                wire.mav.mission_request_int_send(*sender, len(self._incoming), kind)
            else:
                self.lists[kind], self._ids[kind] = self._incoming, zlib.crc32(repr(self._incoming).encode())
                wire.mav.mission_ack_send(*sender, mavlink.MAV_MISSION_ACCEPTED, kind)
                return bool(kind == MISSION)
        return False
