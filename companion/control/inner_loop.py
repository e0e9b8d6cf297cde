"""The inner loop: from a gyro sample to rotor thrusts.

All else that a command depends on changes slowly, so the outer loops set it beforehand.
"""

import math

from companion.control.attitude import Aim, holding_thrusts
from companion.control.prediction import Observed, coast, look_ahead, observe, overdrive
from companion.model.airframe import TIMELINE, push_targets
from companion.model.vehicle_model import VehicleModel
from companion.results import AnyEstimate
from spinhold.compiled import kernel
from spinhold.rotations import Array, quat_advance, turn_between
from spinhold.structs import Struct, array, shared

_MAX_STEP_S, _YAW_TRIM_S = 0.05, 1.0


class InnerLoop(Struct):
    expected_rad_s: Array = array(3)  # the body rate when the last command will act
    low_n: Array = array(4)
    high_n: Array = array(4)
    planned_targets: Array = array(4)
    planned_share: float  # the rest is the attitude law's
    _model: VehicleModel
    _missed_rad_s2: Array = array(3)
    # The aim.
    _force_mps2: Array = array(3)
    _axis: Array = array(3)
    _stop_spin: bool
    _delay_s: float
    # The last estimate.
    _start_s: float
    _attitude: Array = array(4)
    _before_rad_s: Array = array(3)
    # The observer.
    _speeds: Array = array(4)
    _rate_rad_s: Array = array(3)
    _timeline: Array = array((TIMELINE, 5))

    def __init__(self, model: VehicleModel, rate_rad_s: Array, speeds: Array, targets: Array) -> None:
        """The rotors turn at `speeds`, and are headed for `targets`."""
        self._model, self.expected_rad_s, self.planned_share = model, rate_rad_s, 1.0
        observed = Observed.start(rate_rad_s, speeds, targets, model.missed_rad_s2)
        self._timeline, self._speeds, self._rate_rad_s, _ = observed

    @shared
    def aim(
        self, estimate: AnyEstimate, force_mps2: Array, axis: Array, stop_spin: bool, delay_s: float
    ) -> None:
        self._force_mps2, self._axis, self._stop_spin, self._delay_s = force_mps2, axis, stop_spin, delay_s
        self.follow(estimate)

    @shared
    def follow(self, estimate: AnyEstimate) -> None:
        """Keep the aim, and take the next sample from this attitude."""
        self._start_s, self._attitude = estimate.t_s, estimate.world_from_body
        self._before_rad_s = estimate.rate_rad_s

    @kernel
    def react(self, t_s: float, gyro_rad_s: Array) -> Array:
        """The thrusts for the sample that follows the last estimate's. Call it once a sample."""
        model, observed = self._model, self._observed
        airframe, tuning, delay_s = model.airframe, model.loop, self._delay_s + model.hidden_delay_s
        dt_s, rate = min(t_s - self._start_s, _MAX_STEP_S), gyro_rad_s.copy()
        if abs(rate[2]) > model.clipped_from_rad_s:  # the estimator's last spin stands in
            rate[2] = math.copysign(max(abs(rate[2]), abs(self._before_rad_s[2])), rate[2])
        attitude = quat_advance(self._attitude, turn_between(self._before_rad_s, rate, dt_s))
        observe(airframe, tuning, observed, rate, t_s, dt_s)
        speeds, attitude, rate = look_ahead(airframe, observed, attitude, t_s, delay_s)
        self.expected_rad_s = rate + (observed.rate_rad_s - rate) * (
            model.hidden_delay_s / max(delay_s, 1e-3)
        )
        attitude, rate = coast(airframe, tuning.lead, speeds, attitude, rate, observed.missed_rad_s2)
        for axis in range(3):  # much of the yaw that is missed comes of the rotors' own changes of speed
            share = dt_s / _YAW_TRIM_S if axis == 2 else 1.0
            self._missed_rad_s2[axis] += (observed.missed_rad_s2[axis] - self._missed_rad_s2[axis]) * share
        aim = Aim(self._force_mps2, self._axis, self.low_n, self.high_n, self._stop_spin)
        thrusts_n = holding_thrusts(airframe, tuning, aim, attitude, rate, speeds, self._missed_rad_s2)
        targets = overdrive(airframe, tuning.lead, thrusts_n, speeds, self.high_n)
        for i in range(4):
            targets[i] += self.planned_share * (self.planned_targets[i] - targets[i])
            thrusts_n[i] = airframe.max_thrust_n * targets[i] ** 2
        push_targets(self._timeline, t_s + delay_s, targets)
        return thrusts_n

    @kernel
    def look_ahead(self, ahead_s: float) -> tuple[Array, Array, Array]:
        """Rotor speeds, attitude and rate that long after that estimate, under the commands on their way."""
        ahead_s += self._model.hidden_delay_s
        return look_ahead(self._model.airframe, self._observed, self._attitude, self._start_s, ahead_s)

    @property
    @shared
    def _observed(self) -> Observed:
        return Observed(self._timeline, self._speeds, self._rate_rad_s, self._model.missed_rad_s2)
