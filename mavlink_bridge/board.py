"""The flight controller as the companion sees it: bytes in, samples out; motor outputs in, bytes out.

There is no socket and no clock here. `now_s` is the caller's own monotonic time.
"""

import math

from mavlink_bridge.link.clock import Clock
from mavlink_bridge.link.encoder import Encoder
from mavlink_bridge.link.framer import in_parts
from mavlink_bridge.link.health import LinkHealth
from mavlink_bridge.link.wire import AUTOPILOT, COMPANION, Wire
from mavlink_bridge.problem import Problem
from mavlink_bridge.px4 import obstacles
from mavlink_bridge.px4.backup import BackupKeeper
from mavlink_bridge.px4.boot import MESSAGE_IDS, Boot
from mavlink_bridge.px4.boot import BoardSample as BoardSample
from mavlink_bridge.px4.command import MotorCommand
from mavlink_bridge.px4.failsafes import Failsafes
from mavlink_bridge.px4.intake import NOT_OBEYED, NOTHING, REBOOT, Intake
from mavlink_bridge.px4.obstacles import MAX_ROUND_TRIP_S as MAX_ROUND_TRIP_S
from mavlink_bridge.px4.obstacles import MIN_RATE_HZ as MIN_RATE_HZ  # release 0.2 had both here
from mavlink_bridge.px4.orders import MESSAGE_IDS as COMMAND_IDS
from mavlink_bridge.px4.parameters import Parameters
from mavlink_bridge.px4.settings import BoardSettings as BoardSettings
from mavlink_bridge.px4.streams import Streams
from mavlink_bridge.px4.survey import Survey
from mavlink_bridge.px4.switch import Switch
from mavlink_bridge.px4.telemetry import Telemetry
from spinhold.samples import BoardStatus, OperatorOrder, Order, Permission
from spinhold.structs import delegated

_POLL_PERIOD_S, _REVIEW_PERIOD_S = 0.014, 0.05  # of requests that await an answer; of all else
_SILENCE_S = 1.0


class Board:
    clock: Clock = delegated("_boot", "clock")
    health: LinkHealth = delegated("_boot", "health")
    streams: Streams = delegated("_boot", "streams")
    parameters: Parameters = delegated("_boot", "parameters")
    survey: Survey = delegated("_boot", "survey")
    status: BoardStatus = delegated("_boot", "status")
    problems: list[Problem] = delegated("_boot", "problems")
    encoder: Encoder = delegated("_wire", "encoder")
    heard_s = delegated("intake", "heard_s")  # when the autopilot last sent anything

    def __init__(self, settings: BoardSettings, unix_time_s: float = 0.0) -> None:
        self.boots = 0
        self.vetoes: list[Problem] = []  # the caller's own reasons not to be ready
        self._settings = settings
        self.switch = Switch(settings.acts, settings.switch_channel)
        self._has_engaged = False
        self._wire = Wire(settings.system_id, COMPANION)
        needs_signatures = settings.autopilot_signs and settings.signing_key is not None
        self.intake = Intake(self._wire, settings.system_id, MESSAGE_IDS | set(COMMAND_IDS), needs_signatures)
        if settings.signing_key:
            self._wire.sign(settings.signing_key, unix_time_s)
        self.telemetry = Telemetry(self._wire)
        self.backup = BackupKeeper(settings.backup_path) if settings.backup_path else None
        self._begin()

    def _begin(self) -> None:
        self._boot = boot = Boot(self._settings, self._wire, self.intake, self.telemetry, self.switch)
        self._decoder, self._takeover, self._offboard = boot.decoder, boot.takeover, boot.offboard
        self._polled_s = self._reviewed_s = -math.inf

    @property
    def engaged(self) -> bool:
        return self._offboard.taken

    @property
    def restoring(self) -> bool:
        return self._takeover.left_changed and self._may_write

    @property
    def permission(self) -> Permission:
        return self._boot.permission

    @property
    def obstacles(self) -> list[Problem]:
        """Those of `problems` that stand in the way of the present mode."""
        return [problem for problem in self.problems if self.switch.acts or problem.stops_watching]

    @property
    def _may_write(self) -> bool:
        """What it changed in a spin is put back, even if the switch has since said to watch."""
        return self.switch.acts or self._has_engaged

    @property
    def warnings(self) -> list[Problem]:
        """What makes a rescue less sure, and is no reason to stand by."""
        warnings = self.survey.warnings + self.health.warnings + self.switch.warnings
        warnings += self._boot.charge.warnings + self._boot.rivals.warnings
        if self.backup and self.backup.error:
            fix = f"Make {self._settings.backup_path} writable. Without it, failsafes stay on in the spin."
            warnings.append(Problem(f"backup: {self.backup.error}"[:39], fix))
        return warnings

    def entering(self, now_s: float) -> bool:
        """While the board enters Offboard, `poll` should be called every 2 ms."""
        return self._offboard.entering(now_s)

    def drain(self) -> list[bytes]:
        """The packets to send, in order."""
        return self._wire.drain()

    def receive(self, data: bytes, now_s: float) -> list[BoardSample]:
        """In flight a compiled caller drives the `intake` in its place, and comes to `handle`."""
        samples: list[BoardSample] = []
        for part in in_parts(data):
            self.intake.framer.feed(part)
            while (found := self.intake.next(now_s)) != NOTHING:
                samples += self._decoder.samples(found) if found >= 0 else self.handle(found, now_s)
        return samples

    def handle(self, found: int, now_s: float) -> list[BoardSample]:
        """What the intake has found and left to Python."""
        if found == REBOOT:
            self.boots += 1
            self._begin()
        elif found == NOT_OBEYED:
            self._takeover.insist(now_s)
        elif message := self._wire.message():
            settings, framer = self._settings, self.intake.framer
            signed = settings.signing_key is None or message.get_signed()
            if framer.system_id == settings.system_id and framer.component_id == AUTOPILOT:
                return self._boot.hear(message, now_s) if signed or not settings.autopilot_signs else []
            if framer.system_id in settings.operator_ids and framer.number in COMMAND_IDS:
                orders = self.telemetry.answer(message, self._decoder.board_s, self.engaged, signed)
                if orders and isinstance(orders[0], OperatorOrder):
                    self._offboard.note_order(orders[0].order)
                return list(orders)
        return []

    def send_encoded(self) -> None:
        """The command that a compiled caller has had the takeover encode."""
        self._wire.send_encoded()

    def command(self, command: MotorCommand, now_s: float) -> None:
        """Give each motor its output, taking over first if need be."""
        if not self.intake.armed:  # the command answers a sample that came in one read with the disarming
            return
        if self._takeover.rate_loop is None or not self.switch.can_ever_act:
            raise RuntimeError("the board is not ready for a takeover")
        self._has_engaged = True
        self._takeover.command(command, now_s)

    def note_recovery(self) -> None:
        """The vehicle can now ride out the stall that a parameter write may bring."""
        self._takeover.recovered = True

    def hand_back(self, now_s: float, afterwards: Order | None = None) -> None:
        if self.engaged:
            self._offboard.give_back(now_s, afterwards)

    def arm_in_offboard(self, now_s: float) -> None:
        """For the bench alone. Call until the status says armed."""
        self._takeover.disarming = False
        self._offboard.arm(now_s)

    def leave_offboard(self) -> None:
        """After the bench test, so that the board is in the mode that it had."""
        self._offboard.resume_mode()

    def disarm(self, now_s: float) -> None:
        """Force it. Call until the status says disarmed."""
        self._takeover.disarm(now_s, self._timeout_s)

    def terminate(self, now_s: float) -> None:
        """Ask PX4 to stop the motors for good, and fire its parachute. Call until the vehicle is disarmed."""
        self._takeover.terminate(now_s, self._timeout_s)

    def poll(self, now_s: float) -> list[BoardSample]:
        """Run the timers. Call at least every 20 ms, after the work that cannot wait."""
        self._offboard.repeat(now_s)
        if now_s - self._polled_s < _POLL_PERIOD_S:
            return []
        self._polled_s, samples = now_s, list[BoardSample]()
        heard = self.intake.greeted and now_s - self.heard_s < _SILENCE_S
        if now_s - self._reviewed_s >= _REVIEW_PERIOD_S:
            self._review(now_s, heard)
            samples += self._boot.limits.news(self._decoder.board_s, self.status.airborne or self.engaged)
        if heard:
            self._boot.rivals.poll(now_s)
            if self.streams.is_measuring(now_s):
                self.streams.counts.update(self.intake.take_counts())
            self.streams.poll(now_s, self._timeout_s)
            self.parameters.poll(now_s, self._timeout_s)
            self._offboard.poll(
                now_s, self.intake.armed and self.status.ready and self.switch.acts, self._timeout_s
            )
            if not self.engaged:
                route = self._boot.missions.poll(now_s, self._decoder.board_s, self._timeout_s)
                samples += [route] if route else []
        return samples + self._boot.status_news() if self._reviewed_s == now_s else samples

    def _review(self, now_s: float, heard: bool) -> None:
        self._reviewed_s = now_s
        self.telemetry.poll(
            now_s, self.status.ready if self.switch.acts else not self.obstacles, self.engaged
        )
        if heard:
            self.clock.poll(now_s)
            self.streams.follow_steering(self.engaged and self._takeover.recovered)
            self.health.poll(now_s)
            self._poll_survey(now_s)
            self._takeover.poll_failsafes(now_s, self.intake.armed, self._may_write)
            if not (self.engaged or self._takeover.left_changed):
                self._boot.limits.read(self.parameters.values)
                self._boot.missions.keep_within(self._boot.limits.distance_m)
            self.problems = obstacles.problems_of(self._boot, self.vetoes, self._may_write, bool(self.backup))
            if (
                self.survey.complete
                and self.clock.synchronised
                and not self.engaged
                and obstacles.slow_streams(self.streams)
            ):
                self.streams.ask_again()
        else:
            self.problems = [obstacles.silence(self._settings.system_id)]

    @property
    def _timeout_s(self) -> float:
        return 1.5 * self.clock.round_trip_s + 0.012

    def _poll_survey(self, now_s: float) -> None:
        survey = self.survey
        if self.intake.armed and survey.complete:
            self.parameters.refresh(survey.followed, now_s)
        if not survey.poll(now_s, self.intake.armed):
            return
        self._decoder.outputs, self._decoder.gps_delay_s = survey.outputs, survey.gps_delay_s
        self._takeover.adopt(survey)
        if survey.missing:
            self.parameters.read(survey.missing)
        elif self.backup and self._takeover.failsafes is None:
            has_parachute = self._settings.has_parachute
            self._takeover.failsafes = Failsafes(self.parameters, self.backup, survey.uid, has_parachute)
