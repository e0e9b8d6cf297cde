"""Reduced-attitude laws. Each turns the body's `axis` toward `down`, and lets the body spin about it.

`down` is the wanted direction opposite to the mean thrust, in the body frame. Each law gives the wanted roll
and pitch acceleration.
"""

import math

from spinhold.rotations import Array, cross, dot, kernel, norm, vector

_BLEND_FROM_RAD, _BLEND_TO_RAD = 0.25, 0.6


@kernel
def paper_law(down: Array, axis: Array, rate: Array, gain_p: float, gain_d: float) -> Array:
    """Dynamic inversion that makes `down - axis` decay at second order. Singular at 90 degrees."""
    drift = cross(down, rate)
    wanted_x = -gain_p * (down[0] - axis[0]) - gain_d * drift[0]
    wanted_y = -gain_p * (down[1] - axis[1]) - gain_d * drift[1]
    down_z = math.copysign(max(abs(down[2]), 0.05), down[2])
    return vector((wanted_y + drift[0] * rate[2]) / down_z, (drift[1] * rate[2] - wanted_x) / down_z, 0.0)


@kernel
def recovery_law(down: Array, axis: Array, rate: Array, gain_p: float, gain_d: float, tune: Array) -> Array:
    """Turn along the great circle at a rate that grows with the angle. Defined at every attitude."""
    normal = cross(axis, down)
    sine = norm(normal)
    angle_rad = math.atan2(sine, dot(axis, down))
    if sine < 1e-6:
        normal, sine = vector(1.0, 0.0, 0.0), 1.0
    turn_rad_s = min(tune[0] * gain_p / gain_d * angle_rad, tune[1] * gain_d)
    wanted = normal * (turn_rad_s / sine)
    wanted += axis * ((rate[2] - wanted[2]) / axis[2])
    # The wanted turn is fixed in the world, so the spin carries it round the body.
    carried = cross(axis, cross(down, rate)) * (turn_rad_s / max(sine, min(angle_rad, 0.7)))
    return tune[2] * gain_d * (wanted - rate) + tune[3] * carried


@kernel
def blended_law(down: Array, axis: Array, rate: Array, gain_p: float, gain_d: float, tune: Array) -> Array:
    """The paper's law near the goal, the recovery law far from it, and a smooth mix between."""
    angle_rad = math.atan2(norm(cross(axis, down)), dot(axis, down))
    share = min(max((angle_rad - _BLEND_FROM_RAD) / (_BLEND_TO_RAD - _BLEND_FROM_RAD), 0.0), 1.0)
    share = share * share * (3.0 - 2.0 * share)
    far = recovery_law(down, axis, rate, gain_p, gain_d, tune)
    return share * far + (1.0 - share) * paper_law(down, axis, rate, gain_p, gain_d)
