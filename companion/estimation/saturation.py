"""Carries the spin rate through a saturated gyro, by the airframe's model."""

import math

from companion.model.airframe import Airframe, rate_change
from spinhold.rotations import Array

CLIPPED_FROM = 0.985  # of the range: the board subtracts its bias estimate after the sensor has clipped


class SpinExtrapolator:
    def __init__(self, airframe: Airframe, gyro_range_rad_s: float) -> None:
        self.saturated = False
        self._airframe = airframe
        self._limit_rad_s = CLIPPED_FROM * gyro_range_rad_s
        self._spin_rad_s = 0.0
        self._missed_rad_s2 = 0.0

    def repair(self, gyro_rad_s: Array, rotor_speeds: Array, dt_s: float) -> Array:
        spin_rad_s = gyro_rad_s.item(2)
        self.saturated = abs(spin_rad_s) > self._limit_rad_s
        if abs(spin_rad_s) > 0.7 * self._limit_rad_s and rotor_speeds.any():
            gyro_rad_s = gyro_rad_s.copy()
            gyro_rad_s[2] = self._spin_rad_s
            change = rate_change(self._airframe, gyro_rad_s, rotor_speeds, rotor_speeds, dt_s)[2]
            expected_rad_s = self._spin_rad_s + change + self._missed_rad_s2 * dt_s
            if self.saturated:
                spin_rad_s = math.copysign(max(abs(expected_rad_s), abs(spin_rad_s)), spin_rad_s)
            else:
                self._missed_rad_s2 += 2.0 * (spin_rad_s - expected_rad_s)
            gyro_rad_s[2] = spin_rad_s
        self._spin_rad_s = spin_rad_s
        return gyro_rad_s
