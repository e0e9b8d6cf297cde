"""The simulator's end of the link to a companion in its own process."""

import os
import socket
import struct
import time
import tty
from contextlib import suppress

_SO_TIMESTAMPNS = 35  # Linux's, which Python does not name
_TIMESPEC = struct.Struct("ll")


class SerialCable:
    """A pseudo-terminal."""

    def __init__(self) -> None:
        self._near, self._far = os.openpty()
        tty.setraw(self._far)
        os.set_blocking(self._near, False)
        self.url = f"serial:{os.ttyname(self._far)}:921600"

    def fileno(self) -> int:
        return self._near

    def write(self, data: bytes) -> None:
        with suppress(BlockingIOError):  # nobody reads the far end
            os.write(self._near, data)

    def read(self) -> tuple[float, bytes]:
        """With the Unix time of its arrival."""
        return time.time(), os.read(self._near, 65536)

    def close(self) -> None:
        os.close(self._near)
        os.close(self._far)


class TimedCable:
    """Loopback UDP. The kernel stamps each arrival, so a slow reader adds nothing to a measured latency."""

    def __init__(self) -> None:
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._socket.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMPNS, 1)
        self._socket.bind(("127.0.0.1", 0))
        self._peer: tuple[str, int] | None = None
        self.url = f"udpout:{self._socket.getsockname()[1]}"

    def fileno(self) -> int:
        return self._socket.fileno()

    def write(self, data: bytes) -> None:
        if self._peer:
            self._socket.sendto(data, self._peer)

    def read(self) -> tuple[float, bytes]:
        data, notes, _, self._peer = self._socket.recvmsg(65536, socket.CMSG_SPACE(_TIMESPEC.size))
        seconds, nanoseconds = _TIMESPEC.unpack(notes[0][2])
        return seconds + 1e-9 * nanoseconds, data

    def close(self) -> None:
        self._socket.close()
