"""Reads and writes the board's parameters, repeating each request until it is answered."""

import math
import struct
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from mavlink_bridge.link.wire import AUTOPILOT, Message, Wire, mavlink

_READ_TRIES = 8  # PX4 is silent about a name that it lacks, so this many silences mean that it is absent
_READS_AT_ONCE = 6
_READ = mavlink.MAVLink_param_request_read_message
_REFRESH_PERIOD_S = 0.05
_UNLISTED = 0xFFFF  # the index of a parameter that no running module of PX4 uses


def pack_value(value: int | float) -> tuple[float, int]:
    """PX4 carries an integer bytewise in the float field."""
    if isinstance(value, float):
        return value, mavlink.MAV_PARAM_TYPE_REAL32
    return struct.unpack("<f", struct.pack("<i", value))[0], mavlink.MAV_PARAM_TYPE_INT32


def unpack_value(message: Message) -> int | float:
    """Of PARAM_VALUE or PARAM_SET. An integer is read from the bytes, since some look like NaN as floats."""
    if message.param_type == mavlink.MAV_PARAM_TYPE_REAL32:
        return float(message.param_value)
    packet = message.get_msgbuf()
    return int(struct.unpack_from("<i", packet, 10 if packet[0] == mavlink.PROTOCOL_MARKER_V2 else 6)[0])


def same_value(a: int | float | None, b: int | float | None) -> bool:
    """Equal as 32-bit values."""
    if a is None or b is None:
        return False
    return math.isclose(a, b, rel_tol=2e-7) if isinstance(a, float) or isinstance(b, float) else a == b


def _typed_like(known: int | float | None, value: int | float) -> int | float:
    """PX4 ignores a value of the wrong type, and a program that saves a file again may swap 1 and 1.0."""
    if isinstance(known, float):
        return float(value)
    return int(value) if isinstance(known, int) and float(value).is_integer() else value


@dataclass
class _Request:
    sent_s: float = -math.inf
    tries: int = 0


class Parameters:
    def __init__(self, wire: Wire, system_id: int) -> None:
        self.values: dict[str, int | float] = {}  # the latest that the board has told
        self.revision = 0  # counts changes to `values`
        self.in_use: set[str] = set()  # those that some module of PX4 has read since it booted
        self._wire, self._system_id = wire, system_id
        self._refreshed_s, self._refreshes = -math.inf, 0
        self._followed: set[str] = set()
        self._reads: dict[str, _Request] = {}
        self._writes: dict[str, tuple[int | float, _Request]] = {}

    @property
    def reading(self) -> bool:
        return bool(self._reads)

    @property
    def unconfirmed(self) -> list[str]:
        return list(self._writes)

    def read(self, names: Iterable[str]) -> None:
        """Fetch these, and follow the changes to them that the board announces."""
        for name in names:
            self._followed.add(name)
            self._reads.setdefault(name, _Request())

    def refresh(self, names: Sequence[str], now_s: float) -> None:
        """Ask for these in turn, slowly. The board announces a change only once, and that can be lost."""
        if names and now_s - self._refreshed_s >= _REFRESH_PERIOD_S:
            self._refreshed_s, self._refreshes = now_s, self._refreshes + 1
            self._request(names[self._refreshes % len(names)])

    def write(self, name: str, value: int | float, now_s: float, repeat: bool = True) -> None:
        """Send at once, and with `repeat` go on sending until the board confirms it."""
        value = _typed_like(self.values.get(name), value)
        self._followed.add(name)
        self._writes[name] = value, _Request(now_s if repeat else math.inf)
        self._wire.mav.param_set_send(self._system_id, AUTOPILOT, name.encode(), *pack_value(value))

    def handle(self, message: Message) -> None:
        name, value = message.param_id, unpack_value(message)
        if name not in self._followed or not math.isfinite(value):
            return
        self._reads.pop(name, None)
        if message.param_index != _UNLISTED:
            self.in_use.add(name)
        if self.values.get(name) != value:
            self.values[name] = value
            self.revision += 1
        if name in self._writes and same_value(self._writes[name][0], value):
            del self._writes[name]

    def poll(self, now_s: float, timeout_s: float) -> None:
        if not (self._writes or self._reads):
            return
        for name, (value, request) in list(self._writes.items()):
            if now_s - request.sent_s > timeout_s:
                self.write(name, value, now_s)
        due = [item for item in self._reads.items() if now_s - item[1].sent_s > 2 * timeout_s]
        for name, request in due[:_READS_AT_ONCE]:
            if request.tries == _READ_TRIES:
                del self._reads[name]
                continue
            request.sent_s, request.tries = now_s, request.tries + 1
            self._request(name)

    def _request(self, name: str) -> None:
        self._wire.send_plain(_READ, -1, self._system_id, AUTOPILOT, name.encode())
