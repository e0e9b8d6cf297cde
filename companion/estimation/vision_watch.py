"""Tells when the odometry has gone erratic, as it does when the camera's times slip against the IMU's.

In the spin, 1 ms is 1.2 degrees. The odometry fits a steady offset, but one that keeps moving gives it tracks
that look sound and are wrong, or that break off before they settle. Fusing either kind corrupts the tilt.
"""

import math

from companion.model.tuning import SPINNING_RAD_S
from companion.results import VisionResult
from spinhold.rotations import Array
from spinhold.structs import Struct, array, shared

_SHORT_MEAN_S, _LONG_MEAN_S = 0.1, 0.6  # a slip parts these two means of the fitted offset; jitter does not
# The spin first makes the offset observable, so it moves by up to 1.7 ms then, and by 0.4 ms later.
_SLIP_S, _FIRST_SLIP_S, _LEARNING_S = 0.0008, 0.003, 0.7
_MAX_STARTS, _STARTS_S = 4, 1.5  # so many new tracks in so long, once the spin is that old
_LOW_M = 1.0  # near the ground, sound tracks break off too
_PROBATION_S = 0.5  # doubled by each fault
_MAX_TILT_ERROR_RAD = 0.05


class VisionWatch(Struct):
    erratic: bool
    suspect_s: float  # a fault may be that old when it shows
    spun_from_s: float
    _spinning_rad_s: float
    _short_mean_s: float
    _long_mean_s: float
    _t_s: float
    _sound_from_s: float
    _epoch: int
    _probation_s: float
    _starts: int
    _starts_s: Array = array(_MAX_STARTS)  # a ring

    def __init__(self, spinning_rad_s: float = SPINNING_RAD_S) -> None:
        self._spinning_rad_s, self.suspect_s = spinning_rad_s, _LONG_MEAN_S
        self._t_s = self._sound_from_s = self._starts_s[:] = -math.inf
        self.spun_from_s, self._epoch, self._probation_s = math.inf, -1, _PROBATION_S

    @property
    def doubtful_s(self) -> float:
        """As release 0.2 named it."""
        return self.suspect_s

    @shared
    def note_spin(self, t_s: float, spin_rad_s: float) -> None:
        if abs(spin_rad_s) > self._spinning_rad_s:
            self.spun_from_s = min(self.spun_from_s, t_s)
        else:
            self.spun_from_s, self.erratic, self._probation_s = math.inf, False, _PROBATION_S

    @shared
    def note_pose(self, result: VisionResult, tilt_error_rad: float, height_m: float) -> None:
        """After a fault, one unbroken track must keep its offset for the whole probation.

        From then on it must also agree with our tilt, since the fitted offset can stick at a wrong value.
        """
        t_s, fault = result.t_s, self._slips(result)
        if result.epoch != self._epoch and t_s - self.spun_from_s > _STARTS_S and height_m > _LOW_M:
            self._starts_s[self._starts % _MAX_STARTS] = t_s
            self._starts += 1
        fault |= t_s - self._starts_s[self._starts % _MAX_STARTS] < _STARTS_S  # the oldest of them
        fault |= (self.erratic or self._probation_s > _PROBATION_S) and tilt_error_rad > _MAX_TILT_ERROR_RAD
        if fault or result.epoch != self._epoch:
            self._sound_from_s = t_s
        self._t_s, self._epoch, self.erratic = t_s, result.epoch, self.erratic or fault
        if self.erratic and t_s - self._sound_from_s > self._probation_s:
            self.erratic, self._probation_s = False, 2.0 * self._probation_s

    @shared
    def _slips(self, result: VisionResult) -> bool:
        spun_s = result.t_s - self.spun_from_s
        if spun_s < 0.0 or self._epoch < 0:
            self._short_mean_s = self._long_mean_s = result.time_offset_s
            return False
        dt_s = min(abs(result.t_s - self._t_s), 0.5 * _SHORT_MEAN_S)
        self._short_mean_s += (result.time_offset_s - self._short_mean_s) * dt_s / _SHORT_MEAN_S
        self._long_mean_s += (result.time_offset_s - self._long_mean_s) * dt_s / _LONG_MEAN_S
        limit_s = _SLIP_S + (_FIRST_SLIP_S - _SLIP_S) * math.exp(-spun_s / _LEARNING_S)
        slip_s = self._short_mean_s - self._long_mean_s
        self._long_mean_s += slip_s - min(max(slip_s, -limit_s), limit_s)  # so that a big step ends soon
        return abs(slip_s) > limit_s
