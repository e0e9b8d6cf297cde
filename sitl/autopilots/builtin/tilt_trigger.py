"""PX4's trigger of flight termination: a roll or a pitch that is too large for too long."""

import math

from mavlink_bridge.px4.mixer import Values
from mavlink_bridge.px4.termination import ANGLE_NAMES, BREAKER, BREAKER_KEY
from spinhold.rotations import Array


class TiltTrigger:
    def __init__(self, values: Values) -> None:
        self._values, self._beyond_s = values, dict.fromkeys(ANGLE_NAMES, math.inf)

    def trips(self, t_s: float, world_from_body: Array) -> bool:
        """As in PX4, a time that has begun runs on while this is not called."""
        values = self._values
        if values[BREAKER] == BREAKER_KEY:
            return False
        w, x, y, z = world_from_body.tolist()
        roll_rad = math.atan2(2.0 * (w * x + y * z), 1.0 - 2.0 * (x * x + y * y))
        pitch_rad = math.asin(min(max(2.0 * (w * y - z * x), -1.0), 1.0))
        for name, angle_rad in zip(ANGLE_NAMES, (roll_rad, pitch_rad), strict=True):
            is_beyond = 0 < values[name] < abs(math.degrees(angle_rad))
            self._beyond_s[name] = min(self._beyond_s[name], t_s) if is_beyond else math.inf
        return any(t_s - since_s > values[f"{name}_TTRI"] for name, since_s in self._beyond_s.items())
