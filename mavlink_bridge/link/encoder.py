"""Wraps a payload as a MAVLink 2 frame. Python and kernels share one, and so one sequence."""

import numpy as np

from mavlink_bridge.link.digests import checksum
from mavlink_bridge.link.framer import HEADER_BYTES, LONGEST_FRAME, SIGNATURE_BYTES, SIGNED, V2
from mavlink_bridge.link.signer import Signer
from spinhold.compiled import kernel
from spinhold.rotations import Array
from spinhold.structs import Struct, array, shared


class Encoder(Struct):
    system_id: int
    component_id: int
    sequence: int
    signer: Signer
    length: int  # of the last frame
    frame: Array = array(LONGEST_FRAME, np.uint8)

    def __init__(self) -> None:
        self.signer = Signer()

    @shared
    def payload(self, size: int) -> Array:
        """To be filled before `wrap`."""
        return self.frame[HEADER_BYTES : HEADER_BYTES + size]

    @kernel
    def wrap(self, number: int, crc_extra: int, size: int) -> None:
        frame, flags = self.frame, SIGNED if self.signer.signs else 0
        while size > 1 and not frame[HEADER_BYTES + size - 1]:
            size -= 1
        frame[0], frame[1], frame[2], frame[3], frame[4] = V2, size, flags, 0, self.sequence
        frame[5], frame[6] = self.system_id, self.component_id
        frame[7], frame[8], frame[9] = number & 0xFF, number >> 8 & 0xFF, number >> 16
        end = HEADER_BYTES + size
        total = checksum(frame[1:end], crc_extra)
        frame[end], frame[end + 1] = total & 0xFF, total >> 8
        self.length, self.sequence = end + 2 + flags * SIGNATURE_BYTES, (self.sequence + 1) % 256
        if flags:
            self.signer.sign(frame[: self.length])
