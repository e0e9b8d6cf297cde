"""Learns the airframe in flight: an extended Kalman filter on how the body answers its rotors.

Each number is a factor on the vehicle's file, kept as its logarithm and within bounds. The signals are
smoothed alike on both sides of each equation, and a number is learned only while the motion stands clear of
the noise.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from companion.model.airframe import Airframe, AirframeNumbers, lagged_speeds, lever_acceleration
from spinhold.compiled import kernel
from spinhold.kalman import forget, fuse
from spinhold.rotations import GRAVITY_MPS2, Array
from spinhold.triples import store

NAMES = (
    *("thrust", "inertia_x", "inertia_y", "inertia_z", "torque_ratio", "yaw_damping", "rotor_momentum"),
    *("rotor_lag", "braking_lag", "hidden_delay_s", "flapping_m", "trim_roll", "trim_pitch"),
)
THRUST, INERTIA = 0, 1  # the inertia has three places, and the trim two
TORQUE, DAMPING, MOMENTUM, LAG, BRAKING, DELAY, FLAPPING, TRIM = range(4, 12)
# The flapping is the lever by which drag tips the body. A trim is in shares of one hovering rotor's torque.
START = np.array([0.0] * 9 + [0.0, 0.02, 0.0, 0.0])
_SIGMAS = np.array([0.3, 0.06, 0.06, 0.06, 0.2, 0.45, 0.45, 0.15, 0.35, 0.003, 0.03, 0.1, 0.1])
_SHARED_INERTIA_SIGMA = 0.25
LOW = np.array([-1.0, -0.9, -0.9, -0.9, -0.8, -1.4, -1.2, -0.5, -0.1, -0.002, 0.0, -0.3, -0.3])
HIGH = np.array([0.8, 0.9, 0.9, 0.9, 0.8, 1.4, 1.2, 0.5, 1.2, 0.012, 0.12, 0.3, 0.3])
# How far each may wander in a second, on four rotors and on three.
_WALKS = np.array(
    [
        [0.02] + [0.003] * 8 + [3e-5, 0.003, 0.02, 0.02],
        [0.2] + [0.01] * 3 + [0.02, 0.08] + [0.01] * 3 + [1e-4, 0.005, 0.15, 0.15],
    ]
)
_SMOOTHING_S, _UPDATE_STEPS, _NUDGE = 0.02, 5, 0.05
_NUDGE_S = 0.002
_SPIN_TRIM_SIGMA, _SPIN_NOISE_RAD_S2 = 0.3, 5.0
# The smoothed signals: what the gyro and the accelerometer show, then what the equations need.
_SLOPE, _FORCE, _PRODUCT, _MOMENTUM, _DRAG, _SPIN, _WRENCH = 0, 3, 4, 7, 10, 12, 13
SIGNALS = _WRENCH + 16  # thrust and three torques, for the model and for its three nudged copies


class Knowledge(NamedTuple):
    """What the kernel changes in place."""

    values: Array
    covariance: Array
    speeds: Array  # rows: by the model, then with its lag, its braking lag and its delay each nudged
    signals: Array  # after one stage of smoothing, and after two
    noise: Array  # the mean squared surprise in roll, pitch, yaw and lift
    timeline: Array

    @classmethod
    def of_file(cls, timeline: Array) -> "Knowledge":
        covariance = np.diag(_SIGMAS**2)
        covariance[INERTIA:TORQUE, INERTIA:TORQUE] += _SHARED_INERTIA_SIGMA**2
        return cls(
            START.copy(), covariance, np.zeros((4, 4)), np.zeros((2, SIGNALS)), np.full(4, 4.0), timeline
        )

    def begin_spin(self) -> None:
        widen_for_the_spin(self.covariance, self.noise)


class Step(NamedTuple):
    """From one IMU sample to the next."""

    number: int  # of steps since the signals began
    t_s: float
    dt_s: float
    before_rad_s: Array
    rate_rad_s: Array
    accel_mps2: Array
    imu_position_m: Array
    health: Array
    learning: bool
    spinning: bool
    saturated: bool


@kernel
def widen_for_the_spin(covariance: Array, noise: Array) -> None:
    """The rotors' loads change, and with them the trims, which must not be blamed on anything else."""
    for index in (TRIM, TRIM + 1):
        forget(covariance, index, _SPIN_TRIM_SIGMA**2)
    for axis in range(3):
        noise[axis] = max(noise[axis], _SPIN_NOISE_RAD_S2**2)


@kernel
def learned_airframe(file: Airframe, values: Array) -> Airframe:
    """Thrusts stay in the file's newtons, so stronger rotors show as a body that is lighter in every way."""
    factors = np.exp(values[:DELAY])
    weaker, effectiveness = 1.0 / factors[THRUST], file.effectiveness.copy()
    for i in range(4):
        effectiveness[3, i] *= factors[TORQUE]
    lag_s = file.rotor_lag_s * factors[LAG]
    return Airframe(
        file.mass_kg * weaker,
        file.inertia_kg_m2 * factors[INERTIA:TORQUE] * weaker,
        effectiveness,
        file.max_thrust_n,
        lag_s,
        file.rotor_momentum_nms * factors[MOMENTUM] * weaker,
        file.yaw_damping_nms * factors[DAMPING] * weaker,
        lag_s * max(factors[BRAKING], 1.0),
    )


@kernel
def identify(numbers: AirframeNumbers, known: Any, stepped: Any) -> Array:
    """Advance the rotors and the signals, learn what they show, and return the rotors' speeds."""
    file, knowledge, step = Airframe(*numbers), Knowledge(*known), Step(*stepped)
    values, speeds, before = knowledge.values, knowledge.speeds, knowledge.speeds[0].copy()
    for n in range(4):
        lag_s = file.rotor_lag_s * math.exp(values[LAG] + _NUDGE * (n == 1))
        late_s = step.t_s - values[DELAY] - _NUDGE_S * (n == 3)
        braking_s = lag_s * math.exp(values[BRAKING] + _NUDGE * (n == 2))
        after = lagged_speeds(knowledge.timeline, speeds[n], late_s - step.dt_s, late_s, lag_s, braking_s)
        store(speeds[n], 0, after)
    signals, share = knowledge.signals, step.dt_s / (step.dt_s + _SMOOTHING_S)
    fresh = _signals(file, step, before, speeds)
    for i in range(SIGNALS):
        signals[0, i] += (fresh[i] - signals[0, i]) * (share if step.number else 1.0)
        signals[1, i] += (signals[0, i] - signals[1, i]) * (share if step.number else 1.0)
    if step.learning and step.number % _UPDATE_STEPS == 0:
        _learn(file, knowledge, step)
    return speeds[0].copy()


@kernel
def _signals(file: Airframe, step: Step, before: Array, speeds: Array) -> Array:
    signals, rate = np.zeros(SIGNALS), 0.5 * (step.before_rad_s + step.rate_rad_s)
    slope = (step.rate_rad_s - step.before_rad_s) / step.dt_s
    force = step.accel_mps2 - lever_acceleration(rate, slope, step.imu_position_m)
    momentum = reaction = 0.0
    for i in range(4):
        turning = math.copysign(file.rotor_momentum_nms, file.effectiveness[3, i]) * math.ceil(step.health[i])
        momentum -= turning * speeds[0, i]
        reaction += turning * (speeds[0, i] - before[i]) / step.dt_s
        for n in range(4):
            midway = speeds[n, i] - 0.5 * (speeds[0, i] - before[i])
            for row in range(4):
                signals[_WRENCH + 4 * n + row] += (
                    file.effectiveness[row, i] * file.max_thrust_n * step.health[i] * midway**2
                )
    for axis in range(3):
        signals[_SLOPE + axis] = slope[axis]
        signals[_PRODUCT + axis] = rate[(axis + 1) % 3] * rate[(axis + 2) % 3]
    signals[_MOMENTUM], signals[_MOMENTUM + 1] = -momentum * rate[1], momentum * rate[0]
    signals[_MOMENTUM + 2] = reaction
    signals[_DRAG], signals[_DRAG + 1] = file.mass_kg * force[1], -file.mass_kg * force[0]
    signals[_FORCE], signals[_SPIN] = -force[2], rate[2]
    return signals


@kernel
def _learn(file: Airframe, knowledge: Knowledge, step: Step) -> None:
    values, covariance, noise = knowledge.values, knowledge.covariance, knowledge.noise
    signals = knowledge.signals[1]
    period_s = _UPDATE_STEPS * step.dt_s
    for i in range(len(values)):
        covariance[i, i] += _WALKS[int(step.spinning), i] ** 2 * period_s
    for axis in (3, 0, 1, 2):
        row = np.zeros(len(values))
        if axis == 3:
            expected = math.exp(values[THRUST]) * signals[_WRENCH] / file.mass_kg
            row[THRUST], surprise, sigma = expected, signals[_FORCE] - expected, 0.05 * expected
        elif axis == 2 and (step.saturated or not step.spinning):
            continue
        else:
            expected, sigma = _turning(file, values, signals, axis, row, math.sqrt(noise[axis]))
            surprise = signals[_SLOPE + axis] - expected
        noise[axis] += 0.05 * (min(surprise**2, 9.0 * noise[axis]) - noise[axis])
        # Neighbouring updates share their errors, so each counts for a quarter.
        change = np.zeros(len(values))
        fuse(change, covariance, row, surprise, 4.0 * (noise[axis] + sigma**2), 4.0)
        for i in range(len(values)):
            # On four rotors, a wide trim could hide a fading one.
            slack = 3.0 if i >= TRIM and step.spinning else 1.0
            values[i] = min(max(values[i] + change[i], slack * LOW[i]), slack * HIGH[i])


@kernel
def _turning(
    file: Airframe, values: Array, signals: Array, axis: int, row: Array, noise: float
) -> tuple[float, float]:
    """The angular acceleration that the model expects, and its own error.

    Fills `row` with the derivatives.
    """
    inertia = file.inertia_kg_m2 * np.exp(values[INERTIA:TORQUE])
    after, last, per_nm = (axis + 1) % 3, (axis + 2) % 3, 1.0 / inertia[axis]
    gain = math.exp(values[THRUST] + (values[TORQUE] if axis == 2 else 0.0)) * per_nm
    rotors = gain * signals[_WRENCH + 1 + axis]
    gyroscopic = (inertia[after] - inertia[last]) * signals[_PRODUCT + axis] * per_nm
    momentum = math.exp(values[MOMENTUM]) * signals[_MOMENTUM + axis] * per_nm
    if axis == 2:
        rest = -file.yaw_damping_nms * math.exp(values[DAMPING]) * signals[_SPIN] * per_nm
        row[TORQUE], row[DAMPING] = rotors, rest
    else:
        one_rotor = 0.25 * file.mass_kg * GRAVITY_MPS2 * np.abs(file.effectiveness[1 + axis]).mean()
        row[FLAPPING], row[TRIM + axis] = signals[_DRAG + axis] * per_nm, one_rotor * per_nm
        rest = row[FLAPPING] * values[FLAPPING] + row[TRIM + axis] * values[TRIM + axis]
    expected = rotors + gyroscopic + momentum + rest
    # In a quiet loop the rotors mostly answer the gyro's noise, which would pass for a wrong inertia.
    if abs(expected) > 3.0 * noise or abs(gyroscopic) > 3.0 * noise:
        row[INERTIA + axis], row[MOMENTUM] = -expected, momentum
        row[INERTIA + after] = inertia[after] * signals[_PRODUCT + axis] * per_nm
        row[INERTIA + last] = -inertia[last] * signals[_PRODUCT + axis] * per_nm
        for n, nudge in ((1, _NUDGE), (2, _NUDGE), (3, _NUDGE_S)):
            row[LAG + n - 1] = (gain * signals[_WRENCH + 4 * n + 1 + axis] - rotors) / nudge
    return expected, 0.05 * abs(rotors) + 0.3
