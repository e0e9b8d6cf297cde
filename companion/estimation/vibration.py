"""Measures how hard the IMU shakes, takes out what it can, and says how noisy the rest is."""

import math

import numpy as np

from companion.model.airframe import lever_acceleration
from spinhold.compiled import kernel
from spinhold.rotations import Array, rotate, unrotate, vector

_QUIET_M2PS4, _SMOOTHING_S_PER_M2PS4, _MAX_SMOOTHING_S = 4.0, 0.2, 5.0
_LEAST_NOISE, _NOISE_S, MEASURING_S = 0.002, 0.008, 0.5
# The mean is kept in quiet times too. Begun from one shaken sample, it would pass for a tilt.
_MIN_SMOOTHING_S = 1.0
# The averaging fades out between these. Any faster, drag is large and swings with every turn.
_SLOW_MPS, _FAST_MPS = 3.0, 6.0
# The rows of what is remembered: the last sample, the mean across the thrust, and two running figures.
_ACCEL, _RATE, _SIDEWAYS, _FIGURES = range(4)


class Vibration:
    def __init__(self, imu_position_m: Array) -> None:
        self.accel_noise = self.sideways_noise = _LEAST_NOISE
        self.memory = np.zeros((4, 3)), imu_position_m

    def steady(
        self, rate_rad_s: Array, accel_mps2: Array, world_from_body: Array, velocity_mps: Array, dt_s: float
    ) -> Array:
        """Take in a sample, and give its specific force."""
        steady_mps2, speed_mps = accel_mps2.copy(), math.hypot(velocity_mps.item(0), velocity_mps.item(1))
        self.accel_noise, self.sideways_noise, _ = steady(
            self.memory, rate_rad_s, steady_mps2, world_from_body, speed_mps, dt_s
        )
        return steady_mps2


@kernel
def steady(
    remembered: tuple[Array, Array],
    rate_rad_s: Array,
    accel_mps2: Array,
    attitude: Array,
    speed_mps: float,
    dt_s: float,
) -> tuple[float, float, float]:
    """Across the thrust there is only drag. In slow flight under heavy vibration, it is averaged in place.

    Returns the accelerometer's noise as a density with a margin, what is left of that across the thrust, and
    the agitation: how fast the IMU's errors may be changing.
    """
    memory, imu_position_m = remembered
    x, y, _ = accel_mps2 - lever_acceleration(rate_rad_s, (rate_rad_s - memory[_RATE]) / dt_s, imu_position_m)
    variance_m2ps4, agitation = _measure(memory, rate_rad_s, accel_mps2, dt_s)
    slowness = min(max((_FAST_MPS - speed_mps) / (_FAST_MPS - _SLOW_MPS), 0.0), 1.0)
    excess_m2ps4 = max(variance_m2ps4 - _QUIET_M2PS4, 0.0)
    smoothing_s = slowness * min(excess_m2ps4 * _SMOOTHING_S_PER_M2PS4, _MAX_SMOOTHING_S)
    surprise = rotate(attitude, vector(x, y, 0.0)) - memory[_SIDEWAYS]
    shake = unrotate(attitude, surprise)
    for i in range(3):
        memory[_SIDEWAYS, i] += surprise[i] * dt_s / (dt_s + max(smoothing_s, _MIN_SMOOTHING_S))
    for i in range(2):
        accel_mps2[i] -= shake[i] * min(smoothing_s / _MIN_SMOOTHING_S, 1.0)
    noise = _LEAST_NOISE + _NOISE_S * variance_m2ps4
    return noise, noise - _NOISE_S * slowness * excess_m2ps4, agitation


@kernel
def _measure(memory: Array, rate_rad_s: Array, accel_mps2: Array, dt_s: float) -> tuple[float, float]:
    """The figures are the accelerometer's mean squared step, and the yaw rate's smoothed slope."""
    figures, step = memory[_FIGURES], 0.0
    figures[1] += min(dt_s / 0.2, 1.0) * ((rate_rad_s[2] - memory[_RATE, 2]) / dt_s - figures[1])
    for i in range(3):
        step += (accel_mps2[i] - memory[_ACCEL, i]) ** 2 / 3.0
        memory[_ACCEL, i], memory[_RATE, i] = accel_mps2[i], rate_rad_s[i]
    figures[0] += min(dt_s / MEASURING_S, 1.0) * (step - figures[0])
    # The board averages neighbouring samples, so the noise is larger than the steps between them suggest.
    return 2.0 * figures[0], min(1e-3 * figures[1] ** 2, 1.0)
