"""The limits of distance, height and time that an owner sets in PX4's parameters."""

import math

from mavlink_bridge.px4.mixer import Values
from spinhold.samples import Limits

DISTANCE, HEIGHT, FLIGHT_TIME = LIMIT_NAMES = ("GF_MAX_HOR_DIST", "GF_MAX_VER_DIST", "COM_FLT_TIME_MAX")


class OwnersLimits:
    def __init__(self) -> None:
        self.distance_m = self._height_m = self._flight_s = self._took_off_s = math.inf
        self._told = (math.inf, math.inf)

    def read(self, values: Values) -> None:
        """Only while the values are the owner's, as the companion turns the time off in a spin."""
        self.distance_m, self._height_m, self._flight_s = (
            float(values[name]) if values.get(name, 0) > 0 else math.inf for name in LIMIT_NAMES
        )

    def news(self, board_s: float, airborne: bool) -> list[Limits]:
        self._took_off_s = min(self._took_off_s, board_s) if airborne else math.inf
        if (limits := (self._height_m, self._took_off_s + self._flight_s)) == self._told:
            return []
        self._told = limits
        return [Limits(board_s, *limits)]
