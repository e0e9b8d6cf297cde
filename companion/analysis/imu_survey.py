"""What a recording's IMU shows by itself: the spin, vibration, saturation and the lever arm."""

import math

import numpy as np

from companion.analysis.calibration_lever_arm import LeverArm, fit_lever_arm, lever_arm_rows
from companion.analysis.flight_folder import MAX_LINES
from companion.analysis.thinned import Thinned
from companion.model.tuning import SPINNING_RAD_S
from spinhold.rotations import Array
from spinhold.samples import ImuSample

_WINDOW_S, _MIN_WINDOW_SAMPLES, _MAX_STEP_S = 0.1, 6, 0.25
_MAX_WINDOWS = 4000
_CLIPPED_FROM, _CLIPS_JOIN_S = 0.985, 0.1  # of the range: the board subtracts a bias after the sensor clips


class ImuSurvey:
    def __init__(self, gyro_range_rad_s: float) -> None:
        self.saturated_s: list[list[float]] = []  # the start and end of each time that an axis clipped
        self.has_accelerometer = False
        self._limit_rad_s = _CLIPPED_FROM * gyro_range_rad_s
        self._window: list[list[float]] = []
        self._lever_rows: Thinned[Array] = Thinned(_MAX_WINDOWS)
        self._spin_windows: Thinned[Array] = Thinned(_MAX_WINDOWS)  # the rate, then six variances
        self._other_windows: Thinned[Array] = Thinned(_MAX_WINDOWS)

    def add(self, imu: ImuSample) -> None:
        gyro, window = imu.gyro_rad_s.tolist(), self._window
        if max(map(abs, gyro)) > self._limit_rad_s:
            self._note_clip(imu.t_s)
            window.clear()
            return
        if window and not 0 < imu.t_s - window[-1][0] < _MAX_STEP_S:
            window.clear()
        window.append([imu.t_s, *gyro, *imu.accel_mps2.tolist()])
        self.has_accelerometer |= any(window[-1][4:])
        if len(window) >= _MIN_WINDOW_SAMPLES and imu.t_s - window[0][0] >= _WINDOW_S:
            self._measure(np.array(window))
            del window[:-1]

    def lever_arm(self) -> LeverArm | None:
        return fit_lever_arm(self._lever_rows.items)

    def spin_rad_s(self) -> float | None:
        """The median rate while spinning."""
        windows = self._spin_windows.items
        return float(np.median([window[0] for window in windows])) if windows else None

    def vibration(self) -> dict[str, object] | None:
        """One sample's scatter about a parabola through 0.1 s, as the median over such windows."""
        windows = self._spin_windows.items or self._other_windows.items
        if not windows:
            return None
        sigmas = np.sqrt(np.median(windows, axis=0)[1:]).round(4).tolist()
        during = "the spin" if self._spin_windows.items else "the recording"
        return {"during": during, "gyro_rad_s": sigmas[:3], "accel_mps2": sigmas[3:]}

    def _note_clip(self, t_s: float) -> None:
        spans = self.saturated_s
        if spans and (0 <= t_s - spans[-1][1] < _CLIPS_JOIN_S or len(spans) >= MAX_LINES):
            spans[-1][1] = t_s
        else:
            spans.append([t_s, t_s])

    def _measure(self, window: Array) -> None:
        times_s, sensed = window[:, 0] - window[0, 0], window[:, 1:]
        if sensed[:, 3:].any():
            self._lever_rows.add(lever_arm_rows(times_s, sensed[:, :3], sensed[:, 3:]))
        trend = np.vander(times_s / times_s[-1], 3)
        scatter = sensed - trend @ np.linalg.lstsq(trend, sensed, rcond=None)[0]
        rate_rad_s = sensed[:, :3].mean(axis=0)
        kept = self._spin_windows if abs(rate_rad_s[2]) > SPINNING_RAD_S else self._other_windows
        kept.add(np.append(math.hypot(*rate_rad_s), (scatter**2).sum(axis=0) / (len(window) - 3)))
