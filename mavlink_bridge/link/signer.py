"""Signs frames, and checks the signatures of those that a kernel reads, by pymavlink's rules."""

import numpy as np

from mavlink_bridge.link.digests import sha256_start, widened
from mavlink_bridge.link.framer import SIGNATURE_BYTES
from spinhold.compiled import kernel
from spinhold.rotations import Array
from spinhold.structs import Struct, array

_NEW_STREAM_LAG = 6_000_000  # a minute, which is how far behind ours a sender's first timestamp may be


class Signer(Struct):
    signs: bool
    link_id: int
    timestamp: int  # in units of 10 microseconds since 2015
    key: Array = array(32, np.uint8)
    _accepted: Array = array(256, int)  # the last timestamp on each of the one sender's links, or -1

    def __init__(self) -> None:
        self._accepted[:] = -1

    @kernel
    def sign(self, frame: Array) -> None:
        """Fill the signature at its end."""
        signature = frame[-SIGNATURE_BYTES:]
        signature[0] = self.link_id
        for i in range(6):
            signature[1 + i] = self.timestamp >> 8 * i & 0xFF
        digest = sha256_start(self.key, frame[:-6])
        for i in range(6):
            signature[7 + i] = digest >> 40 - 8 * i & 0xFF
        self.timestamp += 1

    @kernel
    def accepts(self, frame: Array) -> bool:
        """A frame that has a signature, once."""
        signature, timestamp, digest = frame[-SIGNATURE_BYTES:], 0, 0
        for i in range(6):
            timestamp |= widened(signature[1 + i]) << 8 * i
            digest |= widened(signature[7 + i]) << 40 - 8 * i
        last = self._accepted[signature[0]]
        is_new = timestamp > last if last >= 0 else timestamp + _NEW_STREAM_LAG >= self.timestamp
        if not is_new or digest != sha256_start(self.key, frame[:-6]):
            return False
        self._accepted[signature[0]], self.timestamp = timestamp, max(self.timestamp, timestamp)
        return True
