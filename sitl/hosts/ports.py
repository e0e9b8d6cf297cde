"""UDP on loopback to other people's programs, such as QGroundControl, MAVProxy and MAVSDK."""

import socket
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress

from mavlink_bridge.link.framer import V1, V2

STATION_PORT, SCRIPT_PORT = 14550, 14540  # PX4's usual ones
_LOOPBACK, _MOST_DATAGRAMS = "127.0.0.1", 200


class Ports:
    """It sends to each port, as PX4 does, and hears whoever answers."""

    def __init__(self, ports: Iterable[int]) -> None:
        self.is_for_the_board: Callable[[bytes], bool] = lambda frame: True
        self._peers = [(_LOOPBACK, port) for port in ports]
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._socket.bind((_LOOPBACK, 0))
        self._socket.setblocking(False)

    def receive(self) -> list[bytes]:
        return [frame for frame in self._waiting() if self.is_for_the_board(frame)]

    def discard(self) -> None:
        self._waiting()

    def send(self, data: bytes) -> None:
        """One frame to a datagram: MAVSDK cuts a long datagram short."""
        for frame in _frames(data):
            for peer in self._peers:
                with suppress(OSError):
                    self._socket.sendto(frame, peer)

    def close(self) -> None:
        self._socket.close()

    def _waiting(self) -> list[bytes]:
        frames: list[bytes] = []
        with suppress(OSError):
            for _ in range(_MOST_DATAGRAMS):
                frames += _frames(self._socket.recv(65536))
        return frames


def _frames(data: bytes) -> Iterator[bytes]:
    """Of any message, known to us or not. What is no whole frame ends them."""
    at = 0
    while at + 8 <= len(data) and data[at] in (V1, V2):
        end = at + data[at + 1] + (8 if data[at] == V1 else 12 + 13 * (data[at + 2] & 1))
        if end <= len(data):
            yield data[at:end]
        at = end
