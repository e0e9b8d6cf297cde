"""The IMU's samples between two frames, summed into one motion that a change of calibration can correct."""

import math

import numpy as np

from companion.vision.window import ACCEL_BIAS, ATTITUDE, GYRO_BIAS, GYRO_SCALE, POSITION, VELOCITY
from spinhold.compiled import kernel
from spinhold.rotations import (
    GRAVITY_MPS2,
    Array,
    quat_advance,
    quat_matrix,
    quat_multiply,
    rotate,
    turn_between,
)

# A motion begins like a state, in the first frame's body axes and without gravity. Then come its duration,
# the variances of its turn and of its velocity, what a saturated gyro adds to its heading's, the calibration
# that it was summed with, and the 9 by 9 derivative of its step by that calibration.
DURATION, TURN_VARIANCE, VELOCITY_VARIANCE, HEADING_VARIANCE, SUMMED_WITH, DERIVATIVE = 10, 11, 12, 13, 14, 23
MOTION_SIZE = DERIVATIVE + 81
_TIME, _GYRO, _ACCEL, _GYRO_VARIANCE, _ACCEL_VARIANCE, _SPIN_VARIANCE = 0, 1, 4, 7, 8, 9
_SATURATED_VARIANCE, _LEANING_SHARE = 9.0, 0.03  # of the spin rate; of that, what shows as tilt
_CAPACITY = 1024


class ImuBuffer:
    """The last two seconds or so, each sample with the vibration around it."""

    def __init__(self) -> None:
        self.oldest_s, self.newest_s = math.inf, -math.inf
        self._rows = np.zeros((_CAPACITY, 10))
        self._count = 0

    def add(self, t_s: float, rate_rad_s: Array, accel_mps2: Array, saturated: bool) -> None:
        if t_s <= self.newest_s:
            return
        if self._count == _CAPACITY:
            self._count //= 2
            self._rows[: self._count] = self._rows[self._count :]
        _append(self._rows, self._count, t_s, rate_rad_s, accel_mps2, saturated)
        self._count += 1
        self.oldest_s, self.newest_s = self._rows.item(0, _TIME), t_s

    def extend(self, motion: Array, from_s: float, to_s: float) -> Array:
        """Add a span to `motion` in place, and return the body's rate at its end."""
        return _extend(self._rows[: self._count], motion, from_s, to_s)


@kernel
def begin_motion(motion: Array, calibration: Array) -> None:
    motion[:] = 0.0
    motion[ATTITUDE] = 1.0
    for i in range(9):
        motion[SUMMED_WITH + i] = calibration[i]


@kernel
def predict(state: Array, motion: Array, after: Array) -> None:
    attitude, duration_s = state[ATTITUDE:], motion[DURATION]
    moved, sped = rotate(attitude, motion[POSITION:]), rotate(attitude, motion[VELOCITY:])
    moved[2] += 0.5 * GRAVITY_MPS2 * duration_s**2
    sped[2] += GRAVITY_MPS2 * duration_s
    turned = quat_multiply(attitude, motion[ATTITUDE:])
    for i in range(3):
        after[POSITION + i] = state[POSITION + i] + state[VELOCITY + i] * duration_s + moved[i]
        after[VELOCITY + i] = state[VELOCITY + i] + sped[i]
    for i in range(4):
        after[ATTITUDE + i] = turned[i]


@kernel
def _append(rows: Array, at: int, t_s: float, rate_rad_s: Array, accel_mps2: Array, saturated: bool) -> None:
    row = rows[at]
    row[_TIME] = t_s
    for i in range(3):
        row[_GYRO + i], row[_ACCEL + i] = rate_rad_s[i], accel_mps2[i]
    row[_GYRO_VARIANCE], row[_ACCEL_VARIANCE] = 0.05**2, 2.0**2
    if at >= 2:  # vibration is what a second difference leaves of the signal
        for first, variance in ((_GYRO, _GYRO_VARIANCE), (_ACCEL, _ACCEL_VARIANCE)):
            square = 0.0
            for i in range(first, first + 3):
                square += (row[i] - 2.0 * rows[at - 1, i] + rows[at - 2, i]) ** 2 / 3.0
            row[variance] = rows[at - 1, variance] + 0.05 * (square - rows[at - 1, variance])
    row[_SPIN_VARIANCE] = _SATURATED_VARIANCE * saturated


@kernel
def _extend(rows: Array, motion: Array, from_s: float, to_s: float) -> Array:
    at = len(rows) - 1
    while at > 0 and rows[at, _TIME] > from_s:
        at -= 1
    rate, accel = _reading(rows, at, from_s, motion)
    while from_s < to_s:
        following = min(at + 1, len(rows) - 1)
        next_s = min(rows[following, _TIME], to_s) if following > at else to_s
        next_rate, next_accel = _reading(rows, at, next_s, motion)
        dt_s = next_s - from_s
        turn = turn_between(rate, next_rate, dt_s)
        _add_step(motion, turn, 0.5 * (accel + next_accel), dt_s)
        spacing_s = max(rows[following, _TIME] - rows[at, _TIME], 0.004)
        gyro_variance = rows[at, _GYRO_VARIANCE] + _LEANING_SHARE * rows[at, _SPIN_VARIANCE]
        motion[TURN_VARIANCE] += (gyro_variance + 0.01**2) * spacing_s * dt_s
        motion[HEADING_VARIANCE] += rows[at, _SPIN_VARIANCE] * spacing_s * dt_s
        motion[VELOCITY_VARIANCE] += (rows[at, _ACCEL_VARIANCE] + 0.5**2) * spacing_s * dt_s
        from_s, rate, accel, at = next_s, next_rate, next_accel, following
    return rate


@kernel
def _reading(rows: Array, at: int, t_s: float, motion: Array) -> tuple[Array, Array]:
    """The calibrated rate and specific force at `t_s`, which is at or after row `at`."""
    older, newer = rows[at], rows[min(at + 1, len(rows) - 1)]
    share = (t_s - older[_TIME]) / max(newer[_TIME] - older[_TIME], 1e-9)
    rate, accel, calibration = np.empty(3), np.empty(3), motion[SUMMED_WITH:]
    for i in range(3):
        gyro = older[_GYRO + i] + share * (newer[_GYRO + i] - older[_GYRO + i])
        rate[i] = calibration[GYRO_SCALE + i] * (gyro - calibration[GYRO_BIAS + i])
        accel[i] = older[_ACCEL + i] + share * (newer[_ACCEL + i] - older[_ACCEL + i])
        accel[i] -= calibration[ACCEL_BIAS + i]
    return rate, accel


@kernel
def _add_step(motion: Array, turn_rad: Array, accel_mps2: Array, dt_s: float) -> None:
    attitude = motion[ATTITUDE : ATTITUDE + 4]
    halfway = quat_advance(attitude, 0.5 * turn_rad)
    axes, force = quat_matrix(halfway), rotate(halfway, accel_mps2)
    derivative = motion[DERIVATIVE:].reshape(9, 9)
    by_turn = np.zeros((3, 9))
    for i in range(3):
        for j in range(3):
            scale = motion[SUMMED_WITH + GYRO_SCALE + j]
            by_turn[i, GYRO_BIAS + j] = -axes[i, j] * scale * dt_s
            by_turn[i, GYRO_SCALE + j] = axes[i, j] * turn_rad[j] / scale
    for i in range(3):
        a, b = (i + 1) % 3, (i + 2) % 3
        for j in range(9):
            by_force = (derivative[ATTITUDE + a, j] + 0.5 * by_turn[a, j]) * force[b]
            by_force -= (derivative[ATTITUDE + b, j] + 0.5 * by_turn[b, j]) * force[a]
            if ACCEL_BIAS <= j < ACCEL_BIAS + 3:
                by_force -= axes[i, j - ACCEL_BIAS]
            derivative[POSITION + i, j] += (derivative[VELOCITY + i, j] + 0.5 * by_force * dt_s) * dt_s
            derivative[VELOCITY + i, j] += by_force * dt_s
        motion[POSITION + i] += (motion[VELOCITY + i] + 0.5 * force[i] * dt_s) * dt_s
        motion[VELOCITY + i] += force[i] * dt_s
    for i in range(3):
        for j in range(9):
            derivative[ATTITUDE + i, j] += by_turn[i, j]
    turned = quat_advance(attitude, turn_rad)
    for i in range(4):
        attitude[i] = turned[i]
    motion[DURATION] += dt_s
