"""One direction of the serial line between board and companion."""

from collections import deque

import numpy as np
from pydantic import Field

from mavlink_bridge.link.wire import AUTOPILOT, Wire, mavlink
from spinhold.settings import Settings

_BYTE_S = 10 / 921_600
_JITTER_S = 0.0004
_DRAWN_AHEAD = 1024  # two for each packet


class Link(Settings):
    latency_ms: float = Field(2.0, ge=0, le=100)
    loss: float = Field(0.005, ge=0, lt=1)
    garbage: float = Field(0.0, ge=0, le=0.2)
    strangers: bool = False
    drop_parameter_writes: bool = False


class Line:
    """Packets queue at the line's byte rate, arrive late but in order, and some are lost."""

    def __init__(self, link: Link, rng: np.random.Generator) -> None:
        self._rng, self._draws = rng, list[float]()
        self._loss, self._garbage, self._latency_s = link.loss, link.garbage, link.latency_ms * 1e-3
        self._flying: deque[tuple[float, bytes]] = deque()
        self._free_s = self._arrival_s = 0.0

    def send(self, packet: bytes, t_s: float) -> bool:
        """False if the packet is lost."""
        if not self._draws:
            self._draws = self._rng.random(_DRAWN_AHEAD)[::-1].tolist()
        fate, latency_s = self._draws.pop(), self._latency_s + _JITTER_S * (2.0 * self._draws.pop() - 1.0)
        if fate > 1.0 - self._garbage:
            noise_s = self._queue(noise := self._rng.bytes(int(self._rng.integers(1, 40))), t_s, latency_s)
            self._flying.append((noise_s, noise))
        arrival_s = self._queue(packet, t_s, latency_s)
        if fate < self._loss:
            return False
        self._flying.append((arrival_s, packet))
        return True

    def stall(self, until_s: float) -> None:
        """Nothing moves until then. What was sent meanwhile follows, late and in order."""
        self._free_s = max(self._free_s, until_s)

    def arrivals(self, until_s: float) -> list[tuple[float, bytes]]:
        arrived, flying = [], self._flying
        while flying and flying[0][0] <= until_s:
            arrived.append(flying.popleft())
        return arrived

    def _queue(self, data: bytes, t_s: float, latency_s: float) -> float:
        """When it will arrive. This runs for every packet, and `max` would double its cost."""
        self._free_s = free_s = (t_s if t_s > self._free_s else self._free_s) + len(data) * _BYTE_S
        arrival_s = free_s + latency_s if latency_s > 0.0 else free_s
        if arrival_s > self._arrival_s:
            self._arrival_s = arrival_s
        return self._arrival_s


def stranger_packets(t_s: float) -> list[bytes]:
    """Another vehicle in a tumble, and a ground station that is not ours ordering a drill."""
    vehicle, station = Wire(2, AUTOPILOT), Wire(77, mavlink.MAV_COMP_ID_MISSIONPLANNER)
    vehicle.mav.heartbeat_send(mavlink.MAV_TYPE_QUADROTOR, mavlink.MAV_AUTOPILOT_PX4, 0, 0, 0)
    vehicle.mav.highres_imu_send(round(t_s * 1e5), 0, 0, 30, 20, -20, 9, 0, 0, 0, 0, 0, 0, 0, 63)
    station.mav.command_long_send(
        1, mavlink.MAV_COMP_ID_ONBOARD_COMPUTER, mavlink.MAV_CMD_USER_1, 0, 2, *[0] * 6
    )
    return vehicle.drain() + station.drain()
