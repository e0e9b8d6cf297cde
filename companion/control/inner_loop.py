"""The inner loop: from a gyro sample to rotor thrusts, in one compiled call.

All else that a command depends on changes slowly, so the outer loops set it after the previous sample.
"""

import math

import numpy as np

from companion.control.attitude import holding_thrusts
from companion.control.prediction import coast, look_ahead, observe, overdrive
from companion.estimation.attitude import turn_between
from companion.model.airframe import Airframe, AirframeNumbers, new_timeline, push_targets
from companion.results import Estimate
from spinhold.compiled import kernel
from spinhold.rotations import Array, quat_advance

_MAX_STEP_S = 0.05


class InnerLoop:
    def __init__(
        self, airframe: Airframe, clipped_from_rad_s: float, rate_rad_s: Array, speeds: Array, targets: Array
    ) -> None:
        """The rotors turn at `speeds`, and are headed for `targets`."""
        self.missed_rad_s2 = np.zeros(3)  # the torque that the model misses, as an acceleration
        self.expected_rad_s = rate_rad_s.copy()  # the body rate when the last command will act
        self.low_n, self.high_n = np.zeros(4), np.zeros(4)
        self.planned_targets, self.planned_share = np.zeros(4), 1.0  # the rest is the attitude law's
        self._airframe, self._clipped_from_rad_s = tuple(airframe), clipped_from_rad_s
        timeline = new_timeline()
        timeline[:, 1:] = targets
        self._observed = timeline, speeds.copy(), rate_rad_s.copy(), self.missed_rad_s2

    def aim(
        self, estimate: Estimate, force_mps2: Array, axis: Array, stop_spin: bool, delay_s: float
    ) -> None:
        self._start = estimate.t_s, estimate.world_from_body, estimate.rate_rad_s
        self._aim = force_mps2, axis, stop_spin, delay_s

    def react(self, t_s: float, gyro_rad_s: Array) -> Array:
        """The thrusts for the sample that follows the last aim's. Call it once a sample."""
        return _react(
            self._airframe,
            self._observed,
            self._start,
            self._aim,
            (self.low_n, self.high_n, self.planned_targets, self.planned_share),
            t_s,
            gyro_rad_s,
            self._clipped_from_rad_s,
            self.expected_rad_s,
        )

    def look_ahead(self, ahead_s: float) -> tuple[Array, Array, Array]:
        """Rotor speeds, attitude and rate that long after the last aim, under the commands on their way."""
        return _look_ahead(self._airframe, self._observed, self._start, ahead_s)


_Observed = tuple[Array, Array, Array, Array]
_Start = tuple[float, Array, Array]


@kernel
def _look_ahead(
    numbers: AirframeNumbers, observed: _Observed, start: _Start, ahead_s: float
) -> tuple[Array, Array, Array]:
    return look_ahead(Airframe(*numbers), *observed, start[1], start[0], ahead_s)


@kernel
def _react(
    numbers: AirframeNumbers,
    observed: _Observed,
    start: _Start,
    aim: tuple[Array, Array, bool, float],
    limits: tuple[Array, Array, Array, float],
    t_s: float,
    gyro_rad_s: Array,
    clipped_from_rad_s: float,
    expected_rad_s: Array,
) -> Array:
    airframe, timeline, missed_rad_s2 = Airframe(*numbers), observed[0], observed[3]
    start_s, attitude, before_rad_s = start
    force_mps2, axis, stop_spin, delay_s = aim
    low_n, high_n, planned_targets, planned_share = limits
    dt_s, rate = min(t_s - start_s, _MAX_STEP_S), gyro_rad_s.copy()
    if abs(rate[2]) > clipped_from_rad_s:  # the estimator's last spin stands in
        rate[2] = math.copysign(max(abs(rate[2]), abs(before_rad_s[2])), rate[2])
    attitude = quat_advance(attitude, turn_between(before_rad_s, rate, dt_s))
    observe(airframe, *observed, rate, t_s, dt_s)
    speeds, attitude, rate = look_ahead(airframe, *observed, attitude, t_s, delay_s)
    expected_rad_s[:] = rate
    attitude, rate = coast(airframe, speeds, attitude, rate, missed_rad_s2)
    thrusts_n = holding_thrusts(
        airframe, attitude, rate, speeds, missed_rad_s2, force_mps2, axis, low_n, high_n, stop_spin
    )
    targets = overdrive(thrusts_n, speeds, high_n, airframe.max_thrust_n)
    for i in range(4):
        targets[i] += planned_share * (planned_targets[i] - targets[i])
        thrusts_n[i] = airframe.max_thrust_n * targets[i] ** 2
    push_targets(timeline, t_s + delay_s, targets)
    return thrusts_n
