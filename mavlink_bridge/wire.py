"""MAVLink 2 bytes in and out, with no socket: framing that survives garbage, and signing."""

import re
import struct
from collections.abc import Collection
from typing import Any

from pymavlink.dialects.v20 import development as mavlink

__all__ = ["AUTOPILOT", "COMPANION", "Message", "Wire", "mavlink", "message_id"]

Message = Any  # pymavlink's generated classes
AUTOPILOT, COMPANION = mavlink.MAV_COMP_ID_AUTOPILOT1, mavlink.MAV_COMP_ID_ONBOARD_COMPUTER
_START = re.compile(b"[\xfd\xfe]")
_HEADER_BYTES = 10
_BUSIEST = (mavlink.MAVLINK_MSG_ID_HIGHRES_IMU, mavlink.MAVLINK_MSG_ID_SERVO_OUTPUT_RAW)
_V2_HEADER = struct.Struct("<BBxxBBBI")  # the message id has three bytes: leave out the last


def message_id(packet: bytes | bytearray) -> int:
    return int.from_bytes(packet[7:10], "little") if packet[0] == mavlink.PROTOCOL_MARKER_V2 else packet[5]


class _PlainMessage:
    """An unsigned MAVLink 2 message of numbers alone, by pymavlink's layout at a fifth of its cost."""

    def __init__(self, kind: Any, frame: bytearray) -> None:
        payload = frame[_HEADER_BYTES:-2].ljust(kind.unpacker.size, b"\0")
        vars(self).update(zip(kind.ordered_fieldnames, kind.unpacker.unpack_from(payload), strict=True))
        self._kind, self._frame = kind, frame

    def get_msgId(self) -> int:
        return int(self._kind.id)

    def get_type(self) -> str:
        return str(self._kind.msgname)

    def get_srcSystem(self) -> int:
        return self._frame[5]

    def get_srcComponent(self) -> int:
        return self._frame[6]

    def get_signed(self) -> bool:
        return False

    def get_msgbuf(self) -> bytearray:
        return self._frame


class Wire:
    """Send with `mav.<message>_send(...)`, and collect the packets with `drain`."""

    def __init__(self, system_id: int, component_id: int, wanted: Collection[int] | None = None) -> None:
        """Only messages with a `wanted` id are decoded, since decoding is most of the cost."""
        self.mav = mavlink.MAVLink(self, system_id, component_id)
        self._wanted = wanted
        self._unread = bytearray()
        self._outgoing: list[bytes] = []

    def sign(self, key: bytes, unix_time_s: float) -> None:
        """Sign all that is sent. What arrives with a valid signature then says so in `get_signed()`."""
        signing = self.mav.signing
        signing.secret_key, signing.sign_outgoing = key, True
        signing.timestamp = max(0, int((unix_time_s - 1_420_070_400) * 1e5))  # 10 us units since 2015
        signing.allow_unsigned_callback = lambda *_: True

    def write(self, packet: bytes) -> None:
        self._outgoing.append(packet)

    def send_plain(self, kind: Any, *values: float) -> None:
        """The quick way to send, if nothing is signed. The values are in the order of `kind.unpacker`."""
        mav, payload = self.mav, kind.unpacker.pack(*values).rstrip(b"\0") or b"\0"
        header = mavlink.PROTOCOL_MARKER_V2, len(payload), mav.seq, mav.srcSystem, mav.srcComponent, kind.id
        frame = _V2_HEADER.pack(*header)[:-1] + payload
        checksum = mavlink.x25crc(frame[1:] + kind.crc_extra.to_bytes()).crc
        self._outgoing.append(frame + checksum.to_bytes(2, "little"))
        mav.seq = (mav.seq + 1) % 256

    def drain(self) -> list[bytes]:
        packets, self._outgoing = self._outgoing, []
        return packets

    def parse(self, data: bytes) -> list[Message]:
        """After a bad frame, go on from its second byte: pymavlink would drop the good ones inside it."""
        unread, messages, at = self._unread, [], 0
        unread += data
        while start := _START.search(unread, at):
            at = start.start()
            if len(unread) < at + _HEADER_BYTES:
                break
            header = unread[at : at + _HEADER_BYTES]
            kind = mavlink.mavlink_map.get(message_id(header))
            is_v2 = header[0] == mavlink.PROTOCOL_MARKER_V2
            if kind is None or (is_v2 and header[2] > mavlink.MAVLINK_IFLAG_SIGNED):
                at += 1
                continue
            checksum_at = at + header[1] + (10 if is_v2 else 6)
            end = checksum_at + 2 + (13 if is_v2 and header[2] else 0)
            if len(unread) < end:
                break
            checked = bytes(unread[at + 1 : checksum_at]) + kind.crc_extra.to_bytes()
            if mavlink.x25crc(checked).crc != int.from_bytes(unread[checksum_at : checksum_at + 2], "little"):
                at += 1
                continue
            if self._wanted is None or kind.id in self._wanted:
                frame, is_plain = unread[at:end], is_v2 and not header[2] and kind.id in _BUSIEST
                if message := _PlainMessage(kind, frame) if is_plain else self._decode(frame):
                    messages.append(message)
            at = end
        del unread[: at if start else len(unread)]
        return messages

    def _decode(self, frame: bytearray) -> Message | None:
        signing = self.mav.signing
        # pymavlink keeps a timestamp before it checks the signature, so one bad frame could block a sender.
        timestamps = dict(signing.stream_timestamps)
        try:
            message = self.mav.decode(frame)
        except (mavlink.MAVError, UnicodeDecodeError):
            return None
        if not message.get_signed():
            signing.stream_timestamps = timestamps
        return message
