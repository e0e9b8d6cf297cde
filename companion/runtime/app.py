"""The companion: the core between the bridge and the log. The launcher and the simulator both drive it."""

import logging
import math
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from typing import Protocol

from companion.config import CompanionConfig
from companion.core import Core
from companion.model.vehicle_model import ModelPrior
from companion.preflight.plausibility import disagreement
from companion.results import Decision, Estimate, Phase, VisionResult
from companion.runtime import learned
from companion.runtime.link import make_board
from companion.runtime.overload import Overload
from companion.runtime.readiness import Readiness
from companion.runtime.reminder import Reminder
from mavlink_bridge.board import BoardSample
from mavlink_bridge.px4.rate_loop import MotorCommand
from mavlink_bridge.px4.requirements import Problem
from spinhold.rotations import Array
from spinhold.samples import GpsSample, ImuSample, Limits, RangeSample, Route
from spinhold.thrust_curve import output_of_thrust

_log = logging.getLogger("spinhold")
_MODEL_PERIOD_S, _ERROR_PERIOD_S = 0.5, 10.0
_ODOMETRY_PERIOD_S = 0.14  # PX4 forwards it to the radio, and EKF2 wants one in every 0.2 s
_REVIEW_PERIOD_S, _REMINDER_PERIOD_S = 0.045, 0.18


class Eyes(Protocol):
    """The odometry's side: a `Sight`, or the sidecar that holds one."""

    has_seen: bool

    def add_imu(self, imu: ImuSample, estimate: Estimate) -> None: ...

    def take_problem(self) -> str: ...


class Companion:
    """No socket, thread or clock: `now_s` is the caller's monotonic time; `board.drain()` has the output."""

    def __init__(self, config: CompanionConfig, record: Callable[[object], None], eyes: Eyes | None) -> None:
        self.board = make_board(config, in_flight=True)
        self.record = record
        self.overload = Overload()  # the caller tells it how long its calls take
        self.on_command: Callable[[], None] = lambda: None  # the moment to drain the board, ahead of all else
        self.decision: Decision | None = None
        self.said: deque[tuple[float, str]] = deque(maxlen=200)
        self._config, self._eyes = config, eyes
        self._standing: dict[type, Route | Limits] = {}  # the board tells of these only when they change
        self._origins = 0
        self._core = Core(config)
        self._boots, self._reminder, self._reminded_s = 0, Reminder(), -math.inf
        self._readiness = Readiness(config, self.board)
        self._thrusts_n: Array | None = None  # the last that were commanded
        self._prior = learned.load(config)[0]
        self._primed = self._disagreed = False
        self._odometry_s = self._reviewed_s = self._model_s = self._error_s = -math.inf

    def receive(self, data: bytes, now_s: float) -> None:
        """It never raises: the core survives its parts' errors, and this survives the rest."""
        try:
            samples = self.board.receive(data, now_s)
            if self.board.boots != self._boots:
                self._boots, self._standing = self.board.boots, {}
                self.renew()
        except Exception as error:
            self._report(error, now_s)
            return
        for sample in samples:
            try:
                if not isinstance(sample, ImuSample):
                    self._accept(sample)
                elif not (self.overload.skips_sample(sample.t_s) and self.board.engaged):
                    self._tick(sample, now_s)
            except Exception as error:
                self._report(error, now_s)

    def renew(self) -> None:
        """Begin again with the present spot as the take-off point, as a new log must, to replay by itself."""
        self._core, self.decision = Core(self._config), None
        self._origins, self._primed = self._origins + 1, False
        if not self.board.status.armed:
            self._prior = learned.load(self._config)[0]
        self._accept(self.board.status)
        if self.board.switch.channel:
            self._accept(self.board.permission)
        for sample in list(self._standing.values()):
            self._accept(sample)

    def add_vision(self, result: VisionResult) -> None:
        self._accept(result)

    def poll(self, now_s: float) -> None:
        """All that can wait until a motor command has left. Call at least every 20 ms."""
        if reviewing := now_s - self._reviewed_s >= _REVIEW_PERIOD_S:
            self._reviewed_s = now_s
            self._readiness.review(bool(self._eyes and self._eyes.has_seen))
        try:
            for sample in self.board.poll(now_s):
                self._accept(sample)
            self._send_odometry(now_s)
            if reviewing:
                self._tell(now_s)
        except Exception as error:
            self._report(error, now_s)

    def warn(self, problem: Problem) -> None:
        """The operator hears it after the line that says whether it is ready."""
        self._readiness.warn(problem)

    def say(self, text: str, now_s: float, urgent: bool = True) -> None:
        self.said.append((now_s, text))
        self.board.telemetry.say(text, urgent)

    def _accept(self, sample: BoardSample | VisionResult | ModelPrior) -> None:
        assert not isinstance(sample, ImuSample)
        if type(sample) is RangeSample:
            self._readiness.has_range = True
        elif type(sample) is GpsSample:
            self._readiness.has_gps = True
        elif type(sample) is Route or type(sample) is Limits:
            self._standing[type(sample)] = sample
        try:
            self._core.accept(sample)
        finally:
            self.record(sample)

    def _tick(self, imu: ImuSample, now_s: float) -> None:
        if self._prior and not self._primed:
            self._primed = True
            self._accept(replace(self._prior, t_s=imu.t_s))
        try:
            decision = self._decide(imu, now_s)
        except Exception:
            if self.board.engaged and self._thrusts_n is not None:  # PX4 leaves Offboard if commands stop
                self._command(self._thrusts_n, imu, now_s)
            raise
        finally:
            self.record(imu)
        self.record(decision)
        if evidence := self._core.evidence:
            self.record(evidence)
        for item in self._core.audit:
            self.record(item)
        for event in decision.events:
            self.record(event)
            self.say(event.text, now_s)
        if decision.events or abs(imu.t_s - self._model_s) >= _MODEL_PERIOD_S:
            self._model_s = imu.t_s
            self.record(state := self._core.model.state(imu.t_s))
            if not (self._disagreed or decision.failed_motor) and (text := disagreement(state)):
                self._disagreed = True
                self.say(f"warning: {text}", now_s)
        if self._eyes:
            self._eyes.add_imu(imu, decision.estimate)

    def _decide(self, imu: ImuSample, now_s: float) -> Decision:
        if (commanded_n := self._core.react(imu)) is not None:
            self._command(commanded_n, imu, now_s)
        self.decision = decision = self._core.step(imu)
        if decision.phase is Phase.STANDBY:
            self.board.hand_back(now_s, self._core.afterwards)
        elif decision.thrusts_n is not commanded_n:  # at the takeover, and once landed
            self._command(decision.thrusts_n, imu, now_s)
        if self._core.terminating:
            self.board.terminate(now_s)
        if decision.phase is Phase.LANDED:
            self.board.disarm(now_s)
        elif decision.phase in (Phase.FLYING, Phase.LANDING):
            self.board.note_recovery()
        return decision

    def _command(self, thrusts_n: Array, imu: ImuSample, now_s: float) -> None:
        vehicle, board, idle_motor = self._config.vehicle, self.board, self._core.idle_motor
        outputs = output_of_thrust(thrusts_n / vehicle.max_thrust_n, vehicle.thrust_curve)
        expected_rad_s, delay_s = self._core.expected_gyro_rad_s, board.status.command_delay_s
        is_sound = self.decision is not None and idle_motor != self.decision.failed_motor
        board.command(MotorCommand(outputs, imu, expected_rad_s, delay_s, idle_motor, is_sound), now_s)
        self._thrusts_n = thrusts_n
        self.on_command()

    def _tell(self, now_s: float) -> None:
        for text, urgent in self._readiness.lines(now_s):
            self.say(text, now_s, urgent)
        if self._eyes and (problem := self._eyes.take_problem()):
            self.say(problem, now_s)
        if self.decision and now_s - self._reminded_s > _REMINDER_PERIOD_S and (status := self._core.status):
            self._reminded_s = now_s
            if line := self._reminder.line(now_s, self.decision.failed_motor, *status):
                self.board.telemetry.remind(line)
        while self._core.errors:
            _log.error("a part of the core was restarted", exc_info=self._core.errors.pop(0))

    def _report(self, error: Exception, now_s: float) -> None:
        if now_s - self._error_s > _ERROR_PERIOD_S:
            self._error_s = now_s
            _log.error("the control loop goes on after an error", exc_info=error)
            self.say(f"error: {type(error).__name__}"[:50], now_s)

    def _send_odometry(self, now_s: float) -> None:
        if not self._config.link.send_odometry or self.decision is None:
            return
        estimate = self.decision.estimate
        if estimate.horizontal_valid and now_s - self._odometry_s >= _ODOMETRY_PERIOD_S:
            self._odometry_s = now_s
            self.board.telemetry.send_odometry(
                estimate.t_s,
                estimate.position_m,
                estimate.velocity_mps,
                estimate.world_from_body,
                self._origins,
            )
