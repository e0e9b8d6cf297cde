"""Position, velocity and heading in the horizontal plane, from the IMU, vision and GPS.

Vision counts as odometry: its steps move an anchor, and the vehicle is measured against that anchor. So a
restart, a drift or a turned frame in the odometry never makes the position jump, and GPS can correct it.
"""

import math
from collections import deque

import numpy as np

from spinhold.compiled import kernel
from spinhold.kalman import couple, forget, fuse
from spinhold.rotations import GRAVITY_MPS2, Array, dot, vector

# The first of each north-east pair, then the scalars.
_POSITION, _VELOCITY, _ACCEL_ERROR, _ANCHOR = 0, 2, 4, 6
_HEADING_ERROR, _GYRO_SCALE_ERROR, _VISION_HEADING, _SPIN_ERROR = 8, 9, 10, 11
_SIZE = 12
_SPIN_WALK_RAD_S = 0.7  # in a second, of a spin rate that the model carries on
_MEAN_S = 0.12  # each of two stages that take the wobble out of the acceleration
_GPS_VELOCITY_MPS, _MAX_GPS_VELOCITY_MPS = 0.2, 1.0
_VISION_HEADING_NOISE_RAD = 0.01
_TILT_FEEDBACK_PER_S = 5.0
_DRIFT_PER_STEP = 0.1  # as a variance: 2 % of each step, climbs included, erring alike for 5 s at 50 Hz


class HorizontalFilter:
    def __init__(self) -> None:
        self._state = np.zeros(_SIZE)
        self._covariance = np.diag([1e-4, 1e-4, 16.0, 16.0, 0.2, 0.2, 1.0, 1.0, 0.01, 0.005**2, 1.0, 0.0])
        self.memory = self._state, self._covariance, np.zeros((2, 2))  # last, the mean accelerations
        self._gps_variance, self._gps_surprise_mps = _GPS_VELOCITY_MPS**2, np.zeros(2)
        self._misplaced = 0  # fixes in a row
        self._vision_changes: deque[tuple[float, Array]] = deque(maxlen=256)  # when, and to the state
        self.position_m = self._state[_POSITION : _POSITION + 2]
        self.velocity_mps = self._state[_VELOCITY : _VELOCITY + 2]

    @property
    def gyro_scale(self) -> float:
        """The true rate about the spin axis over the gyro's."""
        return 1.0 + self._state.item(_GYRO_SCALE_ERROR)

    @property
    def velocity_sigma_mps(self) -> float:
        return math.sqrt(self._covariance[_VELOCITY, _VELOCITY])

    def take_spin_error(self) -> float:
        """What to add to a spin rate that the gyro could not measure."""
        error_rad_s, self._state[_SPIN_ERROR] = self._state.item(_SPIN_ERROR), 0.0
        return error_rad_s

    def resume(self, position_m: Array, velocity_mps: Array) -> None:
        self.position_m[:], self.velocity_mps[:] = position_m[:2], velocity_mps[:2]
        for i in (0, 1):
            forget(self._covariance, _VELOCITY + i, 0.25)

    def doubt_motion(self) -> None:
        """For when vision has led the velocity and the tilt astray."""
        for i in (0, 1):
            self._covariance[_VELOCITY + i, _VELOCITY + i] += 1.0
            self._covariance[_ACCEL_ERROR + i, _ACCEL_ERROR + i] += 1.0

    def rest(self, at_origin: bool) -> None:
        zero = np.zeros(3)
        if at_origin:
            _fuse_position(self._state, self._covariance, zero, 0.0, False, 0.01, np.inf)
        _fuse_velocity(self._state, self._covariance, zero, 0.0, 0.02, np.inf)

    def fuse_heading(self, error_rad: float, sigma_rad: float) -> None:
        fuse(self._state, self._covariance, np.eye(_SIZE)[_HEADING_ERROR], error_rad, sigma_rad**2, np.inf)

    def fuse_gps(self, position_m: Array, velocity_mps: Array, age_s: float, sigma_m: float) -> bool:
        """Both are what GPS measured `age_s` ago, less what acceleration has added since."""
        state, covariance = self._state, self._covariance
        # In the spin the antenna circles, which shows as a velocity that jumps from fix to fix.
        surprise_mps = velocity_mps[:2] - self.velocity_mps
        jump_mps = min(math.dist(surprise_mps, self._gps_surprise_mps), 2.0 * _MAX_GPS_VELOCITY_MPS)
        self._gps_variance += 0.2 * (0.25 * jump_mps**2 - self._gps_variance)
        self._gps_surprise_mps = surprise_mps
        sigma_mps = max(math.sqrt(self._gps_variance), _GPS_VELOCITY_MPS)
        moving = _fuse_velocity(state, covariance, velocity_mps, age_s, sigma_mps, 6.0)
        placed = _fuse_position(state, covariance, position_m, age_s, False, sigma_m, 6.0)
        self._misplaced = 0 if placed else min(self._misplaced + 1, 30)
        for i in (0, 1):  # GPS that keeps disagreeing wins, however far off it is
            covariance[_VELOCITY + i, _VELOCITY + i] += 0.0 if moving else 0.1
            _doubt_place(covariance, i, 0.0 if placed else sigma_m**2 * 1.5**self._misplaced)
        return moving

    def start_vision(self, moved_m: Array, age_s: float, heading_offset_rad: float) -> None:
        """Tie a new odometry frame to where the vehicle was `age_s` ago."""
        _start_vision(self._state, self._covariance, moved_m, age_s, heading_offset_rad)

    def fuse_vision(
        self, now_s: float, step_m: Array, moved_m: Array, age_s: float, offset_rad: float, sigma_m: float
    ) -> bool:
        """`step_m` is the odometry's move since its last pose; the offset is our heading less its own."""
        state, before = self._state, self._state.copy()
        accepted = _fuse_vision(state, self._covariance, step_m, moved_m, age_s, offset_rad, sigma_m)
        self._vision_changes.append((now_s, state - before))
        return accepted

    def retract_vision(self, now_s: float, last_s: float, spin_rad_s: float) -> None:
        """Take back what vision did in the `last_s`, and all that followed, as if the IMU had been alone."""
        while self._vision_changes:
            t_s, change = self._vision_changes.pop()
            if now_s - t_s < last_s:
                _retract(self._state, self._covariance, change, now_s - t_s, spin_rad_s)


@kernel
def figures(memory: tuple[Array, Array, Array]) -> tuple[float, float, float, float]:
    """The gyro's scale, the speed, and the standard deviations of the velocity and the heading."""
    state, covariance, _ = memory
    return (
        1.0 + state[_GYRO_SCALE_ERROR],
        math.hypot(state[_VELOCITY], state[_VELOCITY + 1]),
        math.sqrt(covariance[_VELOCITY, _VELOCITY]),
        math.sqrt(covariance[_HEADING_ERROR, _HEADING_ERROR]),
    )


@kernel
def motion(memory: tuple[Array, Array, Array]) -> tuple[float, float, float, float]:
    """The position and the velocity, each north and east."""
    state = memory[0]
    return state[_POSITION], state[_POSITION + 1], state[_VELOCITY], state[_VELOCITY + 1]


@kernel
def predict(
    memory: tuple[Array, Array, Array],
    accel_mps2: Array,
    spin_rad_s: float,
    dt_s: float,
    accel_noise: float,
    agitation: float,
    saturated: bool,
) -> Array:
    """Advance, and return the rotation vector that corrects the attitude, in the world frame."""
    state, covariance, means_mps2 = memory
    # Only real manoeuvres tell the heading. The wobble would, too, but a late fix sees it at a wrong phase.
    for i in range(2):
        means_mps2[0, i] += (accel_mps2[i] - means_mps2[0, i]) * dt_s / (dt_s + _MEAN_S)
        means_mps2[1, i] += (means_mps2[0, i] - means_mps2[1, i]) * dt_s / (dt_s + _MEAN_S)
    steering_mps2 = means_mps2[1] if abs(spin_rad_s) > 5.0 else means_mps2[0]
    for i in range(2):
        acceleration = accel_mps2[i] + state[_ACCEL_ERROR + i]
        state[_POSITION + i] += (state[_VELOCITY + i] + 0.5 * acceleration * dt_s) * dt_s
        state[_VELOCITY + i] += acceleration * dt_s
        couple(covariance, _POSITION + i, _VELOCITY + i, dt_s)
        couple(covariance, _VELOCITY + i, _ACCEL_ERROR + i, dt_s)
        couple(covariance, _VELOCITY + i, _HEADING_ERROR, (2 * i - 1) * steering_mps2[1 - i] * dt_s)
        covariance[_VELOCITY + i, _VELOCITY + i] += accel_noise * dt_s
        covariance[_ACCEL_ERROR + i, _ACCEL_ERROR + i] += (0.01 + agitation) * dt_s
    couple(covariance, _HEADING_ERROR, _GYRO_SCALE_ERROR, spin_rad_s * dt_s)
    if saturated:
        couple(covariance, _HEADING_ERROR, _SPIN_ERROR, dt_s)
        covariance[_SPIN_ERROR, _SPIN_ERROR] += _SPIN_WALK_RAD_S**2 * dt_s
        covariance[_HEADING_ERROR, _HEADING_ERROR] += 0.003 * dt_s
    else:
        forget(covariance, _SPIN_ERROR, 0.0)
    covariance[_HEADING_ERROR, _HEADING_ERROR] += (2e-5 + 1e-3 * agitation) * dt_s
    covariance[_GYRO_SCALE_ERROR, _GYRO_SCALE_ERROR] += 2e-8 * dt_s
    # A steady error in horizontal acceleration is gravity seen through a wrong tilt.
    share = min(_TILT_FEEDBACK_PER_S * dt_s, 1.0)
    north, east = share * state[_ACCEL_ERROR], share * state[_ACCEL_ERROR + 1]
    correction = vector(east / GRAVITY_MPS2, -north / GRAVITY_MPS2, state[_HEADING_ERROR])
    state[_ACCEL_ERROR] -= north
    state[_ACCEL_ERROR + 1] -= east
    state[_HEADING_ERROR] = 0.0
    return correction


@kernel
def _doubt_place(covariance: Array, axis: int, variance: float) -> None:
    """The vehicle and the anchor may be off together, which vision cannot see and GPS can."""
    for row in (_POSITION + axis, _ANCHOR + axis):
        for column in (_POSITION + axis, _ANCHOR + axis):
            covariance[row, column] += variance


@kernel
def _fuse_position(
    state: Array,
    covariance: Array,
    measured_m: Array,
    age_s: float,
    anchored: bool,
    sigma_m: float,
    gate: float,
) -> bool:
    accepted = True
    for i in range(2):
        row = np.zeros(_SIZE)
        row[_POSITION + i], row[_VELOCITY + i], row[_ACCEL_ERROR + i] = 1.0, -age_s, 0.5 * age_s * age_s
        row[_ANCHOR + i] = -1.0 if anchored else 0.0
        accepted &= fuse(state, covariance, row, measured_m[i], sigma_m * sigma_m, gate)
    return accepted


@kernel
def _fuse_velocity(
    state: Array, covariance: Array, measured_mps: Array, age_s: float, sigma_mps: float, gate: float
) -> bool:
    accepted = True
    for i in range(2):
        row = np.zeros(_SIZE)
        row[_VELOCITY + i], row[_ACCEL_ERROR + i] = 1.0, -age_s
        accepted &= fuse(state, covariance, row, measured_mps[i], sigma_mps * sigma_mps, gate)
    return accepted


@kernel
def _start_vision(state: Array, covariance: Array, moved_m: Array, age_s: float, offset_rad: float) -> None:
    for i in range(2):
        state[_ANCHOR + i] = state[_POSITION + i] - age_s * state[_VELOCITY + i] + moved_m[i]
        forget(covariance, _ANCHOR + i, 1e-4)
        couple(covariance, _ANCHOR + i, _POSITION + i, 1.0)
        couple(covariance, _ANCHOR + i, _VELOCITY + i, -age_s)
    state[_VISION_HEADING] = offset_rad + state[_HEADING_ERROR]
    forget(covariance, _VISION_HEADING, 1e-5)
    couple(covariance, _VISION_HEADING, _HEADING_ERROR, 1.0)


@kernel
def _fuse_vision(
    state: Array,
    covariance: Array,
    step_m: Array,
    moved_m: Array,
    age_s: float,
    offset_rad: float,
    sigma_m: float,
) -> bool:
    heading_rad = state[_VISION_HEADING]
    cosine, sine = math.cos(heading_rad), math.sin(heading_rad)
    step = vector(cosine * step_m[0] - sine * step_m[1], sine * step_m[0] + cosine * step_m[1], 0.0)
    for i in range(2):
        state[_ANCHOR + i] += step[i]
        couple(covariance, _ANCHOR + i, _VISION_HEADING, (2 * i - 1) * step[1 - i])
        covariance[_ANCHOR + i, _ANCHOR + i] += 1e-6 + 1e-3 * math.hypot(step[0], step[1])
        _doubt_place(covariance, i, _DRIFT_PER_STEP * dot(step_m, step_m))
    covariance[_VISION_HEADING, _VISION_HEADING] += 1e-7
    row = np.zeros(_SIZE)
    row[_VISION_HEADING], row[_HEADING_ERROR] = 1.0, -1.0
    nearest_rad = heading_rad + (offset_rad - heading_rad + math.pi) % (2.0 * math.pi) - math.pi
    if not fuse(state, covariance, row, nearest_rad, _VISION_HEADING_NOISE_RAD**2, 6.0):
        covariance[_HEADING_ERROR, _HEADING_ERROR] += 1e-4
    return _fuse_position(state, covariance, -moved_m, age_s, True, sigma_m, 6.0)


@kernel
def _retract(state: Array, covariance: Array, change: Array, age_s: float, spin_rad_s: float) -> None:
    """The errors of acceleration and heading have gone into the attitude, and come out the same way."""
    for i in range(2):
        velocity_mps, accel_mps2 = change[_VELOCITY + i], change[_ACCEL_ERROR + i]
        change[_POSITION + i] += (velocity_mps + 0.5 * accel_mps2 * age_s) * age_s
        change[_VELOCITY + i] += accel_mps2 * age_s
    change[_HEADING_ERROR] += change[_GYRO_SCALE_ERROR] * spin_rad_s * age_s
    for i in range(_SIZE):
        state[i] -= change[i]
        covariance[i, i] += change[i] ** 2
