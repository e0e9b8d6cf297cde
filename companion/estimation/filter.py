"""The error-state Kalman filter. It runs on a horizon in the past, and the IMU alone predicts the present."""

import math

import numpy as np

from companion.config import EstimationConfig
from companion.estimation import state as s
from companion.estimation.state import MOTION, SIZE, body_force, correct, error_rates, integrate
from companion.estimation.vibration import MEASURING_S, steady
from companion.model.vehicle_model import MOUNTING_LIMITS, VehicleModel
from spinhold.compiled import kernel
from spinhold.kalman import forget
from spinhold.rotations import Array
from spinhold.structs import Struct, array, shared
from spinhold.triples import DOWN, ZERO, cross, dot, norm, quaternion, rotate, scaled, store, subtract, triple

UNKNOWN = 1e3  # a standard deviation, in any unit
_DRAG_PER_S = 0.15  # as PX4 assumes
_BOUND = 4.0  # on what is learned: times a standard deviation, or the drag
SLOPE = 0.01  # of the ground
TILT_RAD, WIND_MPS = 0.1, 3.0  # standard deviations at the start
_DRIFT_S, _GUST_S, _WANDER_S = 300.0, 2.0, 120.0  # time constants
_COMPASS_RAD, _GUST_SHARE = 0.05, 0.2  # the second is of the airspeed
_RECTIFIED = 0.05  # vibration that clips shifts the accelerometer: its walk, per noise density
_SPIN_WALK_RAD_S, _TILT_WALK_RAD = 6.0, 1.5  # in a second, while the gyro is saturated in that axis
KEPT = 512  # IMU samples


class Filter(Struct):
    state: Array = array(SIZE + 4)  # at the horizon
    covariance: Array = array((SIZE, SIZE))
    then: Array = array(SIZE + 4)  # the state at a measurement's own time
    present: Array = array(SIZE + 4)
    walks: Array = array(SIZE)  # as variances in a second
    lowest: Array = array(SIZE)  # these two bound what is learned
    highest: Array = array(SIZE)
    vibration: Array = array((4, 3))
    horizon: int  # these two count samples
    newest: int
    spinning_rad_s: float
    clipped_rad_s: float
    gps_sigma_m: float
    blind: bool
    on_gps: bool
    samples: Array = array((KEPT, s.WIDTH))

    def __init__(self, config: EstimationConfig, model: VehicleModel) -> None:
        self.spinning_rad_s, self.clipped_rad_s = model.tuning.spinning_rad_s, model.clipped_from_rad_s
        walks, lowest, highest = self.walks, self.lowest, self.highest
        for first, length, sigma in (
            (s.GYRO_BIAS, 3, config.gyro_bias_rad_s),
            (s.ACCEL_BIAS, 3, config.accel_bias_mps2),
            (s.GYRO_SCALE, 5, config.gyro_scale),
            (s.WIND, 2, WIND_MPS),
            (s.BARO_OFFSET, 1, config.baro_noise_m),
        ):
            self.inflate(first, length, sigma)
            walks[first : first + length] = sigma**2 / _DRIFT_S
        highest[:] = np.inf
        highest[s.GYRO_BIAS : s.SPIN] = _BOUND * np.sqrt(self.covariance.diagonal()[s.GYRO_BIAS : s.SPIN])
        highest[s.SHIFT : s.WIND], highest[s.ACCEL_BIAS + 2] = MOUNTING_LIMITS, np.inf
        lowest[:] = -highest
        lowest[s.DRAG], highest[s.DRAG] = _DRAG_PER_S / _BOUND, _DRAG_PER_S * _BOUND
        self.inflate(s.GROUND, 2, UNKNOWN)
        self.inflate(s.TILT, 3, TILT_RAD)
        self.inflate(s.COMPASS, 1, _COMPASS_RAD)
        self.inflate(s.VELOCITY, 3, WIND_MPS)
        self.inflate(s.DRAG, 1, 0.5 * _DRAG_PER_S)
        for i, sigma in enumerate(model.mounting_sigma.tolist()):
            self.inflate(s.SHIFT + i, 1, sigma)
        self.samples[:, s.LEVER : s.LEVER + 3] = model.vehicle.imu_position_m
        self.state[s.SHIFT : s.WIND], self.state[[s.ATTITUDE, s.DRAG]] = model.mounting, (1.0, _DRAG_PER_S)
        self.state[[s.GROUND, s.OTHER_GROUND]] = model.vehicle.leg_height_m

    @shared
    def sigma(self, place: int) -> float:
        return math.sqrt(self.covariance[place, place])

    @shared
    def inflate(self, first: int, length: int, sigma: float) -> None:
        """Add this standard deviation to each of so many errors."""
        for i in range(first, first + length):
            self.covariance[i, i] += sigma * sigma


@kernel
def add_sample(kalman: Filter, t_s: float, dt_s: float, rate: Array, felt: Array, saturated: bool) -> None:
    """Keep it, with the noise densities that its vibration shows."""
    while kalman.newest - kalman.horizon >= KEPT - 2:
        _step(kalman)
    last, state = kalman.samples[kalman.newest % KEPT], kalman.present
    kalman.newest += 1
    row, step = kalman.samples[kalman.newest % KEPT], subtract(rate, triple(last, s.RATE))
    row[s.TIME], row[s.STEP], row[s.SATURATED] = t_s, dt_s, saturated
    for first, values in ((s.RATE, rate), (s.FORCE, felt), (s.FELT, felt)):
        store(row, first, triple(values, 0))
    store(row, s.SLOPE, scaled(1.0 / dt_s, step))
    place_m = row[s.LEVER : s.LEVER + 3] + state[s.SHIFT : s.SHIFT + 3]
    speed_mps, force = math.hypot(state[s.VELOCITY], state[s.VELOCITY + 1]), row[s.FORCE : s.FORCE + 3]
    row[s.ACCEL_NOISE], row[s.SIDEWAYS_NOISE], _ = steady(
        (kalman.vibration, place_m), rate, force, state[s.ATTITUDE :], speed_mps, dt_s
    )
    # As white noise: the steps of two axes, each of two samples.
    shown = (step[0] ** 2 + step[1] ** 2) / 4 * dt_s
    row[s.GYRO_NOISE] = last[s.GYRO_NOISE] + min(dt_s / MEASURING_S, 1.0) * (shown - last[s.GYRO_NOISE])


@kernel
def advance(kalman: Filter, t_s: float) -> bool:
    """Bring the horizon to the last sample up to `t_s`, and `then` to that time. False if that is past."""
    while kalman.horizon < kalman.newest and kalman.samples[(kalman.horizon + 1) % KEPT, s.TIME] <= t_s:
        _step(kalman)
    row = kalman.samples[kalman.horizon % KEPT].copy()
    late_s = row[s.TIME] - t_s
    near = late_s <= 2.0 * row[s.STEP]
    row[s.STEP], row[s.SLOPE : s.SLOPE + 3], kalman.then = -late_s, 0.0, kalman.state
    integrate(kalman.then, row)
    return near and math.isfinite(kalman.then[s.VZ])


@kernel
def predict(kalman: Filter, horizon_s: float) -> None:
    """Bring the horizon to that time, and `present` to the newest sample."""
    advance(kalman, horizon_s)
    kalman.present = kalman.state
    present = kalman.present
    for index in range(kalman.horizon + 1, kalman.newest + 1):
        integrate(present, kalman.samples[index % KEPT])
    if not math.isfinite(present.sum() + np.trace(kalman.covariance)):
        raise FloatingPointError("the estimate is not finite")


@kernel
def fuse(
    kalman: Filter, table: Array, variance: float, gate: float, repeats: int, mask: Array, out: Array
) -> bool:
    """Unless a row is more than `gate` standard deviations off. Only the errors in `mask` are corrected.

    It counts for less when `repeats` measurements in a row share one error.
    `out` gets the innovations in its first three places, and their variances in the next three.
    """
    agrees = True
    covariance, error, out[:] = kalman.covariance, np.zeros(SIZE), np.nan
    for i, row in enumerate(table):
        out[i], out[3 + i] = row[SIZE], _spread(covariance, row)[1] + variance
        agrees = agrees and out[i] ** 2 <= gate * gate * out[3 + i]
    for row in table[: len(table) * agrees]:
        spread, total = _spread(covariance, row)
        gain, surprise = spread / (total + repeats * variance), row[SIZE] - (row[:SIZE] * error).sum()
        for i in range(SIZE):
            error[i] += mask[i] * gain[i] * surprise
            for j in range(i + 1):  # what is outside the mask keeps its covariance, as in Schmidt's filter
                covariance[i, j] -= max(mask[i], mask[j]) * gain[i] * spread[j]
                covariance[j, i] = covariance[i, j]
    for i in range(s.GYRO_BIAS, SIZE):
        low, high = kalman.lowest[i] - kalman.state[i], kalman.highest[i] - kalman.state[i]
        error[i] = min(max(error[i], low), high)
    correct(kalman.state, error)
    correct(kalman.then, error)
    return agrees


@kernel
def mean_sample(kalman: Filter, reach: int) -> Array:
    """Of the samples around the horizon, with the force as it was felt."""
    mean = np.zeros(s.WIDTH)
    for index in range(kalman.horizon - reach, kalman.horizon + reach + 1):
        mean += kalman.samples[min(index, kalman.newest) % KEPT] / (2 * reach + 1)
    store(mean, s.FORCE, triple(mean, s.FELT))
    return mean


@kernel
def carry_on(kalman: Filter, state: Array, index: int) -> None:
    """Bring a state of an earlier horizon to the present one, by the IMU alone."""
    for later in range(index + 1, kalman.horizon + 1):
        integrate(state, kalman.samples[later % KEPT])


@kernel
def _spread(covariance: Array, row: Array) -> tuple[Array, float]:
    spread = np.zeros(SIZE)
    for i in range(SIZE):
        for j in range(SIZE if row[i] else 0):
            spread[j] += row[i] * covariance[i, j]
    return spread, (spread * row[:SIZE]).sum()


@kernel
def _step(kalman: Filter) -> None:
    """Move the horizon on by one sample."""
    kalman.horizon += 1
    state, covariance, sample = kalman.state, kalman.covariance, kalman.samples[kalman.horizon % KEPT]
    integrate(state, sample)
    dt_s, rates, heading_variance = sample[s.STEP], error_rates(state, sample), covariance[2, 2]
    if kalman.blind:  # the velocity and the wind are then known only in our own frame
        store(rates[s.HEADING], s.VELOCITY, ZERO)
    elif kalman.on_gps and abs(sample[s.RATE + 2]) > kalman.spinning_rad_s:
        # Only real manoeuvres tell the heading. The wobble would too, but a GPS antenna circles with it.
        rate = triple(sample, s.RATE)
        along = scaled(dot(rate, body_force(state, sample, rate)) / dot(rate, rate), rate)
        store(rates[s.HEADING], s.VELOCITY, cross(DOWN, rotate(quaternion(state, s.ATTITUDE), along)))
    _transform(covariance, rates, dt_s)
    _transform(covariance.T, rates, dt_s)
    for i in range(SIZE):
        covariance[i, i] += kalman.walks[i] * dt_s
    clipped = max(abs(sample[s.RATE]), abs(sample[s.RATE + 1])) > kalman.clipped_rad_s  # in a tumble
    airspeed_mps = subtract(triple(state, s.VELOCITY), (state[s.WIND], state[s.WIND + 1], 0.0))
    gust_mps = _GUST_SHARE * (norm(airspeed_mps) + 0.5 * WIND_MPS)
    for i in range(3):
        covariance[s.TILT + i, s.TILT + i] += (sample[s.GYRO_NOISE] + clipped * _TILT_WALK_RAD**2) * dt_s
        covariance[s.VELOCITY + i, s.VELOCITY + i] += sample[s.SIDEWAYS_NOISE + i // 2] * dt_s
    for i in range(2):
        _wander(state, covariance, s.GUST + i, gust_mps, dt_s / _GUST_S)
        _wander(state, covariance, s.GPS_OFFSET + i, kalman.gps_sigma_m, dt_s / _WANDER_S)
        covariance[s.GROUND + i, s.GROUND + i] += SLOPE**2 * (state[3] ** 2 + state[4] ** 2) * dt_s
        # With a heading that is ever less sure, the best guess of the wind fades. The airspeed stays.
        faded_mps = kalman.blind * 0.5 * max(covariance[2, 2] - heading_variance, 0.0) * state[s.WIND + i]
        state[s.WIND + i] -= faded_mps
        state[s.VELOCITY + i] -= faded_mps
    covariance[s.ACCEL_BIAS + 2, s.ACCEL_BIAS + 2] += _RECTIFIED * sample[s.ACCEL_NOISE] * dt_s
    _wander(state, covariance, s.COMPASS, _COMPASS_RAD, dt_s / _WANDER_S)
    if sample[s.SATURATED]:
        covariance[s.SPIN, s.SPIN] += _SPIN_WALK_RAD_S**2 * dt_s
    else:
        forget(covariance, s.SPIN, 0.0)


@kernel
def _transform(covariance: Array, rates: Array, dt_s: float) -> None:
    """Multiply by the transition matrix from the left. Position goes first, as velocity drives it."""
    for j in range(MOTION - 1, -1, -1):
        for i in range(SIZE):
            for k in range(SIZE if rates[i, j] else 0):
                covariance[j, k] += dt_s * rates[i, j] * covariance[i, k]


@kernel
def _wander(state: Array, covariance: Array, place: int, sigma: float, share: float) -> None:
    """A Gauss-Markov process, over this share of its time constant."""
    state[place] *= 1.0 - share
    covariance[place] *= 1.0 - share
    covariance[:, place] *= 1.0 - share
    covariance[place, place] += 2.0 * share * sigma * sigma
