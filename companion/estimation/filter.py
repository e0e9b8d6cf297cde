"""The error-state Kalman filter. It runs on a horizon in the past, and the IMU alone predicts the present."""

import math

import numpy as np

from companion.config import EstimationConfig
from companion.estimation import state as s
from companion.estimation.saturation import CLIPPED_FROM
from companion.estimation.state import MOTION, SIZE, body_force, correct, error_rates, integrate
from companion.estimation.vibration import MEASURING_S, steady
from companion.model.vehicle_model import MOUNTING_LIMITS, VehicleModel
from spinhold.compiled import kernel
from spinhold.kalman import forget
from spinhold.records import Record, layout, new_record, views
from spinhold.rotations import Array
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
_MEMORY = layout(
    state=SIZE + 4,
    covariance=(SIZE, SIZE),
    walks=SIZE,  # as variances in a second
    then=SIZE + 4,  # the state at a measurement's own time
    present=SIZE + 4,
    samples=(KEPT, s.WIDTH),
    horizon=int,  # these two count samples
    newest=int,
    vibration=(4, 3),
    spinning_rad_s=float,
    limits=(2, SIZE),  # of what is learned
    clipped_rad_s=float,
    gps_sigma_m=1,
    blind=1,
    on_gps=1,
)


class Filter:
    def __init__(self, config: EstimationConfig, model: VehicleModel) -> None:
        self.memory = memory = new_record(_MEMORY, spinning_rad_s=model.tuning.spinning_rad_s)
        memory["clipped_rad_s"] = CLIPPED_FROM * model.vehicle.gyro_range_rad_s
        self.state, self.covariance, self.then, self.present = views(memory, "state covariance then present")
        self.samples, walks, limits = views(memory, "samples walks limits")
        self.gps_sigma_m, self.blind, self.on_gps = views(memory, "gps_sigma_m blind on_gps")
        for first, length, sigma in (
            (s.GYRO_BIAS, 3, config.gyro_bias_rad_s),
            (s.ACCEL_BIAS, 3, config.accel_bias_mps2),
            (s.GYRO_SCALE, 5, config.gyro_scale),
            (s.WIND, 2, WIND_MPS),
            (s.BARO_OFFSET, 1, config.baro_noise_m),
        ):
            self.doubt(first, length, sigma)
            walks[first : first + length] = sigma**2 / _DRIFT_S
        limits[1] = np.inf
        limits[1, s.GYRO_BIAS : s.SPIN] = _BOUND * np.sqrt(self.covariance.diagonal()[s.GYRO_BIAS : s.SPIN])
        limits[1, s.SHIFT : s.WIND], limits[1, s.ACCEL_BIAS + 2] = MOUNTING_LIMITS, np.inf
        limits[0], limits[:, s.DRAG] = -limits[1], (_DRAG_PER_S / _BOUND, _DRAG_PER_S * _BOUND)
        self.doubt(s.GROUND, 2, UNKNOWN)
        self.doubt(s.TILT, 3, TILT_RAD)
        self.doubt(s.COMPASS, 1, _COMPASS_RAD)
        self.doubt(s.VELOCITY, 3, WIND_MPS)
        self.doubt(s.DRAG, 1, 0.5 * _DRAG_PER_S)
        for i, sigma in enumerate(model.mounting_sigma.tolist()):
            self.doubt(s.SHIFT + i, 1, sigma)
        self.samples[:, s.LEVER : s.LEVER + 3] = model.vehicle.imu_position_m
        self.state[s.SHIFT : s.WIND], self.state[[s.ATTITUDE, s.DRAG]] = model.mounting, (1.0, _DRAG_PER_S)
        self.state[[s.GROUND, s.OTHER_GROUND]] = model.vehicle.leg_height_m

    def sigma(self, place: int) -> float:
        return math.sqrt(self.covariance.item(place, place))

    def doubt(self, first: int, length: int, sigma: float) -> None:
        for i in range(first, first + length):
            self.covariance[i, i] += sigma * sigma


@kernel
def add_sample(memories: Array, t_s: float, dt_s: float, rate: Array, felt: Array, saturated: bool) -> None:
    """Keep it, with the noise densities that its vibration shows."""
    memory = memories[0]
    while memory.newest - memory.horizon >= KEPT - 2:
        _step(memory)
    last, state = memory.samples[memory.newest % KEPT], memory.present
    memory.newest += 1
    row, step = memory.samples[memory.newest % KEPT], subtract(rate, triple(last, s.RATE))
    row[s.TIME], row[s.STEP], row[s.SATURATED] = t_s, dt_s, saturated
    for first, values in ((s.RATE, rate), (s.FORCE, felt), (s.FELT, felt)):
        store(row, first, triple(values, 0))
    store(row, s.SLOPE, scaled(1.0 / dt_s, step))
    place_m = row[s.LEVER : s.LEVER + 3] + state[s.SHIFT : s.SHIFT + 3]
    speed_mps, force = math.hypot(state[s.VELOCITY], state[s.VELOCITY + 1]), row[s.FORCE : s.FORCE + 3]
    row[s.ACCEL_NOISE], row[s.SIDEWAYS_NOISE], _ = steady(
        (memory.vibration, place_m), rate, force, state[s.ATTITUDE :], speed_mps, dt_s
    )
    # As white noise: the steps of two axes, each of two samples.
    shown = (step[0] ** 2 + step[1] ** 2) / 4 * dt_s
    row[s.GYRO_NOISE] = last[s.GYRO_NOISE] + min(dt_s / MEASURING_S, 1.0) * (shown - last[s.GYRO_NOISE])


@kernel
def advance(memories: Array, t_s: float) -> bool:
    """Bring the horizon to the last sample up to `t_s`, and `then` to that time. False if that is past."""
    memory = memories[0]
    while memory.horizon < memory.newest and memory.samples[(memory.horizon + 1) % KEPT, s.TIME] <= t_s:
        _step(memory)
    row = memory.samples[memory.horizon % KEPT].copy()
    late_s = row[s.TIME] - t_s
    near = late_s <= 2.0 * row[s.STEP]
    row[s.STEP], row[s.SLOPE : s.SLOPE + 3], memory.then[:] = -late_s, 0.0, memory.state
    integrate(memory.then, row)
    return near and math.isfinite(memory.then[s.VZ])


@kernel
def predict(memories: Array, horizon_s: float, pose: Array) -> float:
    """Fill `pose` with the present position, velocity and attitude, and return the height."""
    advance(memories, horizon_s)
    memory = memories[0]
    present = memory.present
    present[:] = memory.state
    for index in range(memory.horizon + 1, memory.newest + 1):
        integrate(present, memory.samples[index % KEPT])
    store(pose, 0, triple(present, s.POSITION) + triple(present, s.VELOCITY))
    store(pose, 6, present[s.ATTITUDE :])
    if not math.isfinite(present.sum() + np.trace(memory.covariance)):
        raise FloatingPointError("the estimate is not finite")
    return present[s.GROUND] - present[s.Z]


@kernel
def fuse(
    memories: Array, table: Array, variance: float, gate: float, repeats: int, mask: Array, out: Array
) -> bool:
    """Unless a row is more than `gate` standard deviations off. Only the errors in `mask` are corrected.

    It counts for less when `repeats` measurements in a row share one error.
    `out` gets the innovations in its first three places, and their variances in the next three.
    """
    memory, agrees = memories[0], True
    covariance, error, out[:] = memory.covariance, np.zeros(SIZE), np.nan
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
        low, high = memory.limits[0, i] - memory.state[i], memory.limits[1, i] - memory.state[i]
        error[i] = min(max(error[i], low), high)
    correct(memory.state, error)
    correct(memory.then, error)
    return agrees


@kernel
def mean_sample(memories: Array, reach: int) -> Array:
    """Of the samples around the horizon, with the force as it was felt."""
    memory, mean = memories[0], np.zeros(s.WIDTH)
    for index in range(memory.horizon - reach, memory.horizon + reach + 1):
        mean += memory.samples[min(index, memory.newest) % KEPT] / (2 * reach + 1)
    store(mean, s.FORCE, triple(mean, s.FELT))
    return mean


@kernel
def carry_on(memories: Array, state: Array, index: int) -> None:
    """Bring a state of an earlier horizon to the present one, by the IMU alone."""
    memory = memories[0]
    for later in range(index + 1, memory.horizon + 1):
        integrate(state, memory.samples[later % KEPT])


@kernel
def _spread(covariance: Array, row: Array) -> tuple[Array, float]:
    spread = np.zeros(SIZE)
    for i in range(SIZE):
        for j in range(SIZE if row[i] else 0):
            spread[j] += row[i] * covariance[i, j]
    return spread, (spread * row[:SIZE]).sum()


@kernel
def _step(memory: Record) -> None:
    """Move the horizon on by one sample."""
    memory.horizon += 1
    state, covariance, sample = memory.state, memory.covariance, memory.samples[memory.horizon % KEPT]
    integrate(state, sample)
    dt_s, rates, heading_variance = sample[s.STEP], error_rates(state, sample), covariance[2, 2]
    if memory.blind[0]:  # the velocity and the wind are then known only in our own frame
        store(rates[s.HEADING], s.VELOCITY, ZERO)
    elif memory.on_gps[0] and abs(sample[s.RATE + 2]) > memory.spinning_rad_s:
        # Only real manoeuvres tell the heading. The wobble would too, but a GPS antenna circles with it.
        rate = triple(sample, s.RATE)
        along = scaled(dot(rate, body_force(state, sample, rate)) / dot(rate, rate), rate)
        store(rates[s.HEADING], s.VELOCITY, cross(DOWN, rotate(quaternion(state, s.ATTITUDE), along)))
    _transform(covariance, rates, dt_s)
    _transform(covariance.T, rates, dt_s)
    for i in range(SIZE):
        covariance[i, i] += memory.walks[i] * dt_s
    clipped = max(abs(sample[s.RATE]), abs(sample[s.RATE + 1])) > memory.clipped_rad_s  # in a tumble
    airspeed_mps = subtract(triple(state, s.VELOCITY), (state[s.WIND], state[s.WIND + 1], 0.0))
    gust_mps = _GUST_SHARE * (norm(airspeed_mps) + 0.5 * WIND_MPS)
    for i in range(3):
        covariance[s.TILT + i, s.TILT + i] += (sample[s.GYRO_NOISE] + clipped * _TILT_WALK_RAD**2) * dt_s
        covariance[s.VELOCITY + i, s.VELOCITY + i] += sample[s.SIDEWAYS_NOISE + i // 2] * dt_s
    for i in range(2):
        _wander(state, covariance, s.GUST + i, gust_mps, dt_s / _GUST_S)
        _wander(state, covariance, s.GPS_OFFSET + i, memory.gps_sigma_m[0], dt_s / _WANDER_S)
        covariance[s.GROUND + i, s.GROUND + i] += SLOPE**2 * (state[3] ** 2 + state[4] ** 2) * dt_s
        # With a heading that is ever less sure, the best guess of the wind fades. The airspeed stays.
        faded_mps = memory.blind[0] * 0.5 * max(covariance[2, 2] - heading_variance, 0.0) * state[s.WIND + i]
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
