"""Latitude and longitude to metres and back, on the sphere that PX4 uses. Good for a few kilometres."""

import math
from dataclasses import dataclass

_METRES_PER_DEGREE = math.radians(6_371_000.0)


@dataclass(frozen=True)
class Origin:
    latitude_deg: float
    longitude_deg: float

    def to_local(self, latitude_deg: float, longitude_deg: float) -> tuple[float, float]:
        """Metres north and east."""
        east_deg = (longitude_deg - self.longitude_deg + 180.0) % 360.0 - 180.0
        return (
            latitude_deg - self.latitude_deg
        ) * _METRES_PER_DEGREE, east_deg * self._east_metres_per_degree()

    def to_global(self, north_m: float, east_m: float) -> tuple[float, float]:
        longitude_deg = self.longitude_deg + east_m / self._east_metres_per_degree()
        return self.latitude_deg + north_m / _METRES_PER_DEGREE, (longitude_deg + 180.0) % 360.0 - 180.0

    def _east_metres_per_degree(self) -> float:
        return _METRES_PER_DEGREE * math.cos(math.radians(self.latitude_deg))
