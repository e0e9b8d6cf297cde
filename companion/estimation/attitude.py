"""The complementary filter, with the paper's correction for the spin."""

import math
from collections.abc import Sequence

import numpy as np

from companion.config import EstimationConfig
from spinhold.compiled import kernel
from spinhold.rotations import (
    GRAVITY_MPS2,
    Array,
    cross,
    norm,
    quat_advance,
    quat_between,
    quat_exp,
    quat_multiply,
    unrotate,
    vector,
)

SPINNING_RAD_S = 10.0  # where the vehicle is not known
_MAX_BIAS_RAD_S = 0.5
_STEADY_RAD_S = 3.0  # at faster rates, the gyro's scale error outweighs its bias
_LEARNING_PER_S = 0.2
_GYRO_ALONE = (False, 0.0, 0.0, SPINNING_RAD_S)
MAX_STEP_S = 0.5  # a longer gap in the samples is not integrated


class ComplementaryFilter:
    """Tilt from the IMU alone. The heading starts at zero and follows the gyro."""

    def __init__(
        self,
        config: EstimationConfig,
        imu_position_m: Sequence[float] | Array,
        spinning_rad_s: float = SPINNING_RAD_S,
    ) -> None:
        self.world_from_body = np.array([1.0, 0.0, 0.0, 0.0])
        self._gains = (config.filter == "corrected", config.tilt_p, config.tilt_i, spinning_rad_s)
        self._imu_position_m = np.asarray(imu_position_m, dtype=float)
        self._bias_rad_s = np.zeros(3)
        self._gyro_rad_s = np.zeros(3)
        self._t_s: float | None = None

    def resume(self, t_s: float, world_from_body: Array, gyro_rad_s: Array) -> None:
        self._t_s, self.world_from_body, self._gyro_rad_s = t_s, world_from_body, gyro_rad_s

    def update(self, t_s: float, gyro_rad_s: Array, accel_mps2: Array, aided: bool = False) -> None:
        """`aided` says that something better corrects the tilt: the accelerometer takes braking for one."""
        if self._t_s is None:
            if accel_mps2.any():
                self.world_from_body = quat_between(-accel_mps2, vector(0.0, 0.0, 1.0))
        elif 0.0 < t_s - self._t_s < MAX_STEP_S:
            self.world_from_body = _step(
                self.world_from_body,
                self._bias_rad_s,
                self._gyro_rad_s,
                gyro_rad_s,
                accel_mps2,
                self._imu_position_m,
                t_s - self._t_s,
                _GYRO_ALONE if aided else self._gains,
            )
        self._t_s, self._gyro_rad_s = t_s, gyro_rad_s

    def correct(self, world_rotation_rad: Array) -> None:
        """Turn by what another sensor has shown. A tilt that keeps needing it is the gyro's bias."""
        self.world_from_body = _correct(
            self.world_from_body, self._bias_rad_s, self._gyro_rad_s, world_rotation_rad
        )


@kernel
def turn_between(before_rad_s: Array, after_rad_s: Array, dt_s: float) -> Array:
    """The rotation vector over one step of a rate that changes linearly, coning included."""
    return 0.5 * dt_s * (before_rad_s + after_rad_s) + dt_s * dt_s / 12.0 * cross(before_rad_s, after_rad_s)


@kernel
def spin_acceleration(
    rate_rad_s: Array, imu_position_m: Array, spinning_rad_s: float = SPINNING_RAD_S
) -> Array:
    """What the accelerometer feels besides gravity: its own circle, and that of a relaxed hover's wobble."""
    acceleration = cross(rate_rad_s, cross(rate_rad_s, imu_position_m))
    if abs(rate_rad_s[2]) > spinning_rad_s:
        axis = rate_rad_s * (math.copysign(1.0, rate_rad_s[2]) / norm(rate_rad_s))
        acceleration += GRAVITY_MPS2 * vector(axis[0], axis[1], axis[2] - 1.0 / axis[2])
    return acceleration


@kernel
def _step(
    world_from_body: Array,
    bias_rad_s: Array,
    before_rad_s: Array,
    gyro_rad_s: Array,
    accel_mps2: Array,
    imu_position_m: Array,
    dt_s: float,
    gains: tuple[bool, float, float, float],
) -> Array:
    corrected, gain_p, gain_i, spinning_rad_s = gains
    turned = quat_advance(
        world_from_body, turn_between(before_rad_s - bias_rad_s, gyro_rad_s - bias_rad_s, dt_s)
    )
    down = (
        (spin_acceleration(gyro_rad_s, imu_position_m, spinning_rad_s) - accel_mps2)
        if corrected
        else -accel_mps2
    )
    error = cross(down / max(norm(down), GRAVITY_MPS2), unrotate(turned, vector(0.0, 0.0, 1.0)))
    for i in range(3):
        bias_rad_s[i] = min(max(bias_rad_s[i] - gain_i * error[i] * dt_s, -_MAX_BIAS_RAD_S), _MAX_BIAS_RAD_S)
    return quat_advance(turned, gain_p * dt_s * error)


@kernel
def _correct(world_from_body: Array, bias_rad_s: Array, gyro_rad_s: Array, rotation_rad: Array) -> Array:
    if norm(gyro_rad_s) < _STEADY_RAD_S:
        tilt_rad = unrotate(world_from_body, vector(rotation_rad[0], rotation_rad[1], 0.0))
        for i in range(2):
            bias_rad_s[i] -= _LEARNING_PER_S * tilt_rad[i]
    return quat_multiply(quat_exp(rotation_rad), world_from_body)
