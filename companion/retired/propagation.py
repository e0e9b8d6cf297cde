"""Carries all of the navigator's filters over one IMU sample, in one compiled call.

In real time a call from Python costs more than the arithmetic of any one of them.
"""

import math
from typing import Any

from companion.control import paper_filter as attitude
from companion.estimation import vibration
from companion.retired import horizontal, inertial, vertical
from spinhold.compiled import kernel
from spinhold.rotations import Array

MAX_BRAKING_SIGMA_MPS = 3.0
_MAX_HEADING_SIGMA_RAD = 0.7


@kernel
def propagate(
    memories: tuple[Any, Any, Any, Any, Any],
    sample: tuple[float, Array, Array, Array],
    steps_s: tuple[float, float],
    flags: tuple[bool, bool, bool],
    pose: Array,
) -> tuple[float, float, float]:
    """Fills `pose` with the position, the velocity and the attitude.

    `steps_s` are the time since the last sample, and how much of it the attitude is to be turned through.
    Returns the height, the horizontal velocity's standard deviation, and the downward acceleration.
    """
    turning, shaking, history, level, upright = memories
    t_s, rate_rad_s, accel_mps2, world_from_body = sample
    (dt_s, turn_s), (has_vision, guessing, saturated) = steps_s, flags
    gyro_scale, speed_mps, velocity_sigma_mps, heading_sigma_rad = horizontal.figures(level)
    # With a heading that is far off, a fix would correct the tilt the wrong way.
    oriented = has_vision or (heading_sigma_rad < _MAX_HEADING_SIGMA_RAD and not guessing)
    aided, scaled_rad_s = oriented and velocity_sigma_mps < MAX_BRAKING_SIGMA_MPS, rate_rad_s * gyro_scale

    turned = attitude.advance(turning, world_from_body, scaled_rad_s, accel_mps2, turn_s, aided)
    steady_mps2 = accel_mps2.copy()
    noise, sideways_noise, agitation = vibration.steady(
        shaking, scaled_rad_s, steady_mps2, turned, speed_mps, dt_s
    )
    world_mps2 = inertial.push(history, t_s, dt_s, scaled_rad_s, steady_mps2, turned)
    correction = horizontal.predict(
        level, world_mps2, rate_rad_s[2], dt_s, sideways_noise, agitation, saturated
    )
    if not oriented:
        correction[0] = correction[1] = 0.0
    turned = attitude.correct(turning, turned, correction)
    _, speed_mps, velocity_sigma_mps, _ = horizontal.figures(level)
    pose[2], pose[5], height_m = vertical.predict(upright, world_mps2[2], dt_s, noise, agitation, speed_mps)
    pose[0], pose[1], pose[3], pose[4] = horizontal.motion(level)
    for i in range(4):
        pose[6 + i] = turned[i]
    if not math.isfinite(pose.sum() + scaled_rad_s.sum() + height_m):
        raise FloatingPointError("the estimate is not finite")
    return height_m, velocity_sigma_mps, world_mps2[2]
