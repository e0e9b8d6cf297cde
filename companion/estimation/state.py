"""The filter's state, how an IMU sample carries it on, and how its errors grow with that.

A state is an array of `SIZE` numbers and then the attitude's quaternion. Its error has those `SIZE` places.
The attitude's error is a small turn about the world's axes, and its three places in the state stay zero.
"""

import numpy as np

from spinhold import triples
from spinhold.compiled import kernel
from spinhold.rotations import GRAVITY_MPS2, Array
from spinhold.triples import DOWN, Triple, add, cross, quaternion, rotate, scaled, store, subtract, triple

# The first place of each part, in the order of docs/estimator.md. The motion is the centre of gravity's.
TILT, HEADING, VELOCITY, POSITION, MOTION = 0, 2, 3, 6, 9
GYRO_BIAS, ACCEL_BIAS, GYRO_SCALE, GYRO_SKEW, SPIN = 9, 12, 15, 18, 20
SHIFT, TURN, WIND, GUST, DRAG, GROUND, OTHER_GROUND = 21, 24, 26, 28, 30, 31, 32
BARO_OFFSET, GPS_OFFSET, COMPASS, ANCHOR, VISION_HEADING, SIZE = 33, 34, 36, 37, 39, 40
VZ, Z, ATTITUDE = VELOCITY + 2, POSITION + 2, SIZE
# An IMU sample as a row. `FORCE` is `FELT` less vibration. `SHIFT` adds to `LEVER`, the file's IMU place.
TIME, STEP, RATE, SLOPE, FORCE, FELT, LEVER, SATURATED = 0, 1, 2, 5, 8, 11, 14, 17
GYRO_NOISE, SIDEWAYS_NOISE, ACCEL_NOISE, WIDTH = 18, 19, 20, 21
AXES = (1.0, 0.0, 0.0), (0.0, 1.0, 0.0), DOWN


@kernel
def span(first: int, length: int) -> Array:
    """A mask of so many errors in a row."""
    mask = np.zeros(SIZE)
    mask[first : first + length] = 1.0
    return mask


def places(*parts: tuple[int, int]) -> Array:
    """A mask of the errors, from each part's first place and its length."""
    mask = np.zeros(SIZE)
    for first, length in parts:
        mask[first : first + length] = 1.0
    return mask


@kernel
def correct(state: Array, error: Array) -> None:
    store(state, ATTITUDE, triples.multiply(triples.exp(triple(error, TILT)), quaternion(state, ATTITUDE)))
    for i in range(VELOCITY, SIZE):
        state[i] += error[i]


@kernel
def circling(rate: Triple, slope: Triple, place_m: Triple) -> Triple:
    """What an IMU feels because it is not at the centre of gravity."""
    return add(cross(rate, cross(rate, place_m)), cross(slope, place_m))


@kernel
def body_force(state: Array, sample: Array, rate: Triple) -> Triple:
    """The specific force at the centre of gravity."""
    place_m = add(triple(sample, LEVER), triple(state, SHIFT))
    errors = add(triple(state, ACCEL_BIAS), circling(rate, triple(sample, SLOPE), place_m))
    return subtract(triple(sample, FORCE), errors)


@kernel
def true_rate(state: Array, sample: Array) -> Triple:
    x, y, z = triple(sample, RATE)
    missed = (
        state[GYRO_SCALE] * x + state[GYRO_SKEW] * z,
        state[GYRO_SCALE + 1] * y + state[GYRO_SKEW + 1] * z,
        state[GYRO_SCALE + 2] * z + state[SPIN] * sample[SATURATED],
    )
    return subtract(add((x, y, z), missed), triple(state, GYRO_BIAS))


@kernel
def integrate(state: Array, sample: Array) -> None:
    """Over the step that ends at the sample. The rate changes linearly through it, and coning is included."""
    dt_s, rate = sample[STEP], true_rate(state, sample)
    before = subtract(rate, scaled(dt_s, triple(sample, SLOPE)))
    turn_rad = add(scaled(0.5 * dt_s, add(before, rate)), scaled(dt_s * dt_s / 12, cross(before, rate)))
    attitude = triples.advance(quaternion(state, ATTITUDE), turn_rad)
    force = rotate(attitude, body_force(state, sample, triple(sample, RATE)))
    store(state, ATTITUDE, attitude)
    for i in range(3):
        gained_mps = (force[i] + GRAVITY_MPS2 * DOWN[i]) * dt_s
        state[POSITION + i] += (state[VELOCITY + i] + 0.5 * gained_mps) * dt_s
        state[VELOCITY + i] += gained_mps


@kernel
def error_rates(state: Array, sample: Array) -> Array:
    """The Jacobian of the motion's rate of change. Row `i` says how error `i` drives the motion's errors."""
    rates, attitude, rate = np.zeros((SIZE, MOTION)), quaternion(state, ATTITUDE), triple(sample, RATE)
    force = rotate(attitude, body_force(state, sample, rate))
    for i in range(3):
        axis, by_shift = rotate(attitude, AXES[i]), circling(rate, triple(sample, SLOPE), AXES[i])
        store(rates[TILT + i], VELOCITY, cross(AXES[i], force))
        store(rates[VELOCITY + i], POSITION, AXES[i])
        store(rates[GYRO_BIAS + i], TILT, scaled(-1.0, axis))
        store(rates[GYRO_SCALE + i], TILT, scaled(rate[i], axis))
        store(rates[GYRO_SKEW + i], TILT, scaled(rate[2] if i < 2 else sample[SATURATED], axis))  # or SPIN
        store(rates[ACCEL_BIAS + i], VELOCITY, scaled(-1.0, axis))
        store(rates[SHIFT + i], VELOCITY, scaled(-1.0, rotate(attitude, by_shift)))
    return rates
