"""Latitude and longitude to metres and back, on the sphere that PX4 uses. Good for a few kilometres."""

import math
from dataclasses import dataclass

from numba.extending import register_jitable

_METRES_PER_DEGREE = math.radians(6_371_000.0)


@dataclass(frozen=True)
class Origin:
    latitude_deg: float
    longitude_deg: float

    def to_local(self, latitude_deg: float, longitude_deg: float) -> tuple[float, float]:
        """Metres north and east."""
        return to_local((self.latitude_deg, self.longitude_deg), latitude_deg, longitude_deg)

    def to_global(self, north_m: float, east_m: float) -> tuple[float, float]:
        return to_global((self.latitude_deg, self.longitude_deg), north_m, east_m)


@register_jitable
def to_local(
    origin_deg: tuple[float, float], latitude_deg: float, longitude_deg: float
) -> tuple[float, float]:
    east_deg = (longitude_deg - origin_deg[1] + 180.0) % 360.0 - 180.0
    return (latitude_deg - origin_deg[0]) * _METRES_PER_DEGREE, east_deg * _east_metres_per_degree(
        origin_deg[0]
    )


@register_jitable
def to_global(origin_deg: tuple[float, float], north_m: float, east_m: float) -> tuple[float, float]:
    longitude_deg = origin_deg[1] + east_m / _east_metres_per_degree(origin_deg[0])
    return origin_deg[0] + north_m / _METRES_PER_DEGREE, (longitude_deg + 180.0) % 360.0 - 180.0


@register_jitable
def _east_metres_per_degree(latitude_deg: float) -> float:
    return _METRES_PER_DEGREE * math.cos(math.radians(latitude_deg))
