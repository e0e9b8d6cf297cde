"""An open link as a kernel reads and writes it. Its `Transport` opens it, and deals with any trouble."""

import socket
import struct
import time

import numpy as np

from mavlink_bridge.link.framer import MOST_FED
from spinhold.rotations import Array
from spinhold.structs import Struct, array, shared
from spinhold.syscalls import CLOCK_MONOTONIC, POLLIN, clock_gettime, poll, read, recvfrom, sendto, write

Peer = tuple[str, int]
_FAMILY, _PLACE = struct.pack("=H", socket.AF_INET), struct.Struct("!H4s8x")  # a sockaddr_in
_ADDRESS_BYTES = len(_FAMILY) + _PLACE.size


class Port(Struct):
    has_trouble: bool  # it is closed, or a read has failed. Then `Transport.read` must take over.
    woke_s: float  # when the last wait ended, by `time.monotonic`
    _descriptor: int
    _is_udp: bool
    _peer: Array = array(_ADDRESS_BYTES, np.uint8)  # these two are zeros until they are known
    _sender: Array = array(_ADDRESS_BYTES, np.uint8)
    _sender_bytes: Array = array(1, np.int32)
    _watch: Array = array(2, np.int32)  # a pollfd
    _time: Array = array(2, np.int64)  # a timespec
    _bytes: Array = array(MOST_FED, np.uint8)

    def __init__(self, is_udp: bool) -> None:
        self._is_udp = is_udp
        self.use(-1)

    def use(self, descriptor: int) -> None:
        """One that does not block, or -1 for none."""
        self._descriptor, self.has_trouble, self.woke_s = descriptor, descriptor < 0, time.monotonic()

    def aim_at(self, peer: Peer) -> None:
        self._peer = np.frombuffer(_FAMILY + _PLACE.pack(peer[1], socket.inet_aton(peer[0])), np.uint8)

    def take_new_sender(self) -> Peer | None:
        """Of the last datagram, unless that is the peer already, or has been taken."""
        address, self._sender[0] = self._sender.tobytes(), 0
        if not address[0] or address == self._peer.tobytes():
            return None
        number, host = _PLACE.unpack_from(address, len(_FAMILY))
        return socket.inet_ntoa(host), number

    @shared
    def receive(self, timeout_ms: int) -> Array:
        """No bytes after the timeout, a signal or trouble."""
        descriptor, place, count = self._descriptor, self._bytes.ctypes.data, 0
        self._watch[0], self._watch[1], self._sender_bytes[0] = descriptor, POLLIN, _ADDRESS_BYTES
        if poll(self._watch.ctypes.data, 1, timeout_ms) > 0:
            if self._is_udp:
                sender, sender_bytes = self._sender.ctypes.data, self._sender_bytes.ctypes.data
                count = recvfrom(descriptor, place, MOST_FED, 0, sender, sender_bytes)
            else:
                count = read(descriptor, place, MOST_FED)
            self.has_trouble = count < 0 or not (count or self._is_udp)
        self.woke_s = self.now_s()
        return self._bytes[: max(count, 0)]

    @shared
    def send(self, frame: Array) -> None:
        """What does not fit is dropped, as a late command is worse than none."""
        if not self._is_udp:
            write(self._descriptor, frame.ctypes.data, len(frame))
        elif self._peer[0]:
            sendto(self._descriptor, frame.ctypes.data, len(frame), 0, self._peer.ctypes.data, _ADDRESS_BYTES)

    @shared
    def now_s(self) -> float:
        clock_gettime(CLOCK_MONOTONIC, self._time.ctypes.data)
        return float(self._time[0] + 1e-9 * self._time[1])
