"""The vehicle as the recovery's planner predicts it: one step of its motion, and how that step varies.

The arithmetic is on tuples. They stay in the processor's registers, where it steps several states at once.
"""

from typing import NamedTuple

import numpy as np

from companion.model.airframe import Airframe
from spinhold.compiled import inlined_kernel, kernel
from spinhold.rotations import GRAVITY_MPS2, Array
from spinhold.triples import Quaternion as Quadruple
from spinhold.triples import Triple, add, cross, quaternion, scaled, triple

# A state in an array: the vertical in the body frame, body rate, rotor speeds, sink rate, and height lost.
DOWN, RATE, SPEED, SINK, DROP = 0, 3, 6, 10, 11
SIZE = 12
WITH_TARGETS = SIZE + 4
_NUDGE = 1e-6


class _State(NamedTuple):
    down: Triple
    rate_rad_s: Triple
    speeds: Quadruple
    sink_mps: float
    drop_m: float


class PlanModel(NamedTuple):
    """The airframe, as the factors that `_slope` needs."""

    roll_rad_s2: Quadruple  # these three are for each rotor's squared speed
    pitch_rad_s2: Quadruple
    yaw_rad_s2: Quadruple
    momentum_nms: Quadruple  # for each rotor's speed
    lift_mps2: float  # for any rotor's squared speed
    inertia_kg_m2: Triple
    missed_rad_s2: Triple
    speeding_per_s: float
    braking_per_s: float
    yaw_damping_nms: float
    step_s: float


@kernel
def plan_model(airframe: Airframe, missed_rad_s2: Array, step_s: float) -> PlanModel:
    torques_nm, inertia = airframe.effectiveness[1:] * airframe.max_thrust_n, airframe.inertia_kg_m2
    return PlanModel(
        quaternion(torques_nm[0] / inertia[0], 0),
        quaternion(torques_nm[1] / inertia[1], 0),
        quaternion(torques_nm[2] / inertia[2], 0),
        quaternion(np.sign(torques_nm[2]) * airframe.rotor_momentum_nms, 0),
        airframe.max_thrust_n / airframe.mass_kg,
        triple(inertia, 0),
        triple(missed_rad_s2, 0),
        # A shorter lag would make the steps of Runge-Kutta unstable.
        1.0 / max(airframe.rotor_lag_s, 0.5 * step_s),
        1.0 / max(airframe.braking_lag_s, 0.5 * step_s),
        airframe.yaw_damping_nms,
        step_s,
    )


@kernel
def advance(model: PlanModel, state: Array, targets: Array, after: Array) -> None:
    _write(_step(model, _read(state, 0, 1), quaternion(targets, 0)), after, 0, 1)


@kernel
def linearise(
    model: PlanModel, state: Array, targets: Array, after: Array, high: Array, jacobian: Array
) -> None:
    """Columns of how each state, then each target, moves the next state. A lost rotor has none."""
    n = WITH_TARGETS
    cases = np.empty(n * n)  # a square, row by row, whose columns each have one value nudged
    for i in range(n):
        for j in range(n):
            cases[i * n + j] = state[i] if i < SIZE else targets[i - SIZE]
        cases[i * n + i] += _NUDGE
    for j in range(n):
        _write(_step(model, _read(cases, j, n), _four(cases, SIZE * n + j, n)), cases, j, n)
    jacobian[SINK, SINK], jacobian[DROP, SINK], jacobian[DROP, DROP] = 1.0, model.step_s, 1.0
    for j in range(n):
        rotor = j - SIZE if j >= SIZE else j - SPEED  # whose target or speed this is, unless negative
        if j != SINK and j != DROP and (rotor < 0 or high[rotor] != 0.0):
            for i in range(SIZE):
                jacobian[i, j] = (cases[i * n + j] - after[i]) * (1.0 / _NUDGE)


@inlined_kernel
def _four(values: Array, first: int, stride: int) -> Quadruple:
    at, by = np.uint64(first), np.uint64(stride)  # a signed index is checked for counting from the end
    return values[at], values[at + by], values[at + by + by], values[at + by + by + by]


@inlined_kernel
def _read(values: Array, first: int, stride: int) -> _State:
    x, y, z, p = _four(values, first, stride)
    q, r, a, b = _four(values, first + 4 * stride, stride)
    c, d, sink_mps, drop_m = _four(values, first + 8 * stride, stride)
    return _State((x, y, z), (p, q, r), (a, b, c, d), sink_mps, drop_m)


@inlined_kernel
def _write(state: _State, values: Array, first: int, stride: int) -> None:
    numbers = state.down + state.rate_rad_s + state.speeds + (state.sink_mps, state.drop_m)
    for i in range(SIZE):
        values[np.uint64(first + i * stride)] = numbers[i]


@inlined_kernel
def _step(model: PlanModel, state: _State, targets: Quadruple) -> _State:
    """By fourth-order Runge-Kutta."""
    step_s = model.step_s
    first = _slope(model, state, targets)
    second = _slope(model, _moved(state, 0.5 * step_s, first), targets)
    third = _slope(model, _moved(state, 0.5 * step_s, second), targets)
    fourth = _slope(model, _moved(state, step_s, third), targets)
    halfway = _moved(_moved(state, 1 / 6 * step_s, first), 1 / 3 * step_s, second)
    return _moved(_moved(halfway, 1 / 3 * step_s, third), 1 / 6 * step_s, fourth)


@inlined_kernel
def _moved(state: _State, dt_s: float, slope: _State) -> _State:
    (a, b, c, d), (da, db, dc, dd) = state.speeds, slope.speeds
    return _State(
        add(state.down, scaled(dt_s, slope.down)),
        add(state.rate_rad_s, scaled(dt_s, slope.rate_rad_s)),
        (a + dt_s * da, b + dt_s * db, c + dt_s * dc, d + dt_s * dd),
        state.sink_mps + dt_s * slope.sink_mps,
        state.drop_m + dt_s * slope.drop_m,
    )


@inlined_kernel
def _slope(model: PlanModel, state: _State, targets: Quadruple) -> _State:
    (p, q, r), speeds = state.rate_rad_s, state.speeds
    changes = (
        _change(model, speeds[0], targets[0]),
        _change(model, speeds[1], targets[1]),
        _change(model, speeds[2], targets[2]),
        _change(model, speeds[3], targets[3]),
    )
    roll, pitch, yaw = model.missed_rad_s2
    about_x, about_y, about_z = model.inertia_kg_m2
    lift = reaction = 0.0
    along_x, along_y, along_z = about_x * p, about_y * q, about_z * r  # angular momentum
    for i in range(4):
        speed = speeds[i]
        roll += model.roll_rad_s2[i] * speed * speed
        pitch += model.pitch_rad_s2[i] * speed * speed
        yaw += model.yaw_rad_s2[i] * speed * speed
        lift += model.lift_mps2 * speed * speed
        along_z -= model.momentum_nms[i] * speed
        reaction += model.momentum_nms[i] * changes[i]
    turning = (
        roll + (along_y * r - along_z * q) / about_x,
        pitch + (along_z * p - along_x * r) / about_y,
        yaw + (along_x * q - along_y * p + reaction - model.yaw_damping_nms * r) / about_z,
    )
    falling_mps2 = GRAVITY_MPS2 - lift * state.down[2]
    return _State(cross(state.down, state.rate_rad_s), turning, changes, falling_mps2, state.sink_mps)


@inlined_kernel
def _change(model: PlanModel, speed: float, target: float) -> float:
    return (target - speed) * (model.speeding_per_s if target > speed else model.braking_per_s)
