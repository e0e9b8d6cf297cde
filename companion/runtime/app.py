"""The companion: the core between the bridge and the log. The launcher and the simulator both drive it."""

import logging
import math
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from typing import get_args

from companion.config import CompanionConfig
from companion.core import Core
from companion.drivers.link import make_board
from companion.logs import encoded
from companion.model.vehicle_model import ModelPrior
from companion.plugins import Sample
from companion.preflight.plausibility import disagreement
from companion.results import Decision, Phase, VisionResult
from companion.runtime import learned
from companion.runtime.inertial_feed import InertialFeed, VisionSource
from companion.runtime.overload import Overload
from companion.runtime.readiness import Readiness
from companion.runtime.reminder import Reminder
from companion.runtime.step import COMMAND, FIRST_COMMAND, FIRST_SAMPLE, NEWS, RECORDS, Step
from companion.tick.sequence import FINISHED
from mavlink_bridge.board import BoardSample
from mavlink_bridge.link.framer import MOST_FED, in_parts
from mavlink_bridge.link.port import Port
from mavlink_bridge.px4.requirements import Problem
from spinhold.aliases import moved_names
from spinhold.rotations import Array
from spinhold.samples import GpsSample, ImuSample, Limits, Route

_log = logging.getLogger("spinhold")
_ERROR_PERIOD_S, _MOST_ERRORS = 10.0, 1000  # the second is in one read, so that none can hold the loop
_ODOMETRY_PERIOD_S = 0.13  # PX4 forwards it to the radio, and EKF2 wants one in every 0.2 s
_REVIEW_PERIOD_S, _REMINDER_PERIOD_S = 0.045, 0.17
_PLUGINS_HEAR = get_args(Sample)
__getattr__ = moved_names(__name__)


class Companion:
    """It opens no socket and reads no clock: `now_s` is the caller's. `board.drain()` has the output."""

    def __init__(
        self,
        config: CompanionConfig,
        record: Callable[[object], None],
        eyes: VisionSource | None,
        takes_bytes: bool = False,
    ) -> None:
        """If `record` `takes_bytes`, it gets the frequent records as runs (`logs.encoded`), at each `flush`.

        It must then feed the vision source itself.
        """
        self.board, self.record = make_board(config, in_flight=True), record
        self.overload = Overload()  # the caller tells it how long its calls take
        self.on_command: Callable[[], None] = lambda: None  # the moment to drain the board, ahead of all else
        self.said: deque[tuple[float, str]] = deque(maxlen=200)
        self._config, self._vision, self._takes_bytes = config, eyes, takes_bytes
        self._standing: dict[type, Route | Limits] = {}  # the board tells of these only when they change
        self._core, self._prior, self._origins = Core(config), learned.load(config)[0], 0
        self.step = Step(self._core.tick, self.board.intake, self.overload)
        self.step.awaits_first_sample = self._prior is not None
        self._boots, self._reminder, self._readiness = 0, Reminder(), Readiness(config, self.board)
        self._feed = InertialFeed(eyes)
        self._news: Decision | None = None  # the last that Python recorded
        self._disagreed = False
        self._odometry_s = self._reviewed_s = self._reminded_s = self._error_s = -math.inf

    @property
    def decision(self) -> Decision | None:
        """For the last sample."""
        tick = self._core.tick
        if self._news and self._news.estimate.t_s == tick.imu.t_s:
            return self._news
        return tick.decision(takes_events=False) if tick.estimation.has_estimate else None

    @property
    def thrusts_n(self) -> Array:
        """The last decision's."""
        return self._core.tick.control.thrusts_n.copy()

    def use(self, port: Port) -> None:
        """From now on `receive` waits for more bytes from it, and the commands leave by it."""
        self.step.port, self.step.encoder = port, self.board.encoder

    def receive(self, data: bytes, now_s: float) -> bool:
        """It never raises: the core survives its parts' errors, and this survives the rest.

        False if the compiled step has dealt with all of it. Then there is nothing but commands to send.
        """
        if len(data) > MOST_FED or type(data) is not bytes:
            return sum(self.receive(part, now_s) for part in in_parts(data)) > 0
        step, errors, has_served = self.step, 0, False
        while errors < _MOST_ERRORS:
            try:
                unread, data = data, b""
                need, now_s = step.run(unread, now_s), step.now_s
                if need == FINISHED:
                    break
                if need == COMMAND:
                    self.board.send_encoded()
                    self.on_command()
                else:
                    has_served = True
                    self._serve(need, now_s)
            except Exception as error:
                errors, has_served, now_s = errors + 1, True, step.now_s
                self._survive(error, now_s)
        if not self._takes_bytes:
            self.flush(now_s)
        return has_served

    def flush(self, now_s: float) -> None:
        """Pass on the records that the compiled step has written."""
        try:
            self._flush()
        except Exception as error:
            self._report(error, now_s)

    def renew(self) -> None:
        """Begin again with the present spot as the take-off point, as a new log must, to replay by itself."""
        self._flush()
        self._core, self._news, self._origins = Core(self._config), None, self._origins + 1
        if not self.board.status.armed:
            self._prior = learned.load(self._config)[0]
        self.step.tick, self.step.awaits_first_sample = self._core.tick, self._prior is not None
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
            self._reviewed_s, self._readiness.has_range = now_s, self.step.has_range
            self._readiness.review(bool(self._vision and self._vision.has_seen))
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

    def _serve(self, need: int, now_s: float) -> None:
        """What the step has paused for."""
        step = self.step
        if need < 0:
            self._hear(need, now_s)
        elif need == NEWS:
            self._record_news(now_s)
        elif need == RECORDS:
            self._flush()
        elif need == FIRST_COMMAND:
            self.board.command(step.command.snapshot(), now_s)
            self.on_command()
        elif need == FIRST_SAMPLE and self._prior:
            step.awaits_first_sample = False
            self._accept(replace(self._prior, t_s=step.intake.decoder.imu.t_s))
        else:
            if step.tick.has_listeners:
                self._flush()
            step.is_in_the_core = True
            step.tick.serve(need)
            step.is_in_the_core = False
            self._follow_supervision(now_s)

    def _survive(self, error: Exception, now_s: float) -> None:
        step, is_the_cores, self.step.is_in_the_core = self.step, self.step.is_in_the_core, False
        try:
            if not is_the_cores:
                raise error
            step.tick.survive(error)
            self._follow_supervision(now_s)
        except Exception as unsurvived:
            self._report(unsurvived, now_s)
            if is_the_cores:
                step.give_up_sample()

    def _hear(self, found: int, now_s: float) -> None:
        samples = self.board.handle(found, now_s)
        if self.board.boots != self._boots:
            self._boots, self._standing = self.board.boots, {}
            self.renew()
        for sample in samples:
            self._accept(sample)

    def _follow_supervision(self, now_s: float) -> None:
        board, supervision = self.board, self.step.tick.supervision
        phase = supervision.directive.phase
        if supervision.terminating:
            board.terminate(now_s)
        if phase is Phase.STANDBY:
            board.hand_back(now_s, supervision.afterwards)
        elif phase is Phase.LANDED:
            board.disarm(now_s)
        elif phase is Phase.FLYING or phase is Phase.LANDING:
            board.note_recovery()

    def _accept(self, sample: BoardSample | VisionResult | ModelPrior) -> None:
        assert not isinstance(sample, ImuSample)
        if type(sample) is GpsSample:
            self._readiness.has_gps = True
        elif type(sample) is Route or type(sample) is Limits:
            self._standing[type(sample)] = sample
        try:
            if self.step.tick.has_listeners:  # so that they hear the samples in the log's order
                self._flush()
            self._core.accept(sample)
        finally:
            self._flush()
            self.record(sample)

    def _flush(self) -> None:
        if not self.step.records.size:
            return
        run, tick = self.step.records.take(), self.step.tick
        for sample in encoded.decode(run, _PLUGINS_HEAR) if tick.has_listeners else ():
            tick.tell_plugins(sample)
        if self._takes_bytes:
            self.record(run)
        else:
            for item in encoded.decode(run):
                self._pass_on(item)

    def _pass_on(self, item: object) -> None:
        self.record(item)
        if not self._takes_bytes:
            self._feed.add(item)

    def _record_news(self, now_s: float) -> None:
        """The records of a sample that has events, or at which the vehicle's model is due."""
        core, self._news = self._core, self._core.tick.decision(takes_events=True)
        decision, self.step.model_s = self._news, self._news.estimate.t_s
        for event in decision.events:
            self.say(event.text, now_s)
        state, evidence = core.model.state(decision.estimate.t_s), core.evidence
        if not (self._disagreed or decision.failed_motor) and (text := disagreement(state)):
            self._disagreed = True
            self.say(f"warning: {text}", now_s)
        self._flush()
        for item in (decision, *([evidence] if evidence else ()), *core.audit, *decision.events, state):
            self._pass_on(item)

    def _tell(self, now_s: float) -> None:
        for text, urgent in self._readiness.lines(now_s):
            self.say(text, now_s, urgent)
        if self._vision and (problem := self._vision.take_problem()):
            self.say(problem, now_s)
        if now_s - self._reminded_s > _REMINDER_PERIOD_S and (status := self._core.status):
            self._reminded_s = now_s
            if line := self._reminder.line(now_s, self.step.tick.supervision.directive.motor, *status):
                self.board.telemetry.remind(line)
        while self._core.errors:
            _log.error("a part of the core was restarted", exc_info=self._core.errors.pop(0))

    def _report(self, error: Exception, now_s: float) -> None:
        if now_s - self._error_s > _ERROR_PERIOD_S:
            self._error_s = now_s
            _log.error("the control loop goes on after an error", exc_info=error)
            self.say(f"error: {type(error).__name__}"[:50], now_s)

    def _send_odometry(self, now_s: float) -> None:
        if now_s - self._odometry_s < _ODOMETRY_PERIOD_S or not self._config.link.send_odometry:
            return
        if (estimate := self.step.tick.estimation.estimate).horizontal_valid:
            self._odometry_s = now_s
            self.board.telemetry.send_odometry(
                estimate.t_s,
                estimate.position_m,
                estimate.velocity_mps,
                estimate.world_from_body,
                self._origins,
            )
