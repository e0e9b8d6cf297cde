"""The inner loop: from a gyro sample to rotor thrusts, in one compiled call.

All else that a command depends on changes slowly, so the outer loops set it beforehand.
"""

import math
from typing import Any

import numpy as np

from companion.control.attitude import Aim, holding_thrusts
from companion.control.prediction import Observed, coast, look_ahead, observe, overdrive
from companion.estimation.saturation import CLIPPED_FROM
from companion.model.airframe import Airframe, AirframeNumbers, push_targets
from companion.model.tuning import LoopTuning
from companion.model.vehicle_model import VehicleModel
from companion.results import Estimate
from spinhold.compiled import kernel
from spinhold.rotations import Array, quat_advance, turn_between

_MAX_STEP_S, _YAW_TRIM_S = 0.05, 1.0
_Record = tuple[Any, ...]
_Start = tuple[float, Array, Array]  # the time, attitude and rate of the last estimate


class InnerLoop:
    def __init__(self, model: VehicleModel, rate_rad_s: Array, speeds: Array, targets: Array) -> None:
        """The rotors turn at `speeds`, and are headed for `targets`."""
        self.expected_rad_s = rate_rad_s.copy()  # the body rate when the last command will act
        self.low_n, self.high_n = np.zeros(4), np.zeros(4)
        self.planned_targets, self.planned_share = np.zeros(4), 1.0  # the rest is the attitude law's
        self._model, self._missed_rad_s2 = model, np.zeros(3)
        self._clipped_from_rad_s = CLIPPED_FROM * model.vehicle.gyro_range_rad_s
        self._observed = tuple(Observed.start(rate_rad_s, speeds, targets, model.missed_rad_s2))

    def aim(
        self, estimate: Estimate, force_mps2: Array, axis: Array, stop_spin: bool, delay_s: float
    ) -> None:
        self._aim, self._delay_s = (force_mps2, axis, self.low_n, self.high_n, stop_spin), delay_s
        self.follow(estimate)

    def follow(self, estimate: Estimate) -> None:
        """Keep the aim, and take the next sample from this attitude."""
        self._start = estimate.t_s, estimate.world_from_body, estimate.rate_rad_s

    def react(self, t_s: float, gyro_rad_s: Array) -> Array:
        """The thrusts for the sample that follows the last estimate's. Call it once a sample."""
        return _react(
            (self._model.numbers, self._model.loop_numbers, self._observed, self._aim),
            self._start,
            (self.planned_targets, self.planned_share),
            (t_s, gyro_rad_s, self._clipped_from_rad_s, self._delay_s, self._model.hidden_delay_s),
            (self.expected_rad_s, self._missed_rad_s2),
        )

    def look_ahead(self, ahead_s: float) -> tuple[Array, Array, Array]:
        """Rotor speeds, attitude and rate that long after that estimate, under the commands on their way."""
        return _look_ahead(
            self._model.numbers, self._observed, self._start, ahead_s + self._model.hidden_delay_s
        )


@kernel
def _look_ahead(
    numbers: AirframeNumbers, observed: _Record, start: _Start, ahead_s: float
) -> tuple[Array, Array, Array]:
    return look_ahead(Airframe(*numbers), Observed(*observed), start[1], start[0], ahead_s)


@kernel
def _react(
    records: tuple[_Record, _Record, _Record, _Record],
    start: _Start,
    planned: tuple[Array, float],
    sample: tuple[float, Array, float, float, float],
    kept: tuple[Array, Array],
) -> Array:
    airframe, tuning = Airframe(*records[0]), LoopTuning(*records[1])
    observed, aim = Observed(*records[2]), Aim(*records[3])
    start_s, attitude, before_rad_s = start
    expected_rad_s, missed_rad_s2 = kept
    planned_targets, planned_share = planned
    t_s, gyro_rad_s, clipped_from_rad_s, board_delay_s, hidden_delay_s = sample
    delay_s = board_delay_s + hidden_delay_s
    dt_s, rate = min(t_s - start_s, _MAX_STEP_S), gyro_rad_s.copy()
    if abs(rate[2]) > clipped_from_rad_s:  # the estimator's last spin stands in
        rate[2] = math.copysign(max(abs(rate[2]), abs(before_rad_s[2])), rate[2])
    attitude = quat_advance(attitude, turn_between(before_rad_s, rate, dt_s))
    observe(airframe, tuning, observed, rate, t_s, dt_s)
    speeds, attitude, rate = look_ahead(airframe, observed, attitude, t_s, delay_s)
    expected_rad_s[:] = rate + (observed.rate_rad_s - rate) * (hidden_delay_s / max(delay_s, 1e-3))
    attitude, rate = coast(airframe, tuning.lead, speeds, attitude, rate, observed.missed_rad_s2)
    for axis in range(3):  # much of the yaw that is missed comes of the rotors' own changes of speed
        missed_rad_s2[axis] += (observed.missed_rad_s2[axis] - missed_rad_s2[axis]) * (
            dt_s / _YAW_TRIM_S if axis == 2 else 1.0
        )
    thrusts_n = holding_thrusts(airframe, tuning, aim, attitude, rate, speeds, missed_rad_s2)
    targets = overdrive(airframe, tuning.lead, thrusts_n, speeds, aim.high_n)
    for i in range(4):
        targets[i] += planned_share * (planned_targets[i] - targets[i])
        thrusts_n[i] = airframe.max_thrust_n * targets[i] ** 2
    push_targets(observed.timeline, t_s + delay_s, targets)
    return thrusts_n
