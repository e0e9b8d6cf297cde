"""The flight controller as the companion sees it: bytes in, samples out; motor outputs in, bytes out.

There is no socket and no clock here. `now_s` is the caller's own monotonic time.
"""

import math
from dataclasses import dataclass, replace
from pathlib import Path

from mavlink_bridge.link.clock import Clock
from mavlink_bridge.link.framer import MOST_FED
from mavlink_bridge.link.health import LinkHealth
from mavlink_bridge.link.wire import AUTOPILOT, COMPANION, EscStatus, Message, Wire, mavlink
from mavlink_bridge.plans.missions import MissionReader
from mavlink_bridge.px4 import obstacles
from mavlink_bridge.px4.backup import BackupKeeper
from mavlink_bridge.px4.charge import Charge
from mavlink_bridge.px4.command import MotorCommand
from mavlink_bridge.px4.decode import Decoder, SensorSample
from mavlink_bridge.px4.failsafes import Failsafes
from mavlink_bridge.px4.intake import NOT_OBEYED, NOTHING, REBOOT, Intake
from mavlink_bridge.px4.limits import OwnersLimits
from mavlink_bridge.px4.modes import Mode
from mavlink_bridge.px4.obstacles import MAX_ROUND_TRIP_S as MAX_ROUND_TRIP_S
from mavlink_bridge.px4.obstacles import MIN_RATE_HZ as MIN_RATE_HZ  # release 0.2 had both here
from mavlink_bridge.px4.orders import MESSAGE_IDS as COMMAND_IDS
from mavlink_bridge.px4.parameters import Parameters
from mavlink_bridge.px4.pass_through import has_pass_through_gains
from mavlink_bridge.px4.requirements import Problem
from mavlink_bridge.px4.steering import MESSAGE_IDS as STEERING_IDS
from mavlink_bridge.px4.streams import Streams
from mavlink_bridge.px4.survey import Survey
from mavlink_bridge.px4.switch import Switch
from mavlink_bridge.px4.takeover import Takeover
from mavlink_bridge.px4.telemetry import Telemetry
from spinhold.samples import (
    BoardStatus,
    GoTo,
    Limits,
    OperatorOrder,
    Order,
    Permission,
    Route,
    Sticks,
)
from spinhold.structs import delegated

BoardSample = SensorSample | BoardStatus | OperatorOrder | Permission | Route | GoTo | Sticks | Limits
_RARE = {
    getattr(mavlink, f"MAVLINK_MSG_ID_{name}")
    for name in (
        *("HEARTBEAT", "CURRENT_MODE", "SYS_STATUS", "TIMESYNC", "AUTOPILOT_VERSION", "PARAM_VALUE"),
        *("COMMAND_ACK", "HOME_POSITION", "MISSION_CURRENT", "MISSION_COUNT", "MISSION_ITEM_INT"),
        *("EXTENDED_SYS_STATE", "RC_CHANNELS", "GPS_RAW_INT"),
    )
}
_RARE |= {EscStatus.id, *STEERING_IDS, *COMMAND_IDS}
_POLL_PERIOD_S, _REVIEW_PERIOD_S = 0.014, 0.05  # of requests that await an answer; of all else
_SILENCE_S = 1.0


@dataclass(frozen=True)
class BoardSettings:
    system_id: int = 1
    operator_ids: tuple[int, ...] = (255,)
    backup_path: Path | None = None  # None only looks: it restores nothing, and can never take over
    imu_delay_s: float = 0.004
    signing_key: bytes | None = None
    autopilot_signs: bool = False
    acts: bool = True  # if not, it only watches: it sends no setpoint or mode, and writes no parameter
    switch_channel: int | None = None  # once it is heard, it decides that instead
    has_parachute: bool = False


class Board:
    heard_s = delegated("intake", "heard_s")  # when the autopilot last sent anything

    def __init__(self, settings: BoardSettings, unix_time_s: float = 0.0) -> None:
        self.boots = 0  # a reboot restarts the board's clock, and all that was learned from it is void
        self.vetoes: list[Problem] = []  # the caller's own reasons not to be ready
        self._settings = settings
        self.switch = Switch(settings.acts, settings.switch_channel)
        self._has_engaged = False
        self._wire = Wire(settings.system_id, COMPANION)
        needs_signatures = settings.autopilot_signs and settings.signing_key is not None
        self.intake = Intake(self._wire, settings.system_id, _RARE, needs_signatures)
        if settings.signing_key:
            self._wire.sign(settings.signing_key, unix_time_s)
        self.telemetry = Telemetry(self._wire)
        self.backup = BackupKeeper(settings.backup_path) if settings.backup_path else None
        self._begin()

    def _begin(self) -> None:
        wire, settings = self._wire, self._settings
        self.clock = Clock(wire, settings.system_id)
        self.health = LinkHealth()
        self.streams = Streams(wire, settings.system_id, settings.switch_channel is not None)
        self.parameters = Parameters(wire, settings.system_id)
        self.survey = Survey(wire, settings.system_id, self.parameters, settings.has_parachute)
        self.status = BoardStatus(0.0, False, False, False, False, False, math.nan, -1, 0.0)
        self.problems = [Problem("starting", "Wait.", stops_watching=True)]
        self._decoder = Decoder(settings.imu_delay_s)
        self._missions = MissionReader(wire, settings.system_id)
        self._takeover = Takeover(wire, settings.system_id, self.telemetry)
        self._offboard, self._rivals = self._takeover.offboard, self._takeover.rivals
        self._charge, self._limits = Charge(), OwnersLimits()
        self.intake.begin(self._decoder, self.clock, self.health, self._takeover)
        self._airborne = self._killed = False
        self._polled_s = self._reviewed_s = -math.inf

    @property
    def engaged(self) -> bool:
        return self._offboard.taken

    @property
    def restoring(self) -> bool:
        return self._takeover.left_changed and self._may_write

    @property
    def permission(self) -> Permission:
        return Permission(self._decoder.board_s, self.switch.acts)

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
        warnings += self._charge.warnings + self._rivals.warnings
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
        for at in range(0, len(data), MOST_FED):
            self.intake.framer.feed(bytes(data[at : at + MOST_FED]))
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
                return self._from_autopilot(message, now_s) if signed or not settings.autopilot_signs else []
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
            samples += self._limits.news(self._decoder.board_s, self.status.airborne or self.engaged)
        if heard:
            self._rivals.poll(now_s)
            if self.streams.is_measuring(now_s):
                self.streams.counts.update(self.intake.take_counts())
            self.streams.poll(now_s, self._timeout_s)
            self.parameters.poll(now_s, self._timeout_s)
            self._offboard.poll(
                now_s, self.intake.armed and self.status.ready and self.switch.acts, self._timeout_s
            )
            if not self.engaged:
                route = self._missions.poll(now_s, self._decoder.board_s, self._timeout_s)
                samples += [route] if route else []
        return samples + self._status_news() if self._reviewed_s == now_s else samples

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
                self._limits.read(self.parameters.values)
                self._missions.keep_within(self._limits.distance_m)
        self.problems = self._find_problems(now_s)

    @property
    def _timeout_s(self) -> float:
        return 1.5 * self.clock.round_trip_s + 0.012

    def _from_autopilot(self, message: Message, now_s: float) -> list[BoardSample]:
        self.heard_s, kind = now_s, message.get_msgId()
        if kind == mavlink.MAVLINK_MSG_ID_HEARTBEAT:
            self.intake.greeted = message.autopilot == mavlink.MAV_AUTOPILOT_PX4
            self._killed = message.system_status == mavlink.MAV_STATE_FLIGHT_TERMINATION
            self._set_armed(bool(message.base_mode & mavlink.MAV_MODE_FLAG_SAFETY_ARMED))
        if not self.intake.greeted:
            return []
        match kind:
            case mavlink.MAVLINK_MSG_ID_GPS_RAW_INT | EscStatus.id:
                samples = self._decoder.decode(message)
                self.streams.counts.update(map(type, samples))
                return list(samples)
            case _ if kind in STEERING_IDS and self.engaged:
                return list(self._takeover.steering.handle(message, self._decoder.board_s))
            case mavlink.MAVLINK_MSG_ID_HEARTBEAT:
                self._rivals.on_heartbeat(message)
                return self._on_mode(message.custom_mode, None, now_s)
            case mavlink.MAVLINK_MSG_ID_CURRENT_MODE:
                return self._on_mode(message.custom_mode, message.intended_custom_mode, now_s)
            case mavlink.MAVLINK_MSG_ID_RC_CHANNELS if self.switch.handle(message):
                return [self.permission]
            case mavlink.MAVLINK_MSG_ID_TIMESYNC:
                self.clock.handle(message, now_s, spinning=self.engaged)
            case mavlink.MAVLINK_MSG_ID_PARAM_VALUE:
                self.parameters.handle(message)
            case mavlink.MAVLINK_MSG_ID_SYS_STATUS:
                self._charge.handle(message, now_s, self.intake.armed)
            case mavlink.MAVLINK_MSG_ID_EXTENDED_SYS_STATE:
                self._airborne = message.landed_state != mavlink.MAV_LANDED_STATE_ON_GROUND
            case mavlink.MAVLINK_MSG_ID_AUTOPILOT_VERSION:
                self.survey.handle_version(message)
            case mavlink.MAVLINK_MSG_ID_COMMAND_ACK if message.target_component == COMPANION:
                self.streams.handle_ack(message)
                accepted = (message.command, message.result) == (mavlink.MAV_CMD_COMPONENT_ARM_DISARM, 0)
                if accepted and self._takeover.disarming:
                    self._set_armed(False)
                    return self._status_news()
            case (
                mavlink.MAVLINK_MSG_ID_HOME_POSITION
                | mavlink.MAVLINK_MSG_ID_MISSION_CURRENT
                | mavlink.MAVLINK_MSG_ID_MISSION_COUNT
                | mavlink.MAVLINK_MSG_ID_MISSION_ITEM_INT
            ):
                self._missions.handle(message, now_s)
        return []

    def _on_mode(self, mode: int, intended: int | None, now_s: float) -> list[BoardSample]:
        orders = self._takeover.on_mode(mode, intended, self.intake.armed, now_s, self._decoder.board_s)
        return [*self._status_news(), *orders]

    def _set_armed(self, armed: bool) -> None:
        if self.intake.armed and not armed:
            self._takeover.on_disarm()
        self.intake.armed = armed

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

    def _find_problems(self, now_s: float) -> list[Problem]:
        if not self.intake.greeted or now_s - self.heard_s > _SILENCE_S:
            return [obstacles.silence(self._settings.system_id)]
        if not (self.survey.complete and self.clock.synchronised):
            return [obstacles.UNANSWERED]
        vetoes = [replace(veto, stops_watching=True) for veto in self.vetoes]
        problems = self.survey.problems + vetoes + self.health.problems + self._rivals.problems
        if self.restoring and not self.intake.armed:
            problems.append(obstacles.RESTORING)
        elif self._takeover.left_changed and not self._may_write:
            problems.append(obstacles.LEFT_CHANGED)
        elif has_pass_through_gains(self.parameters.values):
            problems.append(obstacles.left_in_pass_through(bool(self.backup) and not self.restoring))
        problems += (slow := obstacles.slow_streams(self.streams))
        if slow and not self.engaged:
            self.streams.ask_again()
        problems += [obstacles.NO_MODE] * (self._offboard.intended is None)
        return problems + [obstacles.SLOW_LINK] * (self.clock.round_trip_s > MAX_ROUND_TRIP_S)

    def _status_news(self) -> list[BoardSample]:
        """The status, if it has changed."""
        status = BoardStatus(
            self.status.t_s,
            self.intake.armed,
            self.intake.armed and self._airborne,
            self._killed,
            not any(problem.stops_takeover for problem in self.problems) and self._takeover.is_prepared,
            self._offboard.active,
            self._charge.fraction,
            self._missions.index if self._offboard.mode == Mode.MISSION else -1,
            round(self.clock.round_trip_s + self._settings.imu_delay_s + self.clock.imu_wait_s, 3),
        )
        if status == self.status:
            return []
        self.status = replace(status, t_s=self._decoder.board_s)
        return [self.status]
