"""Finds whole MAVLink frames with good checksums in a stream of bytes, whatever lies between them."""

import numpy as np

from mavlink_bridge.link.dialect import KINDS, mavlink
from mavlink_bridge.link.digests import checksum, widened
from spinhold.compiled import kernel
from spinhold.rotations import Array
from spinhold.structs import Struct, array, shared

V1, V2, SIGNED = mavlink.PROTOCOL_MARKER_V1, mavlink.PROTOCOL_MARKER_V2, mavlink.MAVLINK_IFLAG_SIGNED
HEADER_BYTES, SIGNATURE_BYTES, LONGEST_FRAME = 10, 13, 280
MOST_FED = 8192  # bytes at a time
_V1_HEADER_BYTES = 6
_NUMBERS = np.array(sorted(KINDS))
_CRC_EXTRAS = np.array([KINDS[number].crc_extra for number in _NUMBERS.tolist()])


def in_parts(data: bytes) -> list[bytes]:
    """Each of which a `Framer` can be fed whole."""
    return [bytes(data[at : at + MOST_FED]) for at in range(0, len(data), MOST_FED)]


class Framer(Struct):
    # Of the frame that `next` has found.
    number: int
    system_id: int
    component_id: int
    is_version_2: bool
    has_signature: bool
    _first: int
    _payload_at: int
    _payload_bytes: int
    # The bytes that are yet to be read.
    _at: int
    _end: int
    _payload: Array = array(256, np.uint8)
    _numbers: Array = array(len(KINDS), np.int32)
    _crc_extras: Array = array(len(KINDS), np.uint8)
    _bytes: Array = array(MOST_FED + LONGEST_FRAME, np.uint8)

    def __init__(self) -> None:
        self._numbers, self._crc_extras = _NUMBERS, _CRC_EXTRAS

    @property
    def is_inside_a_frame(self) -> bool:
        return self._at < self._end

    @property
    @shared
    def frame(self) -> Array:
        return self._bytes[self._first : self._at]

    @kernel
    def feed(self, data: bytes | Array) -> None:
        """After `next` has found no more. Beyond `MOST_FED`, bytes may be lost."""
        if len(data):
            left = self._end - self._at
            for i in range(left):
                self._bytes[i] = self._bytes[self._at + i]
            self._first, self._at, self._end = 0, 0, min(left + len(data), len(self._bytes))
            for i in range(left, self._end):
                self._bytes[i] = data[i - left]

    @kernel
    def next(self) -> bool:
        """After a bad frame, go on from its second byte: pymavlink would drop the good ones inside it."""
        while True:
            while self._at < self._end and self._bytes[self._at] != V2 and self._bytes[self._at] != V1:
                self._at += 1
            if self._end < self._at + HEADER_BYTES:
                return False
            crc_extra = self._read_header()
            checksum_at = self._payload_at + self._payload_bytes
            end = checksum_at + 2 + self.has_signature * SIGNATURE_BYTES
            if crc_extra >= 0 and self._end < end:
                return False
            if crc_extra >= 0 and checksum(self._bytes[self._at + 1 : checksum_at], crc_extra) == self._word(
                checksum_at
            ):
                self._first, self._at = self._at, end
                return True
            self._at += 1

    @shared
    def payload(self, size: int) -> Array:
        """With the zeros that the sender has left off."""
        for i in range(size):
            self._payload[i] = self._bytes[self._payload_at + i] if i < self._payload_bytes else 0
        return self._payload[:size]

    @shared
    def _word(self, at: int) -> int:
        return int(widened(self._bytes[at]) | widened(self._bytes[at + 1]) << 8)

    @shared
    def _read_header(self) -> int:
        """Returns the message's extra byte for the checksum, or -1 if it is none that we know."""
        at, data = self._at, self._bytes
        self.is_version_2, self._payload_bytes = data[at] == V2, data[at + 1]
        if self.is_version_2:
            self.number, self.has_signature = (
                self._word(at + 7) | widened(data[at + 9]) << 16,
                data[at + 2] == SIGNED,
            )
            self.system_id, self.component_id, self._payload_at = (
                data[at + 5],
                data[at + 6],
                at + HEADER_BYTES,
            )
            if data[at + 2] > SIGNED:
                return -1
        else:
            self.number, self.has_signature = data[at + 5], False
            self.system_id, self.component_id, self._payload_at = (
                data[at + 3],
                data[at + 4],
                at + _V1_HEADER_BYTES,
            )
        low, high = 0, len(self._numbers) - 1
        while low < high:
            middle = (low + high) // 2
            low, high = (middle + 1, high) if self._numbers[middle] < self.number else (low, middle)
        return int(widened(self._crc_extras[low])) if self._numbers[low] == self.number else -1
