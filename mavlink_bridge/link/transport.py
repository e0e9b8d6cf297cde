"""The link to the board: UDP, TCP or a serial port. Reads block on the descriptor, and writes never block."""

import os
import re
import select
import socket
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import serial

from mavlink_bridge.link.port import Peer, Port
from spinhold.errors import InputError

_LOOPBACK = "127.0.0.1"
_NETWORK = re.compile(r"(udpin|udpout|tcp):(?:([\w.-]+):)?(\d{1,5})", re.I)
_SERIAL = re.compile(r"(serial):(/.+):(\d{4,8})", re.I)
# Those of a Jetson, of a Raspberry Pi, and on USB. ttyS0 is mostly a console.
_DEVICES, _SERIAL_NAMES = Path("/dev"), ("ttyTHS*", "ttyAMA*", "serial/by-id/*", "ttyUSB*", "ttyACM*")
_REOPEN_S = 0.5
_READ_BYTES = 8192  # several times the largest datagram of PX4 or a MAVLink router


@dataclass(frozen=True)
class Address:
    scheme: str
    place: str  # a host or a device
    number: int  # a port or a baud rate

    @classmethod
    def parse(cls, url: str) -> "Address":
        match = _NETWORK.fullmatch(url) or _SERIAL.fullmatch(url)
        if not match or (match.re is _NETWORK and not 0 < int(match[3]) < 65536):
            raise ValueError(
                "expected udpin:[HOST:]PORT, udpout:[HOST:]PORT, tcp:[HOST:]PORT or serial:DEVICE:BAUD"
            )
        return cls(match[1].lower(), match[2] or _LOOPBACK, int(match[3]))


def _serial_ports() -> list[str]:
    return [str(path) for pattern in _SERIAL_NAMES for path in sorted(_DEVICES.glob(pattern))]


class Transport:
    """It must open at first. After that, a broken link is opened again until it works."""

    def __init__(self, url: str, flow_control: bool = False) -> None:
        self._address, self._flow_control = Address.parse(url), flow_control
        self._peer: Peer | None = None
        self._sender: Peer | None = None
        self._is_udp, self._closed_s = self._address.scheme.startswith("udp"), 0.0
        self._is_udpin = self._address.scheme == "udpin"
        self.port = Port(self._is_udp)  # a kernel may read and write through this instead
        try:
            self._channel: Any = self._watched(self._open())
        except (OSError, ValueError) as error:
            cause = getattr(error, "strerror", None) or error
            if self._address.scheme == "serial" and not os.path.exists(self._address.place):
                cause = (
                    f"no such port; this computer has {', '.join(_serial_ports()) or 'none that could be it'}"
                )
            raise InputError(f"link.url: {url}: {cause}") from None

    def read(self, timeout_s: float) -> bytes:
        self.port.has_trouble = self._channel is None
        try:
            if self._channel is None:
                time.sleep(timeout_s)
                if time.monotonic() - self._closed_s > _REOPEN_S:
                    self._channel = self._watched(self._open())
            elif not self._poller.poll(1e3 * timeout_s):
                pass
            elif self._is_udpin:
                data, self._sender = self._channel.recvfrom(_READ_BYTES)
                return data
            elif (data := os.read(self._descriptor, _READ_BYTES)) or self._is_udp:
                return data
            else:
                raise ConnectionResetError
        except BlockingIOError:
            pass
        except OSError:
            self.close()
        return b""

    def fileno(self) -> int:
        """Negative while the link is broken."""
        return -1 if self._channel is None else int(self._channel.fileno())

    def answer_last_sender(self) -> None:
        """On `udpin`, say that the last datagram came from the board, whatever else talks to this port."""
        if self._is_udpin and (sender := self.port.take_new_sender() or self._sender):
            self._aim_at(sender)
        self._sender = None

    def write(self, packets: Sequence[bytes]) -> None:
        if not packets or self._channel is None:
            return
        # What does not fit is dropped: a late command is worse than none, and requests are repeated.
        try:
            if not self._is_udp:
                os.write(self._descriptor, b"".join(packets))
            elif self._peer:
                for start in range(0, len(packets), 16):  # PX4 reads 1000 bytes of a datagram
                    self._channel.sendto(b"".join(packets[start : start + 16]), self._peer)
        except OSError:
            return

    def close(self) -> None:
        if self._channel is not None:
            self._channel.close()
        self._channel, self._closed_s = None, time.monotonic()
        self.port.use(-1)

    def _aim_at(self, peer: Peer) -> None:
        self._peer = peer
        self.port.aim_at(peer)

    def _watched(self, channel: Any) -> Any:
        self._poller, self._descriptor = select.poll(), channel.fileno()
        self._poller.register(channel, select.POLLIN)
        self.port.use(self._descriptor)
        return channel

    def _open(self) -> Any:
        scheme, place, number = self._address.scheme, self._address.place, self._address.number
        if scheme == "serial":
            port = serial.Serial(place, number, timeout=0, exclusive=True, rtscts=self._flow_control)
            with suppress(ValueError, NotImplementedError):  # not every driver has the setting
                port.set_low_latency_mode(True)  # a USB adapter otherwise holds bytes for up to 16 ms
            return port
        if scheme == "tcp":
            channel = socket.create_connection((place, number), timeout=1.0)
            channel.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        else:
            channel = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
            host = socket.gethostbyname(place)
            if scheme == "udpout":
                self._aim_at((host, number))
            channel.bind(
                (host, number) if scheme == "udpin" else (host if host.startswith("127.") else "", 0)
            )
        channel.setblocking(False)
        return channel
