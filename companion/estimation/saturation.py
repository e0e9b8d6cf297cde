"""Carries the spin rate through a saturated gyro, by the airframe's model."""

import math

from companion.model.airframe import Airframe, AirframeNumbers, rate_change
from companion.model.vehicle_model import VehicleModel
from spinhold.compiled import kernel
from spinhold.rotations import Array

CLIPPED_FROM = 0.985  # of the range: the board subtracts its bias estimate after the sensor has clipped


class SpinExtrapolator:
    def __init__(self, model: VehicleModel) -> None:
        self.saturated = False
        self._model = model
        self._limit_rad_s = CLIPPED_FROM * model.vehicle.gyro_range_rad_s
        self._spin_rad_s = 0.0

    def repair(self, gyro_rad_s: Array, dt_s: float) -> Array:
        model, spin_rad_s = self._model, gyro_rad_s.item(2)
        self.saturated = abs(spin_rad_s) > self._limit_rad_s
        if abs(spin_rad_s) > 0.7 * self._limit_rad_s and model.speeds.any():
            gyro_rad_s = gyro_rad_s.copy()
            gyro_rad_s[2] = self._spin_rad_s
            change = _spin_change(model.numbers, gyro_rad_s, model.pushing_speeds, dt_s)
            expected_rad_s = self._spin_rad_s + change + model.missed_spin_rad_s2 * dt_s
            if self.saturated:
                spin_rad_s = math.copysign(max(abs(expected_rad_s), abs(spin_rad_s)), spin_rad_s)
            else:
                model.missed_spin_rad_s2 += 2.0 * (spin_rad_s - expected_rad_s)
            gyro_rad_s[2] = spin_rad_s
        self._spin_rad_s = spin_rad_s
        return gyro_rad_s


@kernel
def _spin_change(numbers: AirframeNumbers, rate_rad_s: Array, speeds: Array, dt_s: float) -> float:
    return rate_change(Airframe(*numbers), rate_rad_s, speeds, speeds, dt_s)[2]
