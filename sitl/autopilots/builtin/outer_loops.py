"""Flies four rotors to a point: a smooth reference, a position loop and an attitude loop."""

import math

import numpy as np

from mavlink_bridge.px4.mixer import Values
from sitl.physics.plant import STEP_S
from spinhold.compiled import kernel
from spinhold.rotations import (
    GRAVITY_MPS2,
    Array,
    norm,
    quat_between,
    quat_exp,
    quat_inverse,
    quat_log,
    quat_multiply,
    rotate,
    unrotate,
    vector,
)

_LIMITS = (
    "MPC_XY_CRUISE",
    "MPC_ACC_HOR",
    "MPC_Z_V_AUTO_UP",
    "MPC_Z_V_AUTO_DN",
    "MPC_ACC_UP_MAX",
    "MPC_YAWRAUTO_MAX",
)
_MAX_TILT_RAD = math.radians(45.0)
_MAX_RATE_RAD_S = math.radians(220.0)


class OuterLoops:
    def __init__(self, values: Values) -> None:
        self.limits = np.array([values[name] for name in _LIMITS], dtype=float)
        self._hover = float(values["MPC_THR_HOVER"])
        self._memory = np.zeros((4, 3))  # the reference's position, velocity and heading; the integral

    def reset(self, state: Array) -> None:
        self._memory[:2] = state[:6].reshape(2, 3)
        self._memory[2:] = 0.0
        self._memory[2, 0] = 2.0 * math.atan2(state[9], state[6])

    def step(self, state: Array, target_m: Array, heading_rad: float, sink_mps: float) -> Array:
        """Three rates and a thrust. A NaN heading is kept; a positive `sink_mps` ignores the height."""
        return _step(self._memory, self.limits, self._hover, state, target_m, heading_rad, sink_mps)


@kernel
def _step(
    memory: Array,
    limits: Array,
    hover: float,
    state: Array,
    target_m: Array,
    heading_rad: float,
    sink_mps: float,
) -> Array:
    reference_m, reference_mps, integral = memory[0], memory[1], memory[3]
    gap = target_m - reference_m
    distance_m = math.hypot(gap[0], gap[1]) + 1e-9
    speed_mps = min(limits[0], math.sqrt(limits[1] * distance_m), 1.5 * distance_m)
    vertical_mps = sink_mps if sink_mps > 0.0 else min(max(1.5 * gap[2], -limits[2]), limits[3])
    push = 6.0 * (
        vector(gap[0] * speed_mps / distance_m, gap[1] * speed_mps / distance_m, vertical_mps) - reference_mps
    )
    scale = min(1.0, limits[1] / (math.hypot(push[0], push[1]) + 1e-9))
    push = vector(scale * push[0], scale * push[1], min(max(push[2], -limits[4]), 0.7 * limits[4]))
    force = np.empty(3)
    for i in range(3):
        reference_mps[i] += push[i] * STEP_S
        reference_m[i] = min(max(reference_m[i] + reference_mps[i] * STEP_S, state[i] - 2.0), state[i] + 2.0)
        shortfall_mps = reference_mps[i] + (reference_m[i] - state[i]) - state[3 + i]
        force[i] = push[i] + (4.0 if i == 2 else 1.8) * shortfall_mps + integral[i]
        integral[i] = min(max(integral[i] + (2.0 if i == 2 else 0.6) * shortfall_mps * STEP_S, -5.0), 5.0)
    force[2] = min(force[2] - GRAVITY_MPS2, -2.0)
    scale = min(1.0, -force[2] * math.tan(_MAX_TILT_RAD) / (math.hypot(force[0], force[1]) + 1e-9))
    force = vector(scale * force[0], scale * force[1], force[2])

    if not math.isnan(heading_rad):
        turn_rad = (heading_rad - memory[2, 0] + math.pi) % (2.0 * math.pi) - math.pi
        memory[2, 0] += min(
            max(turn_rad, -math.radians(limits[5]) * STEP_S), math.radians(limits[5]) * STEP_S
        )
    attitude, down = state[6:], vector(0.0, 0.0, 1.0)
    tilt = quat_between(rotate(attitude, down), -force)
    wanted = quat_multiply(quat_between(down, -force), quat_exp(down * memory[2, 0]))
    twist_rad = quat_log(quat_multiply(quat_inverse(quat_multiply(tilt, attitude)), wanted))[2]
    rates = 6.5 * unrotate(attitude, quat_log(tilt)) + down * (2.8 * twist_rad)
    setpoint = np.empty(4)
    for i in range(3):
        setpoint[i] = min(max(rates[i], -_MAX_RATE_RAD_S), _MAX_RATE_RAD_S)
    setpoint[3] = min(hover * norm(force) / GRAVITY_MPS2, 1.0)
    return setpoint
