"""Running sums of what the motor outputs should have done to the vehicle, and did not.

The outputs say how much the body rates and the vertical speed should change if every rotor is healthy. The
difference of two rows of the ring is a window: what was missing between those two samples.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from companion.model.airframe import Airframe, AirframeNumbers, free_torque, lever_acceleration
from spinhold.compiled import kernel
from spinhold.rotations import GRAVITY_MPS2, Array, cross, dot

RING, COLUMNS = 64, 18
WINDOWS = (1, 2, 3, 4, 6, 9, 14, 24, 48)  # the lengths, in samples, whose noise is learned
ANSWER_STEPS = 5  # between two looks at all four rotors
ROLL, PITCH, LIFT, YAW = range(4)
# Columns of the ring: four residuals, four modelled changes, four rotor impulses, time, the size of the
# changes in roll and pitch that the model is unsure of, and four changes of rotor speed.
RESIDUAL, MODELLED, IMPULSE, TIME, UNSURE, SPEED = 0, 4, 8, 12, 13, 14
DRIFT, HIGH, LOW, DRAG = range(4)  # rows of the running figures
_SPIN_DOUBT, _FLAPPING_DOUBT_M = 0.25, 0.012  # a share of the gyroscopic torque; of the drag's lever
_READING_S = 0.03
_SWING_S = 0.06  # how long a swing is remembered


class Memory(NamedTuple):
    sums: Array  # the ring
    variance: Array  # of the residuals, for each of the windows
    figures: Array  # for each axis: the residual's mean, its recent extremes, and the mean drag
    steady_errors: Array  # these three are the shared model's
    imu_position_m: Array
    health: Array


class Step(NamedTuple):
    """From one IMU sample to the next."""

    number: int
    usable: int  # steps in a row
    dt_s: float
    before: Array  # the rotors' speeds
    after: Array
    before_rad_s: Array
    gyro_rad_s: Array
    accel_mps2: Array
    spinning: bool


class Reading(NamedTuple):
    """The mean thrust of one rotor over the last moments."""

    asked_n: float
    given_n: float
    doubt_n: float  # from the gyroscopic torques and the flapping


class Answer(NamedTuple):
    """How the body answered all four rotors over a window. Each figure is a mean thrust, in weights."""

    directions: Array  # what each rotor adds to roll, pitch, lift and yaw, as a thrust at a mean arm
    asked: Array  # of each rotor
    surplus: Array  # in roll, pitch, lift and yaw
    doubt: float  # of the first two
    span_s: float


@kernel
def signatures(airframe: Airframe) -> Array:
    """What a newton-second from each rotor adds to p, q, upward speed and r."""
    signature = np.empty((4, 4))
    for i in range(4):
        signature[ROLL, i] = airframe.effectiveness[1, i] / airframe.inertia_kg_m2[0]
        signature[PITCH, i] = airframe.effectiveness[2, i] / airframe.inertia_kg_m2[1]
        signature[LIFT, i] = 1.0 / airframe.mass_kg
        signature[YAW, i] = airframe.effectiveness[3, i] / airframe.inertia_kg_m2[2]
    return signature


@kernel
def window_of(memory: Memory, step: Step, newest: int, oldest: int) -> Array:
    """Between the samples that are so many steps old."""
    return memory.sums[(step.number - newest) % RING] - memory.sums[(step.number - oldest) % RING]


@kernel
def steps_before(memory: Memory, step: Step, newest: int, span_s: float) -> int:
    """The age of the nearest sample that is `span_s` older than that one, or 0 if the ring has none."""
    end_s = memory.sums[(step.number - newest) % RING, TIME]
    for oldest in range(newest + 1, min(step.usable + 1, RING)):
        if end_s - memory.sums[(step.number - oldest) % RING, TIME] >= span_s:
            return oldest
    return 0


@kernel
def noise_of(memory: Memory, steps: int) -> Array:
    """The variance of such a window's residuals. A swing beyond the usual is a tone that has just begun."""
    w = 0
    while WINDOWS[w] < min(steps, WINDOWS[-1]):
        w += 1
    variance = memory.variance[w].copy()
    for axis in (ROLL, PITCH):
        swing = min(memory.figures[HIGH, axis], -memory.figures[LOW, axis])
        variance[axis] = max(variance[axis], swing**2 - 4.5 * memory.variance[1, axis])
    return variance


@kernel
def weights_of(window: Array, signature: Array, variance: Array) -> Array:
    """For a fit to a window's residuals in roll, pitch and lift."""
    weight, hover_n = np.empty(3), 0.25 * GRAVITY_MPS2 / signature[LIFT, 0]
    for axis in range(3):
        hover_change = abs(signature[axis, 0]) * hover_n * window[TIME]
        doubt = 0.04 * hover_change + (0.03 if axis == LIFT else 0.1) * abs(window[MODELLED + axis])
        weight[axis] = 1.0 / (variance[axis] + doubt**2 + (0.0 if axis == LIFT else window[UNSURE] ** 2))
    return weight


@kernel
def lost_share(
    memory: Memory, step: Step, signature: Array, motor: int, newest: int, oldest: int
) -> tuple[float, float]:
    """Of that motor's thrust, between the samples of those ages. Then the uncertainty."""
    window = window_of(memory, step, newest, oldest)
    weight = weights_of(window, signature, noise_of(memory, oldest - newest))
    effect = -window[IMPULSE + motor - 1] * signature[:3, motor - 1]
    information = (weight * effect * effect).sum() + 1e-9
    return (weight * effect * window[RESIDUAL : RESIDUAL + 3]).sum() / information, information**-0.5


@kernel
def add_step(airframe: Airframe, memory: Memory, step: Step, signature: Array) -> Array:
    """Fill the ring's next row, and return it."""
    rate, speeds = 0.5 * (step.before_rad_s + step.gyro_rad_s), 0.5 * (step.before + step.after)
    dt_s, turned, figures = step.dt_s, step.gyro_rad_s - step.before_rad_s, memory.figures
    force_mps2 = step.accel_mps2 - lever_acceleration(rate, turned / dt_s, memory.imu_position_m)
    free = free_torque(airframe, rate, speeds * np.ceil(memory.health)) / airframe.inertia_kg_m2 * dt_s
    measured = np.array(
        [turned[0] - free[0], turned[1] - free[1], -force_mps2[2] * dt_s, turned[2] - free[2]]
    )
    unsure = _SPIN_DOUBT * math.hypot(free[0], free[1])
    for axis in (ROLL, PITCH):
        drag = (
            airframe.mass_kg
            * (force_mps2[1] if axis == ROLL else -force_mps2[0])
            / airframe.inertia_kg_m2[axis]
        )
        figures[DRAG, axis] += (drag - figures[DRAG, axis]) * dt_s / (dt_s + 0.1)
        one_rotor = 0.25 * airframe.mass_kg * GRAVITY_MPS2 * np.abs(signature[axis]).mean()
        measured[axis] -= (
            memory.steady_errors[0] * figures[DRAG, axis] + memory.steady_errors[1 + axis] * one_rotor
        ) * dt_s
    unsure += _FLAPPING_DOUBT_M * math.hypot(figures[DRAG, 0], figures[DRAG, 1]) * dt_s

    last, row = memory.sums[(step.number - 1) % RING], memory.sums[step.number % RING]
    impulse = airframe.max_thrust_n * speeds * speeds * dt_s
    row[TIME], row[UNSURE] = last[TIME] + dt_s, last[UNSURE] + unsure
    for i in range(4):
        row[IMPULSE + i] = last[IMPULSE + i] + impulse[i]
        row[SPEED + i] = last[SPEED + i] + step.after[i] - step.before[i]
        reaction = math.copysign(airframe.rotor_momentum_nms, signature[YAW, i]) * (
            step.after[i] - step.before[i]
        )
        measured[YAW] -= reaction / airframe.inertia_kg_m2[2]
    for axis in range(4):
        modelled = (signature[axis] * impulse).sum()
        residual = measured[axis] - modelled
        row[RESIDUAL + axis] = last[RESIDUAL + axis] + residual
        row[MODELLED + axis] = last[MODELLED + axis] + modelled
        figures[DRIFT, axis] += (residual - figures[DRIFT, axis] * dt_s) / 0.2
        two_steps = row[RESIDUAL + axis] - memory.sums[(step.number - 2) % RING, RESIDUAL + axis]
        figures[HIGH, axis] = max(figures[HIGH, axis] * (1.0 - dt_s / _SWING_S), two_steps)
        figures[LOW, axis] = min(figures[LOW, axis] * (1.0 - dt_s / _SWING_S), two_steps)
    return row


@kernel
def answer_of(window: Array, signature: Array) -> Answer:
    directions, surplus, per_newton = np.empty((4, 4)), np.empty(4), np.empty(4)
    weight_ns = GRAVITY_MPS2 / signature[LIFT, 0] * window[TIME]
    for axis in range(4):
        # A rotor tips the body about two axes at once.
        per_newton[axis] = np.abs(signature[axis]).mean() * (math.sqrt(2.0) if axis < LIFT else 1.0)
        directions[axis] = signature[axis] / per_newton[axis]
        surplus[axis] = window[RESIDUAL + axis] / (per_newton[axis] * weight_ns)
    asked, doubt = window[IMPULSE : IMPULSE + 4] / weight_ns, window[UNSURE] / (per_newton[ROLL] * weight_ns)
    return Answer(directions, asked, surplus, doubt, window[TIME])


@kernel
def latest_answer(numbers: AirframeNumbers, remembered: Any, stepped: Any) -> Answer:
    window = window_of(Memory(*remembered), Step(*stepped), 0, ANSWER_STEPS)
    return answer_of(window, signatures(Airframe(*numbers)))


@kernel
def read_rotor(
    numbers: AirframeNumbers, remembered: Any, stepped: Any, index: int
) -> tuple[float, float, float]:
    """Add the step, and give the numbers of a `Reading`. They are 0 until there is a whole window.

    Its two neighbours work hardest, and the model is least sure of them. So what is missing in roll, pitch
    and lift is shared out between those two and this rotor.
    """
    airframe, memory, step = Airframe(*numbers), Memory(*remembered), Step(*stepped)
    signature = signatures(airframe)
    add_step(airframe, memory, step, signature)
    oldest = steps_before(memory, step, 0, _READING_S)
    if oldest == 0:
        return 0.0, 0.0, 0.0
    window = window_of(memory, step, 0, oldest)
    neighbours = np.nonzero(signature[YAW] * signature[YAW, index] < 0.0)[0]
    apart = cross(signature[:YAW, neighbours[0]].copy(), signature[:YAW, neighbours[-1]].copy())
    surplus = dot(apart, window[RESIDUAL : RESIDUAL + YAW].copy()) / dot(apart, signature[:YAW, index].copy())
    asked, span_s = window[IMPULSE + index], window[TIME]
    doubt = window[UNSURE] / math.hypot(signature[ROLL, index], signature[PITCH, index])
    return asked / span_s, (asked + surplus) / span_s, doubt / span_s
