"""The measurement models. Each is a pure function of the state at the measurement's time.

It returns a table with a row for each number measured: the Jacobian of the prediction by the state's error,
and last the innovation, which is the measurement less the prediction.
"""

import math

import numpy as np

from companion.estimation import state as s
from companion.estimation.state import AXES, SIZE, body_force, circling
from spinhold.compiled import kernel
from spinhold.rotations import GRAVITY_MPS2, Array, norm, quat_exp, quat_inverse, quat_log, quat_multiply
from spinhold.triples import DOWN, Triple, add, cross, quaternion, rotate, store, subtract, triple, unrotate


@kernel
def direct(state: Array, first: int, measured: Array, other: int = 0, sign: float = 0.0) -> Array:
    """A part of the state, plus `sign` times another: GPS, the barometer, and a vehicle at rest."""
    table = np.zeros((len(measured), SIZE + 1))
    for i in range(len(measured)):
        table[i, other + i], table[i, first + i] = sign, 1.0
        table[i, SIZE] = measured[i] - state[first + i] - sign * state[other + i]
    return table


@kernel
def attitude(state: Array, world_from_body: Array) -> Array:
    """The autopilot's: two rows of tilt, and one of heading, which has its compass's error."""
    table = np.eye(3, SIZE + 1)
    turn_rad = quat_log(quat_multiply(world_from_body, quat_inverse(state[s.ATTITUDE :])))
    store(table[:, SIZE], 0, subtract(turn_rad, (0.0, 0.0, state[s.COMPASS])))
    table[s.HEADING, s.COMPASS] = 1.0
    return table


@kernel
def beam_end(state: Array, sensor_m: Array, range_m: float) -> Triple:
    """North, east and down from the centre of gravity. The beam is taken to be along the thrust axis."""
    beam_m = -state[s.TURN + 1] * range_m, state[s.TURN] * range_m, range_m
    return rotate(quaternion(state, s.ATTITUDE), add(sensor_m, beam_m))


@kernel
def ground_range(state: Array, sensor_m: Array, range_m: float) -> Array:
    """The beam ends on the ground. The innovation is how far below the expected ground it ends."""
    table, end_m = np.zeros((1, SIZE + 1)), beam_end(state, sensor_m, range_m)
    row, down = table[0], unrotate(quaternion(state, s.ATTITUDE), DOWN)
    row[s.GROUND], row[s.Z], row[s.TILT], row[s.TILT + 1] = 1.0, -1.0, -end_m[1], end_m[0]
    row[s.TURN], row[s.TURN + 1] = -down[1] * range_m, down[0] * range_m
    row[SIZE] = state[s.Z] + end_m[2] - state[s.GROUND]
    return table


@kernel
def vision_position(state: Array) -> Array:
    """The odometry's steps have carried the anchor, and the vehicle is there. It has the file's IMU place."""
    table, world_from_body = np.zeros((2, SIZE + 1)), quaternion(state, s.ATTITUDE)
    shift_m = rotate(world_from_body, triple(state, s.SHIFT))
    for i in range(2):
        table[i, s.POSITION + i], table[i, s.ANCHOR + i] = 1.0, -1.0
        store(table[i], s.TILT, cross(shift_m, AXES[i]))
        store(table[i], s.SHIFT, unrotate(world_from_body, AXES[i]))
        table[i, SIZE] = state[s.ANCHOR + i] - state[s.POSITION + i] - shift_m[i]
    return table


@kernel
def vision_attitude(state: Array, odometry_from_body: Array) -> Array:
    """Two rows of tilt, and one of heading. Our heading is the odometry's, plus that of its frame."""
    turn = quat_multiply(state[s.ATTITUDE :], quat_inverse(odometry_from_body))
    offset_rad = 2.0 * math.atan2(turn[3], turn[0])
    table = attitude(state, quat_multiply(quat_exp(np.array([0.0, 0.0, offset_rad])), odometry_from_body))
    table[s.HEADING, s.COMPASS], table[s.HEADING, s.VISION_HEADING] = 0.0, -1.0
    table[s.HEADING, SIZE] = (state[s.VISION_HEADING] - offset_rad + math.pi) % math.tau - math.pi
    return table


@kernel
def gravity(state: Array, sample: Array, spinning_rad_s: float) -> Array:
    """The paper's measurement: less the spin's own acceleration, the specific force points straight up."""
    table, rate = np.zeros((2, SIZE + 1)), triple(sample, s.RATE)
    wobble = np.zeros(3)
    if abs(rate[2]) > spinning_rad_s:  # in a relaxed hover, the thrust cones about the spin's axis
        axis = sample[s.RATE : s.SLOPE] * math.copysign(1.0 / norm(sample[s.RATE : s.SLOPE]), rate[2])
        store(wobble, 0, GRAVITY_MPS2 * axis)
        wobble[2] -= GRAVITY_MPS2 / axis[2]
    world_from_body = quaternion(state, s.ATTITUDE)
    force = rotate(world_from_body, subtract(body_force(state, sample, rate), wobble))
    for i in range(2):
        store(table[i], s.TILT, cross(force, AXES[i]))
        for j in range(3):
            by_shift = circling(rate, triple(sample, s.SLOPE), AXES[j])
            table[i, s.ACCEL_BIAS + j] = -rotate(world_from_body, AXES[j])[i]
            table[i, s.SHIFT + j] = -rotate(world_from_body, by_shift)[i]
        table[i, SIZE] = -force[i]
    return table


@kernel
def drag(state: Array, sample: Array) -> Array:
    """Across the thrust, the accelerometer feels its own circle, a share of the thrust, and the rotors' drag.

    The first two are steady in the body and the last in the world, so a spin tells them apart.
    """
    table, world_from_body = np.zeros((2, SIZE + 1)), quaternion(state, s.ATTITUDE)
    wind_mps = state[s.WIND] + state[s.GUST], state[s.WIND + 1] + state[s.GUST + 1], 0.0
    air_mps = subtract(triple(state, s.VELOCITY), wind_mps)
    rate = add(triple(sample, s.RATE), (0.0, 0.0, state[s.SPIN] * sample[s.SATURATED]))
    place_m, force = add(triple(sample, s.LEVER), triple(state, s.SHIFT)), body_force(state, sample, rate)
    by_spin = add(cross(DOWN, cross(rate, place_m)), cross(rate, cross(DOWN, place_m)))
    crooked, per_s = (-state[s.TURN + 1], state[s.TURN]), state[s.DRAG]
    for i in range(2):
        row, axis = table[i], rotate(world_from_body, AXES[i])
        for j in range(3):
            by_shift = circling(rate, triple(sample, s.SLOPE), AXES[j])
            row[s.TILT + j], row[s.VELOCITY + j] = -per_s * cross(axis, air_mps)[j], -per_s * axis[j]
            row[s.SHIFT + j] = by_shift[i] - crooked[i] * by_shift[2]
        row[s.ACCEL_BIAS + i], row[s.ACCEL_BIAS + 2] = 1.0, -crooked[i]
        row[s.SPIN] = (by_spin[i] - crooked[i] * by_spin[2]) * sample[s.SATURATED]
        row[s.TURN + 1 - i] = (2 * i - 1) * force[2]
        store(row, s.WIND, (per_s * axis[0], per_s * axis[1], per_s * axis[0], per_s * axis[1]))  # and GUST
        row[s.DRAG] = -unrotate(world_from_body, air_mps)[i]
        row[SIZE] = force[i] - crooked[i] * force[2] - per_s * row[s.DRAG]
    return table
