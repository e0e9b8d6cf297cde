"""Looks ahead over the link's delay and the rotors' lag, and learns the torque that the model misses."""

import math

import numpy as np

from companion.airframe import Airframe, lagged_speeds, rate_change
from spinhold.rotations import Array, kernel, quat_advance

_OBSERVER_RAD_S = 28.0


@kernel
def observe(
    airframe: Airframe,
    timeline: Array,
    speeds: Array,
    rate_rad_s: Array,
    missed_rad_s2: Array,
    gyro_rad_s: Array,
    t_s: float,
    dt_s: float,
) -> None:
    """Bring `speeds`, the smoothed `rate_rad_s` and the missed angular acceleration up to `t_s`, in place."""
    after = lagged_speeds(timeline, speeds, t_s - dt_s, t_s, airframe.rotor_lag_s)
    change = rate_change(airframe, rate_rad_s, speeds, after, dt_s)
    step = min(_OBSERVER_RAD_S * dt_s, 0.25)
    for i in range(3):
        rate_rad_s[i] += change[i] + missed_rad_s2[i] * dt_s
        surprise = gyro_rad_s[i] - rate_rad_s[i]
        rate_rad_s[i] += 3.0 * step * surprise
        missed_rad_s2[i] += 1.5 * _OBSERVER_RAD_S * step * surprise
    for i in range(4):
        speeds[i] = after[i]


@kernel
def predict(
    airframe: Airframe,
    timeline: Array,
    speeds: Array,
    world_from_body: Array,
    rate_rad_s: Array,
    missed_rad_s2: Array,
    from_s: float,
    to_s: float,
) -> tuple[Array, Array, Array]:
    """Rotor speeds, attitude and rate at `to_s`, under the commands that are already on their way."""
    steps = max(1, math.ceil((to_s - from_s) / 0.006))
    dt_s = (to_s - from_s) / steps
    for step in range(steps):
        start_s = from_s + step * dt_s
        after = lagged_speeds(timeline, speeds, start_s, start_s + dt_s, airframe.rotor_lag_s)
        change = rate_change(airframe, rate_rad_s, speeds, after, dt_s) + missed_rad_s2 * dt_s
        world_from_body = quat_advance(world_from_body, (rate_rad_s + 0.5 * change) * dt_s)
        rate_rad_s, speeds = rate_rad_s + change, after
    return speeds, world_from_body, rate_rad_s


@kernel
def lead_speeds(wanted: Array, expected: Array, lead: float, high: Array) -> Array:
    """Speed targets that overdrive the rotors, so that they answer `lead` times faster than they lag."""
    return np.minimum(np.maximum(expected + lead * (wanted - expected), 0.0), high)
