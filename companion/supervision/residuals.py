"""Running sums of what the motor outputs should have done to the vehicle, and did not.

The outputs say how much the body rates and the vertical speed should change if every rotor is healthy. The
difference of two rows of the ring is a window: what was missing between those two samples.
"""

import math
from typing import NamedTuple

import numpy as np

from companion.model.airframe import Airframe, free_torque, lever_acceleration
from companion.model.vehicle_model import VehicleModel
from spinhold.compiled import kernel
from spinhold.rotations import GRAVITY_MPS2, Array, cross, dot
from spinhold.structs import Struct, array
from spinhold.triples import Triple, scaled

RING, COLUMNS = 64, 18
WINDOWS = (1, 2, 3, 4, 6, 9, 14, 24, 48)  # the lengths, in samples, whose noise is learned
ANSWER_STEPS = 5  # between two looks at all four rotors
ROLL, PITCH, LIFT, YAW = range(4)
# Columns of the ring: four residuals, four modelled changes, four rotor impulses, time, the size of the
# changes in roll and pitch that the model is unsure of, and four changes of rotor speed.
RESIDUAL, MODELLED, IMPULSE, TIME, UNSURE, SPEED = 0, 4, 8, 12, 13, 14
_ROUGHEST_VARIANCE = 0.1  # where the noise starts, until the first second of flight has shown the real one
_SPIN_ERROR, _FLAPPING_ERROR_M = 0.25, 0.012  # a share of the gyroscopic torque; of the drag's lever
_READING_S = 0.03
_SWING_S = 0.06  # how long a swing is remembered
USUAL_NOISES = np.array([0.04, 0.04, 0.05])  # of an `Answer` in roll, pitch and lift
_SHAKE_S = 0.5  # over which the vibration is measured


class Memory(Struct):
    model: VehicleModel
    # For each axis: the residual's mean, its recent extremes, and the mean drag.
    drift: Array = array(4)
    high: Array = array(4)
    low: Array = array(4)
    drag: Array = array(2)
    variance: Array = array((len(WINDOWS), 4))  # of the residuals, for each of the windows
    shake: Array = array(3)  # the variance that vibration gives an `Answer` in roll, pitch and lift
    sums: Array = array((RING, COLUMNS))  # the ring

    def __init__(self, model: VehicleModel) -> None:
        self.model, self.variance[:] = model, _ROUGHEST_VARIANCE


class Step(Struct):
    """From one IMU sample to the next."""

    number: int
    usable: int  # steps in a row
    dt_s: float
    before: Array = array(4)  # the rotors' speeds
    after: Array = array(4)
    before_rad_s: Array = array(3)
    gyro_rad_s: Array = array(3)
    accel_mps2: Array = array(3)
    spinning: bool


class Reading(NamedTuple):
    """The mean thrust of one rotor over the last moments."""

    asked_n: float
    given_n: float
    sigma_n: float  # from the gyroscopic torques, the flapping and heavy vibration


class Answer(NamedTuple):
    """How the body answered all four rotors over a window. Each figure is a mean thrust, in weights."""

    directions: Array  # what each rotor adds to roll, pitch, lift and yaw, as a thrust at a mean arm
    asked: Array  # of each rotor
    surplus: Array  # in roll, pitch, lift and yaw
    sigma: float  # of the first two
    span_s: float
    shaken: Array  # the variance in roll, pitch and lift that vibration adds to `USUAL_NOISES`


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
        swing = min(memory.high[axis], -memory.low[axis])
        variance[axis] = max(variance[axis], swing**2 - 4.5 * memory.variance[1, axis])
    return variance


@kernel
def weights_of(window: Array, signature: Array, variance: Array) -> Array:
    """For a fit to a window's residuals in roll, pitch and lift."""
    weight, hover_n = np.empty(3), 0.25 * GRAVITY_MPS2 / signature[LIFT, 0]
    for axis in range(3):
        hover_change = abs(signature[axis, 0]) * hover_n * window[TIME]
        sigma = 0.04 * hover_change + (0.03 if axis == LIFT else 0.1) * abs(window[MODELLED + axis])
        weight[axis] = 1.0 / (variance[axis] + sigma**2 + (0.0 if axis == LIFT else window[UNSURE] ** 2))
    return weight


@kernel
def lost_share(
    memory: Memory, step: Step, signature: Array, motor: int, newest: int, oldest: int
) -> tuple[float, float]:
    """Of that motor's thrust, between the samples of those ages. Then the uncertainty."""
    window = window_of(memory, step, newest, oldest)
    weight = weights_of(window, signature, noise_of(memory, oldest - newest))
    effect = scaled(-window[IMPULSE + motor - 1], signature[:, motor - 1])
    share, information = fitted_share(window, effect, weight)
    return share, information**-0.5


@kernel
def fitted_share(window: Array, effect: Triple, weight: Array) -> tuple[float, float]:
    """Of that effect in the residuals of roll, pitch and lift. Then the inverse of its variance."""
    information = explained = 0.0
    for axis in range(3):
        information += weight[axis] * effect[axis] * effect[axis]
        explained += weight[axis] * effect[axis] * window[RESIDUAL + axis]
    return explained / (information + 1e-9), information + 1e-9


@kernel
def add_step(airframe: Airframe, memory: Memory, step: Step, signature: Array) -> Array:
    """Fill the ring's next row, and return it."""
    rate, speeds = 0.5 * (step.before_rad_s + step.gyro_rad_s), 0.5 * (step.before + step.after)
    dt_s, turned, model = step.dt_s, step.gyro_rad_s - step.before_rad_s, memory.model
    force_mps2 = step.accel_mps2 - lever_acceleration(rate, turned / dt_s, model.imu_position_m)
    free = free_torque(airframe, rate, speeds * np.ceil(model.health)) / airframe.inertia_kg_m2 * dt_s
    measured = np.array(
        [turned[0] - free[0], turned[1] - free[1], -force_mps2[2] * dt_s, turned[2] - free[2]]
    )
    unsure = _SPIN_ERROR * math.hypot(free[0], free[1])
    for axis in (ROLL, PITCH):
        drag = (
            airframe.mass_kg
            * (force_mps2[1] if axis == ROLL else -force_mps2[0])
            / airframe.inertia_kg_m2[axis]
        )
        memory.drag[axis] += (drag - memory.drag[axis]) * dt_s / (dt_s + 0.1)
        one_rotor = 0.25 * airframe.mass_kg * GRAVITY_MPS2 * np.abs(signature[axis]).mean()
        measured[axis] -= (
            model.steady_errors[0] * memory.drag[axis] + model.steady_errors[1 + axis] * one_rotor
        ) * dt_s
    unsure += _FLAPPING_ERROR_M * math.hypot(memory.drag[0], memory.drag[1]) * dt_s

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
        memory.drift[axis] += (residual - memory.drift[axis] * dt_s) / 0.2
        two_steps = row[RESIDUAL + axis] - memory.sums[(step.number - 2) % RING, RESIDUAL + axis]
        memory.high[axis] = max(memory.high[axis] * (1.0 - dt_s / _SWING_S), two_steps)
        memory.low[axis] = min(memory.low[axis] * (1.0 - dt_s / _SWING_S), two_steps)
    if step.usable >= 3 * ANSWER_STEPS and step.number % ANSWER_STEPS == 0:
        _measure_shake(memory, step, signature)
    return row


@kernel
def _measure_shake(memory: Memory, step: Step, signature: Array) -> None:
    """From the second difference of three windows, in which a rotor's slow changes of thrust cancel.

    It goes on after a takeover, since a broken propeller can be what starts the vibration.
    """
    bend = np.zeros(COLUMNS)
    for i, weight in enumerate((1.0, -2.0, 1.0)):
        bend += weight * window_of(memory, step, i * ANSWER_STEPS, (i + 1) * ANSWER_STEPS)
    bend[TIME] = window_of(memory, step, 0, ANSWER_STEPS)[TIME]
    surplus = answer_of(bend, signature).surplus
    for axis in range(YAW):
        memory.shake[axis] += (surplus[axis] ** 2 / 6.0 - memory.shake[axis]) * bend[TIME] / _SHAKE_S


@kernel
def _shaken(memory: Memory) -> Array:
    return np.maximum(memory.shake - USUAL_NOISES**2, 0.0)


@kernel
def answer_of(window: Array, signature: Array) -> Answer:
    directions, surplus, per_newton = np.empty((4, 4)), np.empty(4), np.empty(4)
    weight_ns = GRAVITY_MPS2 / signature[LIFT, 0] * window[TIME]
    for axis in range(4):
        # A rotor tips the body about two axes at once.
        per_newton[axis] = np.abs(signature[axis]).mean() * (math.sqrt(2.0) if axis < LIFT else 1.0)
        directions[axis] = signature[axis] / per_newton[axis]
        surplus[axis] = window[RESIDUAL + axis] / (per_newton[axis] * weight_ns)
    asked, sigma = window[IMPULSE : IMPULSE + 4] / weight_ns, window[UNSURE] / (per_newton[ROLL] * weight_ns)
    return Answer(directions, asked, surplus, sigma, window[TIME], np.zeros(YAW))


@kernel
def latest_answer(memory: Memory, step: Step) -> Answer:
    answer = answer_of(window_of(memory, step, 0, ANSWER_STEPS), signatures(memory.model.airframe))
    answer.shaken[:] = _shaken(memory)
    return answer


@kernel
def read_rotor(memory: Memory, step: Step, index: int) -> Reading:
    """Add the step. The numbers are 0 until there is a whole window.

    Its two neighbours work hardest, and the model is least sure of them. So what is missing in roll, pitch
    and lift is shared out between those two and this rotor.
    """
    airframe = memory.model.airframe
    signature = signatures(airframe)
    add_step(airframe, memory, step, signature)
    oldest = steps_before(memory, step, 0, _READING_S)
    if oldest == 0:
        return Reading(0.0, 0.0, 0.0)
    window = window_of(memory, step, 0, oldest)
    neighbours = np.nonzero(signature[YAW] * signature[YAW, index] < 0.0)[0]
    apart = cross(signature[:YAW, neighbours[0]].copy(), signature[:YAW, neighbours[-1]].copy())
    surplus = dot(apart, window[RESIDUAL : RESIDUAL + YAW].copy()) / dot(apart, signature[:YAW, index].copy())
    asked, span_s = window[IMPULSE + index], window[TIME]
    sigma = window[UNSURE] / math.hypot(signature[ROLL, index], signature[PITCH, index])
    # The gyro's noise enters at a window's two ends, so this longer one has the same as an `Answer`.
    weight_ns = airframe.mass_kg * GRAVITY_MPS2 * span_s * ANSWER_STEPS / oldest
    sigma = math.hypot(sigma, weight_ns * math.sqrt(_shaken(memory)[:LIFT].mean()))
    return Reading(asked / span_s, (asked + surplus) / span_s, sigma / span_s)
