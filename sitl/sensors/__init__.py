"""The board's sensors, each with errors drawn from the seed."""

from sitl.physics.wind import WindField
from sitl.sensors.suite import (
    EARTH_FIELD_GAUSS,
    GPS_ACCURACY_M,
    GPS_DELAY_S,
    RANGE_LIMITS_M,
    GpsFix,
    Readings,
    Sensors,
)

__all__ = [
    "EARTH_FIELD_GAUSS",
    "GPS_ACCURACY_M",
    "GPS_DELAY_S",
    "RANGE_LIMITS_M",
    "GpsFix",
    "Readings",
    "Sensors",
    "WindField",
]
