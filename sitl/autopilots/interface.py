"""What the simulator needs of an autopilot."""

import math
from dataclasses import dataclass
from typing import Protocol

from mavlink_bridge.px4.versions import Version
from sitl.sensors.suite import GpsFix, Readings
from spinhold.aliases import moved_names
from spinhold.rotations import Array

__getattr__ = moved_names(__name__)


@dataclass(slots=True)
class BoardStep:
    outputs: Array  # motors 1-4, from 0 to 1
    armed: bool
    to_companion: list[tuple[float, bytes]]  # each packet with the time that it left


class Autopilot(Protocol):
    needs_time_to_answer: bool  # to its ground station
    version: Version

    def step(self, readings: Readings, from_companion: list[bytes]) -> BoardStep: ...

    def exchange_with_ground(self, data: bytes) -> bytes:
        """Hand over what the ground station sent, and take what is waiting for it."""
        ...

    def reboot(self) -> None:
        """The parameters stay, and the board's clock starts again."""
        ...

    def close(self) -> None: ...


def gps_position(fix: GpsFix) -> tuple[int, int, int]:
    """In 1e-7 degrees and millimetres, as GPS messages carry it."""
    return round(fix.latitude_deg * 1e7), round(fix.longitude_deg * 1e7), round(fix.altitude_m * 1e3)


def gps_course(velocity_mps: Array) -> tuple[int, int]:
    """Ground speed in cm/s and course in centidegrees, as GPS messages carry them."""
    north_mps, east_mps, _ = velocity_mps.tolist()
    course = round(math.degrees(math.atan2(east_mps, north_mps)) * 100) % 36000
    return round(math.hypot(north_mps, east_mps) * 100), course
