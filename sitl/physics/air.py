"""Our aerodynamics. The sizes are assumptions, of the order reported for small quadrotors."""

import math
from typing import Any

from sitl.physics.body import AIR_KG_M3, ROTOR_PLANE_M, SUBSTEP_S, Body, Effects
from spinhold.aliases import moved_names
from spinhold.compiled import kernel
from spinhold.rotations import GRAVITY_MPS2, Array, vector
from spinhold.triples import Triple, add, cross, norm, scaled

ROTOR_DRAG_PER_S = 0.2  # deceleration per airspeed in the rotor plane, at hover
BODY_DRAG_PER_M = 0.012  # deceleration per airspeed squared
SPIN_LOSS_AT_RAD_S = 21.0
__getattr__ = moved_names(__name__)


@kernel
def thrust_share(body: Body, effects: Effects, air_mps: Any, spin_rad_s: float, height_m: float) -> float:
    """What the spin, the ground and a descent into the rotors' own wash leave of their thrust."""
    share = max(1.0 - effects.spin_loss * abs(spin_rad_s) / SPIN_LOSS_AT_RAD_S, 0.0)
    radius_m = effects.rotor_radius_m
    if radius_m > 0.0:
        # The ground effect of Cheeseman and Bennett.
        share /= 1.0 - (radius_m / (4.0 * max(height_m + ROTOR_PLANE_M, radius_m))) ** 2
        wash_mps = math.sqrt(0.25 * body.mass_kg * GRAVITY_MPS2 / (2.0 * AIR_KG_M3 * math.pi * radius_m**2))
        sinking = min(max(air_mps[2] / wash_mps, 0.0), 1.0) ** 2
        share *= 1.0 - effects.descent_loss * sinking / (
            1.0 + (air_mps[0] ** 2 + air_mps[1] ** 2) / wash_mps**2
        )
    return share


@kernel
def flapping(body: Body, effects: Effects, air_mps: Any) -> Triple:
    """The blades tilt back from the wind, which raises the side that leads."""
    return scaled(effects.flapping_s * body.mass_kg * GRAVITY_MPS2, (-air_mps[1], air_mps[0], 0.0))


@kernel
def wrench_of_air(
    body: Body,
    effects: Effects,
    speeds: Any,
    propellers: Array,
    air_mps: Any,
    spin_rad_s: float,
    height_m: float,
) -> tuple[Triple, Triple]:
    """Force and torque in the body frame, for the body's velocity through the air in that frame."""
    full_n = body.max_thrust_n
    hover_speed = math.sqrt(body.mass_kg * GRAVITY_MPS2 / (full_n[0] + full_n[1] + full_n[2] + full_n[3]))
    share = thrust_share(body, effects, air_mps, spin_rad_s, height_m)
    force = scaled(-BODY_DRAG_PER_M * body.mass_kg * norm(air_mps), air_mps)
    torque = flapping(body, effects, air_mps)
    growth = (abs(spin_rad_s) / effects.damping_spin_rad_s) ** effects.damping_power
    yaw_nm = -body.yaw_damping_nms * spin_rad_s * growth
    for i in range(4):
        thrust_n = share * propellers[i] * full_n[i] * speeds[i] ** 2
        drag = 0.25 * ROTOR_DRAG_PER_S * body.mass_kg * propellers[i] * speeds[i] / hover_speed
        push = -drag * air_mps[0], -drag * air_mps[1], -thrust_n
        hub_m = body.rotor_position_m[i, 0], body.rotor_position_m[i, 1], -ROTOR_PLANE_M
        force, torque = add(force, push), add(torque, cross(hub_m, push))
        yaw_nm += body.rotor_turn[i] * body.torque_per_thrust_m * thrust_n
    return force, add(torque, (0.0, 0.0, yaw_nm))


@kernel
def air_wrench(
    body: Body,
    effects: Effects,
    speeds: Array,
    propellers: Array,
    air_mps: Array,
    spin_rad_s: float,
    height_m: float,
) -> tuple[Array, Array]:
    """The same, as arrays."""
    force, torque = wrench_of_air(body, effects, speeds, propellers, air_mps, spin_rad_s, height_m)
    return vector(*force), vector(*torque)


@kernel
def rotor_momentum(
    body: Body, before: Any, after: Any, propellers: Array, dt_s: float = SUBSTEP_S
) -> tuple[float, float]:
    """The rotors' angular momentum along the body's z, and the torque of its change over one substep."""
    momentum_nms = torque_nm = 0.0
    for i in range(4):
        spin_nms = body.rotor_turn[i] * propellers[i] * body.rotor_momentum_nms
        momentum_nms -= spin_nms * after[i]
        torque_nm += spin_nms * (after[i] - before[i]) / dt_s
    return momentum_nms, torque_nm
