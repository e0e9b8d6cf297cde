"""The built-in board's own estimate: fixed gains on the same noisy sensors that PX4 gets."""

import math

from sitl.physics.plant import STEP_S
from sitl.sensors.suite import EARTH_FIELD_GAUSS, GPS_DELAY_S, GpsFix, Readings
from spinhold.compiled import kernel
from spinhold.geodesy import Origin
from spinhold.records import Record, layout, new_record, views
from spinhold.rotations import GRAVITY_MPS2, Array
from spinhold.triples import (
    Triple,
    add,
    advance,
    cross,
    exp,
    multiply,
    quaternion,
    rotate,
    scaled,
    store,
    subtract,
    triple,
)

_HISTORY = 64
_LOST_AFTER_S = 5.0
_ESTIMATE = layout(
    state=10,
    imu_position_m=3,
    step_s=float,
    steps=int,
    aided_step=int,
    has_flown=bool,
    vertical_bias_mps2=float,
    baro_origin_m=float,
    history=(_HISTORY, 6),
)


class Estimator:
    """Its frame is NED from where the board stood at boot. `state` is position, velocity and attitude."""

    def __init__(self, imu_position_m: Array, step_s: float = STEP_S) -> None:
        self.origin: Origin | None = None
        self.origin_altitude_m = 0.0
        self.range_m = 0.0  # the last that was read
        self.record = new_record(
            _ESTIMATE,
            imu_position_m=imu_position_m,
            step_s=step_s,
            aided_step=-(10**6),
            baro_origin_m=math.nan,
        )
        (self.state,) = views(self.record, "state")
        self.position_m, self.velocity_mps = self.state[:3], self.state[3:6]
        self.world_from_body = self.state[6:]
        self.world_from_body[0], self._fixes, self._step_s = 1.0, 0, step_s

    @property
    def has_position(self) -> bool:
        return bool((self.record["steps"] - self.record["aided_step"]).item() * self._step_s < _LOST_AFTER_S)

    def correct(self, readings: Readings) -> None:
        """By all but the IMU, which `predict` has taken."""
        if readings.field_gauss is not None and readings.altitude_m is not None:
            _correct(self.record, readings.field_gauss, readings.altitude_m)
            self.range_m = readings.range_m or 0.0
        if readings.gps:
            self._use_fix(readings.gps)

    def aid(
        self, position_m: tuple[float, float], velocity_mps: Array, age_s: float, period_s: float
    ) -> None:
        """A horizontal position and a velocity, from GPS or from the companion."""
        _aid(self.record, position_m, velocity_mps, age_s, period_s)

    def _use_fix(self, fix: GpsFix) -> None:
        origin = self.origin or Origin(fix.latitude_deg, fix.longitude_deg)
        north_m, east_m = origin.to_local(fix.latitude_deg, fix.longitude_deg)
        if not self.record["has_flown"].item():
            self._fixes += 1
            self.origin = Origin(*origin.to_global(north_m / self._fixes, east_m / self._fixes))
            self.origin_altitude_m += (fix.altitude_m - self.origin_altitude_m) / self._fixes
        self.aid((north_m, east_m), fix.velocity_mps, GPS_DELAY_S, 0.1)


@kernel
def predict(estimate: Record, gyro_rad_s: Array, accel_mps2: Array, flying: bool) -> None:
    """Until it has flown, it stands still, and levels itself by gravity."""
    state, dt_s = estimate.state, estimate.step_s
    estimate.steps += 1
    estimate.has_flown = estimate.has_flown or flying
    attitude = advance(quaternion(state, 6), scaled(dt_s, gyro_rad_s))
    store(state, 6, attitude)
    if estimate.has_flown:
        turning_mps2 = cross(gyro_rad_s, cross(gyro_rad_s, estimate.imu_position_m))
        force_mps2 = rotate(attitude, subtract(accel_mps2, turning_mps2))
        acceleration = add(force_mps2, (0.0, 0.0, GRAVITY_MPS2 + estimate.vertical_bias_mps2))
        for i in range(3):
            state[i] += state[3 + i] * dt_s
            state[3 + i] += acceleration[i] * dt_s
    else:
        _turn(state, cross(rotate(attitude, accel_mps2), (0.0, 0.0, -0.01 / GRAVITY_MPS2)))
    for i in range(6):
        estimate.history[estimate.steps % _HISTORY, i] = state[i]


@kernel
def _correct(estimates: Array, field_gauss: Array, altitude_m: float) -> None:
    estimate = estimates[0]
    state, north = estimate.state, triple(EARTH_FIELD_GAUSS, 0)
    field = rotate(quaternion(state, 6), field_gauss)
    error_rad = math.atan2(cross(field, north)[2], field[0] * north[0] + field[1] * north[1])
    _turn(state, (0.0, 0.0, error_rad * max(0.02, 5.0 / (estimate.steps + 5))))
    if math.isnan(estimate.baro_origin_m):
        estimate.baro_origin_m = altitude_m
    error_m = estimate.baro_origin_m - altitude_m - state[2]
    if estimate.has_flown:
        state[2] += 0.02 * error_m
        state[5] += 0.007 * error_m
        estimate.vertical_bias_mps2 += 0.001 * error_m
    else:
        estimate.baro_origin_m -= 0.03 * error_m


@kernel
def _aid(
    estimates: Array, position_m: tuple[float, float], velocity_mps: Array, age_s: float, period_s: float
) -> None:
    estimate = estimates[0]
    estimate.aided_step = estimate.steps
    if not estimate.has_flown:
        return
    age = min(max(round(age_s / estimate.step_s), 0), _HISTORY - 1)
    then = estimate.history[(estimate.steps - age) % _HISTORY]
    slip_mps = scaled(period_s, subtract(velocity_mps, triple(then, 3)))
    shift_m = scaled(0.4 * period_s, (position_m[0] - then[0], position_m[1] - then[1], 0.0))
    for i, change in enumerate((*shift_m, *scaled(2.0, slip_mps))):
        estimate.state[i] += change
        for row in range(_HISTORY):
            estimate.history[row, i] += change
    estimate.vertical_bias_mps2 += 0.5 * slip_mps[2]
    _turn(estimate.state, scaled(1.0 / GRAVITY_MPS2, (slip_mps[1], -slip_mps[0], 0.0)))


@kernel
def _turn(state: Array, world_rotation_rad: Triple) -> None:
    store(state, 6, multiply(exp(world_rotation_rad), quaternion(state, 6)))
