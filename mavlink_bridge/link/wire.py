"""MAVLink 2 bytes in and out, with no socket."""

import functools
from collections import namedtuple
from collections.abc import Collection
from typing import Any

import numpy as np

from mavlink_bridge.link.dialect import KINDS, EscStatus, mavlink
from mavlink_bridge.link.encoder import Encoder
from mavlink_bridge.link.framer import HEADER_BYTES, V2, Framer, in_parts
from spinhold.structs import delegated

__all__ = ["AUTOPILOT", "COMPANION", "EscStatus", "Message", "Wire", "mavlink", "message_id"]

Message = Any  # pymavlink's generated classes
AUTOPILOT, COMPANION = mavlink.MAV_COMP_ID_AUTOPILOT1, mavlink.MAV_COMP_ID_ONBOARD_COMPUTER


def message_id(packet: bytes | bytearray) -> int:
    return packet[7] + 0x100 * packet[8] + 0x10000 * packet[9] if packet[0] == V2 else packet[5]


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
def _plain_type(kind: Any) -> Any:
    """An array becomes a field for each item, as `q_0`."""
    names = [
        f"{name}_{index}" if length > 1 else name
        for name, length in zip(kind.ordered_fieldnames, kind.lengths, strict=True)
        for index in range(length)
    ]
    fields = namedtuple("fields", [*names, "frame", "signed"])  # type: ignore[misc]
    return type(kind.msgname, (fields, _PlainMessage), {"kind": kind, "number": kind.id, "__slots__": ()})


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


class _Signing(mavlink.MAVLinkSigning):
    timestamp, link_id = delegated("signer", "timestamp"), delegated("signer", "link_id")
    sign_outgoing = delegated("signer", "signs")

    def __init__(self, encoder: Encoder) -> None:
        self.signer = encoder.signer
        super().__init__()

    @property
    def secret_key(self) -> bytes | None:
        return self._key

    @secret_key.setter
    def secret_key(self, key: bytes | None) -> None:
        self._key, self.signer.key = key, np.frombuffer(key or bytes(32), np.uint8)


class _Mavlink(mavlink.MAVLink):
    """Its sequence and its signatures' clock are the encoder's, so the frames of both are in order."""

    seq, srcSystem = delegated("encoder", "sequence"), delegated("encoder", "system_id")
    srcComponent = delegated("encoder", "component_id")

    def __init__(self, wire: "Wire", system_id: int, component_id: int) -> None:
        self.encoder = wire.encoder
        super().__init__(wire, system_id, component_id)
        self.signing = _Signing(wire.encoder)


@functools.cache
def _load_kernels() -> None:
    """Now, and not while an answer is awaited."""
    framer = Framer()
    framer.feed(b"")
    framer.next()
    Encoder().wrap(0, 0, 1)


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
        self._plain_types = _PLAIN_TYPES | {number: _plain_type(KINDS[number]) for number in plain}
        _load_kernels()
        self.framer, self.encoder = Framer(), Encoder()
        self.mav = _Mavlink(self, system_id, component_id)
        self._wanted, self._encoded = wanted, self.encoder.frame.data
        self._outgoing: list[bytes] = []

    @property
    def is_inside_a_frame(self) -> bool:
        """Whether bytes that `parse` was given still wait for more."""
        return self.framer.is_inside_a_frame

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
        kind.unpacker.pack_into(self._encoded, HEADER_BYTES, *values)
        self.encoder.wrap(kind.id, kind.crc_extra, kind.unpacker.size)
        self.send_encoded()

    def send_encoded(self) -> None:
        """The frame that the encoder has just wrapped."""
        self._outgoing.append(self._encoded[: self.encoder.length].tobytes())

    def drain(self) -> list[bytes]:
        packets, self._outgoing = self._outgoing, []
        return packets

    def parse(self, data: bytes) -> list[Message]:
        """The wanted messages that these bytes complete."""
        framer, messages = self.framer, []
        for part in in_parts(data):
            framer.feed(part)
            while framer.next():
                if (self._wanted is None or framer.number in self._wanted) and (message := self.message()):
                    messages.append(message)
        return messages

    def message(self) -> Message | None:
        """The one in the frame that the framer has just found, unless it makes no sense."""
        framer = self.framer
        frame, plain_type = framer.frame.tobytes(), self._plain_types.get(framer.number)
        if plain_type is None or not framer.is_version_2:
            return self._decode(bytearray(frame))
        unpacker = plain_type.kind.unpacker
        payload = frame[HEADER_BYTES : HEADER_BYTES + frame[1]].ljust(unpacker.size, b"\0")
        values = *unpacker.unpack_from(payload), frame, framer.has_signature and self._is_signed(frame)
        return tuple.__new__(plain_type, values)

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
