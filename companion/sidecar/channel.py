"""What the control loop and the sidecar tell each other, over a socket that never blocks the sender."""

import pickle
import select
import socket
import struct
from dataclasses import dataclass
from typing import Any

from companion.logs.messages import CODECS

_HEAD = struct.Struct("<BI")  # the codec's index, and the length
_PICKLED = 255  # for the rare messages that are no record of the log
_CODEC_OF = {codec.kind: (index, codec.encode) for index, codec in enumerate(CODECS)}
_MAX_UNSENT_BYTES = 4_000_000  # about half a minute of flight
_READ_BYTES = 1 << 16


@dataclass(frozen=True)
class NewLog:
    keep_last: bool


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


class FirstImage:
    pass


class Channel:
    """Once the far end has gone, `is_open` is false and nothing more happens."""

    def __init__(self, end: socket.socket) -> None:
        self.is_open = True
        self._socket = end
        self._socket.setblocking(False)
        self._unsent, self._unread = bytearray(), b""
        self._lost = 0

    def put(self, item: object) -> None:
        """Queue for `flush`. What cannot be encoded, or finds the queue full, is counted and reported."""
        if len(self._unsent) > _MAX_UNSENT_BYTES:
            self._lost += 1
            return
        index, encode = _CODEC_OF.get(type(item), (_PICKLED, pickle.dumps))
        try:
            data = encode(item)
        except Exception:
            self._lost += 1
        else:
            self._unsent += _HEAD.pack(index, len(data)) + data

    def flush(self) -> bool:
        """Send what the far end has room for. True when nothing is left."""
        if self._lost and len(self._unsent) <= _MAX_UNSENT_BYTES:
            self.put(Lost(self._lost))
            self._lost = 0
        if self._unsent and self.is_open:
            try:
                del self._unsent[: self._socket.send(self._unsent)]
            except BlockingIOError:
                pass
            except OSError:
                self.is_open = False
        return not (self._unsent and self.is_open)

    def take(self, timeout_s: float | None = 0.0) -> list[Any]:
        """What has come, after waiting up to `timeout_s` for the first of it."""
        while self.is_open and select.select([self._socket], [], [], timeout_s)[0]:
            try:
                data = self._socket.recv(_READ_BYTES)
            except OSError:
                data = b""
            self._unread += data
            self.is_open, timeout_s = bool(data), 0.0
            if len(data) < _READ_BYTES:
                break
        unread, items, at = self._unread, [], 0
        while len(unread) >= at + _HEAD.size:
            index, length = _HEAD.unpack_from(unread, at)
            if len(unread) < at + _HEAD.size + length:
                break
            at += _HEAD.size + length
            data = unread[at - length : at]
            items.append(pickle.loads(data) if index == _PICKLED else CODECS[index].decode(data))
        self._unread = unread[at:]
        return items

    def close(self) -> None:
        self.is_open = False
        self._socket.close()
