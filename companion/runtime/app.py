"""The companion: the core between the bridge and the log. The launcher and the simulator both drive it."""

import logging
import math
from collections import deque
from collections.abc import Callable
from typing import Protocol

from companion.config import CompanionConfig
from companion.core import Core
from companion.preflight.fitness import NO_IMAGES, NO_RANGE, airframe_problems, geometry_problems
from companion.results import Decision, Estimate, Phase, VisionResult
from companion.runtime.link import make_board
from mavlink_bridge.board import BoardSample
from mavlink_bridge.px4.mixer import output_of_thrust
from mavlink_bridge.px4.rate_loop import MotorCommand
from mavlink_bridge.px4.requirements import Problem
from spinhold.rotations import Array
from spinhold.samples import ImuSample, RangeSample, Route

_log = logging.getLogger("spinhold")
_READINESS_SETTLES_S, _REMINDER_S = 2.0, 30.0
_ODOMETRY_PERIOD_S = 0.15  # PX4 forwards it to the radio, and EKF2 wants one in every 0.2 s
_REVIEW_PERIOD_S = 0.02


class Eyes(Protocol):
    """The odometry's side: a `Sight`, or the sidecar that holds one."""

    has_seen: bool

    def add_imu(self, imu: ImuSample, estimate: Estimate) -> None: ...

    def take_problem(self) -> str: ...


class Companion:
    """No socket, thread or clock: `now_s` is the caller's monotonic time; `board.drain()` has the output."""

    def __init__(self, config: CompanionConfig, record: Callable[[object], None], eyes: Eyes | None) -> None:
        self.board = make_board(config)
        self.record = record
        self.on_command: Callable[[], None] = lambda: None  # the moment to drain the board, ahead of all else
        self.decision: Decision | None = None
        self.said: deque[tuple[float, str]] = deque(maxlen=200)
        self._config, self._eyes = config, eyes
        self._route: Route | None = None
        self._origins = 0
        self._core = Core(config)
        self._boots = self._announced_boots = 0
        self._airframe_problems = airframe_problems(config)
        self._geometry: tuple[int, list[Problem]] = (-1, [])
        self._has_range = False
        self._readiness = self._announced = ""
        self._warned_s: dict[str, float] = {}  # when each warning last held
        self._readiness_s = self._announced_s = self._odometry_s = self._reviewed_s = -math.inf

    def receive(self, data: bytes, now_s: float) -> None:
        samples = self.board.receive(data, now_s)
        if self.board.boots != self._boots:
            self._boots, self._route, self._announced = self.board.boots, None, ""
            self.renew()
        for sample in samples:
            if isinstance(sample, ImuSample):
                self._tick(sample, now_s)
            else:
                self._accept(sample)

    def renew(self) -> None:
        """Begin again with the present spot as the take-off point, as a new log must, to replay by itself."""
        self._core, self.decision = Core(self._config), None
        self._origins += 1
        self._accept(self.board.status)
        if self._route:
            self._accept(self._route)

    def add_vision(self, result: VisionResult) -> None:
        self._accept(result)

    def poll(self, now_s: float) -> None:
        """All that can wait until a motor command has left. Call at least every 20 ms."""
        for sample in self.board.poll(now_s):
            self._accept(sample)
        try:
            self._send_odometry(now_s)
            if now_s - self._reviewed_s < _REVIEW_PERIOD_S:
                return
            self._reviewed_s = now_s
            self._update_vetoes()
            self._announce_readiness(now_s)
            self._announce_warnings(now_s)
            if self._eyes and (problem := self._eyes.take_problem()):
                self.say(problem, now_s)
        except Exception:  # telemetry must not stop the control loop
            _log.exception("telemetry failed")

    def say(self, text: str, now_s: float, urgent: bool = True) -> None:
        self.said.append((now_s, text))
        self.board.telemetry.say(text, urgent)

    def _accept(self, sample: BoardSample | VisionResult) -> None:
        assert not isinstance(sample, ImuSample)
        self._has_range |= isinstance(sample, RangeSample)
        self._route = sample if isinstance(sample, Route) else self._route
        self._core.accept(sample)
        self.record(sample)

    def _tick(self, imu: ImuSample, now_s: float) -> None:
        if (commanded_n := self._core.react(imu)) is not None:
            self._command(commanded_n, imu, now_s)
        self.decision = decision = self._core.step(imu)
        if decision.phase is Phase.STANDBY:
            self.board.hand_back(now_s)
        elif decision.thrusts_n is not commanded_n:  # at the takeover, and once landed
            self._command(decision.thrusts_n, imu, now_s)
        if decision.phase is Phase.LANDED:
            self.board.disarm(now_s)
        elif decision.phase > Phase.RECOVERING:
            self.board.note_recovery()
        self.record(imu)
        self.record(decision)
        if self._eyes:
            self._eyes.add_imu(imu, decision.estimate)
        for notice in decision.notices:
            self.say(notice, now_s)

    def _command(self, thrusts_n: Array, imu: ImuSample, now_s: float) -> None:
        vehicle, board, decision = self._config.vehicle, self.board, self.decision
        outputs = output_of_thrust(thrusts_n / vehicle.max_thrust_n, vehicle.thrust_curve)
        idle_motor = decision.failed_motor if decision and decision.phase is not Phase.HANDING_BACK else 0
        expected_rad_s, delay_s = self._core.expected_gyro_rad_s, board.status.command_delay_s
        board.command(MotorCommand(outputs, imu, expected_rad_s, delay_s, idle_motor), now_s)
        self.on_command()

    def _update_vetoes(self) -> None:
        """A sensor must have worked once. If it stops later, a takeover without it still beats a fall."""
        board = self.board
        revision = board.parameters.revision
        if board.survey.complete and revision != self._geometry[0] and not board.engaged:
            values = board.parameters.values
            self._geometry = (
                revision,
                [] if board.survey.missing else geometry_problems(self._config.vehicle, values),
            )
        board.vetoes = self._airframe_problems + self._geometry[1]
        if not self._has_range:
            board.vetoes.append(NO_RANGE)
        if self._config.camera.kind != "none" and not (self._eyes and self._eyes.has_seen):
            board.vetoes.append(NO_IMAGES)

    def _announce_readiness(self, now_s: float) -> None:
        board = self.board
        if board.engaged or board.restoring:
            return
        readiness = f"not ready: {board.problems[0].text}" if board.problems else "Spinhold ready"
        if readiness != self._readiness:
            self._readiness, self._readiness_s = readiness, now_s
        settled = not board.problems or now_s - self._readiness_s > _READINESS_SETTLES_S
        due = readiness != self._announced or (board.problems and now_s - self._announced_s > _REMINDER_S)
        if settled and due:
            if self._announced_boots != self._boots:  # any sooner, PX4 may not yet forward it
                self._announced_boots = self._boots
                self.say("board rebooted", now_s)
            self._announced, self._announced_s = readiness, now_s
            self.say(readiness, now_s, urgent=bool(board.problems))

    def _announce_warnings(self, now_s: float) -> None:
        """Each once, and again only after it has been gone for a while."""
        if self._announced and not self.board.engaged:
            for warning in self.board.warnings:
                if now_s - self._warned_s.get(warning.text, -math.inf) > _REMINDER_S:
                    self.say(f"warning: {warning.text}", now_s)
                self._warned_s[warning.text] = now_s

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
