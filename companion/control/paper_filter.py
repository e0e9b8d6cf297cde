"""The paper's complementary filter, with its correction for the spin. It serves as a baseline."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from companion.config import EstimationConfig
from companion.model.tuning import SPINNING_RAD_S
from companion.results import Estimate
from spinhold.compiled import kernel
from spinhold.rotations import (
    GRAVITY_MPS2,
    Array,
    cross,
    norm,
    quat_advance,
    quat_between,
    quat_exp,
    quat_inverse,
    quat_multiply,
    turn_between,
    unrotate,
    vector,
)
from spinhold.samples import ImuSample

_MAX_BIAS_RAD_S = 0.5
_STEADY_RAD_S = 3.0  # at faster rates, the gyro's scale error outweighs its bias
_LEARNING_PER_S = 0.2
_HEADING_P, _HEADING_I = 0.5, 0.05
_LOST_HEADING_RAD = 0.5  # any further off, as when north is first found, the heading is taken over at once
MAX_STEP_S = 0.5  # a longer gap in the samples is not integrated
# The gyro's bias and last sample, and the IMU's place. Then whether it is corrected for the spin, the gains P
# and I, and the rate that counts as a spin.
_Memory = tuple[Array, Array, Array, tuple[bool, float, float, float]]


class ComplementaryFilter:
    """Tilt from the IMU alone. The heading starts at zero and follows the gyro."""

    def __init__(
        self,
        config: EstimationConfig,
        imu_position_m: Sequence[float] | Array,
        spinning_rad_s: float = SPINNING_RAD_S,
    ) -> None:
        self.world_from_body = np.array([1.0, 0.0, 0.0, 0.0])
        self._gyro_rad_s = np.zeros(3)
        self._t_s: float | None = None
        gains = (config.filter == "corrected", config.tilt_p, config.tilt_i, spinning_rad_s)
        self.memory: _Memory = np.zeros(3), self._gyro_rad_s, np.asarray(imu_position_m, dtype=float), gains

    def resume(self, t_s: float, world_from_body: Array, gyro_rad_s: Array) -> None:
        self._t_s, self.world_from_body, self._gyro_rad_s[:] = t_s, world_from_body, gyro_rad_s

    def update(self, t_s: float, gyro_rad_s: Array, accel_mps2: Array, aided: bool = False) -> None:
        """`aided` says that something better corrects the tilt: the accelerometer takes braking for one."""
        dt_s = self.begin_step(t_s, accel_mps2)
        self.world_from_body = advance(self.memory, self.world_from_body, gyro_rad_s, accel_mps2, dt_s, aided)

    def begin_step(self, t_s: float, accel_mps2: Array) -> float:
        """The time to `advance` by: none after a long gap, or for the first sample, which sets the tilt."""
        last_s, self._t_s = self._t_s, t_s
        if last_s is not None:
            return t_s - last_s if 0.0 < t_s - last_s < MAX_STEP_S else 0.0
        if accel_mps2.any():
            self.world_from_body = quat_between(-accel_mps2, vector(0.0, 0.0, 1.0))
        return 0.0


class PaperAttitude:
    """Puts that filter's attitude in the estimate. Its heading is drawn to the one that vision holds."""

    def __init__(self, config: EstimationConfig, imu_position_m: Sequence[float]) -> None:
        self._filter = ComplementaryFilter(config, imu_position_m)
        self._t_s, self._drift_rad_s = math.nan, 0.0

    def replace(self, imu: ImuSample, estimate: Estimate) -> Estimate:
        tilting, dt_s, self._t_s = self._filter, imu.t_s - self._t_s, imu.t_s
        tilting.update(imu.t_s, estimate.rate_rad_s, imu.accel_mps2)
        w, _, _, z = quat_multiply(estimate.world_from_body, quat_inverse(tilting.world_from_body)).tolist()
        turn_rad = error_rad = 2.0 * math.atan(z / w) if w else math.pi
        if dt_s < MAX_STEP_S and abs(error_rad) < _LOST_HEADING_RAD:
            self._drift_rad_s += _HEADING_I * error_rad * dt_s
            turn_rad = (_HEADING_P * error_rad + self._drift_rad_s) * dt_s
        tilting.world_from_body = quat_multiply(quat_exp(vector(0.0, 0.0, turn_rad)), tilting.world_from_body)
        return replace(estimate, world_from_body=tilting.world_from_body)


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
def advance(
    memory: _Memory, world_from_body: Array, gyro_rad_s: Array, accel_mps2: Array, dt_s: float, aided: bool
) -> Array:
    bias_rad_s, before_rad_s, imu_position_m, (corrected, gain_p, gain_i, spinning_rad_s) = memory
    turn_rad = turn_between(before_rad_s - bias_rad_s, gyro_rad_s - bias_rad_s, dt_s)
    turned = quat_advance(world_from_body, turn_rad)
    for i in range(3):
        before_rad_s[i] = gyro_rad_s[i]
    if aided:
        return turned
    down = -accel_mps2
    if corrected:
        down = down + spin_acceleration(gyro_rad_s, imu_position_m, spinning_rad_s)
    error = cross(down / max(norm(down), GRAVITY_MPS2), unrotate(turned, vector(0.0, 0.0, 1.0)))
    for i in range(3):
        bias_rad_s[i] = min(max(bias_rad_s[i] - gain_i * error[i] * dt_s, -_MAX_BIAS_RAD_S), _MAX_BIAS_RAD_S)
    return quat_advance(turned, gain_p * dt_s * error)


@kernel
def correct(memory: _Memory, world_from_body: Array, rotation_rad: Array) -> Array:
    """Turn by what another sensor has shown. A tilt that keeps needing it is the gyro's bias."""
    bias_rad_s, gyro_rad_s, _, _ = memory
    if norm(gyro_rad_s) < _STEADY_RAD_S:
        tilt_rad = unrotate(world_from_body, vector(rotation_rad[0], rotation_rad[1], 0.0))
        for i in range(2):
            bias_rad_s[i] -= _LEARNING_PER_S * tilt_rad[i]
    return quat_multiply(quat_exp(rotation_rad), world_from_body)
