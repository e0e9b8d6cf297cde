"""The built-in board's own estimate: fixed gains on the same noisy sensors that PX4 gets."""

import math

import numpy as np

from sitl.physics.plant import STEP_S
from sitl.sensors.suite import EARTH_FIELD_GAUSS, GPS_DELAY_S, Readings
from spinhold.compiled import kernel
from spinhold.geodesy import Origin
from spinhold.rotations import (
    GRAVITY_MPS2,
    Array,
    cross,
    quat_advance,
    quat_exp,
    quat_multiply,
    rotate,
    vector,
)

_HISTORY = 64
_LOST_AFTER_S = 5.0


class Estimator:
    """Its frame is NED from where the board stood at boot. `state` is position, velocity and attitude."""

    def __init__(self, imu_position_m: Array) -> None:
        self.origin: Origin | None = None
        self.origin_altitude_m = 0.0
        self.state = np.array([0.0] * 6 + [1.0, 0.0, 0.0, 0.0])
        self.position_m, self.velocity_mps = self.state[:3], self.state[3:6]
        self.world_from_body = self.state[6:]
        self._imu_position_m = imu_position_m
        self._history = np.zeros((_HISTORY, 6))
        self._steps = self._fixes = 0
        self._aided_step = -(10**6)
        self._vertical_bias_mps2 = 0.0
        self._baro_origin_m: float | None = None
        self._has_flown = False

    @property
    def has_position(self) -> bool:
        return (self._steps - self._aided_step) * STEP_S < _LOST_AFTER_S

    def update(self, readings: Readings, flying: bool) -> None:
        self._steps += 1
        self._has_flown |= flying
        _integrate(
            self.state,
            readings.gyro_rad_s,
            readings.accel_mps2,
            self._imu_position_m,
            self._vertical_bias_mps2,
        )
        self._history[self._steps % _HISTORY] = self.state[:6]
        if readings.field_gauss is not None:
            field = rotate(self.world_from_body, readings.field_gauss)
            north = EARTH_FIELD_GAUSS
            error_rad = math.atan2(cross(field, north)[2], field[0] * north[0] + field[1] * north[1])
            self._turn(vector(0.0, 0.0, error_rad * max(0.02, 5.0 / (self._steps + 5))))
        if readings.altitude_m is not None:
            self._use_baro(readings.altitude_m)
        if not self._has_flown:
            self.state[:6] = 0.0
            level = cross(
                rotate(self.world_from_body, readings.accel_mps2), vector(0.0, 0.0, -1.0 / GRAVITY_MPS2)
            )
            self._turn(0.01 * level)
        if fix := readings.gps:
            origin = self.origin or Origin(fix.latitude_deg, fix.longitude_deg)
            north_m, east_m = origin.to_local(fix.latitude_deg, fix.longitude_deg)
            if not self._has_flown:
                self._fixes += 1
                self.origin = Origin(*origin.to_global(north_m / self._fixes, east_m / self._fixes))
                self.origin_altitude_m += (fix.altitude_m - self.origin_altitude_m) / self._fixes
            self.aid(vector(north_m, east_m, 0.0), fix.velocity_mps, GPS_DELAY_S, 0.1)

    def aid(self, position_m: Array, velocity_mps: Array, age_s: float, period_s: float) -> None:
        """A horizontal position and a velocity, from GPS or from the companion."""
        self._aided_step = self._steps
        if not self._has_flown:
            return
        then = self._history[(self._steps - min(max(round(age_s / STEP_S), 0), _HISTORY - 1)) % _HISTORY]
        slip_mps = (velocity_mps - then[3:]) * period_s
        correction = np.concatenate([0.4 * period_s * (position_m - then[:3]) * (1, 1, 0), 2.0 * slip_mps])
        self.state[:6] += correction
        self._history += correction
        self._vertical_bias_mps2 += 0.5 * slip_mps[2]
        self._turn(vector(slip_mps[1], -slip_mps[0], 0.0) * (1.0 / GRAVITY_MPS2))

    def _use_baro(self, altitude_m: float) -> None:
        self._baro_origin_m = altitude_m if self._baro_origin_m is None else self._baro_origin_m
        error_m = self._baro_origin_m - altitude_m - self.state[2]
        if self._has_flown:
            self.state[2] += 0.02 * error_m
            self.state[5] += 0.007 * error_m
            self._vertical_bias_mps2 += 0.001 * error_m
        else:
            self._baro_origin_m -= 0.03 * error_m

    def _turn(self, world_rotation_rad: Array) -> None:
        self.world_from_body[:] = quat_multiply(quat_exp(world_rotation_rad), self.world_from_body)


@kernel
def _integrate(
    state: Array, gyro_rad_s: Array, accel_mps2: Array, imu_position_m: Array, bias_mps2: float
) -> None:
    attitude = quat_advance(state[6:], gyro_rad_s * STEP_S)
    acceleration = rotate(attitude, accel_mps2 - cross(gyro_rad_s, cross(gyro_rad_s, imu_position_m)))
    acceleration[2] += GRAVITY_MPS2 + bias_mps2
    for i in range(3):
        state[i] += state[3 + i] * STEP_S
        state[3 + i] += acceleration[i] * STEP_S
    for i in range(4):
        state[6 + i] = attitude[i]
