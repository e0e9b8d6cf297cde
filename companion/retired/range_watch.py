"""Decides whether to believe the range sensor, by a second opinion from the barometer and the IMU alone."""

import math

_ECHO_M = 1.5  # a new ground as near as this could be a leg, a sling or spray
_JUMP_M = 1.5  # and it must prove itself if it is this much nearer than the last
_MOVED_M, _STUCK_M = 1.2, 0.1  # the vehicle has moved by the first, and the reading by less than the second
_RATE_RAD_S = 0.7  # of the second opinion's loop


class RangeWatch:
    """A real ground's range changes as the vehicle climbs and sinks. An echo's does not."""

    def __init__(self) -> None:
        self.z_m = self.vz_mps = 0.0  # the second opinion, from an origin of its own
        self.ground_z_m = self._height_m = math.nan  # what the main filter held when the reading last changed
        self._bias_mps2 = 0.0
        self._baro_s = self._baro_offset_m = math.nan
        self._anchor_z_m = self._anchor_range_m = math.nan
        self._suspect_m = math.nan  # a reading that is not believed
        self._changes = 0

    @property
    def height_m(self) -> float:
        """Above that ground, by how far the second opinion has climbed since."""
        return self._height_m + self._anchor_z_m - self.z_m

    def predict(self, accel_mps2: float, dt_s: float, resting: bool) -> None:
        self.vz_mps = 0.0 if resting else self.vz_mps + (accel_mps2 + self._bias_mps2) * dt_s
        self.z_m += self.vz_mps * dt_s

    def add_baro(self, t_s: float, altitude_m: float) -> None:
        dt_s, self._baro_s = min(t_s - self._baro_s, 0.2), t_s
        if not dt_s > 0.0:
            self._baro_offset_m = altitude_m + self.z_m
            return
        miss_m = (self._baro_offset_m - altitude_m - self.z_m) * dt_s
        self.z_m += 3.0 * _RATE_RAD_S * miss_m
        self.vz_mps += 3.0 * _RATE_RAD_S**2 * miss_m
        self._bias_mps2 += 0.3 * _RATE_RAD_S**3 * miss_m

    def is_stuck(self, range_m: float, z_m: float, height_m: float) -> bool:
        """True once, when a reading that was believed turns out to ignore the vehicle's climb."""
        self._changes = self._changes + 1 if not abs(range_m - self._anchor_range_m) < _STUCK_M else 0
        if self._changes >= 3 or math.isnan(self._baro_s):
            self._anchor_z_m, self._anchor_range_m = self.z_m, range_m
            self.ground_z_m, self._height_m, self._changes = z_m + height_m, height_m, 0
        elif not self._changes and abs(self.z_m - self._anchor_z_m) > _MOVED_M:
            known = abs(self._suspect_m - self._anchor_range_m) < _STUCK_M
            self._suspect_m = self._anchor_range_m
            return not known
        return False

    def believes(self, range_m: float, expected_m: float) -> bool:
        """A suspect reading is believed again once it has changed, or when both opinions expect it."""
        if abs(range_m - self._suspect_m) < 1.5 * _STUCK_M:
            return abs(range_m - expected_m) < _STUCK_M and self.height_m - range_m < _MOVED_M
        if (
            range_m < _ECHO_M
            and expected_m - range_m > _JUMP_M
            and not abs(range_m - self._suspect_m) < 5.0 * _STUCK_M
        ):
            self._suspect_m = range_m
            return False
        return True
