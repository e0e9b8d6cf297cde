"""The recent past by the IMU alone, so that a late measurement can be compared with the state of its time."""

import numpy as np

from companion.model.airframe import lever_acceleration
from spinhold.compiled import kernel
from spinhold.rotations import (
    GRAVITY_MPS2,
    Array,
    norm,
    quat_advance,
    quat_inverse,
    quat_multiply,
    rotate,
    turn_between,
)

_LENGTH = 128


class InertialHistory:
    """Rows of time, and of uncorrected integrals: position, velocity and attitude."""

    def __init__(self, imu_position_m: Array) -> None:
        self._rows = np.zeros((_LENGTH, 11))
        self._rows[:, 0], self._rows[:, 7] = -np.inf, 1.0
        self._rate_rad_s, self._newest = np.zeros(3), np.zeros(1, np.int64)
        self.memory = self._rows, self._newest, self._rate_rad_s, imu_position_m

    def resume(self, rate_rad_s: Array) -> None:
        self._rate_rad_s[:] = rate_rad_s

    def look_back(self, t_s: float, attitude: Array) -> tuple[float, Array, Array, Array]:
        """The age of `t_s`, and what acceleration added to position and velocity, and the attitude then.

        Position then was `position - age * velocity + the first`; velocity was `velocity + the second`.
        """
        return _look_back(self._rows, self._newest.item(), t_s, attitude)


@kernel
def push(
    memory: tuple[Array, Array, Array, Array],
    t_s: float,
    dt_s: float,
    rate_rad_s: Array,
    accel_mps2: Array,
    world_from_body: Array,
) -> Array:
    """Add a sample, and return the world acceleration of the centre of gravity."""
    rows, index, before_rad_s, imu_position_m = memory
    index[0] = newest = (index[0] + 1) % _LENGTH
    lever = lever_acceleration(rate_rad_s, (rate_rad_s - before_rad_s) / dt_s, imu_position_m)
    acceleration = rotate(world_from_body, accel_mps2 - lever)
    acceleration[2] += GRAVITY_MPS2
    last, row = rows[newest - 1], rows[newest]
    row[0] = t_s
    for i in range(3):
        row[1 + i] = last[1 + i] + (last[4 + i] + 0.5 * acceleration[i] * dt_s) * dt_s
        row[4 + i] = last[4 + i] + acceleration[i] * dt_s
    turned = quat_advance(last[7:11], turn_between(before_rad_s, rate_rad_s, dt_s))
    for i in range(4):
        row[7 + i] = turned[i]
    for i in range(3):
        before_rad_s[i] = rate_rad_s[i]
    return acceleration


@kernel
def _look_back(
    rows: Array, newest: int, t_s: float, world_from_body: Array
) -> tuple[float, Array, Array, Array]:
    now = rows[newest]
    back = 1
    while back < _LENGTH - 1 and rows[newest - back, 0] > t_s and rows[newest - back - 1, 0] > -np.inf:
        back += 1
    older, newer = rows[newest - back], rows[newest - back + 1]
    then = now.copy()
    if older[0] > -np.inf:
        # A range sample can be a step or two newer than the IMU's latest, so extrapolate that far.
        share = min(max((t_s - older[0]) / (newer[0] - older[0]), 0.0), 4.0)
        then = older + share * (newer - older)
    age_s = now[0] - then[0]
    since = quat_multiply(quat_inverse(now[7:11]), then[7:11] / norm(then[7:11]))
    moved_m = then[1:4] - now[1:4] + age_s * now[4:7]
    return age_s, moved_m, then[4:7] - now[4:7], quat_multiply(world_from_body, since)
