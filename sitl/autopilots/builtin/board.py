"""The built-in board's two MAVLink links, and its loop."""

import numpy as np

from mavlink_bridge.link.wire import AUTOPILOT, COMPANION, Message, Wire, mavlink
from mavlink_bridge.px4.mixer import Values
from mavlink_bridge.px4.modes import Mode
from mavlink_bridge.px4.versions import Version, allocator_reloads_in_flight, throttle_starts_at_zero
from sitl.autopilots.builtin import instruments, streams
from sitl.autopilots.builtin.commander import Commander
from sitl.autopilots.builtin.estimator import Estimator
from sitl.autopilots.builtin.frames import SETPOINT_BYTES, SetpointReader
from sitl.autopilots.builtin.inner_loops import InnerLoops
from sitl.autopilots.builtin.mission_store import MissionStore
from sitl.autopilots.builtin.parameters import ParameterStore
from sitl.autopilots.builtin.tick import tick
from sitl.autopilots.interface import BoardStep
from sitl.autopilots.serial_port import SerialPort
from sitl.physics.plant import STEP_S
from sitl.sensors.suite import Readings
from spinhold.geodesy import Origin
from spinhold.records import fresh_rows
from spinhold.rotations import vector

_SEND_DELAY_S = 0.002  # PX4's MAVLink loop runs a little after the IMU sample
_COMMAND_S = 0.011  # its commander sleeps 10 ms between its looks at commands
_REVIEW_STEPS = 5
SAVE_STALL_S = 0.03
_RELEASE = mavlink.FIRMWARE_VERSION_TYPE_OFFICIAL
_CAPABILITIES = mavlink.MAV_PROTOCOL_CAPABILITY_MISSION_INT | mavlink.MAV_PROTOCOL_CAPABILITY_MAVLINK2
_READ, _OFFBOARD = mavlink.MAVLINK_MSG_ID_PARAM_REQUEST_READ, int(Mode.OFFBOARD)
_ASKS_FOR_VERSION = (
    (mavlink.MAV_CMD_REQUEST_MESSAGE, mavlink.MAVLINK_MSG_ID_AUTOPILOT_VERSION),
    (mavlink.MAV_CMD_REQUEST_AUTOPILOT_CAPABILITIES, 1),
)
_FORWARDED = {
    mavlink.MAVLINK_MSG_ID_HEARTBEAT,
    mavlink.MAVLINK_MSG_ID_STATUSTEXT,
    mavlink.MAVLINK_MSG_ID_COMMAND_ACK,
}


class BuiltinBoard:
    needs_time_to_answer = False

    def __init__(
        self,
        boot_values: Values,
        version: Version = (1, 16, 0),
        save_stall_s: float = SAVE_STALL_S,
        step_s: float = STEP_S,
        watched: bool = False,
    ) -> None:
        """It has the parameters of that release of PX4. A `watched` one sends what people look at."""
        self._watched = watched
        self.forwarded_bytes = 0  # of the companion's broadcasts, which PX4 passes on to the radio
        self.version, self._save_stall_s = version, save_stall_s
        self._step_s, self._command_steps = step_s, round(_COMMAND_S / step_s)
        self.battery_percent = 100  # it falls with the charge, and never rises
        self._parameters = ParameterStore(boot_values, version)
        self._missions = MissionStore()
        self.reboot()

    def reboot(self) -> None:
        values = self._parameters.values
        self._companion, self._ground = Wire(1, AUTOPILOT, plain=[_READ]), Wire(1, AUTOPILOT)
        self._estimator = Estimator(
            np.array([values[f"EKF2_IMU_POS_{axis}"] for axis in "XYZ"]), self._step_s
        )
        self._loops = InnerLoops(values, allocator_reloads_in_flight(self.version), self._step_s)
        self._commander = Commander(values, self._estimator, self._missions.lists, self._loops.setpoint)
        self._port = SerialPort(self._save_stall_s)
        self._parameters.boot()
        self._streams = streams.SensorStreams(self._companion)
        self._setpoints, self._unused, self._rows = SetpointReader(), np.zeros(4), fresh_rows(4)
        self._commands: list[Message] = []
        self._held: list[Message] = []
        self._steps, self._t_s, self._odometry_s, self._announced = 0, 0.0, 0.0, (0, False)

    def close(self) -> None:
        """It holds nothing."""

    def exchange_with_ground(self, data: bytes) -> bytes:
        """It answers with no time passing, so that a ground station's own timing cannot change the flight."""
        for message in self._ground.parse(data) if data else ():
            if getattr(message, "target_component", 0) == COMPANION:
                self._companion.write(bytes(message.get_msgbuf()))
            elif message.get_msgId() == mavlink.MAVLINK_MSG_ID_HEARTBEAT:
                streams.send_heartbeat(self._ground, self._commander)
            else:
                self._handle(message, self._ground)
        return b"".join(self._ground.drain())

    def step(self, readings: Readings, from_companion: list[bytes]) -> BoardStep:
        commander, loops, wire, steps = self._commander, self._loops, self._companion, self._steps
        self._t_s = commander.t_s = t_s = steps * self._step_s
        stalled = self._port.is_stalled(t_s)
        if data := self._port.read(t_s, b"".join(from_companion)):
            self._receive(data)
        if (self._commands or self._held) and steps % self._command_steps == 0:
            # As in PX4, the newest command acts a round later, unless another comes behind it.
            due, self._held = self._held + self._commands[:-1], self._commands[-1:]
            self._commands = []
            for message in due:
                self._handle(message, wire)
        leaving = []
        for packet in () if stalled else wire.drain():
            leaving.append((readings.t_s, packet))

        if steps % _REVIEW_STEPS == 0:
            commander.review()
        if loops.stale:
            loops.reload(t_s, commander.flying)
        if readings.altitude_m is not None:
            self._streams.note_altitude(readings.altitude_m)
        outputs = next(self._rows)
        imu_end, outputs_end = tick(
            self._estimator.record,
            commander.loops.record,
            loops.record,
            self._streams.record,
            self._streams.slots,
            readings.gyro_rad_s,
            readings.accel_mps2,
            outputs,
            commander.armed,
            commander.flying,
            commander.steering,
            -1 if stalled else wire.mav.seq,
        )
        self._estimator.correct(readings)
        if readings.charge is not None:
            self.battery_percent = min(self.battery_percent, round(100 * readings.charge))
        if not stalled:
            self._streams.send_fast(imu_end, outputs_end)
            self._streams.send_slow(t_s, readings)
        self._send_slow_streams(steps)
        if self._watched and readings.gps:
            instruments.send_fix(self._ground, t_s, readings.gps)
        self._steps = steps + 1
        for packet in () if stalled else wire.drain():
            leaving.append((readings.t_s + _SEND_DELAY_S, packet))
        return BoardStep(outputs, commander.armed, leaving)

    def _receive(self, data: bytes) -> None:
        commander = self._commander
        setpoint = self._loops.setpoint if commander.mode == _OFFBOARD else self._unused
        if not self._companion.is_inside_a_frame and self._setpoints.read(data, setpoint):
            commander.offboard_s, data = (
                commander.t_s,
                data[SETPOINT_BYTES:],
            )  # the quick way, for the usual packet
        for message in self._companion.parse(data) if data else ():
            kind = message.get_msgId()
            if not _is_for_autopilot(message):
                self.forwarded_bytes += len(message.get_msgbuf())
            if message.get_srcComponent() != COMPANION:  # see `OffboardProgram`
                continue
            if kind in _FORWARDED:
                self._ground.write(bytes(message.get_msgbuf()))
            elif kind == mavlink.MAVLINK_MSG_ID_COMMAND_LONG:
                self._commands += [message] if message.command else []  # PX4 does not answer its test command
            else:
                self._handle(message, self._companion)

    def _send_slow_streams(self, steps: int) -> None:
        commander, estimator, asked_for = self._commander, self._estimator, self._streams.asked_for
        if steps % 125 == 0 or self._announced != (commander.mode, commander.armed):
            if commander.mode != self._announced[0]:
                self._ground.mav.current_mode_send(0, commander.mode, commander.mode)
            self._announced = commander.mode, commander.armed
            self._companion.mav.current_mode_send(0, commander.mode, commander.mode)
            for wire in (self._companion, self._ground):
                self._missions.announce(wire, commander.mission_index)
        while commander.reached:
            self._ground.mav.mission_item_reached_send(commander.reached.pop(0))
        if mavlink.MAVLINK_MSG_ID_POSITION_TARGET_GLOBAL_INT in asked_for and commander.target_m is not None:
            streams.send_target(self._companion, self._t_s, estimator, commander.target_m)
        if steps % 12 == 1:
            streams.send_attitude(self._companion, self._t_s, estimator)
        if (phase := steps % 50) == 2:
            self._send_state()
        elif phase == 4 and mavlink.MAVLINK_MSG_ID_GLOBAL_POSITION_INT in asked_for:
            streams.send_position(self._companion, self._t_s, estimator)
        elif steps % 250 == 3:
            for wire in (self._companion, self._ground):
                streams.send_heartbeat(wire, commander)
            streams.send_health(self._companion, estimator, self.battery_percent)
            send_health = instruments.send_condition if self._watched else streams.send_health
            send_health(self._ground, estimator, self.battery_percent)

    def _send_state(self) -> None:
        streams.send_attitude(self._ground, self._t_s, self._estimator)
        streams.send_position(self._ground, self._t_s, self._estimator)
        if self._watched:
            instruments.send_motion(self._ground, self._t_s, self._estimator, self._commander)
        self._missions.announce(self._companion, self._commander.mission_index)
        streams.send_landed_state(self._companion, self._commander)
        if self._parameters.enforce_airmode():
            self._on_change("MC_AIRMODE", (self._companion, self._ground))

    def _on_change(self, name: str, links: tuple[Wire, ...]) -> None:
        self._loops.parameters_changed()
        self._port.note_write(self._t_s)
        for wire in links:
            self._parameters.announce(name, wire)

    def _handle(self, message: Message, wire: Wire) -> None:
        if getattr(message, "target_system", 0) > 1 or getattr(message, "target_component", 0) > AUTOPILOT:
            return
        match message.get_type():
            case "SET_ATTITUDE_TARGET":
                rates = message.body_roll_rate, message.body_pitch_rate, message.body_yaw_rate
                self._commander.offboard_setpoint((*rates, message.thrust))
            case "MANUAL_CONTROL" if message.get_msgId() in self._streams.asked_for:
                z = message.z if throttle_starts_at_zero(self.version, _RELEASE) else 2 * message.z - 1000
                self._companion.mav.manual_control_send(1, message.x, message.y, z, message.r, 0)
            case "RC_CHANNELS_OVERRIDE" if mavlink.MAVLINK_MSG_ID_RC_CHANNELS in self._streams.asked_for:
                pulses_us = (getattr(message, f"chan{channel}_raw") for channel in range(1, 19))
                self._companion.mav.rc_channels_send(round(self._t_s * 1e3), 18, *pulses_us, 100)
            case "TIMESYNC" if message.tc1 == 0:
                wire.send_plain(mavlink.MAVLink_timesync_message, max(1, round(self._t_s * 1e9)), message.ts1)
            case "ODOMETRY" if self._parameters.values["EKF2_EV_CTRL"]:
                velocity_mps = vector(message.vx, message.vy, message.vz)
                age_s = self._t_s - message.time_usec * 1e-6
                period_s, self._odometry_s = min(self._t_s - self._odometry_s, 0.2), self._t_s
                self._estimator.aid((message.x, message.y), velocity_mps, age_s, period_s)
            case "SET_GPS_GLOBAL_ORIGIN":
                self._estimator.origin = Origin(message.latitude * 1e-7, message.longitude * 1e-7)
                self._estimator.origin_altitude_m = message.altitude * 1e-3
                wire.mav.gps_global_origin_send(message.latitude, message.longitude, message.altitude)
            case "PARAM_SET" | "PARAM_REQUEST_READ" | "PARAM_REQUEST_LIST":
                if name := self._parameters.handle(message, wire):
                    self._on_change(name, (self._ground if wire is self._companion else self._companion,))
            case "MISSION_REQUEST_LIST" | "MISSION_REQUEST_INT" | "MISSION_COUNT" | "MISSION_ITEM_INT":
                if self._missions.handle(message, wire):
                    self._commander.go_on_from(0)
            case "MISSION_CLEAR_ALL":
                self._missions.clear(message, wire)
            case "MISSION_SET_CURRENT":
                self._commander.command(mavlink.MAV_CMD_DO_SET_MISSION_CURRENT, (message.seq,))
            case "SET_MODE":
                self._commander.set_mode(message.custom_mode)
            case "COMMAND_LONG" | "COMMAND_INT":
                result = self._command(message, wire)
                wire.mav.command_ack_send(
                    message.command, result, 0, 0, message.get_srcSystem(), message.get_srcComponent()
                )

    def _command(self, message: Message, wire: Wire) -> int:
        params = (message.param1, message.param2, message.param3, message.param4)
        if message.get_msgId() == mavlink.MAVLINK_MSG_ID_COMMAND_INT:
            return self._commander.command(
                message.command, (*params, message.x * 1e-7, message.y * 1e-7, message.z)
            )
        if message.command == mavlink.MAV_CMD_SET_MESSAGE_INTERVAL:
            if wire is self._companion:
                self._streams.set_interval(int(params[0]), params[1])
        elif (message.command, params[0]) in _ASKS_FOR_VERSION:
            version = int.from_bytes(bytes([*self.version, _RELEASE]))
            wire.mav.autopilot_version_send(_CAPABILITIES, version, 0, 0, 0, *[bytes(8)] * 3, 0, 0, 1)
        else:
            return self._commander.command(
                message.command, (*params, message.param5, message.param6, message.param7)
            )
        return mavlink.MAV_RESULT_ACCEPTED


def _is_for_autopilot(message: Message) -> bool:
    if message.get_msgId() == mavlink.MAVLINK_MSG_ID_TIMESYNC:  # pymavlink does not know its target fields
        packet = message.get_msgbuf()
        return packet[1] == 18 and packet[27] == AUTOPILOT
    return getattr(message, "target_component", 0) == AUTOPILOT
