"""What the vehicle that really flew could do on three rotors, by the simulator's own physics."""

import math

import numpy as np
from scipy.optimize import minimize

from sitl.physics.air import rotor_momentum, wrench_of_air
from sitl.physics.body import BODY, EFFECTS
from sitl.physics.rotors import voltage
from sitl.world.truth import Condition
from spinhold.compiled import kernel
from spinhold.records import layout, new_record
from spinhold.rotations import GRAVITY_MPS2, Array
from spinhold.triples import ZERO, cross, scaled, subtract

_MOST_LEAN = 0.5  # the sine of 30 degrees: with more, a touchdown is no landing
_SPIN_UNIT_RAD_S, _FAR_ABOVE_M = 20.0, 1e6
_FIRST_LEANS = 0.25, 0.1, 0.4
_PROBLEM = layout(body=BODY, effects=EFFECTS, charge=float, motor_share=4, propeller_share=4, failed=int)


def thrust_to_weight(condition: Condition) -> float:
    """On four sound rotors and a full battery at rest, as a data sheet would give it."""
    return float(condition.body.max_thrust_n.sum() / (condition.body.mass_kg * GRAVITY_MPS2))


def true_margin(condition: Condition, motor: int) -> float | None:
    """What the busiest rotor can give over what it must, in the best steady spin without that motor.

    It is None if another rotor is gone too, or if no steady spin is found.
    """
    if np.delete(condition.motor_share * condition.propeller_share, motor - 1).min() <= 0.0:
        return None
    values = vars(condition) | {"body": tuple(condition.body), "effects": tuple(condition.effects)}
    problem = new_record(_PROBLEM, **values, failed=motor - 1)
    hub_m = condition.body.rotor_position_m[motor - 1]
    toward, turn = hub_m / math.hypot(*hub_m), -condition.body.rotor_turn[motor - 1]
    speed = math.sqrt(1.6 / thrust_to_weight(condition))
    for lean in _FIRST_LEANS:
        best = minimize(
            lambda x: x[6],
            np.array([speed, speed, speed, *(lean * toward), turn, speed]),
            jac=lambda x: np.eye(7)[6],
            method="SLSQP",
            bounds=[(0.0, 5.0)] * 3 + [(-_MOST_LEAN, _MOST_LEAN)] * 2 + [(-10.0, 10.0), (0.01, 5.0)],
            constraints=[
                {"type": "eq", "fun": lambda x: _imbalance(problem, x)},
                {"type": "ineq", "fun": lambda x: _room(problem, x)},
            ],
        )
        if best.success:
            return float(best.x[6] ** -2)
    return None


# The unknowns: the three good rotors' speeds, the spin axis's x and y, the spin, and the busiest throttle.


@kernel
def _speeds(failed: int, x: Array) -> Array:
    speeds = np.zeros(4)
    for n in range(3):
        speeds[(failed + 1 + n) % 4] = x[n]
    return speeds


@kernel
def _imbalance(problems: Array, x: Array) -> Array:
    """The lift and the three torques that are left over, in weights, at a tenth of an arm."""
    problem = problems[0]
    body, propellers, speeds = problem.body, problem.propeller_share, _speeds(problem.failed, x)
    axis = x[3], x[4], math.sqrt(1.0 - x[3] ** 2 - x[4] ** 2)
    rate, inertia = scaled(_SPIN_UNIT_RAD_S * x[5], axis), body.inertia_kg_m2
    force, torque = wrench_of_air(body, problem.effects, speeds, propellers, ZERO, rate[2], _FAR_ABOVE_M)
    rotors_nms = rotor_momentum(body, speeds, speeds, propellers)[0]
    momentum = inertia[0] * rate[0], inertia[1] * rate[1], inertia[2] * rate[2] + rotors_nms
    weight_n, arm_m = (
        body.mass_kg * GRAVITY_MPS2,
        math.hypot(body.rotor_position_m[0, 0], body.rotor_position_m[0, 1]),
    )
    left = scaled(10.0 / (weight_n * arm_m), subtract(torque, cross(rate, momentum)))
    return np.array([1.0 + force[2] * axis[2] / weight_n, left[0], left[1], left[2]])


@kernel
def _room(problems: Array, x: Array) -> Array:
    """None may be negative. Past full throttle, the battery sags as it does at full throttle."""
    problem = problems[0]
    supply = voltage(problem.effects, problem.charge, ((x[:3] / max(x[6], 1.0)) ** 3).sum())
    room = np.empty(4)
    for n in range(3):
        room[n] = x[6] * supply * problem.motor_share[(problem.failed + 1 + n) % 4] - x[n]
    room[3] = _MOST_LEAN**2 - x[3] ** 2 - x[4] ** 2
    return room
