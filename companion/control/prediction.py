"""Looks ahead over the link's delay and the rotors' lag, and learns the torque that the model misses."""

import math
from typing import NamedTuple

import numpy as np

from companion.model.airframe import Airframe, lagged_speeds, new_timeline, rate_change
from companion.model.tuning import LoopTuning
from spinhold.compiled import kernel
from spinhold.rotations import Array, quat_advance


class Observed(NamedTuple):
    """The observer's state, which kernels change in place."""

    timeline: Array  # of the commands that have left
    speeds: Array
    rate_rad_s: Array
    missed_rad_s2: Array  # the shared model's

    @classmethod
    def start(cls, rate_rad_s: Array, speeds: Array, targets: Array, missed_rad_s2: Array) -> "Observed":
        """The rotors turn at `speeds`, and are headed for `targets`."""
        timeline = new_timeline()
        timeline[:, 1:], missed_rad_s2[:] = targets, 0.0
        return cls(timeline, speeds.copy(), rate_rad_s.copy(), missed_rad_s2)


@kernel
def observe(
    airframe: Airframe, tuning: LoopTuning, observed: Observed, gyro_rad_s: Array, t_s: float, dt_s: float
) -> None:
    """Bring `observed` forward to `t_s`."""
    timeline, speeds, rate_rad_s, missed_rad_s2 = observed
    after = lagged_speeds(timeline, speeds, t_s - dt_s, t_s, airframe.rotor_lag_s, airframe.braking_lag_s)
    change = rate_change(airframe, rate_rad_s, speeds, after, dt_s)
    share = min(tuning.observer_rad_s * dt_s, 0.25)
    for i in range(3):
        rate_rad_s[i] += change[i] + missed_rad_s2[i] * dt_s
        surprise = gyro_rad_s[i] - rate_rad_s[i]
        rate_rad_s[i] += 3.0 * share * surprise
        missed_rad_s2[i] += 1.5 * tuning.observer_rad_s * share * surprise
    for i in range(4):
        speeds[i] = after[i]


@kernel
def look_ahead(
    airframe: Airframe, observed: Observed, attitude: Array, t_s: float, ahead_s: float
) -> tuple[Array, Array, Array]:
    """Rotor speeds, attitude and rate at `t_s + ahead_s`, under the commands on their way."""
    timeline, after, rate_rad_s, missed_rad_s2 = observed
    steps = max(1, math.ceil(ahead_s / 0.007))
    step_s = ahead_s / steps
    for step in range(steps):
        before = after
        after = lagged_speeds(
            timeline,
            before,
            t_s + step * step_s,
            t_s + (step + 1) * step_s,
            airframe.rotor_lag_s,
            airframe.braking_lag_s,
        )
        change = rate_change(airframe, rate_rad_s, before, after, step_s) + missed_rad_s2 * step_s
        attitude = quat_advance(attitude, (rate_rad_s + 0.5 * change) * step_s)
        rate_rad_s = rate_rad_s + change
    return after, attitude, rate_rad_s


@kernel
def coast(
    airframe: Airframe, lead: float, speeds: Array, attitude: Array, rate_rad_s: Array, missed_rad_s2: Array
) -> tuple[Array, Array]:
    """Attitude and rate after the lag that overdriving leaves."""
    dt_s = 0.8 * airframe.rotor_lag_s / lead
    change = rate_change(airframe, rate_rad_s, speeds, speeds, dt_s) + missed_rad_s2 * dt_s
    return quat_advance(attitude, (rate_rad_s + 0.5 * change) * dt_s), rate_rad_s + change


@kernel
def overdrive(airframe: Airframe, lead: float, thrusts_n: Array, speeds: Array, high_n: Array) -> Array:
    """The speed targets that reach these thrusts quickly from these speeds."""
    targets, max_thrust_n = np.empty(4), airframe.max_thrust_n
    for i in range(4):
        gap = math.sqrt(thrusts_n[i] / max_thrust_n) - speeds[i]
        target = speeds[i] + lead * gap * (
            1.0 if gap > 0.0 else airframe.braking_lag_s / airframe.rotor_lag_s
        )
        targets[i] = min(max(target, 0.0), math.sqrt(high_n[i] / max_thrust_n))
    return targets
