"""Recovery from any attitude and rate, by planning the next second or so.

Until the spin has built up, nothing can lift the failed corner, so no law that looks only at the present
error does well: the way out is to gain spin and height first, and to let the spin carry the tilt round to
where the rotors can act on it. The planner finds that by iterative LQR with bounded rotors, one iteration
each tick, starting from its last plan. Its state is the vertical in the body frame, which has no singularity.
"""

from typing import Any, NamedTuple

import numpy as np

from companion.control.allocation import minimise_in_box
from companion.model.airframe import Airframe, AirframeNumbers
from companion.model.tuning import PlannerTuning
from spinhold.compiled import kernel
from spinhold.rotations import GRAVITY_MPS2, Array
from spinhold.triples import Quaternion as Quadruple
from spinhold.triples import Triple, quaternion, triple

STEPS = 20
# The state: the vertical in the body frame, body rate, rotor speeds, sink rate, and height lost.
_DOWN, _RATE, _SPEED, _SINK, _DROP = 0, 3, 6, 10, 11
_SIZE = 12
# The plan's last state stands for all that comes after it, so its errors weigh this many times more.
_AT_THE_END = np.array([7.0] * 3 + [4.0, 4.0, 2.5] + [0.0] * 4 + [5.0, 1.0])
_MOST_SINK_MPS, MOST_DROP_M = 5.0, 0.5  # any more would drown the other errors


class Start(NamedTuple):
    """Where the plan begins."""

    down: Array  # the wanted vertical, in the body frame
    rate_rad_s: Array
    speeds: Array
    sink_mps: float
    drop_m: float
    missed_rad_s2: Array


class Goal(NamedTuple):
    axis: Array
    spin_rad_s: float
    speeds: Array  # a rotor whose speed is zero is lost
    failed: int  # this rotor keeps that speed, which is zero unless it is only weak


class _Model(NamedTuple):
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


class _Problem(NamedTuple):
    model: _Model
    tuning: PlannerTuning
    high: Array  # each target's upper bound; zero for a rotor that is not planned
    goal: Array  # the wanted state
    weights: Array
    hover_speeds: Array


class _Policy(NamedTuple):
    """For each step: how its targets should change, and how they should answer a change of state."""

    steps: Array
    gains: Array


def new_plan(speeds: Array) -> Array:
    """Rows of rotor speed targets."""
    return np.tile(speeds, (STEPS, 1))


def first_plan(hover_speeds: Array, opposite: int) -> Array:
    """A recovery mostly begins so: the failed rotor's neighbours push, and its opposite would only tip it."""
    return new_plan(np.minimum(1.3 * hover_speeds, 1.0) * (np.arange(4) != opposite))


@kernel
def improve_plan(
    records: tuple[AirframeNumbers, Any], plan: Array, elapsed_s: float, starting: Any, aimed: Any
) -> None:
    """Move `plan` on by `elapsed_s` and improve it in place. The last two are a `Start` and a `Goal`."""
    start, tuning = Start(*starting), PlannerTuning(*records[1])
    problem = _problem(Airframe(*records[0]), tuning, start, Goal(*aimed))
    states = np.empty((STEPS + 1, _SIZE))
    for i in range(3):
        states[0, _DOWN + i], states[0, _RATE + i] = start.down[i], start.rate_rad_s[i]
    for i in range(4):
        states[0, _SPEED + i] = start.speeds[i]
        for k in range(STEPS - 1):
            plan[k, i] += min(elapsed_s / tuning.step_s, 1.0) * (plan[k + 1, i] - plan[k, i])
    states[0, _SINK], states[0, _DROP] = min(start.sink_mps, _MOST_SINK_MPS), min(start.drop_m, MOST_DROP_M)

    policy = _Policy(np.zeros((STEPS, 4)), np.zeros((STEPS, 4, _SIZE)))
    trial_states, trial = states.copy(), plan.copy()
    cost = _roll_out(problem, policy, 0.0, (trial_states, plan), (states, trial))
    _backward_pass(problem, states, plan, policy)
    for share in (1.0, 0.4, 0.1):
        if _roll_out(problem, policy, share, (states, plan), (trial_states, trial)) < cost:
            for k in range(STEPS):
                for i in range(4):
                    plan[k, i] = trial[k, i]
            return


@kernel
def _problem(airframe: Airframe, tuning: PlannerTuning, start: Start, aim: Goal) -> _Problem:
    # On its back only the attitude counts: to lose least height within the plan, it would stay there.
    inverted = min(max(-3.0 * start.down[2], 0.0), 1.0)
    goal, weights, high = np.zeros(_SIZE), np.zeros(_SIZE), np.zeros(4)
    for i in range(3):
        goal[_DOWN + i], weights[_DOWN + i] = aim.axis[i], tuning.tilt * (1.0 + 30.0 * inverted)
        goal[_RATE + i] = aim.spin_rad_s * aim.axis[i]
        weights[_RATE + i] = tuning.spin if i == 2 else tuning.wobble
    weights[_SINK], weights[_DROP] = tuning.sinking * (1.0 - inverted), tuning.dropped * (1.0 - inverted)
    for i in range(4):
        high[i] = 0.0 if i == aim.failed or aim.speeds[i] == 0.0 else 1.0
    return _Problem(
        _model(airframe, start.missed_rad_s2, tuning.step_s), tuning, high, goal, weights, aim.speeds
    )


@kernel
def _model(airframe: Airframe, missed_rad_s2: Array, step_s: float) -> _Model:
    torques_nm, inertia = airframe.effectiveness[1:] * airframe.max_thrust_n, airframe.inertia_kg_m2
    return _Model(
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
def _slope(model: _Model, state: Array, targets: Array, slope: Array) -> None:
    p, q, r = state[_RATE], state[_RATE + 1], state[_RATE + 2]
    roll, pitch, yaw = model.missed_rad_s2
    about_x, about_y, about_z = model.inertia_kg_m2
    lift = reaction = 0.0
    along_x, along_y, along_z = about_x * p, about_y * q, about_z * r  # angular momentum
    for i in range(4):
        speed = state[_SPEED + i]
        slope[_SPEED + i] = (targets[i] - speed) * (
            model.speeding_per_s if targets[i] > speed else model.braking_per_s
        )
        roll += model.roll_rad_s2[i] * speed * speed
        pitch += model.pitch_rad_s2[i] * speed * speed
        yaw += model.yaw_rad_s2[i] * speed * speed
        lift += model.lift_mps2 * speed * speed
        along_z -= model.momentum_nms[i] * speed
        reaction += model.momentum_nms[i] * slope[_SPEED + i]
    slope[_DOWN] = state[_DOWN + 1] * r - state[_DOWN + 2] * q
    slope[_DOWN + 1] = state[_DOWN + 2] * p - state[_DOWN] * r
    slope[_DOWN + 2] = state[_DOWN] * q - state[_DOWN + 1] * p
    slope[_RATE] = roll + (along_y * r - along_z * q) / about_x
    slope[_RATE + 1] = pitch + (along_z * p - along_x * r) / about_y
    slope[_RATE + 2] = yaw + (along_x * q - along_y * p + reaction - model.yaw_damping_nms * r) / about_z
    slope[_SINK], slope[_DROP] = GRAVITY_MPS2 - lift * state[_DOWN + 2], state[_SINK]


@kernel
def _advance(model: _Model, state: Array, targets: Array, after: Array, slope: Array, stage: Array) -> None:
    """One step of fourth-order Runge-Kutta, into `after`."""
    step_s = model.step_s
    for i in range(_SIZE):
        after[i] = stage[i] = state[i]
    for weight, reach in ((1 / 6, 0.5), (1 / 3, 0.5), (1 / 3, 1.0), (1 / 6, 0.0)):
        _slope(model, stage, targets, slope)
        for i in range(_SIZE):
            after[i] += weight * step_s * slope[i]
            stage[i] = state[i] + reach * step_s * slope[i]


@kernel
def _weight(weights: Array, climbing: float, step: int, index: int, error: float) -> float:
    weight = weights[index] * (_AT_THE_END[index] if step == STEPS - 1 else 1.0)
    return weight * (climbing if index >= _SINK and error < 0.0 else 1.0)


@kernel
def _roll_out(
    problem: _Problem, policy: _Policy, share: float, old: tuple[Array, Array], new: tuple[Array, Array]
) -> float:
    """Fly the `old` states and plan with a share of the improvement, filling the `new`. Returns the cost."""
    model, tuning, high, goal, weights, hover_speeds = problem
    (steps, gains), (old_states, old_plan), (states, plan) = policy, old, new
    slope, stage, cost = np.empty(_SIZE), np.empty(_SIZE), 0.0
    for k in range(STEPS):
        for i in range(4):
            target = old_plan[k, i] + share * steps[k, i]
            for j in range(_SIZE if share > 0.0 else 0):
                target += gains[k, i, j] * (states[k, j] - old_states[k, j])
            plan[k, i] = min(max(target, 0.0), high[i]) if high[i] else hover_speeds[i]
            cost += tuning.effort * (plan[k, i] - hover_speeds[i]) ** 2
        _advance(model, states[k], plan[k], states[k + 1], slope, stage)
        for j in range(_SIZE):
            error = states[k + 1, j] - goal[j]
            cost += _weight(weights, tuning.climbing, k, j, error) * error * error
    return cost


@kernel
def _linearise(
    model: _Model, state: Array, targets: Array, after: Array, high: Array, jacobian: Array
) -> None:
    """Rows of how each state, then each target, moves the next state."""
    nudged, moved, slope, stage = np.empty(_SIZE + 4), np.empty(_SIZE), np.empty(_SIZE), np.empty(_SIZE)
    for j in range(_SIZE + 4):
        nudged[j] = state[j] if j < _SIZE else targets[j - _SIZE]
    nudged_state, nudged_targets = nudged[:_SIZE], nudged[_SIZE:]
    jacobian[_SINK, _SINK], jacobian[_SINK, _DROP], jacobian[_DROP, _DROP] = 1.0, model.step_s, 1.0
    for j in range(_SIZE + 4):
        if j in (_SINK, _DROP):  # known, and set above
            continue
        rotor = j - _SIZE if j >= _SIZE else j - _SPEED  # whose target or speed this is, unless negative
        if rotor >= 0 and high[rotor] == 0.0:  # it is not planned
            continue
        nudged[j] += 1e-6
        _advance(model, nudged_state, nudged_targets, moved, slope, stage)
        nudged[j] -= 1e-6
        for i in range(_SIZE):
            jacobian[j, i] = (moved[i] - after[i]) * 1e6


@kernel
def _backward_pass(problem: _Problem, states: Array, plan: Array, policy: _Policy) -> None:
    """The Riccati recursion, with the rotors' bounds kept at each step. Fills `policy`."""
    model, tuning, high, goal, weights, hover_speeds = problem
    steps, gains = policy
    both = _SIZE + 4
    value, value_slope = np.zeros((_SIZE, _SIZE)), np.zeros(_SIZE)
    jacobian, partial = np.zeros((both, _SIZE)), np.empty((both, _SIZE))
    curvature, gradient = np.empty((both, both)), np.empty(both)
    hessian, inverse = np.empty((4, 4)), np.empty((4, 4))
    pull, low, top = np.empty(4), np.empty(4), np.empty(4)
    for k in range(STEPS - 1, -1, -1):
        for j in range(_SIZE):
            error = states[k + 1, j] - goal[j]
            weight = _weight(weights, tuning.climbing, k, j, error)
            value[j, j] += weight
            value_slope[j] += weight * error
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
            hessian[i, i] += tuning.effort + tuning.damping
            pull[i] = -gradient[_SIZE + i] - tuning.effort * (plan[k, i] - hover_speeds[i])
            low[i], top[i] = (-plan[k, i], high[i] - plan[k, i]) if high[i] else (0.0, 0.0)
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
