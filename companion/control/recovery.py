"""Recovery from any attitude and rate, by planning the next two thirds of a second.

Until the spin has built up, nothing can lift the failed corner, so no law that looks only at the present
error does well: the way out is to gain spin and height first, and to let the spin carry the tilt round to
where the rotors can act on it. The planner finds that by iterative LQR with bounded rotors, one iteration
each tick, starting from its last plan. Its state is the vertical in the body frame, which has no singularity.
"""

import numpy as np

from companion.control.allocation import minimise_in_box
from companion.model.airframe import Airframe, AirframeNumbers
from spinhold.compiled import kernel
from spinhold.rotations import GRAVITY_MPS2, Array

_STEPS, _STEP_S = 20, 0.035
# The state: the vertical in the body frame, body rate, rotor speeds, sink rate, and height lost.
_DOWN, _RATE, _SPEED, _SINK, _DROP = 0, 3, 6, 10, 11
_SIZE = 12
# Weights of squared errors at each step, found by a search over failures of both shipped vehicles.
_TILT, _WOBBLE, _SPIN, _SINKING, _DROPPED, _EFFORT = 1.1, 0.04, 0.025, 0.7, 13.0, 8.0
_CLIMBING = 0.065  # times the weights of sinking
_DAMPING = 0.06


def new_plan(speeds: Array) -> Array:
    """Rows of rotor speed targets."""
    return np.tile(speeds, (_STEPS, 1))


@kernel
def improve_plan(
    airframe: AirframeNumbers,
    plan: Array,
    elapsed_s: float,
    down: Array,
    rate_rad_s: Array,
    speeds: Array,
    sink_mps: float,
    drop_m: float,
    missed_rad_s2: Array,
    axis: Array,
    spin_rad_s: float,
    hover_speeds: Array,
) -> None:
    """Move `plan` on by `elapsed_s` and improve it in place. A rotor whose hover speed is zero stays off."""
    model = _model(Airframe(*airframe), missed_rad_s2)
    # On its back only the attitude counts: to lose least height within the plan, it would stay there.
    inverted = min(max(-3.0 * down[2], 0.0), 1.0)
    states, goal, weights = np.empty((_STEPS + 1, _SIZE)), np.zeros(_SIZE), np.zeros(_SIZE)
    for i in range(3):
        states[0, _DOWN + i], goal[_DOWN + i], weights[_DOWN + i] = (
            down[i],
            axis[i],
            _TILT * (1.0 + 30.0 * inverted),
        )
        states[0, _RATE + i], goal[_RATE + i] = rate_rad_s[i], spin_rad_s * axis[i]
        weights[_RATE + i] = _SPIN if i == 2 else _WOBBLE
    high = np.zeros(4)
    for i in range(4):
        states[0, _SPEED + i], high[i] = speeds[i], 1.0 if hover_speeds[i] > 0.0 else 0.0
        for k in range(_STEPS - 1):
            plan[k, i] += min(elapsed_s / _STEP_S, 1.0) * (plan[k + 1, i] - plan[k, i])
    states[0, _SINK], states[0, _DROP] = min(sink_mps, 3.0), min(drop_m, 0.5)
    weights[_SINK], weights[_DROP] = _SINKING * (1.0 - inverted), _DROPPED * (1.0 - inverted)

    steps, gains = np.zeros((_STEPS, 4)), np.zeros((_STEPS, 4, _SIZE))
    trial_states, trial = states.copy(), plan.copy()
    cost = _roll_out(
        model, trial_states, plan, 0.0, steps, gains, high, goal, weights, hover_speeds, states, trial
    )
    _backward_pass(model, states, plan, high, goal, weights, hover_speeds, steps, gains)
    for share in (1.0, 0.4, 0.1):
        if (
            _roll_out(
                model,
                states,
                plan,
                share,
                steps,
                gains,
                high,
                goal,
                weights,
                hover_speeds,
                trial_states,
                trial,
            )
            < cost
        ):
            for k in range(_STEPS):
                for i in range(4):
                    plan[k, i] = trial[k, i]
            return


@kernel
def _model(airframe: Airframe, missed_rad_s2: Array) -> Array:
    """Rows of factors for `_slope`: per squared rotor speed (3), per rotor speed (1), and the rest (3)."""
    model = np.zeros((7, 4))
    inertia = airframe.inertia_kg_m2
    for i in range(4):
        for axis in range(3):
            model[axis, i] = airframe.effectiveness[1 + axis, i] * airframe.max_thrust_n / inertia[axis]
        model[3, i] = np.sign(airframe.effectiveness[3, i]) * airframe.rotor_momentum_nms
    for axis in range(3):
        model[4, axis], model[5, axis] = inertia[axis], missed_rad_s2[axis]
    # A shorter lag would make the steps of Runge-Kutta unstable.
    model[6, 0], model[6, 1] = (
        airframe.max_thrust_n / airframe.mass_kg,
        1.0 / max(airframe.rotor_lag_s, 0.5 * _STEP_S),
    )
    model[6, 2] = airframe.yaw_damping_nms
    return model


@kernel
def _slope(model: Array, state: Array, targets: Array, slope: Array) -> None:
    p, q, r = state[_RATE], state[_RATE + 1], state[_RATE + 2]
    roll, pitch, yaw = model[5, 0], model[5, 1], model[5, 2]
    lift = reaction = 0.0
    along_x, along_y, along_z = model[4, 0] * p, model[4, 1] * q, model[4, 2] * r  # angular momentum
    for i in range(4):
        speed = state[_SPEED + i]
        slope[_SPEED + i] = (targets[i] - speed) * model[6, 1]
        roll += model[0, i] * speed * speed
        pitch += model[1, i] * speed * speed
        yaw += model[2, i] * speed * speed
        lift += model[6, 0] * speed * speed
        along_z -= model[3, i] * speed
        reaction += model[3, i] * slope[_SPEED + i]
    slope[_DOWN] = state[_DOWN + 1] * r - state[_DOWN + 2] * q
    slope[_DOWN + 1] = state[_DOWN + 2] * p - state[_DOWN] * r
    slope[_DOWN + 2] = state[_DOWN] * q - state[_DOWN + 1] * p
    slope[_RATE] = roll + (along_y * r - along_z * q) / model[4, 0]
    slope[_RATE + 1] = pitch + (along_z * p - along_x * r) / model[4, 1]
    slope[_RATE + 2] = yaw + (along_x * q - along_y * p + reaction - model[6, 2] * r) / model[4, 2]
    slope[_SINK], slope[_DROP] = GRAVITY_MPS2 - lift * state[_DOWN + 2], state[_SINK]


@kernel
def _advance(model: Array, state: Array, targets: Array, after: Array, slope: Array, stage: Array) -> None:
    """One step of fourth-order Runge-Kutta, into `after`."""
    for i in range(_SIZE):
        after[i] = stage[i] = state[i]
    for weight, reach in ((1 / 6, 0.5), (1 / 3, 0.5), (1 / 3, 1.0), (1 / 6, 0.0)):
        _slope(model, stage, targets, slope)
        for i in range(_SIZE):
            after[i] += weight * _STEP_S * slope[i]
            stage[i] = state[i] + reach * _STEP_S * slope[i]


@kernel
def _weight(weights: Array, index: int, error: float) -> float:
    return weights[index] * (_CLIMBING if index >= _SINK and error < 0.0 else 1.0)


@kernel
def _roll_out(
    model: Array,
    old_states: Array,
    old_plan: Array,
    share: float,
    steps: Array,
    gains: Array,
    high: Array,
    goal: Array,
    weights: Array,
    hover_speeds: Array,
    states: Array,
    plan: Array,
) -> float:
    """Fly the old plan with a share of its improvement, filling `states` and `plan`. Returns the cost."""
    slope, stage, cost = np.empty(_SIZE), np.empty(_SIZE), 0.0
    for k in range(_STEPS):
        for i in range(4):
            target = old_plan[k, i] + share * steps[k, i]
            for j in range(_SIZE if share > 0.0 else 0):
                target += gains[k, i, j] * (states[k, j] - old_states[k, j])
            plan[k, i] = min(max(target, 0.0), high[i])
            cost += _EFFORT * (plan[k, i] - hover_speeds[i]) ** 2
        _advance(model, states[k], plan[k], states[k + 1], slope, stage)
        for j in range(_SIZE):
            error = states[k + 1, j] - goal[j]
            cost += _weight(weights, j, error) * error * error
    return cost


@kernel
def _linearise(
    model: Array, state: Array, targets: Array, after: Array, high: Array, jacobian: Array
) -> None:
    """Rows of how each state, then each target, moves the next state."""
    nudged, moved, slope, stage = np.empty(_SIZE + 4), np.empty(_SIZE), np.empty(_SIZE), np.empty(_SIZE)
    for j in range(_SIZE + 4):
        nudged[j] = state[j] if j < _SIZE else targets[j - _SIZE]
    nudged_state, nudged_targets = nudged[:_SIZE], nudged[_SIZE:]
    for j in range(_SIZE + 4):
        if j >= _SIZE and high[j - _SIZE] == 0.0:
            continue
        nudged[j] += 1e-6
        _advance(model, nudged_state, nudged_targets, moved, slope, stage)
        nudged[j] -= 1e-6
        for i in range(_SIZE):
            jacobian[j, i] = (moved[i] - after[i]) * 1e6


@kernel
def _backward_pass(
    model: Array,
    states: Array,
    plan: Array,
    high: Array,
    goal: Array,
    weights: Array,
    hover_speeds: Array,
    steps: Array,
    gains: Array,
) -> None:
    """The Riccati recursion, with the rotors' bounds kept at each step. Fills `steps` and `gains`."""
    both = _SIZE + 4
    value, value_slope = np.zeros((_SIZE, _SIZE)), np.zeros(_SIZE)
    jacobian, partial = np.zeros((both, _SIZE)), np.empty((both, _SIZE))
    curvature, gradient = np.empty((both, both)), np.empty(both)
    hessian, inverse, pull, low, top = (
        np.empty((4, 4)),
        np.empty((4, 4)),
        np.empty(4),
        np.empty(4),
        np.empty(4),
    )
    for k in range(_STEPS - 1, -1, -1):
        for j in range(_SIZE):
            error = states[k + 1, j] - goal[j]
            value[j, j] += _weight(weights, j, error)
            value_slope[j] += _weight(weights, j, error) * error
        _linearise(model, states[k], plan[k], states[k + 1], high, jacobian)
        for a in range(both):
            gradient[a] = _inner(jacobian, a, value_slope)
            for j in range(_SIZE):
                partial[a, j] = _inner(jacobian, a, value[j])
            for b in range(a + 1):
                curvature[a, b] = curvature[b, a] = _inner(jacobian, b, partial[a])
        for i in range(4):
            for j in range(4):
                hessian[i, j] = curvature[_SIZE + i, _SIZE + j]
            hessian[i, i] += _EFFORT + _DAMPING
            pull[i] = -gradient[_SIZE + i] - _EFFORT * (plan[k, i] - hover_speeds[i])
            low[i], top[i] = -plan[k, i], high[i] - plan[k, i]
        minimise_in_box(hessian, pull, low, top, steps[k], inverse)
        for a in range(_SIZE):
            value_slope[a] = gradient[a]
            for i in range(4):
                gains[k, i, a] = 0.0
                for j in range(4):
                    gains[k, i, a] -= inverse[i, j] * curvature[_SIZE + j, a]
                value_slope[a] += curvature[_SIZE + i, a] * steps[k, i]
            for b in range(a + 1):
                value[a, b] = curvature[a, b]
                for i in range(4):
                    value[a, b] += curvature[_SIZE + i, b] * gains[k, i, a]
                value[b, a] = value[a, b]


@kernel
def _inner(matrix: Array, row: int, vector: Array) -> float:
    total = 0.0
    for i in range(_SIZE):
        total += matrix[row, i] * vector[i]
    return total
