"""Recovery from any attitude and rate, by planning the next second or so.

Until the spin has built up, nothing can lift the failed corner, so no law that looks only at the present
error does well: the way out is to gain spin and height first, and to let the spin carry the tilt round to
where the rotors can act on it. The planner finds that by iterative LQR with bounded rotors, one iteration
each tick, starting from its last plan. Its state is the vertical in the body frame, which has no singularity.
"""

from typing import Any, NamedTuple

import numpy as np

from companion.control.allocation import minimise_in_box
from companion.control.plan_model import (
    DOWN,
    DROP,
    RATE,
    SINK,
    SIZE,
    SPEED,
    WITH_TARGETS,
    PlanModel,
    advance,
    linearise,
    plan_model,
)
from companion.model.airframe import Airframe, AirframeNumbers
from companion.model.tuning import PlannerTuning
from spinhold.compiled import inlined_kernel, kernel
from spinhold.rotations import Array

STEPS = 20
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


class _Problem(NamedTuple):
    model: PlanModel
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
    states = np.empty((STEPS + 1, SIZE))
    for i in range(3):
        states[0, DOWN + i], states[0, RATE + i] = start.down[i], start.rate_rad_s[i]
    for i in range(4):
        states[0, SPEED + i] = start.speeds[i]
        for k in range(STEPS - 1):
            plan[k, i] += min(elapsed_s / tuning.step_s, 1.0) * (plan[k + 1, i] - plan[k, i])
    states[0, SINK], states[0, DROP] = min(start.sink_mps, _MOST_SINK_MPS), min(start.drop_m, MOST_DROP_M)

    policy = _Policy(np.zeros((STEPS, 4)), np.zeros((STEPS, 4, SIZE)))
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
    goal, weights, high = np.zeros(SIZE), np.zeros(SIZE), np.zeros(4)
    for i in range(3):
        goal[DOWN + i], weights[DOWN + i] = aim.axis[i], tuning.tilt * (1.0 + 30.0 * inverted)
        goal[RATE + i] = aim.spin_rad_s * aim.axis[i]
        weights[RATE + i] = tuning.spin if i == 2 else tuning.wobble
    weights[SINK], weights[DROP] = tuning.sinking * (1.0 - inverted), tuning.dropped * (1.0 - inverted)
    for i in range(4):
        high[i] = 0.0 if i == aim.failed or aim.speeds[i] == 0.0 else 1.0
    return _Problem(
        plan_model(airframe, start.missed_rad_s2, tuning.step_s), tuning, high, goal, weights, aim.speeds
    )


@kernel
def _weight(weights: Array, climbing: float, step: int, index: int, error: float) -> float:
    weight = weights[index] * (_AT_THE_END[index] if step == STEPS - 1 else 1.0)
    return weight * (climbing if index >= SINK and error < 0.0 else 1.0)


@kernel
def _roll_out(
    problem: _Problem, policy: _Policy, share: float, old: tuple[Array, Array], new: tuple[Array, Array]
) -> float:
    """Fly the `old` states and plan with a share of the improvement, filling the `new`. Returns the cost."""
    model, tuning, high, goal, weights, hover_speeds = problem
    (steps, gains), (old_states, old_plan), (states, plan) = policy, old, new
    cost = 0.0
    for k in range(STEPS):
        for i in range(4):
            target = old_plan[k, i] + share * steps[k, i]
            for j in range(SIZE if share > 0.0 else 0):
                target += gains[k, i, j] * (states[k, j] - old_states[k, j])
            plan[k, i] = min(max(target, 0.0), high[i]) if high[i] else hover_speeds[i]
            cost += tuning.effort * (plan[k, i] - hover_speeds[i]) ** 2
        advance(model, states[k], plan[k], states[k + 1])
        for j in range(SIZE):
            error = states[k + 1, j] - goal[j]
            cost += _weight(weights, tuning.climbing, k, j, error) * error * error
    return cost


@kernel
def _backward_pass(problem: _Problem, states: Array, plan: Array, policy: _Policy) -> None:
    """The Riccati recursion, with the rotors' bounds kept at each step. Fills `policy`."""
    model, tuning, high, goal, weights, hover_speeds = problem
    steps, gains = policy
    both = WITH_TARGETS
    value, value_slope = np.zeros((SIZE, SIZE)), np.zeros(SIZE)
    jacobian, partial = np.zeros((SIZE, both)), np.empty((SIZE, both))
    curvature, gradient = np.empty((both, both)), np.empty(both)
    hessian, inverse = np.empty((4, 4)), np.empty((4, 4))
    pull, low, top = np.empty(4), np.empty(4), np.empty(4)
    for k in range(STEPS - 1, -1, -1):
        for j in range(SIZE):
            error = states[k + 1, j] - goal[j]
            weight = _weight(weights, tuning.climbing, k, j, error)
            value[j, j] += weight
            value_slope[j] += weight * error
        linearise(model, states[k], plan[k], states[k + 1], high, jacobian)
        _weighted_rows(jacobian, value_slope, gradient)
        for j in range(SIZE):
            _weighted_rows(jacobian, value[j], partial[j])
        for a in range(both):
            _weighted_rows(jacobian, partial[:, a], curvature[a])
            for b in range(a):
                curvature[b, a] = curvature[a, b]
        for i in range(4):
            for j in range(4):
                hessian[i, j] = curvature[SIZE + i, SIZE + j]
            hessian[i, i] += tuning.effort + tuning.damping
            pull[i] = -gradient[SIZE + i] - tuning.effort * (plan[k, i] - hover_speeds[i])
            low[i], top[i] = (-plan[k, i], high[i] - plan[k, i]) if high[i] else (0.0, 0.0)
        minimise_in_box(hessian, pull, low, top, steps[k], inverse)
        for a in range(SIZE):
            value_slope[a] = gradient[a]
            for i in range(4):
                gains[k, i, a] = 0.0
                for j in range(4):
                    gains[k, i, a] -= inverse[i, j] * curvature[SIZE + j, a]
                value_slope[a] += curvature[SIZE + i, a] * steps[k, i]
            for b in range(a + 1):
                value[a, b] = curvature[a, b]
                for i in range(4):
                    value[a, b] += curvature[SIZE + i, b] * gains[k, i, a]
                value[b, a] = value[a, b]


@inlined_kernel
def _weighted_rows(jacobian: Array, weights: Array, total: Array) -> None:
    """A sum of the Jacobian's rows. The processor works on several of its columns at once."""
    for j in range(WITH_TARGETS):
        column = 0.0
        for i in range(SIZE):
            column += jacobian[i, j] * weights[i]
        total[j] = column
