"""While the autopilot flies: decides, at each sample, whether a motor has failed beyond what it can bear.

To name a rotor is one decision, and to give it up is another. A weak rotor is named, and left to the
autopilot for as long as that holds the attitude and the height.
"""

import math
from typing import NamedTuple

from companion.config import DetectionConfig
from companion.events import Journal, Kind
from companion.model.vehicle_model import VehicleModel
from companion.results import AnyEstimate
from companion.supervision.detector import FailureDetector, Finding
from spinhold.rotations import Array, tilt_rad
from spinhold.structs import Struct, array, shared

_MOST_STEADY_LOSS, _MOST_BORNE_LOSS = 0.7, 0.8
_WEAK_FOR_S = 5.0  # after it was last found so, an upset is no longer blamed on a weak motor
_STARVED, _STARVED_S = 0.35, 0.15  # the gap in speed between opposite rotors' commands, and for how long
_FULL_SPEED, _SPENT_FOR_S, _SINKING_MPS, _SLOWS_BY_MPS = 0.96, 0.3, 1.0, 0.1
_UPSET_TILT_RAD, _UPSET_YAW_RAD_S = 1.1, 6.0
_WEAK_MOTOR = Kind.WEAK_MOTOR.number


class Verdict(NamedTuple):
    motor: int  # that has failed, or 0
    health: float
    stuck_weights: float


NO_VERDICT = Verdict(0, 1.0, 0.0)


class AutopilotWatch(Struct):
    weak_motor: int  # the last that was found so, or 0
    _model: VehicleModel
    _journal: Journal
    _by_authority: bool
    _weak_s: Array = array(4)  # when each motor was last found so
    _starved: int
    _starved_s: float
    _spent_s: float
    _sink_mps: float

    def __init__(self, config: DetectionConfig, model: VehicleModel, journal: Journal) -> None:
        self._model, self._journal, self._by_authority = model, journal, config.by_authority
        self._weak_s[:], self._starved_s, self._spent_s = -math.inf, math.inf, math.inf

    @shared
    def judge(
        self, estimate: AnyEstimate, finding: Finding, flying: bool, detector: FailureDetector | None
    ) -> Verdict:
        t_s, weak, upset = estimate.t_s, self._lately_weak(estimate.t_s), flying and self.is_upset(estimate)
        starved = self._starved_motor(estimate) if flying else 0
        sinks = flying and weak > 0 and self._sinks_at_full_power(estimate, weak)
        if finding.stuck_weights:
            return Verdict(finding.motor, 0.0, finding.stuck_weights)
        if self._is_beyond_the_autopilot(finding, weak):
            # In a tumble the fit is poor, and the motor that the autopilot has been begging of is surer.
            motor = starved if starved and upset else finding.motor
            steady = finding.steady and finding.loss < _MOST_STEADY_LOSS and motor == finding.motor
            return Verdict(motor, 1.0 - finding.loss if steady else 0.0, 0.0)
        if weak and (upset or sinks):
            return Verdict(weak, self._model.rotors.health[weak - 1], 0.0)
        yaws = starved and abs(estimate.rate_rad_s[2]) > _UPSET_YAW_RAD_S
        if yaws and (detector is None or detector.may_lack_thrust(starved)):
            return Verdict(starved, 0.0, 0.0)
        if finding.motor and not finding.fatal:
            if self._weak_s[finding.motor - 1] == -math.inf:
                self._journal.post(_WEAK_MOTOR, finding.motor, finding.loss, -1)
            self.weak_motor, self._weak_s[finding.motor - 1] = finding.motor, t_s
            self._model.rotors.rate(finding.motor, 1.0 - finding.loss)
        elif self.weak_motor and not weak:
            self._model.rotors.restore()
        return NO_VERDICT

    @shared
    def is_upset(self, estimate: AnyEstimate) -> bool:
        """The autopilot is losing the vehicle, so a weak motor was too weak after all."""
        tilts = tilt_rad(estimate.world_from_body) > _UPSET_TILT_RAD
        return tilts or abs(estimate.rate_rad_s[2]) > _UPSET_YAW_RAD_S

    def nearness(self, estimate: AnyEstimate) -> float:
        """How near an upset is to being blamed on a motor that is weak or starved; at 1 it is."""
        by_yaw, t_s = abs(estimate.rate_rad_s.item(2)) / _UPSET_YAW_RAD_S, estimate.t_s
        if self._lately_weak(t_s):
            return max(by_yaw, tilt_rad(estimate.world_from_body) / _UPSET_TILT_RAD)
        return by_yaw if t_s - self._starved_s > _STARVED_S else 0.0

    @shared
    def _lately_weak(self, t_s: float) -> int:
        return self.weak_motor if t_s - self._weak_s[self.weak_motor - 1] < _WEAK_FOR_S else 0

    @shared
    def _is_beyond_the_autopilot(self, finding: Finding, weak_motor: int) -> bool:
        """It has shown that it can fly with a weak rotor, unless that has got much worse."""
        is_borne = finding.motor == weak_motor and finding.loss < _MOST_BORNE_LOSS
        return finding.fatal and not (finding.brief or (is_borne and self._by_authority))

    @shared
    def _sinks_at_full_power(self, estimate: AnyEstimate, motor: int) -> bool:
        """To stay level, the autopilot holds the others down to what the weak rotor gives at its most."""
        t_s, sink_mps = estimate.t_s, estimate.velocity_mps[2]
        if self._model.targets[motor - 1] < _FULL_SPEED or t_s < self._spent_s:
            self._spent_s, self._sink_mps = t_s, sink_mps
        if t_s - self._spent_s < _SPENT_FOR_S:
            return False
        slows = sink_mps < self._sink_mps - _SLOWS_BY_MPS
        self._spent_s, self._sink_mps = t_s, sink_mps
        return sink_mps > _SINKING_MPS and not slows and estimate.vertical_valid

    @shared
    def _starved_motor(self, estimate: AnyEstimate) -> int:
        """One that the autopilot has long asked far more of, while the body yaws as if it gave less."""
        targets = self._model.targets
        motor = int(targets.argmax()) + 1
        against = self._model.present.effectiveness[3, motor - 1] * estimate.rate_rad_s[2] < 0.0
        if targets.max() - targets.min() < _STARVED or not against or motor != self._starved:
            self._starved, self._starved_s = motor, estimate.t_s
        return motor if estimate.t_s - self._starved_s > _STARVED_S else 0
