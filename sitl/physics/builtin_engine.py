"""Our own engine: a rigid body on four sprung legs."""

from typing import Any

import numpy as np

from sitl.physics.air import rotor_momentum, wrench_of_air
from sitl.physics.body import SUBSTEPS, Body, Effects
from sitl.physics.engine import Loads, Motion
from sitl.physics.legs import LEG_FRICTION, LEG_RATE_RAD_S, Footing, wrench_of_legs
from spinhold.compiled import kernel
from spinhold.rotations import GRAVITY_MPS2, Array
from spinhold.triples import (
    Triple,
    add,
    advance,
    cross,
    quaternion,
    rotate,
    scaled,
    store,
    subtract,
    triple,
    unrotate,
)

__all__ = ["LEG_FRICTION", "LEG_RATE_RAD_S", "BuiltinEngine", "move"]

_OWN_AIR = np.zeros((0, 3))
_LEGS_REACH_M = 1.5


class BuiltinEngine:
    def advance(self, motion: Motion, loads: Loads, wrench: Array = _OWN_AIR) -> bool:
        """A `wrench`, as rows of force and torque, takes the place of our aerodynamics."""
        records = tuple(loads.body), tuple(loads.effects), tuple(motion), tuple(loads.footing)
        outside = loads.wind_mps, loads.push + wrench if len(wrench) else loads.push, not len(wrench)
        return _advance(records, (loads.speeds, loads.propellers), outside, loads.ground_z_m, loads.boxes)


@kernel
def _advance(records: Any, rotors: Any, outside: Any, ground_z_m: float, boxes: Array) -> bool:
    ground = ground_z_m, boxes, Footing(*records[3])
    return move(Body(*records[0]), Effects(*records[1]), Motion(*records[2]), rotors, outside, ground)


@kernel
def move(body: Body, effects: Effects, motion: Motion, rotors: Any, outside: Any, ground: Any) -> bool:
    """One step. Says whether the body touched anything."""
    (speeds, propellers), (wind_mps, push, in_our_air), state = rotors, outside, motion.state
    ground_z_m, dt_s, touching = ground[0], effects.step_s / SUBSTEPS, False
    for k in range(SUBSTEPS):
        before, after = quaternion(speeds[k], 0), quaternion(speeds[k + 1], 0)
        momentum_nms, reaction_nm = rotor_momentum(body, before, after, propellers, dt_s)
        force, torque = triple(push[0], 0), add(push[1], (0.0, 0.0, reaction_nm))
        if in_our_air:
            air_mps = unrotate(quaternion(state, 6), subtract(triple(state, 3), wind_mps))
            air = wrench_of_air(body, effects, after, propellers, air_mps, state[12], ground_z_m - state[2])
            force, torque = add(force, air[0]), add(torque, air[1])
        if state[2] > ground_z_m - _LEGS_REACH_M:
            legs = wrench_of_legs(body, effects, state, ground)
            force, torque = add(force, legs[0]), add(torque, legs[1])
            touching = touching or legs[2] or state[2] > ground_z_m  # on its back, the legs point away
        _integrate(body, motion, force, torque, momentum_nms, dt_s)
        for i in range(13):
            motion.path[k, i] = state[i]
    return touching


@kernel
def _integrate(
    body: Body, motion: Motion, force: Triple, torque: Triple, rotors_nms: float, dt_s: float
) -> None:
    """One substep by the midpoint rule: plain Euler steps feed energy into a fast spin."""
    state = motion.state
    attitude, rate = quaternion(state, 6), triple(state, 10)
    midway = add(rate, scaled(0.5 * dt_s, _angular_acceleration(body, torque, rate, rotors_nms)))
    acceleration, turn = _angular_acceleration(body, torque, midway, rotors_nms), scaled(dt_s, midway)
    specific_force = scaled(1.0 / body.mass_kg, force)
    in_world = add(rotate(advance(attitude, scaled(0.5, turn)), specific_force), (0.0, 0.0, GRAVITY_MPS2))
    store(motion.specific_force_mps2, 0, specific_force)
    store(motion.angular_acceleration_rad_s2, 0, acceleration)
    store(state, 6, advance(attitude, turn))
    for i in range(3):
        state[i] += (state[3 + i] + 0.5 * in_world[i] * dt_s) * dt_s
        state[3 + i] += in_world[i] * dt_s
        state[10 + i] += acceleration[i] * dt_s


@kernel
def _angular_acceleration(body: Body, torque: Triple, rate: Triple, rotors_nms: float) -> Triple:
    x, y, z = triple(body.inertia_kg_m2, 0)
    net = subtract(torque, cross(rate, (x * rate[0], y * rate[1], z * rate[2] + rotors_nms)))
    return net[0] / x, net[1] / y, net[2] / z
