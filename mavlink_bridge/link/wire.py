"""MAVLink 2 bytes in and out, with no socket: framing that survives garbage, and signing."""

import functools
import hashlib
import re
import struct
from collections import namedtuple
from collections.abc import Collection
from typing import Any

from fastcrc.crc16 import mcrf4xx
from pymavlink.dialects.v20 import development as mavlink

__all__ = ["AUTOPILOT", "COMPANION", "EscStatus", "Message", "Wire", "mavlink", "message_id"]

Message = Any  # pymavlink's generated classes
AUTOPILOT, COMPANION = mavlink.MAV_COMP_ID_AUTOPILOT1, mavlink.MAV_COMP_ID_ONBOARD_COMPUTER
_START = re.compile(b"[\xfd\xfe]")
_HEADER_BYTES = 10
_V2, _SIGNED, _SIGNATURE_BYTES = mavlink.PROTOCOL_MARKER_V2, mavlink.MAVLINK_IFLAG_SIGNED, 13
# Marker, length, flags, sequence, system, component, and the message id's low and high parts.
_V2_HEADER = struct.Struct("<BBBxBBBHB")
_CHECKSUM = struct.Struct("<H")


def message_id(packet: bytes | bytearray) -> int:
    return packet[7] + 0x100 * packet[8] + 0x10000 * packet[9] if packet[0] == _V2 else packet[5]


class _PlainMessage:
    """A MAVLink 2 message of numbers alone, by pymavlink's layout at a tenth of its cost."""

    __slots__ = ()
    kind: Any
    number: int
    frame: bytes
    signed: bool

    def get_msgId(self) -> int:
        return self.number

    def get_type(self) -> str:
        return str(self.kind.msgname)

    def get_srcSystem(self) -> int:
        return self.frame[5]

    def get_srcComponent(self) -> int:
        return self.frame[6]

    def get_signed(self) -> bool:
        return self.signed

    def get_msgbuf(self) -> bytes:
        return self.frame


@functools.cache
def _plain_type(kind: Any) -> type:
    """An array becomes a field for each item, as `q_0`."""
    names = [
        f"{name}_{index}" if length > 1 else name
        for name, length in zip(kind.ordered_fieldnames, kind.lengths, strict=True)
        for index in range(length)
    ]
    fields = namedtuple("fields", [*names, "frame", "signed"])  # type: ignore[misc]
    return type(kind.msgname, (fields, _PlainMessage), {"kind": kind, "number": kind.id, "__slots__": ()})


class EscStatus:
    """ESC_STATUS, which PX4 sends and pymavlink does not define."""

    id, crc_extra, msgname, unpacker = 291, 10, "ESC_STATUS", struct.Struct("<Q4i4f4fB")
    ordered_fieldnames, lengths = ("time_usec", "rpm", "voltage", "current", "first_index"), (1, 4, 4, 4, 1)


_KINDS = {**mavlink.mavlink_map, EscStatus.id: EscStatus}
_PLAIN_TYPES: dict[int, Any] = {
    kind.id: _plain_type(kind)
    for kind in (
        mavlink.MAVLink_highres_imu_message,
        mavlink.MAVLink_servo_output_raw_message,
        mavlink.MAVLink_distance_sensor_message,
        mavlink.MAVLink_attitude_quaternion_message,
        mavlink.MAVLink_gps_raw_int_message,
        mavlink.MAVLink_timesync_message,
        mavlink.MAVLink_mission_current_message,
        mavlink.MAVLink_extended_sys_state_message,
        EscStatus,
    )
}


class Wire:
    """Send with `mav.<message>_send(...)`, and collect the packets with `drain`."""

    def __init__(
        self,
        system_id: int,
        component_id: int,
        wanted: Collection[int] | None = None,
        plain: Collection[int] = (),
    ) -> None:
        """Only messages with a `wanted` id are decoded, since decoding is most of the cost.

        `plain` adds ids to those that are decoded the quick way, which leaves a text as its bytes.
        """
        self._plain_types = _PLAIN_TYPES | {number: _plain_type(_KINDS[number]) for number in plain}
        self.mav = mavlink.MAVLink(self, system_id, component_id)
        self._wanted = wanted
        self._unread = b""
        self._outgoing: list[bytes] = []

    @property
    def is_inside_a_frame(self) -> bool:
        """Whether bytes that `parse` was given still wait for more."""
        return bool(self._unread)

    def sign(self, key: bytes, unix_time_s: float) -> None:
        """Sign all that is sent. What arrives with a valid signature then says so in `get_signed()`."""
        signing = self.mav.signing
        signing.secret_key, signing.sign_outgoing = key, True
        signing.timestamp = max(0, int((unix_time_s - 1_420_070_400) * 1e5))  # 10 us units since 2015
        signing.allow_unsigned_callback = lambda *_: True

    def write(self, packet: bytes) -> None:
        self._outgoing.append(packet)

    def send_plain(self, kind: Any, *values: float | bytes) -> None:
        """The quick way to send. The values are in the order of `kind.unpacker`."""
        mav, payload = self.mav, kind.unpacker.pack(*values).rstrip(b"\0") or b"\0"
        signing = mav.signing
        flags = _SIGNED if signing.sign_outgoing else 0
        frame = _V2_HEADER.pack(
            _V2, len(payload), flags, mav.seq, mav.srcSystem, mav.srcComponent, kind.id, 0
        )
        frame += payload
        frame += _CHECKSUM.pack(mcrf4xx(frame[1:] + kind.crc_extra.to_bytes()))
        if flags:
            frame += signing.link_id.to_bytes() + signing.timestamp.to_bytes(6, "little")
            frame += hashlib.sha256(signing.secret_key + frame).digest()[:6]
            signing.timestamp += 1
        self._outgoing.append(frame)
        mav.seq = (mav.seq + 1) % 256

    def drain(self) -> list[bytes]:
        packets, self._outgoing = self._outgoing, []
        return packets

    def parse(self, data: bytes) -> list[Message]:
        """After a bad frame, go on from its second byte: pymavlink would drop the good ones inside it."""
        unread, messages, at = self._unread + data, [], 0
        while at < len(unread):
            if unread[at] != _V2:
                start = _START.search(unread, at)
                at = start.start() if start else len(unread)
            if len(unread) < at + _HEADER_BYTES:
                break
            marker, length, flags, _, _, _, low_id, high_id = _V2_HEADER.unpack_from(unread, at)
            if marker == _V2:
                number, checksum_at = low_id | high_id << 16, at + length + _HEADER_BYTES
            else:
                number, checksum_at, flags = unread[at + 5], at + length + 6, 0
            kind = _KINDS.get(number)
            if kind is None or flags > _SIGNED:
                at += 1
                continue
            end = checksum_at + 2 + flags * _SIGNATURE_BYTES
            if len(unread) < end:
                break
            checksum = mcrf4xx(unread[at + 1 : checksum_at] + kind.crc_extra.to_bytes())
            if checksum != unread[checksum_at] | unread[checksum_at + 1] << 8:
                at += 1
                continue
            frame, at = unread[at:end], end
            if self._wanted is not None and number not in self._wanted:
                continue
            if marker == _V2 and number in self._plain_types:
                payload = frame[_HEADER_BYTES : _HEADER_BYTES + length].ljust(kind.unpacker.size, b"\0")
                values = *kind.unpacker.unpack_from(payload), frame, bool(flags) and self._is_signed(frame)
                messages.append(tuple.__new__(self._plain_types[number], values))
            elif message := self._decode(bytearray(frame)):
                messages.append(message)
        self._unread = unread[at:]
        return messages

    def _is_signed(self, frame: bytes) -> bool:
        signing = self.mav.signing
        timestamps = dict(signing.stream_timestamps)
        if signing.secret_key and self.mav.check_signature(bytearray(frame), frame[5], frame[6]):
            return True
        signing.stream_timestamps = timestamps  # as in `_decode`
        return False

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
