"""What the control loop and the sidecar tell each other, over a socket that never blocks the sender."""

import pickle
import select
import socket
from dataclasses import dataclass
from typing import Any

from companion.logs.encoded import HEAD, split
from companion.logs.messages import CODECS

_RUN, _PICKLED = 254, 255  # records that are encoded already; the rare messages that are no record of the log
_PICKLE = _PICKLED, pickle.dumps
_CODEC_OF: dict[type, tuple[int, Any]] = {
    codec.kind: (index, codec.encode) for index, codec in enumerate(CODECS)
} | {bytes: (_RUN, bytes)}
_MAX_UNSENT_BYTES = 4_000_000  # about half a minute of flight
_READ_BYTES = 1 << 16


class NewLog:
    pass


@dataclass(frozen=True)
class Timing:
    board_less_host_s: float


@dataclass(frozen=True)
class Lost:
    """So many records never left the control loop."""

    records: int


@dataclass(frozen=True)
class Started:
    refusal: str = ""  # the cause, if it could not start


@dataclass(frozen=True)
class Notice:
    text: str


@dataclass(frozen=True)
class Alive:
    has_seen: bool  # the camera has given an image


class Channel:
    """`is_open` turns false once the far end has gone, and all that it sent has been taken."""

    def __init__(self, end: socket.socket) -> None:
        self.is_open = True
        self.lost = 0  # records that could not be sent, and that the far end has yet to hear of
        self._socket = end
        self._socket.setblocking(False)
        self._poller = select.poll()
        self._poller.register(end, select.POLLIN)
        self._unsent, self._unread = bytearray(), b""

    def put(self, *items: object) -> None:
        """Queue for `flush`. What cannot be encoded, or finds the queue full, is counted and reported."""
        unsent = self._unsent
        for item in items:
            if not self.is_open or (len(unsent) > _MAX_UNSENT_BYTES and type(item) is not NewLog):
                self.lost += sum(1 for _ in split(item)) if type(item) is bytes else 1
                continue
            index, encode = _CODEC_OF.get(type(item), _PICKLE)
            try:
                data = encode(item)
            except Exception:
                self.lost += 1
            else:
                unsent += HEAD.pack(index, len(data)) + data

    def flush(self) -> bool:
        """Send what the far end has room for. True when nothing is left."""
        if self.lost and self.is_open and len(self._unsent) <= _MAX_UNSENT_BYTES:
            self.put(Lost(self.lost))
            self.lost = 0
        if self._unsent and self.is_open:
            try:
                del self._unsent[: self._socket.send(self._unsent)]
            except BlockingIOError:
                pass
            except OSError:  # it has gone, but what it sent is still to be taken
                self._unsent.clear()
        return not (self._unsent and self.is_open)

    def take(self, timeout_s: float | None = 0.0) -> list[Any]:
        """What has come, after waiting up to `timeout_s` for the first of it."""
        while self.is_open and self._poller.poll(None if timeout_s is None else 1e3 * timeout_s):
            try:
                data = self._socket.recv(_READ_BYTES)
            except OSError:
                data = b""
            self._unread += data
            self.is_open, timeout_s = bool(data), 0.0
            if len(data) < _READ_BYTES:
                break
        unread, items, at = self._unread, [], 0
        while len(unread) >= at + HEAD.size:
            index, length = HEAD.unpack_from(unread, at)
            if len(unread) < at + HEAD.size + length:
                break
            at += HEAD.size + length
            data = unread[at - length : at]
            items.append(
                data
                if index == _RUN
                else pickle.loads(data)
                if index == _PICKLED
                else CODECS[index].decode(data)
            )
        self._unread = unread[at:]
        return items

    def close(self) -> None:
        self.is_open = False
        self._socket.close()
