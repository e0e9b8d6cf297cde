"""PX4's trigger of flight termination: a roll or a pitch that is too large for too long."""

import math

from mavlink_bridge.px4.mixer import Values
from mavlink_bridge.px4.termination import ANGLE_NAMES, BREAKER, BREAKER_KEY
from spinhold.rotations import Array


class TiltTrigger:
    def __init__(self, values: Values) -> None:
        self._values, self._within_s = values, dict.fromkeys(ANGLE_NAMES, 0.0)

    def trips(self, t_s: float, world_from_body: Array) -> bool:
        """Call at a steady rate, from the boot on."""
        values = self._values
        if values[BREAKER] == BREAKER_KEY:
            return False
        w, x, y, z = world_from_body.tolist()
        roll_rad = math.atan2(2.0 * (w * x + y * z), 1.0 - 2.0 * (x * x + y * y))
        pitch_rad = math.asin(min(max(2.0 * (w * y - z * x), -1.0), 1.0))
        for name, angle_rad in zip(ANGLE_NAMES, (roll_rad, pitch_rad), strict=True):
            if not 0 < values[name] < abs(math.degrees(angle_rad)):
                self._within_s[name] = t_s
        return any(t_s - within_s > values[f"{name}_TTRI"] for name, within_s in self._within_s.items())
