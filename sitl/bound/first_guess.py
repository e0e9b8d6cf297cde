"""A flight for the optimiser to start from: the companion's planner, told the truth, with no delay.

From a plain guess the optimiser often settles in a tumble that is far from the best.
"""

import math

import casadi as ca
import numpy as np

from companion.control.recovery import first_plan, improve_plan
from companion.model.airframe import Airframe
from companion.model.relaxed_hover import relaxed_hover
from companion.model.tuning import AMPLE_SPIN_RAD_S, Tuning
from sitl.bound.dynamics import AIR, DOWN, DROP, RATE, SPEEDS, slope_function, start_of, step_function
from sitl.world.moment import Moment
from spinhold.rotations import Array

_SUBSTEPS, _ITERATIONS = 3, 2


def first_guess(moment: Moment, steps: int, step_s: float, floor_m: float = math.inf) -> tuple[Array, Array]:
    """States and throttles. They end early if the drop passes `floor_m`."""
    airframe, step, slope = _airframe(moment), step_function(moment), slope_function(moment)
    failed = int(
        np.argmin(
            [rotor.motor_share * rotor.propeller_share - (rotor.stuck is not None) for rotor in moment.rotors]
        )
    )
    hover = relaxed_hover(airframe, failed + 1, AMPLE_SPIN_RAD_S)
    records = tuple(airframe), tuple(Tuning.of(airframe, abs(hover.spin_rad_s)).planner)
    speeds = np.sqrt((hover.thrusts_n / airframe.max_thrust_n).clip(0.0, 1.0))
    axis = np.array([*(hover.lean * hover.toward), math.sqrt(1.0 - hover.lean**2)])
    opposite = int(np.argmax([-hover.toward @ rotor.position_m for rotor in moment.rotors]))
    goal, plan = (axis, hover.spin_rad_s, speeds, failed), first_plan(speeds, opposite)
    states, dt_s = [state := start_of(moment)], step_s / _SUBSTEPS
    throttles: list[Array] = []
    while len(throttles) < steps and state[DROP] < floor_m:
        mean = np.zeros(4)
        for _ in range(_SUBSTEPS):
            pushing = state[SPEEDS] * [rotor.propeller_share**0.5 for rotor in moment.rotors]
            start = state[DOWN], state[RATE], pushing, state[DOWN] @ state[AIR], state[DROP], np.zeros(3)
            for iteration in range(_ITERATIONS):
                improve_plan(records, plan, 0.0 if iteration else dt_s, start, goal)
            wanted = _throttles(slope, airframe, state, plan[0])
            state, mean = step(state, wanted, dt_s).full().ravel(), mean + wanted / _SUBSTEPS
        states.append(state)
        throttles.append(mean)
    return np.array(states), np.array(throttles).reshape(-1, 4)


def _throttles(slope: ca.Function, airframe: Airframe, state: Array, targets: Array) -> Array:
    slowing, quickening = (slope(state, np.full(4, each)).full().ravel()[SPEEDS] for each in (0.0, 1.0))
    gaps = targets - state[SPEEDS]
    wanted = gaps / np.where(gaps > 0.0, airframe.rotor_lag_s, airframe.braking_lag_s)
    return ((wanted - slowing) / np.maximum(quickening - slowing, 1e-9)).clip(0.0, 1.0)


def _airframe(moment: Moment) -> Airframe:
    body, rotors = moment.body, moment.rotors
    thrusts_n = np.array([rotor.max_thrust_n for rotor in rotors])
    columns = [
        (1.0, -rotor.position_m[1], rotor.position_m[0], rotor.turn * body.torque_per_thrust_m)
        for rotor in rotors
    ]
    return Airframe(
        body.mass_kg,
        np.array(body.inertia_kg_m2),
        np.ascontiguousarray(np.transpose(columns) * thrusts_n / thrusts_n.mean()),
        float(thrusts_n.mean()),
        body.rotor_lag_s,
        body.rotor_momentum_nms,
        max(body.yaw_damping_nms, 1e-6),
        body.rotor_lag_s * moment.effects.braking_lag,
    )
