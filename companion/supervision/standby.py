"""While the autopilot flies: decides when to take over, from findings and from orders."""

import math

from companion.config import CompanionConfig
from companion.events import Journal, Kind
from companion.model.vehicle_model import VehicleModel
from companion.results import Estimate
from companion.supervision.detector import Finding
from companion.supervision.states import Machine, State, Trigger
from spinhold.rotations import norm, tilt_rad
from spinhold.samples import BoardStatus

_WEAK_FOR_S = 5.0  # after it was last found so, an upset is no longer blamed on a weak motor
_UPSET_TILT_RAD, _UPSET_YAW_RAD_S = 1.1, 6.0


class Standby:
    """Lives until the vehicle is disarmed or handed back."""

    def __init__(
        self, config: CompanionConfig, model: VehicleModel, machine: Machine, journal: Journal
    ) -> None:
        self.motor = 0  # the one that failed, or that a drill idles
        self._config, self._model, self._machine, self._journal = config, model, machine, journal
        self._drill_motor = 0
        self._weak_s: dict[int, float] = {}  # when each motor was last found so
        self._failed_s = math.inf
        model.health[:] = 1.0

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
            self.motor, self._model.health[:] = 0, 1.0
        drill_motor, self._drill_motor = self._drill_motor, 0
        if not (flying and status.ready):
            return False
        if drill_motor and machine.fire(Trigger.DRILL, t_s):
            self.motor = drill_motor
            return True
        return t_s >= self._failed_s + self._config.detection.hold_back_s and machine.fire(
            Trigger.TAKEOVER, t_s
        )

    def _judge(self, estimate: Estimate, finding: Finding | None, status: BoardStatus, flying: bool) -> None:
        t_s, weak_s = estimate.t_s, self._weak_s
        if finding and finding.fatal:
            self._declare_failed(finding.motor, t_s, status)
        elif flying and weak_s and _is_upset(estimate) and t_s - max(weak_s.values()) < _WEAK_FOR_S:
            self._declare_failed(max(weak_s, key=weak_s.__getitem__), t_s, status)
        elif finding:
            if finding.motor not in weak_s:
                self._journal.note(Kind.WEAK_MOTOR, finding.motor, finding.loss)
            weak_s[finding.motor], self._model.health[finding.motor - 1] = t_s, 1.0 - finding.loss

    def _declare_failed(self, motor: int, t_s: float, status: BoardStatus) -> None:
        self.motor, self._failed_s, self._model.health[motor - 1] = motor, t_s, 0.0
        self._machine.fire(Trigger.FAILURE, t_s)
        self._journal.note(Kind.TAKING_OVER if status.ready else Kind.FAILED_NOT_READY, motor)

    def _drill_refusal(self, estimate: Estimate | None, status: BoardStatus, placed: bool) -> str:
        if not self._config.drill.enabled:
            return "not enabled"
        if self._config.control.law == "paper":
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
