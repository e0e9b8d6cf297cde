"""While the autopilot flies: decides when to take over, from findings and from orders.

To name a rotor is one decision, and to take over is another. A weak rotor is named, and left to the autopilot
for as long as that holds the attitude and the height.
"""

import math
from collections.abc import Callable

from companion.config import CompanionConfig
from companion.events import Journal, Kind
from companion.model.vehicle_model import VehicleModel
from companion.results import Estimate
from companion.supervision.detector import Finding
from companion.supervision.states import Machine, State, Trigger
from spinhold.rotations import norm, tilt_rad
from spinhold.samples import BoardStatus

_MOST_STEADY_LOSS, _MOST_BORNE_LOSS = 0.7, 0.8
_WEAK_FOR_S = 5.0  # after it was last found so, an upset is no longer blamed on a weak motor
_STARVED, _STARVED_S = 0.35, 0.15  # the gap in speed between opposite rotors' commands, and for how long
_FULL_SPEED, _SPENT_FOR_S, _SINKING_MPS, _SLOWS_BY_MPS = 0.96, 0.3, 1.0, 0.1
_UPSET_TILT_RAD, _UPSET_YAW_RAD_S = 1.1, 6.0


class Standby:
    """Lives until the vehicle is disarmed or handed back."""

    def __init__(
        self,
        config: CompanionConfig,
        model: VehicleModel,
        machine: Machine,
        journal: Journal,
        may_lack_thrust: Callable[[int], bool] = lambda motor: True,
    ) -> None:
        self.may_act = config.protection.mode == "act"
        self.motor = 0  # the one that failed, or that a drill idles
        self.is_drill = False
        self._config, self._model, self._machine, self._journal = config, model, machine, journal
        self._drill_motor, self._may_lack_thrust = 0, may_lack_thrust
        self._weak_s: dict[int, float] = {}  # when each motor was last found so
        self._failed_s = self._starved_s = math.inf
        self._starved = 0
        self._spent_s, self._sink_mps = math.inf, 0.0
        model.rotors.restore()

    def order_drill(self, motor: int, estimate: Estimate | None, status: BoardStatus, placed: bool) -> None:
        """`placed` says that vision or GPS holds the position."""
        if refusal := self._drill_refusal(estimate, status, placed):
            self._journal.note(Kind.NO_DRILL, detail=refusal)
        else:
            self._journal.note(Kind.DRILL, motor)
            self._drill_motor = motor

    def takes_over(
        self, estimate: Estimate, finding: Finding | None, status: BoardStatus, flying: bool
    ) -> bool:
        machine, t_s = self._machine, estimate.t_s
        if machine.state is State.STANDBY:
            self._judge(estimate, finding, status, flying)
        elif _is_upset(estimate):
            machine.note_progress(t_s)
        elif machine.expire(t_s):  # the autopilot has flown on, so it was a false alarm
            self._model.rotors.acquit(self.motor)
            self._model.rotors.restore()
            self.motor = 0
        drill_motor, self._drill_motor = self._drill_motor, 0
        if not (flying and status.ready and self.may_act):
            return False
        if drill_motor and machine.fire(Trigger.DRILL, t_s):
            self.motor, self.is_drill = drill_motor, True
            return True
        return t_s >= self._failed_s + self._config.detection.hold_back_s and machine.fire(
            Trigger.TAKEOVER, t_s
        )

    def nearness(self, estimate: Estimate) -> float:
        """How near an upset is to being blamed on a motor that is weak or starved; at 1 it is."""
        by_yaw, t_s = abs(estimate.rate_rad_s.item(2)) / _UPSET_YAW_RAD_S, estimate.t_s
        if self._weak_s and t_s - max(self._weak_s.values()) < _WEAK_FOR_S:
            return max(by_yaw, tilt_rad(estimate.world_from_body) / _UPSET_TILT_RAD)
        return by_yaw if t_s - self._starved_s > _STARVED_S else 0.0

    def _judge(self, estimate: Estimate, finding: Finding | None, status: BoardStatus, flying: bool) -> None:
        t_s, weak_s, upset = estimate.t_s, self._weak_s, flying and _is_upset(estimate)
        starved = self._starved_motor(estimate) if flying else 0
        weak = max(weak_s, key=weak_s.__getitem__) if weak_s else 0
        is_recent = bool(weak) and t_s - weak_s[weak] < _WEAK_FOR_S
        sinks = flying and is_recent and self._sinks_at_full_power(estimate, weak)
        if finding and finding.stuck_weights:
            self._declare_failed(finding.motor, 0.0, t_s, status)
            self._model.rotors.stick(finding.motor, finding.stuck_weights / self._model.rotors.full_weights)
            self._journal.note(Kind.STUCK, finding.motor)
        elif finding and self._is_beyond_the_autopilot(finding, weak if is_recent else 0):
            # In a tumble the fit is poor, and the motor that the autopilot has been begging of is surer.
            motor = starved if starved and upset else finding.motor
            steady = finding.steady and finding.loss < _MOST_STEADY_LOSS and motor == finding.motor
            self._declare_failed(motor, 1.0 - finding.loss if steady else 0.0, t_s, status)
        elif is_recent and (upset or sinks):
            self._declare_failed(weak, self._model.health.item(weak - 1), t_s, status)
        elif (
            starved and abs(estimate.rate_rad_s.item(2)) > _UPSET_YAW_RAD_S and self._may_lack_thrust(starved)
        ):
            self._declare_failed(starved, 0.0, t_s, status)
        elif finding and not finding.fatal:
            if finding.motor not in weak_s:
                self._journal.note(Kind.WEAK_MOTOR, finding.motor, finding.loss)
            weak_s[finding.motor] = t_s
            self._model.rotors.rate(finding.motor, 1.0 - finding.loss)
        elif weak and not is_recent:
            self._model.rotors.restore()

    def _is_beyond_the_autopilot(self, finding: Finding, weak_motor: int) -> bool:
        """It has shown that it can fly with a weak rotor, unless that has got much worse."""
        is_borne = finding.motor == weak_motor and finding.loss < _MOST_BORNE_LOSS
        return finding.fatal and not (finding.brief or (is_borne and self._config.detection.by_authority))

    def _sinks_at_full_power(self, estimate: Estimate, motor: int) -> bool:
        """To stay level, the autopilot holds the others down to what the weak rotor gives at its most."""
        t_s, sink_mps = estimate.t_s, estimate.velocity_mps.item(2)
        if self._model.targets.item(motor - 1) < _FULL_SPEED or t_s < self._spent_s:
            self._spent_s, self._sink_mps = t_s, sink_mps
        if t_s - self._spent_s < _SPENT_FOR_S:
            return False
        slows = sink_mps < self._sink_mps - _SLOWS_BY_MPS
        self._spent_s, self._sink_mps = t_s, sink_mps
        return sink_mps > _SINKING_MPS and not slows and estimate.vertical_valid

    def _starved_motor(self, estimate: Estimate) -> int:
        """One that the autopilot has long asked far more of, while the body yaws as if it gave less."""
        targets = self._model.targets.tolist()
        motor = targets.index(max(targets)) + 1
        against = self._model.airframe.effectiveness.item(3, motor - 1) * estimate.rate_rad_s.item(2) < 0.0
        if max(targets) - min(targets) < _STARVED or not against or motor != self._starved:
            self._starved, self._starved_s = motor, estimate.t_s
        return motor if estimate.t_s - self._starved_s > _STARVED_S else 0

    def _declare_failed(self, motor: int, health: float, t_s: float, status: BoardStatus) -> None:
        self.motor, self._failed_s = motor, t_s
        self._model.rotors.fail(motor, health)
        self._machine.fire(Trigger.FAILURE, t_s)
        acting = Kind.TAKING_OVER if status.ready else Kind.FAILED_NOT_READY
        self._journal.note(acting if self.may_act else Kind.WOULD_TAKE_OVER, motor)
        if self._model.rotors.has_relapsed(motor):
            self._journal.note(Kind.FAILED_AGAIN, motor)

    def _drill_refusal(self, estimate: Estimate | None, status: BoardStatus, placed: bool) -> str:
        if not self._config.drill.enabled:
            return "not enabled"
        if not self.may_act:
            return "only watching"
        if self._config.control.law == "paper" and not self._config.drill.lands:
            return "the paper's law cannot hand back"
        if not status.ready or self._weak_s or self.motor:
            return "not ready"
        if not placed:
            return "no vision or GPS"
        if estimate is None or estimate.height_m < self._config.drill.min_height_m:
            return "too low"
        return "too fast" if norm(estimate.velocity_mps) > 1.0 else ""


def _is_upset(estimate: Estimate) -> bool:
    """The autopilot is losing the vehicle, so a weak motor was too weak after all."""
    return (
        tilt_rad(estimate.world_from_body) > _UPSET_TILT_RAD or abs(estimate.rate_rad_s[2]) > _UPSET_YAW_RAD_S
    )
