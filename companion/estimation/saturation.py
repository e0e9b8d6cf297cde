"""Carries the spin rate through a saturated gyro, by the airframe's model and whatever corrects it."""

import math

from companion.model.airframe import Airframe, AirframeNumbers, rate_change
from companion.model.vehicle_model import VehicleModel
from spinhold.compiled import kernel
from spinhold.rotations import Array

CLIPPED_FROM = 0.985  # of the range: the board subtracts its bias estimate after the sensor has clipped
_MAX_SPIN = 2.0  # times the range
_LEARNING_PER_S = 0.5


class SpinExtrapolator:
    def __init__(self, model: VehicleModel) -> None:
        self.saturated = False
        self._model = model
        self._limit_rad_s = CLIPPED_FROM * model.vehicle.gyro_range_rad_s
        self._spin_rad_s = 0.0
        self._missed_rad_s2 = 0.0  # the model learns nothing of yaw while the gyro is saturated

    def repair(self, gyro_rad_s: Array, dt_s: float) -> Array:
        model, spin_rad_s = self._model, gyro_rad_s.item(2)
        self.saturated = abs(spin_rad_s) > self._limit_rad_s
        if self.saturated:
            gyro_rad_s, expected_rad_s = gyro_rad_s.copy(), self._spin_rad_s
            gyro_rad_s[2] = expected_rad_s
            if model.speeds.any():
                expected_rad_s += _spin_change(model.numbers, gyro_rad_s, model.pushing_speeds, dt_s)
                expected_rad_s += self._missed_rad_s2 * dt_s
            size_rad_s = min(max(abs(expected_rad_s), abs(spin_rad_s)), _MAX_SPIN * self._limit_rad_s)
            gyro_rad_s[2] = spin_rad_s = math.copysign(size_rad_s, spin_rad_s)
        else:
            self._missed_rad_s2 *= 1.0 - dt_s
        self._spin_rad_s = spin_rad_s
        return gyro_rad_s

    def correct(self, error_rad_s: float) -> None:
        """By what the accelerometer's circle or the images have shown."""
        if self.saturated:
            self._spin_rad_s += error_rad_s
            self._missed_rad_s2 += _LEARNING_PER_S * error_rad_s


@kernel
def _spin_change(numbers: AirframeNumbers, rate_rad_s: Array, speeds: Array, dt_s: float) -> float:
    return rate_change(Airframe(*numbers), rate_rad_s, speeds, speeds, dt_s)[2]
