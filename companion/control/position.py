"""The position loop: from a reference to the specific force that the rotors should give on average."""

import math

from spinhold.compiled import kernel
from spinhold.rotations import GRAVITY_MPS2, Array, cross, dot, rotate, vector

_MAX_TILT_RAD = 0.42
_MAX_CLIMB_MPS2, _MAX_SINK_MPS2 = 4.0, 3.0
_MAX_CATCH_UP_MPS = 2.0


@kernel
def wobble(world_from_body: Array, axis: Array, spin_rad_s: float) -> tuple[Array, Array]:
    """The ripple in position and velocity from a thrust that cones about the spin axis."""
    axis_world = rotate(world_from_body, axis)
    swirl = GRAVITY_MPS2 * (axis_world - rotate(world_from_body, vector(0.0, 0.0, 1.0 / axis[2])))
    spin_squared = max(spin_rad_s**2, 100.0)
    return -swirl / spin_squared, cross(swirl, axis_world) * (spin_rad_s / spin_squared)


@kernel
def _wanted_force(
    position_error_m: Array,
    velocity_error_mps: Array,
    feedforward_mps2: Array,
    integral_mps2: Array,
    bandwidth_rad_s: float,
    integrate_s: float,
) -> Array:
    """Specific force in the world, bounded in tilt. Updates `integral_mps2`, which learns wind and weight."""
    force = feedforward_mps2 + integral_mps2
    distance_m = math.sqrt(dot(position_error_m, position_error_m))
    reach = min(1.0, 2.0 * _MAX_CATCH_UP_MPS / (bandwidth_rad_s * distance_m + 1e-9))
    for i in range(3):
        rate = bandwidth_rad_s * (2.0 if i == 2 else 1.0)
        shortfall_mps = velocity_error_mps[i] + 0.55 * rate * reach * position_error_m[i]
        force[i] += 1.7 * rate * shortfall_mps
        learned = 0.5 * rate * rate * min(max(shortfall_mps, -0.5), 0.5) * integrate_s
        integral_mps2[i] = min(max(integral_mps2[i] + learned, -3.5), 3.5)
    force[2] = min(max(force[2], -_MAX_CLIMB_MPS2), _MAX_SINK_MPS2) - GRAVITY_MPS2
    scale = min(1.0, -force[2] * math.tan(_MAX_TILT_RAD) / (math.hypot(force[0], force[1]) + 1e-9))
    return vector(scale * force[0], scale * force[1], force[2])


@kernel
def position_loop(
    error_m: Array,
    error_mps: Array,
    feedforward_mps2: Array,
    horizontal_valid: bool,
    world_from_body: Array,
    rate_rad_s: Array,
    axis: Array,
    integral_mps2: Array,
    bandwidth_rad_s: float,
    integrate_s: float,
) -> Array:
    """Specific force in the world for these errors, wanted less actual, with the wobble taken out of them."""
    ripple_m, ripple_mps = wobble(world_from_body, axis, dot(rate_rad_s, axis))
    error_m, error_mps = error_m + ripple_m, error_mps + ripple_mps
    if not horizontal_valid:
        # Blind: keep the tilt that was holding against the wind, and chase nothing.
        error_m[0] = error_m[1] = error_mps[0] = error_mps[1] = 0.0
    return _wanted_force(error_m, error_mps, feedforward_mps2, integral_mps2, bandwidth_rad_s, integrate_s)
