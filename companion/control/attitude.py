"""The paper's reduced-attitude law: it turns the body's `axis` toward `down` and lets the body spin about it.

`down` is opposite to the wanted mean thrust, in the body frame.
"""

import math
from typing import NamedTuple

import numpy as np

from companion.control.allocation import allocate_bounded
from companion.model.airframe import Airframe, free_torque
from companion.model.tuning import LoopTuning
from spinhold.compiled import kernel
from spinhold.rotations import Array, cross, dot, norm, rotate, unrotate, vector

_MAX_STEP_RAD = 0.3  # of the error that the law is shown at once: it divides by the cosine
_MAX_LEVEL_STEP_RAD = 0.8  # on four rotors, where no planner helps in an upset
_THRUST_WEIGHT, _YAW_WEIGHT = 0.13, 0.3  # against roll and pitch torque, each as a force at one arm
_WHOLE, _WEAK_YAW_WEIGHT = 0.8, 0.04
_STOPPING_PER_S, _SWINGLESS = 4.0, 0.4


class Aim(NamedTuple):
    force_mps2: Array  # the wanted mean specific force, in the world
    axis: Array  # of the spin, in the body
    low_n: Array  # each rotor's bounds
    high_n: Array
    stop_spin: bool


@kernel
def angle_between(a: Array, b: Array) -> float:
    return math.atan2(norm(cross(a, b)), dot(a, b))


@kernel
def reduced_attitude_law(down: Array, axis: Array, rate: Array, gain_p: float, gain_d: float) -> Array:
    """Roll and pitch accelerations that make `down - axis` decay at second order. Singular at 90 degrees."""
    drift = cross(down, rate)
    wanted_x = -gain_p * (down[0] - axis[0]) - gain_d * drift[0]
    wanted_y = -gain_p * (down[1] - axis[1]) - gain_d * drift[1]
    down_z = math.copysign(max(abs(down[2]), 0.05), down[2])
    return vector((wanted_y + drift[0] * rate[2]) / down_z, (drift[1] * rate[2] - wanted_x) / down_z, 0.0)


@kernel
def holding_thrusts(
    airframe: Airframe,
    tuning: LoopTuning,
    aim: Aim,
    attitude: Array,
    rate: Array,
    speeds: Array,
    missed_rad_s2: Array,
) -> Array:
    """That law on a predicted state, with an allocation that puts torque before thrust."""
    force_mps2, axis, low_n, high_n, stop_spin = aim
    down = unrotate(attitude, -force_mps2 / norm(force_mps2))
    angle_rad = angle_between(down, axis)
    step_rad = _MAX_LEVEL_STEP_RAD if stop_spin else _MAX_STEP_RAD
    if angle_rad > step_rad:
        across = cross(cross(axis, down), axis)
        down = math.cos(step_rad) * axis + math.sin(step_rad) * across / (norm(across) + 1e-12)
    acceleration = reduced_attitude_law(down, axis, rate, tuning.attitude_p, tuning.attitude_d)
    # Rotors that change speed turn the body at once, and too keen a brake would swing on that.
    by_drag = abs(airframe.effectiveness[3, 0]) * airframe.max_thrust_n / (airframe.rotor_momentum_nms + 1e-9)
    natural = airframe.yaw_damping_nms / airframe.inertia_kg_m2[2]
    acceleration[2] = -(min(_STOPPING_PER_S, _SWINGLESS * by_drag) + natural) * rate[2]
    torque = airframe.inertia_kg_m2 * (acceleration - missed_rad_s2) - free_torque(airframe, rate, speeds)
    upright = rotate(attitude, axis)[2]
    thrust_n = -airframe.mass_kg * force_mps2[2] / (axis[2] * max(upright, 0.7))
    if stop_spin:  # on its side or its back, thrust only throws it about
        thrust_n *= min(max(2.0 * upright, 0.2), 1.0)
    per_arm = 1.0 / math.hypot(airframe.effectiveness[1, 0], airframe.effectiveness[2, 0])
    # A weak rotor may be unable to hold the heading, and the height must not pay for trying.
    yaw_weight = _YAW_WEIGHT if high_n.min() > _WHOLE * airframe.max_thrust_n else _WEAK_YAW_WEIGHT
    if (low_n == high_n).any():  # three rotors have nothing left for it
        yaw_weight = 0.0
    weights = np.array([_THRUST_WEIGHT, per_arm, per_arm, yaw_weight * per_arm if stop_spin else 0.0])
    wanted = np.array([thrust_n, torque[0], torque[1], torque[2]])
    return allocate_bounded(airframe.effectiveness, wanted, weights, low_n, high_n)
