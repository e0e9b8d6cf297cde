"""The position loop: from a reference to the specific force that the rotors should give on average."""

import math

from spinhold.compiled import kernel
from spinhold.rotations import GRAVITY_MPS2, Array, cross, dot, rotate, vector

_MAX_TILT_RAD = 0.42
_MAX_CLIMB_MPS2, _MAX_SINK_MPS2 = 4.0, 3.0
_MAX_CATCH_UP_MPS = 2.0
_LEAST_VERTICAL_RAD_S, _LEAST_SIDEWAYS_MPS2 = 2.0, 1.6
_LEAST_LEARNING_MPS3 = 0.7  # however slow the loop, a strong wind may be learned this fast


@kernel
def wobble(world_from_body: Array, axis: Array, spin_rad_s: float) -> tuple[Array, Array]:
    """The ripple in position and velocity from a thrust that cones about the spin axis."""
    axis_world = rotate(world_from_body, axis)
    swirl = GRAVITY_MPS2 * (axis_world - rotate(world_from_body, vector(0.0, 0.0, 1.0 / axis[2])))
    spin_squared = max(spin_rad_s**2, 100.0)
    return -swirl / spin_squared, cross(swirl, axis_world) * (spin_rad_s / spin_squared)


@kernel
def position_loop(
    errors: tuple[Array, Array, Array],
    estimate: tuple[bool, Array, Array],
    axis: Array,
    integral_mps2: Array,
    limits: tuple[float, float, float],
) -> Array:
    """Specific force in the world. Updates `integral_mps2`, which learns wind and weight.

    `errors` are of position and velocity, wanted less actual, and then the wanted acceleration. `estimate`
    says whether the position is known, and has the attitude and the rate. `limits` are the loop's bandwidth,
    the time to integrate over, and the thrust margin.
    """
    (horizontal_valid, world_from_body, rate_rad_s), (bandwidth_rad_s, integrate_s, margin) = estimate, limits
    ripple_m, ripple_mps = wobble(world_from_body, axis, dot(rate_rad_s, axis))
    error_m, error_mps, force = errors[0] + ripple_m, errors[1] + ripple_mps, errors[2] + integral_mps2
    if not horizontal_valid:
        # Blind: keep the tilt that was holding against the wind, and chase nothing.
        error_m[0] = error_m[1] = error_mps[0] = error_mps[1] = 0.0
    reach = min(1.0, 2.0 * _MAX_CATCH_UP_MPS / (bandwidth_rad_s * math.sqrt(dot(error_m, error_m)) + 1e-9))
    for i in range(3):
        rate = max(2.0 * bandwidth_rad_s, _LEAST_VERTICAL_RAD_S) if i == 2 else bandwidth_rad_s
        shortfall_mps = error_mps[i] + 0.55 * rate * reach * error_m[i]
        force[i] += 1.7 * rate * shortfall_mps
        most_mps = 0.5 if i == 2 else max(0.5, _LEAST_LEARNING_MPS3 / (0.5 * rate * rate))
        learned = 0.5 * rate * rate * min(max(shortfall_mps, -most_mps), most_mps) * integrate_s
        limit_mps2 = 1.0 if i == 2 else 3.5  # the model learns the weight
        integral_mps2[i] = min(max(integral_mps2[i] + learned, -limit_mps2), limit_mps2)
    # Height comes first. Position gets the thrust that is left, and always enough to resist some wind.
    most_mps2 = max(margin, 1.05) * GRAVITY_MPS2
    force[2] = max(min(max(force[2], -_MAX_CLIMB_MPS2), _MAX_SINK_MPS2) - GRAVITY_MPS2, -1.1 * most_mps2)
    left_mps2 = max(math.sqrt(max((0.97 * most_mps2) ** 2 - force[2] ** 2, 0.0)), _LEAST_SIDEWAYS_MPS2)
    scale = min(
        1.0, min(-force[2] * math.tan(_MAX_TILT_RAD), left_mps2) / (math.hypot(force[0], force[1]) + 1e-9)
    )
    return vector(scale * force[0], scale * force[1], force[2])
