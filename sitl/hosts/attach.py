"""Flies a drill on a PX4 SITL that the user runs, whatever its physics.

It stands between PX4 and `spinhold run`, passes their packets on, and speaks as the ground station.
"""

import math
import select
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

import yaml

from companion.config.files import load_config
from mavlink_bridge.link.transport import Address, Transport
from mavlink_bridge.link.wire import AUTOPILOT, COMPANION, Wire, mavlink
from mavlink_bridge.px4.modes import Mode
from mavlink_bridge.px4.parameters import Parameters
from mavlink_bridge.px4.telemetry import DRILL_COMMAND
from sitl.hosts.cables import TimedCable
from spinhold.errors import InputError
from spinhold.folder_lock import locked
from spinhold.settings import merged
from spinhold.whole_files import write_whole

_SIMULATED_IMU = 0x14  # the device type in a sensor's id
_SIH = tuple(
    f"SIH_{name}"
    for name in ("MASS", "IXX", "IYY", "IZZ", "T_MAX", "Q_MAX", "L_ROLL", "L_PITCH", "KDW", "T_TAU")
)
_HEARD = {
    mavlink.MAVLINK_MSG_ID_HEARTBEAT,
    mavlink.MAVLINK_MSG_ID_STATUSTEXT,
    mavlink.MAVLINK_MSG_ID_PARAM_VALUE,
}
_COMPILE_S, _DRILL_S = 600.0, 60.0


def fly_drill(address: str, config: Path | None, motor: int, out: Path, tell: Callable[[str], None]) -> bool:
    """True if the vehicle flew on three rotors, was handed back, and landed."""
    try:
        scheme = Address.parse(address).scheme
    except ValueError as error:
        raise InputError(f"{address}: {error}") from None
    if scheme == "serial":
        raise InputError(f"{address}: this takes off by itself, so it is for a simulated PX4 alone")
    given = load_config(config).model_dump(mode="json") if config else None
    with ExitStack() as cleanup:
        relay = _Relay(
            cleanup.enter_context(closing(Transport(address))),
            cleanup.enter_context(closing(TimedCable())),
            tell,
        )
        values = relay.survey(address)
        if given is None and not all(name in values for name in _SIH):
            raise InputError(f"{address}: its physics is not SIH, so describe the vehicle with --config")
        cleanup.enter_context(locked(out))
        ours = {
            "link": {"url": relay.cable.url, "system_id": relay.system_id, "operator_ids": [255]},
            "camera": {"kind": "none"},
            "drill": {"enabled": True},
            "log.folder": "logs",
            "backup_file": "originals.json",
        }
        path = out / "attached.yaml"
        write_whole(path, yaml.safe_dump(merged(given or {"vehicle": _sih_vehicle(values)}, ours)))
        process = subprocess.Popen(
            [sys.executable, "-m", "companion.cli", "run", "--config", path], stderr=subprocess.DEVNULL
        )
        cleanup.callback(_end, process)
        if (
            not relay.wait(
                lambda: relay.companion_state is not None or process.poll() is not None, _COMPILE_S
            )
            or process.poll()
        ):
            raise InputError(f"{path}: `spinhold run` did not start on it; run that to see why")
        handed_back = _drill(relay, motor)
    tell(f"the drill {'was handed back' if handed_back else 'FAILED'}; its log is in {out / 'logs'}")
    return handed_back


def _drill(relay: "_Relay", motor: int) -> bool:
    def flying() -> bool:
        return relay.companion_state == mavlink.MAV_STATE_EMERGENCY

    def arm() -> None:
        relay.command(AUTOPILOT, mavlink.MAV_CMD_DO_SET_MODE, *Mode.HOLD.command_params)
        relay.command(AUTOPILOT, mavlink.MAV_CMD_COMPONENT_ARM_DISARM, 1)

    def take_off() -> None:
        relay.command(AUTOPILOT, mavlink.MAV_CMD_NAV_TAKEOFF, *[math.nan] * 6, relay.altitude_m + 10.0)

    def land() -> None:
        if relay.mode != Mode.LAND:
            relay.command(AUTOPILOT, mavlink.MAV_CMD_NAV_LAND, *[math.nan] * 7)

    if not relay.wait(lambda: relay.companion_state == mavlink.MAV_STATE_STANDBY, 20.0):
        raise InputError("the companion is not ready, for the reason above; see docs/testing.md")
    if not relay.wait(lambda: relay.armed, 60.0, arm):
        raise InputError("PX4 would not arm; its console has the reason")
    relay.wait(lambda: relay.mode == Mode.TAKEOFF, 5.0, take_off)
    relay.wait(lambda: relay.mode == Mode.HOLD, 60.0)
    relay.wait(lambda: False, 3.0)
    handed_back = relay.wait(flying, 10.0, lambda: relay.command(COMPANION, DRILL_COMMAND, motor))
    handed_back = (
        handed_back
        and relay.wait(lambda: not flying(), _DRILL_S)
        and not relay.wait(lambda: not relay.armed or flying(), 3.0)
    )
    return relay.wait(lambda: not relay.armed, 90.0, land) and handed_back


class _Relay:
    def __init__(self, px4: Transport, cable: TimedCable, tell: Callable[[str], None]) -> None:
        self.cable, self._px4, self._tell = cable, px4, tell
        self.system_id = self.mode = 0
        self.armed, self.altitude_m = False, math.nan
        self.companion_state: int | None = None
        self._wire = Wire(
            255, mavlink.MAV_COMP_ID_MISSIONPLANNER, _HEARD | {mavlink.MAVLINK_MSG_ID_HOME_POSITION}
        )
        self._companion_wire = Wire(255, mavlink.MAV_COMP_ID_MISSIONPLANNER, _HEARD)
        self._parameters: Parameters | None = None

    def survey(self, address: str) -> dict[str, int | float]:
        if not self.wait(lambda: self.system_id, 10.0):
            raise InputError(f"{address}: no PX4 there")
        self._parameters = parameters = Parameters(self._wire, self.system_id)
        parameters.read(["CAL_GYRO0_ID", *_SIH])
        self.wait(lambda: not parameters.reading, 10.0)
        if int(parameters.values.get("CAL_GYRO0_ID", 0)) >> 16 & 0xFF != _SIMULATED_IMU:
            raise InputError(f"{address}: its gyro is not a simulated one, and this would take off by itself")
        if self.armed:
            raise InputError(f"{address}: it is armed already; land it first")
        return parameters.values if "SIH_MASS" in parameters.in_use else {}

    def command(self, component: int, command: int, *params: float) -> None:
        wire = self._wire if component == AUTOPILOT else self._companion_wire
        wire.mav.command_long_send(self.system_id, component, command, 0, *(*params, *[0.0] * 7)[:7])

    def wait(
        self, done: Callable[[], object], timeout_s: float, each_second: Callable[[], object] = lambda: None
    ) -> bool:
        deadline_s, due_s = time.monotonic() + timeout_s, 0.0
        while not done() and (now_s := time.monotonic()) < deadline_s:
            if now_s > due_s:
                due_s = now_s + 1.0
                self._wire.mav.heartbeat_send(mavlink.MAV_TYPE_GCS, mavlink.MAV_AUTOPILOT_INVALID, 0, 0, 0)
                each_second()
            if self._parameters:
                self._parameters.poll(now_s, 0.05)
            self._px4.write(self._wire.drain())
            for packet in self._companion_wire.drain():
                self.cable.write(packet)
            self._pass_on()
        return bool(done())

    def _pass_on(self) -> None:
        select.select(
            [number for number in (self._px4.fileno(), self.cable.fileno()) if number >= 0], [], [], 0.02
        )
        if data := self._px4.read(0.0):
            self.cable.write(data)
            self._px4.answer_last_sender()
            for message in self._wire.parse(data):
                self._from_px4(message)
        if select.select([self.cable], [], [], 0.0)[0]:
            self._px4.write([data := self.cable.read()[1]])
            for message in self._companion_wire.parse(data):
                if message.get_msgId() == mavlink.MAVLINK_MSG_ID_HEARTBEAT:
                    self.companion_state = message.system_status
                elif message.get_msgId() == mavlink.MAVLINK_MSG_ID_STATUSTEXT:
                    self._tell(f"companion: {message.text}")

    def _from_px4(self, message: Any) -> None:
        kind = message.get_msgId()
        if kind == mavlink.MAVLINK_MSG_ID_HEARTBEAT and message.autopilot == mavlink.MAV_AUTOPILOT_PX4:
            self.system_id, self.mode = message.get_srcSystem(), message.custom_mode
            self.armed = bool(message.base_mode & mavlink.MAV_MODE_FLAG_SAFETY_ARMED)
        elif kind == mavlink.MAVLINK_MSG_ID_HOME_POSITION:
            self.altitude_m = message.altitude * 1e-3
        elif kind == mavlink.MAVLINK_MSG_ID_PARAM_VALUE and self._parameters:
            self._parameters.handle(message)


def _sih_vehicle(values: dict[str, int | float]) -> dict[str, Any]:
    mass, ixx, iyy, izz, thrust, torque, right, forward, damping, lag = (float(values[name]) for name in _SIH)
    corners = ((1, 1, "ccw"), (-1, -1, "ccw"), (1, -1, "cw"), (-1, 1, "cw"))
    return {
        "mass_kg": mass,
        "inertia_kg_m2": [ixx, iyy, izz],
        "rotors": [{"position_m": [x * forward, y * right], "turns": turns} for x, y, turns in corners],
        "max_thrust_n": thrust,
        "thrust_curve": 0.0,
        "torque_per_thrust_m": torque / thrust,
        "rotor_lag_s": min(max(lag, 0.005), 0.2),
        "yaw_damping_nms": damping,
        "imu_position_m": [0.0, 0.0, 0.0],
        "leg_height_m": 0.01,
    }


def _end(process: "subprocess.Popen[bytes]") -> None:
    process.terminate()
    try:
        process.wait(10.0)
    except subprocess.TimeoutExpired:  # it is flying
        process.kill()
        process.wait()
