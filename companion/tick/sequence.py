"""The order of the stages in one tick, as one compiled step that can pause for Python and go on."""

import math
from enum import IntEnum, auto
from functools import partial

from companion.config import CompanionConfig
from companion.config.plugin_classes import plugin_classes
from companion.events import Journal
from companion.guidance.destinations import Destinations
from companion.model.vehicle_model import ModelPrior, VehicleModel
from companion.plugins import Sample
from companion.results import CoreInput, Decision, Evidence, Late, Phase
from companion.supervision.states import Machine
from companion.supervision.subsystems import Subsystems
from companion.tick.control import Control
from companion.tick.detection import Detection
from companion.tick.estimation import Estimation, Measurement
from companion.tick.supervision import NO_BOARD, Supervision
from spinhold.compiled import large_kernel
from spinhold.sample_structs import AnyImu, ImuStruct, StatusStruct
from spinhold.samples import (
    BoardStatus,
    EscSpeeds,
    MotorOutputs,
)
from spinhold.structs import Struct, shared


class Stage(IntEnum):
    BEGUN = 0
    REACT = auto()
    ESTIMATE = auto()
    DETECT = auto()
    WATCH = auto()
    PACE = auto()
    KEEP_AIM = auto()
    LOOK = auto()
    SUPERVISE = auto()
    GUIDE = auto()
    AIM = auto()
    DONE = auto()


# Why `Tick.run` has returned. Each but the first two is for `Tick.serve`.
FINISHED, ANSWERED, HEED, STEER, OTHER_FILTER, OTHER_DETECTOR, OTHER_LAW = PAUSES = range(7)


class Tick(Struct):
    stage: int  # the last that has begun
    late_s: float  # the sample of this time finds the computer behind, so all that can wait does
    imu: ImuStruct
    status: StatusStruct
    journal: Journal
    estimation: Estimation
    detection: Detection
    supervision: Supervision
    control: Control

    def __init__(self, config: CompanionConfig, errors: list[Exception]) -> None:
        model, journal = VehicleModel(config.vehicle, config.control.spin_share), Journal()
        self.imu, self.status, self.journal, self.stage = ImuStruct(), StatusStruct(), journal, Stage.DONE
        self.imu.t_s = self.late_s = -math.inf
        self.status.fill(NO_BOARD, is_known=False)
        plugins = {part: partial(kind, config) for part, kind in plugin_classes(config.plugins).items()}
        self.has_listeners = "detector" in plugins or "estimator" in plugins  # they need `tell_plugins`
        estimator = plugins["estimator"]() if "estimator" in plugins else None
        self.estimation = Estimation(config, model, self.status, journal, errors, estimator)
        self.detection = Detection(config.detection, model, journal, errors, plugins.get("detector"))
        self.control = Control(
            config.control, model, self.estimation.estimate, journal, errors, plugins.get("law")
        )
        navigator, controller = self.estimation.navigator, self.control.controller
        parts = Subsystems(config, model, Machine(), journal, errors, navigator, controller, Destinations())
        self.supervision = Supervision(parts, self.estimation, self.detection, self.control)

    @shared
    def begin(self, imu: AnyImu) -> bool:
        """False for a sample that is no newer than the last, which changes nothing."""
        if not imu.t_s > self.imu.t_s:
            return False
        self.imu.fill(imu)
        self.journal.t_s, self.stage = imu.t_s, Stage.BEGUN.value
        return True

    @large_kernel
    def run(self, last_stage: int) -> int:
        """Go on from the stage after the one that paused or raised."""
        imu, estimation, supervision, control = self.imu, self.estimation, self.supervision, self.control
        directive = supervision.directive
        if self._begins(Stage.REACT, last_stage) and self._flies and control.react(imu):
            return ANSWERED
        if self._begins(Stage.ESTIMATE, last_stage):
            estimation.update(imu, directive.is_engaged)
            if estimation.is_replaced:
                return OTHER_FILTER
        if self._begins(Stage.DETECT, last_stage):
            self.detection.update(imu, estimation, directive)
            if self.detection.has_plugin and not directive.is_engaged:
                return OTHER_DETECTOR
        if self._begins(Stage.WATCH, last_stage) and supervision.is_alarmed():
            return HEED
        if (
            self._begins(Stage.PACE, last_stage)
            and directive.is_engaged
            and not supervision.can_wait(self._is_late)
        ):
            self.stage = Stage.KEEP_AIM.value
        if self._begins(Stage.KEEP_AIM, last_stage) and self._needs_no_aim():
            self.stage = Stage.DONE.value
        if self._begins(Stage.LOOK, last_stage):
            supervision.look(imu)
        if self._begins(Stage.SUPERVISE, last_stage) and self._needs_steering():
            return STEER
        if self._begins(Stage.GUIDE, last_stage) and self._flies:
            supervision.carry_setpoint_on()
        if self._begins(Stage.AIM, last_stage) and not self._aim():
            return OTHER_LAW
        self._begins(Stage.DONE, last_stage)
        return FINISHED

    def serve(self, pause: int) -> None:
        """Python's part of the stage that has paused."""
        supervision = self.supervision
        if pause == STEER:
            supervision.steer(self.imu)
        elif pause == HEED:
            supervision.heed()
        elif pause == OTHER_FILTER:
            self.estimation.replace_estimate(self.imu)
        elif pause == OTHER_DETECTOR:
            self.detection.ask_plugin(self.imu, self.estimation)
        elif pause == OTHER_LAW:
            self.control.aim_in_python(
                supervision.estimate, supervision.setpoint, self.status.command_delay_s
            )

    def survive(self, error: Exception) -> None:
        """The owner of what was running starts it again, and stands in for it on this sample."""
        estimation, supervision, stage = self.estimation, self.supervision, self.stage
        if estimation.taking:
            estimation.guard.survive(error)
        elif stage == Stage.ESTIMATE:
            estimation.guard.survive(error)
            estimation.coast(self.imu)
        elif stage == Stage.DETECT:
            self.detection.guard.survive(error)
        elif stage == Stage.LOOK:
            supervision.survive_in_look(error)
        elif stage == Stage.GUIDE:
            supervision.survive_in_guidance(error)
            supervision.steer(self.imu)
        elif stage in (Stage.WATCH, Stage.PACE, Stage.SUPERVISE):
            supervision.guard.survive(error)
            self.stage = Stage.KEEP_AIM if stage == Stage.PACE else stage  # so that it aims afresh
        elif stage in (Stage.REACT, Stage.KEEP_AIM, Stage.AIM):
            self.control.guard.survive(error)
            if stage == Stage.AIM:
                self.control.hover()
        else:
            raise error

    def tell_plugins(self, sample: Sample) -> None:
        self.estimation.tell_plugin(sample)
        self.detection.tell_plugin(sample)

    def accept(self, item: CoreInput) -> None:
        estimation, detection = self.estimation, self.detection
        if self.has_listeners and isinstance(item, Sample):
            self.tell_plugins(item)
        if isinstance(item, Measurement):
            with estimation.guard:
                estimation.add(item)
        elif isinstance(item, MotorOutputs):
            with detection.guard:
                detection.model.add_outputs(item)
        elif isinstance(item, EscSpeeds):
            with detection.guard:
                detection.detector.add_esc_speeds(item)
        elif isinstance(item, Late):
            self.late_s = item.t_s
        elif isinstance(item, ModelPrior):
            with detection.guard:
                detection.model.resume(item)
            estimation.navigator.adopt_mounting()
        else:
            if isinstance(item, BoardStatus):
                self.status.fill(item)
            self.supervision.accept(item)

    def decision(self, takes_events: bool) -> Decision:
        """Of the tick that has finished."""
        directive, events = self.supervision.directive, self.journal.take() if takes_events else ()
        thrusts_n, reference_m = self.control.thrusts_n.copy(), self.supervision.setpoint.position_m.copy()
        estimate, notices = self.estimation.estimate.snapshot(), tuple(event.text for event in events)
        return Decision(estimate, directive.phase, directive.motor, thrusts_n, reference_m, notices, events)

    def evidence(self) -> Evidence | None:
        motor, loss = self.detection.detector.evidence
        return Evidence(self.journal.t_s, motor, loss) if motor else None

    @shared
    def _begins(self, stage: Stage, last_stage: int) -> bool:
        if not self.stage < stage.value <= last_stage:
            return False
        self.stage = stage.value
        return True

    @property
    @shared
    def _flies(self) -> bool:
        directive = self.supervision.directive
        return directive.is_engaged and directive.phase is not Phase.LANDED

    @property
    @shared
    def _is_late(self) -> bool:
        return self.imu.t_s == self.late_s

    @shared
    def _needs_no_aim(self) -> bool:
        if self.supervision.directive.is_engaged:
            return self.control.keeps_aim(self._is_late)
        self.control.release()
        return True

    @shared
    def _needs_steering(self) -> bool:
        return self.supervision.is_due(self._is_late) or (self._flies and self.control.needs_python)

    @shared
    def _aim(self) -> bool:
        supervision = self.supervision
        if self._flies:
            return self.control.aim(supervision.estimate, supervision.setpoint, self.status.command_delay_s)
        if supervision.directive.is_engaged:
            self.control.cut_motors()
        else:
            self.control.release()
        return True
