"""Tells when the odometry has gone erratic, as it does when the camera's times slip against the IMU's.

In the spin, 1 ms is 1.2 degrees. The odometry fits a steady offset, but one that keeps moving gives it tracks
that look sound and are wrong, or that break off before they settle. Fusing either kind corrupts the tilt.
"""

import math
from collections import deque

from companion.estimation.attitude import SPINNING_RAD_S
from companion.results import VisionResult

_SHORT_MEAN_S, _LONG_MEAN_S = 0.1, 0.6  # a slip parts these two means of the fitted offset; jitter does not
# The spin first makes the offset observable, so it moves by up to 1.7 ms then, and by 0.4 ms later.
_SLIP_S, _FIRST_SLIP_S, _LEARNING_S = 0.0008, 0.003, 0.7
_MAX_STARTS, _STARTS_S = 3.5, 1.5  # so many new tracks, in so long
_TUMBLE_S, _LOW_M = 1.5, 1.0  # in the tumble and near the ground, sound tracks break off too
_PROBATION_S = 0.5  # doubled by each fault, so vision that keeps failing ends in a landing
_MAX_TILT_ERROR_RAD = 0.05
_UNSEEN_S, _MAX_DOUBT_S = 0.4, 2.0  # a fault does harm for about the first before it begins to show
_MAX_STEP_S = 0.05


class VisionWatch:
    def __init__(self, spinning_rad_s: float = SPINNING_RAD_S) -> None:
        self._spinning_rad_s = spinning_rad_s
        self.erratic = False
        self._short_mean_s = self._long_mean_s = 0.0
        self._t_s = self._sound_from_s = self._clean_s = -math.inf
        self._spun_from_s = math.inf
        self._epoch = -1
        self._starts_s: deque[float] = deque(maxlen=math.ceil(_MAX_STARTS))
        self._probation_s = _PROBATION_S

    @property
    def doubtful_s(self) -> float:
        """How far back from the last pose a fault may reach."""
        return min(self._t_s - self._clean_s + _UNSEEN_S, _MAX_DOUBT_S)

    def note_spin(self, t_s: float, spin_rad_s: float) -> None:
        if abs(spin_rad_s) > self._spinning_rad_s:
            self._spun_from_s = min(self._spun_from_s, t_s)
        else:
            self._spun_from_s, self.erratic, self._probation_s = math.inf, False, _PROBATION_S

    def note_pose(self, result: VisionResult, tilt_error_rad: float, height_m: float) -> None:
        """After a fault, one unbroken track must keep its offset for the whole probation.

        From then on it must also agree with our tilt, since the fitted offset can stick at a wrong value.
        """
        t_s, fault = result.t_s, self._slip(result)  # 1 is the limit
        if result.epoch != self._epoch and t_s - self._spun_from_s > _TUMBLE_S and height_m > _LOW_M:
            self._starts_s.append(t_s)
        fault = max(fault, sum(t_s - start_s < _STARTS_S for start_s in self._starts_s) / _MAX_STARTS)
        if self.erratic or self._probation_s > _PROBATION_S:
            fault = max(fault, tilt_error_rad / _MAX_TILT_ERROR_RAD)
        if fault > 1.0 or result.epoch != self._epoch:
            self._sound_from_s = t_s
        elif fault < 0.3:
            self._clean_s = t_s
        self._t_s, self._epoch = t_s, result.epoch
        if fault > 1.0:
            self.erratic = True
        elif self.erratic and t_s - self._sound_from_s > self._probation_s:
            self.erratic, self._probation_s = False, 2.0 * self._probation_s

    def _slip(self, result: VisionResult) -> float:
        """As a share of the most that a sound camera shows."""
        spun_s = result.t_s - self._spun_from_s
        if spun_s < 0.0 or self._epoch < 0:
            self._short_mean_s = self._long_mean_s = result.time_offset_s
            return 0.0
        dt_s = min(abs(result.t_s - self._t_s), _MAX_STEP_S)
        self._short_mean_s += (result.time_offset_s - self._short_mean_s) * dt_s / _SHORT_MEAN_S
        self._long_mean_s += (result.time_offset_s - self._long_mean_s) * dt_s / _LONG_MEAN_S
        limit_s = _SLIP_S + (_FIRST_SLIP_S - _SLIP_S) * math.exp(-spun_s / _LEARNING_S)
        slip = min(max((self._short_mean_s - self._long_mean_s) / limit_s, -1.2), 1.2)
        self._long_mean_s = self._short_mean_s - slip * limit_s  # so that a big step ends as soon as a small
        return abs(slip)
