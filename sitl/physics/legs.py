"""Four sprung legs, on the ground and on the blocks that stand on it."""

import math
from typing import Any, NamedTuple

from sitl.physics.body import Body, Effects
from spinhold.compiled import kernel
from spinhold.records import layout
from spinhold.rotations import Array
from spinhold.triples import (
    ZERO,
    Triple,
    add,
    cross,
    dot,
    norm,
    quaternion,
    rotate,
    scaled,
    subtract,
    triple,
    unrotate,
)

LEG_RATE_RAD_S, LEG_FRICTION = 70.0, 0.4
_INTO_FACES = (1.0, 0.0, 0.0), (-1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, -1.0, 0.0), (0.0, 0.0, 1.0)


class Footing(NamedTuple):
    """How the legs meet the ground. With these defaults it is level, and they do not bounce."""

    damping: float = 0.8  # as a share of the critical
    fall_north: float = 0.0  # the ground's gradient
    fall_east: float = 0.0
    north_m: float = 0.0  # where a slope is at the height of the level ground
    east_m: float = 0.0


FOOTING = layout(**dict.fromkeys(Footing._fields, float))


@kernel
def wrench_of_legs(body: Body, effects: Effects, state: Array, ground: Any) -> tuple[Triple, Triple, bool]:
    """Force and torque in the body frame, and whether any foot pushes."""
    (ground_z_m, boxes, footing), attitude = ground, quaternion(state, 6)
    force, torque, touching = ZERO, ZERO, False
    for i in range(4):
        foot_m = body.rotor_position_m[i, 0], body.rotor_position_m[i, 1], body.leg_height_m
        place_m = add(triple(state, 0), rotate(attitude, foot_m))
        depth_m, inward = _into_ground(place_m, 0.0 if effects.own_surfaces else ground_z_m, footing)
        if effects.own_surfaces:
            depth_m, inward = _into_boxes(place_m, boxes, depth_m, inward)
        if depth_m > 0.0:
            speed_mps = add(triple(state, 3), rotate(attitude, cross(triple(state, 10), foot_m)))
            push = unrotate(attitude, _spring(body.mass_kg, footing.damping, depth_m, inward, speed_mps))
            force, torque = add(force, push), add(torque, cross(foot_m, push))
            touching = touching or norm(push) > 0.0
    return force, torque, touching


@kernel
def _into_ground(place_m: Triple, level_z_m: float, footing: Footing) -> tuple[float, Triple]:
    """How deep a point lies, and the direction in which that grows."""
    normal = -footing.fall_north, -footing.fall_east, 1.0
    inward = scaled(1.0 / norm(normal), normal)
    return dot(inward, subtract(place_m, (footing.north_m, footing.east_m, level_z_m))), inward


@kernel
def _into_boxes(place_m: Triple, boxes: Array, depth_m: float, inward: Triple) -> tuple[float, Triple]:
    """A foot in a block leaves by the nearest face."""
    x, y, z = place_m
    for n in range(len(boxes)):
        depths_m = x - boxes[n, 0], boxes[n, 1] - x, y - boxes[n, 2], boxes[n, 3] - y, z + boxes[n, 4]
        face = 0
        for other in range(1, 5):
            face = other if depths_m[other] < depths_m[face] else face
        if depths_m[face] > max(depth_m, 0.0):
            depth_m, inward = depths_m[face], _INTO_FACES[face]
    return depth_m, inward


@kernel
def _spring(mass_kg: float, damping: float, depth_m: float, inward: Triple, speed_mps: Triple) -> Triple:
    """The push on one foot, in the world: a damped spring with sliding friction."""
    sinking = dot(speed_mps, inward)
    push_n = max(0.0, 0.25 * mass_kg * LEG_RATE_RAD_S * (LEG_RATE_RAD_S * depth_m + 2 * damping * sinking))
    sliding = subtract(speed_mps, scaled(sinking, inward))
    grip = min(LEG_FRICTION * push_n / (math.sqrt(dot(sliding, sliding)) + 1e-9), 30.0 * mass_kg)
    return subtract(scaled(-grip, sliding), scaled(push_n, inward))
