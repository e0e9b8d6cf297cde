"""While the autopilot flies: decides when to take over, from verdicts and from orders."""

import math

from companion.config import CompanionConfig
from companion.events import Journal, Kind
from companion.model.vehicle_model import VehicleModel
from companion.results import Estimate
from companion.supervision.autopilot_watch import NO_VERDICT, AutopilotWatch, Verdict
from companion.supervision.detector import NO_FINDING, Finding
from companion.supervision.states import Machine, State, Trigger
from spinhold.rotations import norm
from spinhold.samples import BoardStatus


class Standby:
    """Lives until the vehicle is disarmed or handed back."""

    def __init__(
        self,
        config: CompanionConfig,
        model: VehicleModel,
        machine: Machine,
        journal: Journal,
    ) -> None:
        self.may_act = config.protection.mode == "act"
        self.motor = 0  # the one that failed, or that a drill idles
        self.is_drill = False
        self._config, self._model, self._machine, self._journal = config, model, machine, journal
        self.watch = AutopilotWatch(config.detection, model, journal)
        self.takeover_s = math.inf  # the earliest
        self._drill_motor = 0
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
        """For a program that has no core: the watch's verdict on this sample, and `acts_on` that."""
        judges = self._machine.state is State.STANDBY
        verdict = self.watch.judge(estimate, finding or NO_FINDING, flying, None) if judges else NO_VERDICT
        return self.acts_on(verdict, estimate, status, flying)

    def acts_on(self, verdict: Verdict, estimate: Estimate, status: BoardStatus, flying: bool) -> bool:
        """True if it takes over now."""
        machine, t_s = self._machine, estimate.t_s
        if verdict.motor:
            self._declare_failed(verdict, t_s, status)
        elif machine.state is State.FAILING and self.watch.is_upset(estimate):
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
        return t_s >= self.takeover_s and machine.fire(Trigger.TAKEOVER, t_s)

    def _declare_failed(self, verdict: Verdict, t_s: float, status: BoardStatus) -> None:
        rotors, motor = self._model.rotors, verdict.motor
        self.motor, self.takeover_s = motor, t_s + self._config.detection.hold_back_s
        rotors.fail(motor, verdict.health)
        self._machine.fire(Trigger.FAILURE, t_s)
        acting = Kind.TAKING_OVER if status.ready else Kind.FAILED_NOT_READY
        self._journal.note(acting if self.may_act else Kind.WOULD_TAKE_OVER, motor)
        if rotors.has_relapsed(motor):
            self._journal.note(Kind.FAILED_AGAIN, motor)
        if verdict.stuck_weights:
            rotors.stick(motor, verdict.stuck_weights / rotors.full_weights)
            self._journal.note(Kind.STUCK, motor)

    def _drill_refusal(self, estimate: Estimate | None, status: BoardStatus, placed: bool) -> str:
        if not self._config.drill.enabled:
            return "not enabled"
        if not self.may_act:
            return "only watching"
        if self._config.control.law == "paper" and not self._config.drill.lands:
            return "the paper's law cannot hand back"
        if self._config.plugins.law and not self._config.drill.lands:
            return "a plugin's law cannot hand back"
        if not status.ready or self.watch.weak_motor or self.motor:
            return "not ready"
        if not placed:
            return "no vision or GPS"
        if estimate is None or estimate.height_m < self._config.drill.min_height_m:
            return "too low"
        return "too fast" if norm(estimate.velocity_mps) > 1.0 else ""
