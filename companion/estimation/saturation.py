"""Carries the spin rate through a saturated gyro, by the airframe's model and whatever corrects it."""

import math

from companion.model.airframe import rate_change
from companion.model.vehicle_model import CLIPPED_FROM as CLIPPED_FROM  # release 0.2 had it here
from companion.model.vehicle_model import VehicleModel
from spinhold.rotations import Array, vector
from spinhold.structs import Struct, array, shared

_MAX_SPIN = 2.0  # times the range
_WATCHES_FROM = 0.45  # of the range
# How fast the yaw acceleration that the model misses is learned: from the gyro, and then from corrections.
_WATCHING_PER_S, _LEARNING_PER_S = 10.0, 4.0


class SpinExtrapolator(Struct):
    saturated: bool
    _model: VehicleModel
    _spin_rad_s: float
    _missed_rad_s2: float  # the model learns nothing of yaw while the gyro is saturated
    _was_fast: bool  # at the last sample
    _speeds: Array = array(4)  # of the rotors then

    def __init__(self, model: VehicleModel) -> None:
        self._model = model

    @shared
    def repair(self, gyro_rad_s: Array, dt_s: float) -> Array:
        spin_rad_s, limit_rad_s = gyro_rad_s[2], self._model.clipped_from_rad_s
        self.saturated, has_speeds = abs(spin_rad_s) > limit_rad_s, self._model.speeds.any()
        if self.saturated:
            expected_rad_s = self._expect(gyro_rad_s, dt_s) if has_speeds else self._spin_rad_s
            size_rad_s = max(abs(expected_rad_s), abs(spin_rad_s))
            spin_rad_s = math.copysign(min(size_rad_s, _MAX_SPIN * limit_rad_s), spin_rad_s)
        elif abs(spin_rad_s) > _WATCHES_FROM * limit_rad_s and has_speeds:
            self._missed_rad_s2 += _WATCHING_PER_S * (spin_rad_s - self._expect(gyro_rad_s, dt_s))
        else:
            self._missed_rad_s2, self._was_fast = 0.0, False
        self._spin_rad_s = spin_rad_s
        return vector(gyro_rad_s[0], gyro_rad_s[1], spin_rad_s)

    @shared
    def correct(self, error_rad_s: float) -> None:
        """By what the accelerometer's circle or the images have shown."""
        if self.saturated:
            self._spin_rad_s += error_rad_s
            self._missed_rad_s2 += _LEARNING_PER_S * error_rad_s

    @shared
    def _expect(self, gyro_rad_s: Array, dt_s: float) -> float:
        """The last spin, a step later. Rotors that speed up or slow down twist the body too."""
        speeds, rate_rad_s = (
            self._model.pushing_speeds,
            vector(gyro_rad_s[0], gyro_rad_s[1], self._spin_rad_s),
        )
        before = self._speeds if self._was_fast else speeds
        change_rad_s = rate_change(self._model.airframe, rate_rad_s, before, speeds, dt_s)[2]
        self._speeds, self._was_fast = speeds, True
        return self._spin_rad_s + change_rad_s + self._missed_rad_s2 * dt_s
