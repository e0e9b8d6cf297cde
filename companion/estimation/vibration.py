"""Measures how hard the IMU shakes, takes out what it can, and says how far to doubt the rest."""

import math

import numpy as np

from spinhold.compiled import kernel
from spinhold.rotations import Array, cross, rotate, unrotate, vector

_QUIET_M2PS4, _SMOOTHING_S_PER_M2PS4, _MAX_SMOOTHING_S = 4.0, 0.2, 5.0
# The mean is kept in quiet times too. Begun from one shaken sample, it would pass for a tilt.
_MIN_SMOOTHING_S = 1.0
# The averaging fades out between these. Any faster, drag is large and swings with every turn.
_SLOW_MPS, _FAST_MPS = 3.0, 6.0
# The rows of what is remembered: the last sample, the mean across the thrust, and two running figures.
_ACCEL, _RATE, _SIDEWAYS, _FIGURES = range(4)


class Vibration:
    def __init__(self, imu_position_m: Array) -> None:
        self.agitation = 0.0  # how fast the IMU's errors may be changing
        self._imu_position_m = imu_position_m
        self._variance_m2ps4 = 0.0  # of one accelerometer sample
        self._slowness = 1.0
        self._memory = np.zeros((4, 3))

    @property
    def accel_noise(self) -> float:
        """As a density, with a margin."""
        return 0.002 + 0.008 * self._variance_m2ps4

    @property
    def sideways_noise(self) -> float:
        """What `steady` leaves of `accel_noise` across the thrust."""
        return self.accel_noise - 0.008 * self._slowness * max(self._variance_m2ps4 - _QUIET_M2PS4, 0.0)

    def steady(
        self, rate_rad_s: Array, accel_mps2: Array, world_from_body: Array, velocity_mps: Array, dt_s: float
    ) -> Array:
        """Take in a sample, and give its specific force.

        Across the thrust there is only drag. In slow flight under heavy vibration, that is averaged.
        """
        steady_mps2 = accel_mps2.copy()
        speed_mps = math.hypot(velocity_mps.item(0), velocity_mps.item(1))
        self._slowness = min(max((_FAST_MPS - speed_mps) / (_FAST_MPS - _SLOW_MPS), 0.0), 1.0)
        self._variance_m2ps4, self.agitation = _steady(
            self._memory, self._imu_position_m, rate_rad_s, steady_mps2, world_from_body, self._slowness, dt_s
        )
        return steady_mps2


@kernel
def lever_acceleration(before_rad_s: Array, rate_rad_s: Array, imu_position_m: Array, dt_s: float) -> Array:
    """What the IMU feels because it is not at the centre of gravity."""
    swing = cross(rate_rad_s - before_rad_s, imu_position_m) / dt_s
    return cross(rate_rad_s, cross(rate_rad_s, imu_position_m)) + swing


@kernel
def _steady(
    memory: Array,
    imu_position_m: Array,
    rate_rad_s: Array,
    accel_mps2: Array,
    attitude: Array,
    slowness: float,
    dt_s: float,
) -> tuple[float, float]:
    """Smooths `accel_mps2` in place, and returns the variance and the agitation."""
    x, y, _ = accel_mps2 - lever_acceleration(memory[_RATE], rate_rad_s, imu_position_m, dt_s)
    variance_m2ps4, agitation = _measure(memory, rate_rad_s, accel_mps2, dt_s)
    smoothing_s = min(max(variance_m2ps4 - _QUIET_M2PS4, 0.0) * _SMOOTHING_S_PER_M2PS4, _MAX_SMOOTHING_S)
    smoothing_s *= slowness
    surprise = rotate(attitude, vector(x, y, 0.0)) - memory[_SIDEWAYS]
    shake = unrotate(attitude, surprise)
    for i in range(3):
        memory[_SIDEWAYS, i] += surprise[i] * dt_s / (dt_s + max(smoothing_s, _MIN_SMOOTHING_S))
    for i in range(2):
        accel_mps2[i] -= shake[i] * min(smoothing_s / _MIN_SMOOTHING_S, 1.0)
    return variance_m2ps4, agitation


@kernel
def _measure(memory: Array, rate_rad_s: Array, accel_mps2: Array, dt_s: float) -> tuple[float, float]:
    """The figures are the accelerometer's mean squared step, and the yaw rate's smoothed slope."""
    figures, step = memory[_FIGURES], 0.0
    figures[1] += min(dt_s / 0.2, 1.0) * ((rate_rad_s[2] - memory[_RATE, 2]) / dt_s - figures[1])
    for i in range(3):
        step += (accel_mps2[i] - memory[_ACCEL, i]) ** 2 / 3.0
        memory[_ACCEL, i], memory[_RATE, i] = accel_mps2[i], rate_rad_s[i]
    figures[0] += min(dt_s / 0.5, 1.0) * (step - figures[0])
    # The board averages neighbouring samples, so the noise is larger than the steps between them suggest.
    return 2.0 * figures[0], min(1e-3 * figures[1] ** 2, 1.0)
