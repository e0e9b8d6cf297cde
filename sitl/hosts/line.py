"""One direction of the serial line between board and companion."""

from collections import deque

import numpy as np
from pydantic import Field

from mavlink_bridge.link.wire import AUTOPILOT, Wire, mavlink
from spinhold.settings import Settings

_BYTE_S = 10 / 921_600
_JITTER_S = 0.0004


class Link(Settings):
    latency_ms: float = Field(2.0, ge=0, le=100)
    loss: float = Field(0.005, ge=0, lt=1)
    garbage: float = Field(0.0, ge=0, le=0.2)
    strangers: bool = False
    drop_parameter_writes: bool = False


class Line:
    """Packets queue at the line's byte rate, arrive late but in order, and some are lost."""

    def __init__(self, link: Link, rng: np.random.Generator) -> None:
        self._link, self._rng = link, rng
        self._flying: deque[tuple[float, bytes]] = deque()
        self._free_s = self._arrival_s = 0.0

    def send(self, packet: bytes, t_s: float) -> bool:
        """False if the packet is lost."""
        fate, jitter = self._rng.random(), self._rng.random()
        if fate > 1.0 - self._link.garbage:
            self._queue(self._rng.bytes(int(self._rng.integers(1, 40))), t_s, jitter, lost=False)
        self._queue(packet, t_s, jitter, lost := fate < self._link.loss)
        return not lost

    def stall(self, until_s: float) -> None:
        """Nothing moves until then. What was sent meanwhile follows, late and in order."""
        self._free_s = max(self._free_s, until_s)

    def arrivals(self, until_s: float) -> list[tuple[float, bytes]]:
        arrived = []
        while self._flying and self._flying[0][0] <= until_s:
            arrived.append(self._flying.popleft())
        return arrived

    def _queue(self, data: bytes, t_s: float, jitter: float, lost: bool) -> None:
        self._free_s = max(self._free_s, t_s) + len(data) * _BYTE_S
        latency_s = max(0.0, self._link.latency_ms * 1e-3 + _JITTER_S * (2 * jitter - 1))
        self._arrival_s = max(self._arrival_s, self._free_s + latency_s)
        if not lost:
            self._flying.append((self._arrival_s, data))


def stranger_packets(t_s: float) -> list[bytes]:
    """Another vehicle in a tumble, and a ground station that is not ours ordering a drill."""
    vehicle, station = Wire(2, AUTOPILOT), Wire(77, mavlink.MAV_COMP_ID_MISSIONPLANNER)
    vehicle.mav.heartbeat_send(mavlink.MAV_TYPE_QUADROTOR, mavlink.MAV_AUTOPILOT_PX4, 0, 0, 0)
    vehicle.mav.highres_imu_send(round(t_s * 1e5), 0, 0, 30, 20, -20, 9, 0, 0, 0, 0, 0, 0, 0, 63)
    station.mav.command_long_send(
        1, mavlink.MAV_COMP_ID_ONBOARD_COMPUTER, mavlink.MAV_CMD_USER_1, 0, 2, *[0] * 6
    )
    return vehicle.drain() + station.drain()
