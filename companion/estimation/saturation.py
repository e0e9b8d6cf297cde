"""Carries the spin rate through a saturated gyro, by the airframe's model and whatever corrects it."""

import math

from companion.model.airframe import Airframe, AirframeNumbers, rate_change
from companion.model.vehicle_model import VehicleModel
from spinhold.compiled import kernel
from spinhold.rotations import Array, vector

CLIPPED_FROM = 0.985  # of the range: the board subtracts its bias estimate after the sensor has clipped
_MAX_SPIN = 2.0  # times the range
_WATCHES_FROM = 0.45  # of the range
# How fast the yaw acceleration that the model misses is learned: from the gyro, and then from corrections.
_WATCHING_PER_S, _LEARNING_PER_S = 10.0, 4.0


class SpinExtrapolator:
    def __init__(self, model: VehicleModel) -> None:
        self.saturated = False
        self._model = model
        self._limit_rad_s = CLIPPED_FROM * model.vehicle.gyro_range_rad_s
        self._spin_rad_s = 0.0
        self._missed_rad_s2 = 0.0  # the model learns nothing of yaw while the gyro is saturated
        self._speeds: Array | None = None  # of the rotors at the last sample, if the spin was fast then

    def repair(self, gyro_rad_s: Array, dt_s: float) -> Array:
        spin_rad_s = gyro_rad_s.item(2)
        self.saturated = abs(spin_rad_s) > self._limit_rad_s
        if self.saturated:
            size_rad_s = max(abs(self._expect(gyro_rad_s, dt_s)), abs(spin_rad_s))
            spin_rad_s = math.copysign(min(size_rad_s, _MAX_SPIN * self._limit_rad_s), spin_rad_s)
            gyro_rad_s = vector(gyro_rad_s[0], gyro_rad_s[1], spin_rad_s)
        elif abs(spin_rad_s) > _WATCHES_FROM * self._limit_rad_s and self._model.speeds.any():
            self._missed_rad_s2 += _WATCHING_PER_S * (spin_rad_s - self._expect(gyro_rad_s, dt_s))
        else:
            self._missed_rad_s2, self._speeds = 0.0, None
        self._spin_rad_s = spin_rad_s
        return gyro_rad_s

    def correct(self, error_rad_s: float) -> None:
        """By what the accelerometer's circle or the images have shown."""
        if self.saturated:
            self._spin_rad_s += error_rad_s
            self._missed_rad_s2 += _LEARNING_PER_S * error_rad_s

    def _expect(self, gyro_rad_s: Array, dt_s: float) -> float:
        """The last spin, a step later. Rotors that speed up or slow down twist the body too."""
        model, before = self._model, self._speeds
        self._speeds = speeds = model.pushing_speeds
        if not model.speeds.any():
            return self._spin_rad_s
        rate_rad_s = vector(gyro_rad_s[0], gyro_rad_s[1], self._spin_rad_s)
        change = _spin_change(model.numbers, rate_rad_s, speeds if before is None else before, speeds, dt_s)
        return self._spin_rad_s + change + self._missed_rad_s2 * dt_s


@kernel
def _spin_change(numbers: AirframeNumbers, rate: Array, before: Array, after: Array, dt_s: float) -> float:
    return rate_change(Airframe(*numbers), rate, before, after, dt_s)[2]
