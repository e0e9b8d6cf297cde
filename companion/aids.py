"""The estimator's sources."""

from enum import IntEnum


class Aid(IntEnum):
    """What the estimator measures. Logs store the numbers."""

    REST = 0
    ORIGIN = 1
    LEGS = 2
    GRAVITY = 3
    DRAG = 4
    AUTOPILOT = 5
    RANGE = 6
    BAROMETER = 7
    GPS_POSITION = 8
    GPS_VELOCITY = 9
    VISION = 10
    VISION_HEADING = 11
    VISION_TILT = 12

    @property
    def text(self) -> str:
        return self.name.lower().replace("_", " ").replace("gps", "GPS")
