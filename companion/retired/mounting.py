"""Learns where the IMU really sits, and how it is turned against the thrust axis.

Across the thrust, the accelerometer feels only three things: its own circle, a share of the thrust if it is
crooked, and drag, which is steady in the world. Once the circle's size is known, it also tells the spin.
"""

import math
from typing import Any

import numpy as np

from companion.model.airframe import lever_acceleration
from companion.model.vehicle_model import MOUNTING_LIMITS, VehicleModel
from spinhold.compiled import kernel
from spinhold.kalman import forget, fuse
from spinhold.rotations import Array, cross, quat_matrix, vector

_SHIFT, _TURN, _DRAG, _SPIN, _SIZE = 0, 3, 5, 8, 9
_STEPS = 5  # are averaged for each update
_DRAG_WALK_MPS2, _SPIN_WALK_RAD_S = 1.5, 1.5  # in a second


class Mounting:
    def __init__(self, model: VehicleModel) -> None:
        covariance = np.diag([*model.mounting_sigma**2, 4.0, 4.0, 4.0, 0.0])
        self._sums = np.zeros((2, _SIZE + 1))  # for x and y: the rows, and last the measurement
        noise = np.array([4.0])  # the surprises' mean square
        self._memory = np.zeros(_SIZE), covariance, self._sums, noise
        # The model's own arrays, which an update changes in place.
        self._found = model.mounting, model.mounting_sigma, model.imu_position_m
        self._file_position_m = np.array(model.vehicle.imu_position_m)
        self._before_rad_s, self._steps = np.zeros(3), 0

    def update(
        self, rate_rad_s: Array, accel_mps2: Array, attitude: Array, dt_s: float, saturated: bool
    ) -> float:
        """Call for each sample in flight. Returns what to add to a saturated spin rate."""
        before_rad_s, self._before_rad_s = self._before_rad_s, rate_rad_s
        _add(self._sums, (before_rad_s, rate_rad_s, accel_mps2, attitude, dt_s), self._found[2])
        self._steps += 1
        if self._steps % _STEPS:
            return 0.0
        return _fuse(self._memory, self._found, self._file_position_m, _STEPS * dt_s, saturated)


@kernel
def _add(sums: Array, sample: Any, place_m: Array) -> None:
    before_rad_s, rate_rad_s, accel_mps2, attitude, dt_s = sample
    slope, axes, up = (rate_rad_s - before_rad_s) / dt_s, quat_matrix(attitude), vector(0.0, 0.0, 1.0)
    circling = lever_acceleration(rate_rad_s, slope, place_m)
    by_spin = cross(up, cross(rate_rad_s, place_m)) + cross(rate_rad_s, cross(up, place_m))
    thrust_mps2 = circling[2] - accel_mps2[2]
    for j in range(3):
        unit = np.zeros(3)
        unit[j] = 1.0
        by_place = lever_acceleration(rate_rad_s, slope, unit)
        for i in range(2):
            sums[i, _SHIFT + j] += by_place[i] / _STEPS
            sums[i, _DRAG + j] += axes[j, i] / _STEPS
    sums[0, _TURN + 1] += thrust_mps2 / _STEPS
    sums[1, _TURN] -= thrust_mps2 / _STEPS
    for i in range(2):
        sums[i, _SPIN] += by_spin[i] / _STEPS
        sums[i, _SIZE] += (accel_mps2[i] - circling[i]) / _STEPS


@kernel
def _fuse(memory: Any, found: Any, file_position_m: Array, dt_s: float, saturated: bool) -> float:
    (state, covariance, sums, noise), (mounting, sigma, position_m) = memory, found
    for i in range(_DRAG):
        state[i] = mounting[i]
    for i in range(3):
        covariance[_DRAG + i, _DRAG + i] += _DRAG_WALK_MPS2**2 * dt_s
        covariance[_SHIFT + i, _SHIFT + i] += 1e-8 * dt_s
    covariance[_SPIN, _SPIN] += _SPIN_WALK_RAD_S**2 * dt_s
    if not saturated:
        forget(covariance, _SPIN, 0.0)
    shift_m = state[:3].copy()  # the sums have this taken out already
    for i in range(2):
        row = sums[i, :_SIZE].copy()
        measured = sums[i, _SIZE] + (row[:3] * shift_m).sum()
        surprise = measured - (row * state).sum()
        noise[0] += 0.02 * (min(surprise**2, 9.0 * noise[0]) - noise[0])
        fuse(state, covariance, row, measured, 2.0 * noise[0] + 0.05, 5.0)
    sums[:] = 0.0
    for i in range(_DRAG):
        mounting[i] = min(max(state[i], -MOUNTING_LIMITS[i]), MOUNTING_LIMITS[i])
        sigma[i] = math.sqrt(covariance[i, i])
    for i in range(3):
        position_m[i] = file_position_m[i] + mounting[i]
    spin_rad_s, state[_SPIN] = state[_SPIN], 0.0
    return spin_rad_s if math.isfinite(spin_rad_s) else 0.0
