"""Our own engine: a rigid body on four sprung legs."""

import math
from typing import Any

import numpy as np

from sitl.physics.air import air_wrench, rotor_momentum
from sitl.physics.body import SUBSTEP_S, SUBSTEPS, Body, Effects
from sitl.physics.engine import Loads, Motion
from spinhold.compiled import kernel
from spinhold.rotations import GRAVITY_MPS2, Array, cross, dot, norm, quat_advance, rotate, unrotate, vector

LEG_RATE_RAD_S, LEG_FRICTION, _LEG_DAMPING = 70.0, 0.4, 0.8
_OWN_AIR = np.zeros((0, 3))


class BuiltinEngine:
    def advance(self, motion: Motion, loads: Loads, wrench: Array = _OWN_AIR) -> bool:
        """A `wrench`, as rows of force and torque, takes the place of our aerodynamics."""
        rotors, ground = (loads.speeds, loads.propellers), (loads.ground_z_m, loads.boxes)
        return _advance(
            (tuple(loads.body), tuple(loads.effects)), tuple(motion), rotors, loads.wind_mps, ground, wrench
        )


@kernel
def _advance(records: Any, moving: Any, rotors: Any, wind_mps: Array, ground: Any, wrench: Array) -> bool:
    body, effects, motion = Body(*records[0]), Effects(*records[1]), Motion(*moving)
    (speeds, propellers), (ground_z_m, boxes), state = rotors, ground, motion.state
    touching = False
    for k in range(SUBSTEPS):
        if len(wrench):
            force, torque = wrench[0].copy(), wrench[1].copy()
        else:
            air_mps, height_m = unrotate(state[6:10], state[3:6] - wind_mps), ground_z_m - state[2]
            force, torque = air_wrench(body, effects, speeds[k + 1], propellers, air_mps, state[12], height_m)
        momentum_nms, reaction_nm = rotor_momentum(body, speeds[k], speeds[k + 1], propellers)
        torque[2] += reaction_nm
        if state[2] > ground_z_m - 1.5:
            for i in range(4):
                foot_m = vector(body.rotor_position_m[i, 0], body.rotor_position_m[i, 1], body.leg_height_m)
                if effects.own_surfaces:
                    push = _leg_force(state, foot_m, body.mass_kg, 0.0, boxes)
                else:
                    push = _leg_force(state, foot_m, body.mass_kg, ground_z_m, boxes[:0])
                force += push
                torque += cross(foot_m, push)
                touching = touching or norm(push) > 0.0
            touching = touching or state[2] > ground_z_m  # on its back, the legs point away
        _integrate(body, motion, force, torque, momentum_nms)
        motion.path[k] = state
    return touching


@kernel
def _leg_force(state: Array, foot_m: Array, mass_kg: float, ground_z_m: float, boxes: Array) -> Array:
    """The push on one foot, in the body frame: a damped spring with sliding friction."""
    place_m = state[0:3] + rotate(state[6:10], foot_m)
    depth_m, inward = place_m[2] - ground_z_m, vector(0.0, 0.0, 1.0)
    for south, north, west, east, height_m in boxes:  # a foot in a block leaves by the nearest face
        depths_m = np.array(
            [
                place_m[0] - south,
                north - place_m[0],
                place_m[1] - west,
                east - place_m[1],
                place_m[2] + height_m,
            ]
        )
        face = depths_m.argmin()
        if depths_m[face] > max(depth_m, 0.0):
            depth_m, inward = depths_m[face], np.zeros(3)
            inward[face // 2] = 1.0 - 2.0 * (face % 2)
    if depth_m <= 0.0:
        return np.zeros(3)
    speed = state[3:6] + rotate(state[6:10], cross(state[10:13], foot_m))
    sinking = dot(speed, inward)
    push_n = max(
        0.0, 0.25 * mass_kg * LEG_RATE_RAD_S * (LEG_RATE_RAD_S * depth_m + 2 * _LEG_DAMPING * sinking)
    )
    sliding = speed - sinking * inward
    grip = min(LEG_FRICTION * push_n / (math.sqrt(dot(sliding, sliding)) + 1e-9), 30.0 * mass_kg)
    return unrotate(state[6:10], -grip * sliding - push_n * inward)


@kernel
def _integrate(body: Body, motion: Motion, force: Array, torque: Array, rotors_nms: float) -> None:
    """One substep by the midpoint rule: plain Euler steps feed energy into a fast spin."""
    state, inertia, dt = motion.state, body.inertia_kg_m2, SUBSTEP_S
    attitude, rate = state[6:10], state[10:13]
    momentum = inertia * rate
    momentum[2] += rotors_nms
    motion.specific_force_mps2[:] = force / body.mass_kg
    half = 0.5 * dt * (torque - cross(rate, momentum)) / inertia
    acceleration = (torque - cross(rate + half, momentum + inertia * half)) / inertia
    turn = (rate + half) * dt
    world_acceleration = rotate(quat_advance(attitude, 0.5 * turn), motion.specific_force_mps2)
    world_acceleration[2] += GRAVITY_MPS2
    turned = quat_advance(attitude, turn)
    for i in range(3):
        motion.angular_acceleration_rad_s2[i] = acceleration[i]
        state[i] += (state[3 + i] + 0.5 * world_acceleration[i] * dt) * dt
        state[3 + i] += world_acceleration[i] * dt
        state[10 + i] += acceleration[i] * dt
    for i in range(4):
        state[6 + i] = turned[i]
