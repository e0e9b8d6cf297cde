"""All that has been heard from the autopilot since it booted. A reboot voids it all."""

import math
from dataclasses import replace

from mavlink_bridge.link.clock import Clock
from mavlink_bridge.link.health import LinkHealth
from mavlink_bridge.link.wire import COMPANION, EscStatus, Message, Wire, mavlink
from mavlink_bridge.plans.missions import MissionReader
from mavlink_bridge.problem import Problem
from mavlink_bridge.px4.charge import Charge
from mavlink_bridge.px4.decode import Decoder, SensorSample
from mavlink_bridge.px4.intake import Intake
from mavlink_bridge.px4.limits import OwnersLimits
from mavlink_bridge.px4.modes import Mode
from mavlink_bridge.px4.parameters import Parameters
from mavlink_bridge.px4.settings import BoardSettings
from mavlink_bridge.px4.steering import MESSAGE_IDS as STEERING_IDS
from mavlink_bridge.px4.streams import Streams
from mavlink_bridge.px4.survey import Survey
from mavlink_bridge.px4.switch import Switch
from mavlink_bridge.px4.takeover import Takeover
from mavlink_bridge.px4.telemetry import Telemetry
from spinhold.samples import BoardStatus, GoTo, Limits, OperatorOrder, Permission, Route, Sticks

BoardSample = SensorSample | BoardStatus | OperatorOrder | Permission | Route | GoTo | Sticks | Limits
MESSAGE_IDS = {
    getattr(mavlink, f"MAVLINK_MSG_ID_{name}")
    for name in (
        *("HEARTBEAT", "CURRENT_MODE", "SYS_STATUS", "TIMESYNC", "AUTOPILOT_VERSION", "PARAM_VALUE"),
        *("COMMAND_ACK", "HOME_POSITION", "MISSION_CURRENT", "MISSION_COUNT", "MISSION_ITEM_INT"),
        *("EXTENDED_SYS_STATE", "RC_CHANNELS", "GPS_RAW_INT"),
    )
}
MESSAGE_IDS |= {EscStatus.id, *STEERING_IDS}


class Boot:
    def __init__(
        self, settings: BoardSettings, wire: Wire, intake: Intake, telemetry: Telemetry, switch: Switch
    ) -> None:
        system_id = settings.system_id
        self.clock, self.health = Clock(wire, system_id), LinkHealth()
        self.streams = Streams(wire, system_id, settings.switch_channel is not None)
        self.parameters = Parameters(wire, system_id)
        self.survey = Survey(wire, system_id, self.parameters, settings.has_parachute)
        self.decoder, self.missions = Decoder(settings.imu_delay_s), MissionReader(wire, system_id)
        self.takeover = Takeover(wire, system_id, telemetry)
        self.offboard, self.rivals = self.takeover.offboard, self.takeover.rivals
        self.charge, self.limits = Charge(), OwnersLimits()
        self.status = BoardStatus(0.0, False, False, False, False, False, math.nan, -1, 0.0)
        self.problems = [Problem("starting", "Wait.", stops_watching=True)]
        self._settings, self._intake, self._switch = settings, intake, switch
        self._airborne = self._killed = False
        intake.begin(self.decoder, self.clock, self.health, self.takeover)

    @property
    def permission(self) -> Permission:
        return Permission(self.decoder.board_s, self._switch.acts)

    def hear(self, message: Message, now_s: float) -> list[BoardSample]:
        self._intake.heard_s, kind = now_s, message.get_msgId()
        if kind == mavlink.MAVLINK_MSG_ID_HEARTBEAT:
            self._intake.greeted = message.autopilot == mavlink.MAV_AUTOPILOT_PX4
            self._killed = message.system_status == mavlink.MAV_STATE_FLIGHT_TERMINATION
            self._set_armed(bool(message.base_mode & mavlink.MAV_MODE_FLAG_SAFETY_ARMED))
        if not self._intake.greeted:
            return []
        match kind:
            case mavlink.MAVLINK_MSG_ID_GPS_RAW_INT | EscStatus.id:
                samples = self.decoder.decode(message)
                self.streams.counts.update(map(type, samples))
                return list(samples)
            case _ if kind in STEERING_IDS and self.offboard.taken:
                return list(self.takeover.steering.handle(message, self.decoder.board_s))
            case mavlink.MAVLINK_MSG_ID_HEARTBEAT:
                self.rivals.on_heartbeat(message)
                return self._on_mode(message.custom_mode, None, now_s)
            case mavlink.MAVLINK_MSG_ID_CURRENT_MODE:
                return self._on_mode(message.custom_mode, message.intended_custom_mode, now_s)
            case mavlink.MAVLINK_MSG_ID_RC_CHANNELS if self._switch.handle(message):
                return [self.permission]
            case mavlink.MAVLINK_MSG_ID_TIMESYNC:
                self.clock.handle(message, now_s, spinning=self.offboard.taken)
            case mavlink.MAVLINK_MSG_ID_PARAM_VALUE:
                self.parameters.handle(message)
            case mavlink.MAVLINK_MSG_ID_SYS_STATUS:
                self.charge.handle(message, now_s, self._intake.armed)
            case mavlink.MAVLINK_MSG_ID_EXTENDED_SYS_STATE:
                self._airborne = message.landed_state != mavlink.MAV_LANDED_STATE_ON_GROUND
            case mavlink.MAVLINK_MSG_ID_AUTOPILOT_VERSION:
                self.survey.handle_version(message)
            case mavlink.MAVLINK_MSG_ID_COMMAND_ACK if message.target_component == COMPANION:
                self.streams.handle_ack(message)
                if (message.command, message.result) == (mavlink.MAV_CMD_DO_SET_MODE, 0):
                    self.offboard.on_mode_accepted(now_s)
                accepted = (message.command, message.result) == (mavlink.MAV_CMD_COMPONENT_ARM_DISARM, 0)
                if accepted and self.takeover.disarming:
                    self._set_armed(False)
                    return self.status_news()
            case (
                mavlink.MAVLINK_MSG_ID_HOME_POSITION
                | mavlink.MAVLINK_MSG_ID_MISSION_CURRENT
                | mavlink.MAVLINK_MSG_ID_MISSION_COUNT
                | mavlink.MAVLINK_MSG_ID_MISSION_ITEM_INT
            ):
                self.missions.handle(message, now_s)
        return []

    def status_news(self) -> list[BoardSample]:
        """The status, if it has changed."""
        status = BoardStatus(
            self.status.t_s,
            self._intake.armed,
            self._intake.armed and self._airborne,
            self._killed,
            not any(problem.stops_takeover for problem in self.problems) and self.takeover.is_prepared,
            self.offboard.active,
            self.charge.fraction,
            self.missions.index if self.offboard.mode == Mode.MISSION else -1,
            round(self.clock.round_trip_s + self._settings.imu_delay_s + self.clock.imu_wait_s, 3),
        )
        if status == self.status:
            return []
        self.status = replace(status, t_s=self.decoder.board_s)
        return [self.status]

    def _on_mode(self, mode: int, intended: int | None, now_s: float) -> list[BoardSample]:
        orders = self.takeover.on_mode(mode, intended, self._intake.armed, now_s, self.decoder.board_s)
        return [*self.status_news(), *orders]

    def _set_armed(self, armed: bool) -> None:
        if self._intake.armed and not armed:
            self.takeover.on_disarm()
        self._intake.armed = armed
