"""What a board is: its firmware and parameters, and whether the companion can fly through it."""

import math

import numpy as np

from mavlink_bridge import pass_through
from mavlink_bridge.mixer import (
    FUNCTION_NAMES,
    ROTOR_NAMES,
    OutputMap,
    motor_channels,
    range_names,
    rotor_geometry,
)
from mavlink_bridge.parameters import Parameters
from mavlink_bridge.requirements import (
    REQUIRED,
    REQUIRED_ON_SERIAL,
    Problem,
    firmware_problems,
    firmware_settings,
    parameter_problems,
)
from mavlink_bridge.wire import AUTOPILOT, Message, Wire, mavlink

_NEEDED = (*pass_through.NAMES, *ROTOR_NAMES, "THR_MDL_FAC", *(setting.name for setting in REQUIRED))


class Survey:
    def __init__(self, wire: Wire, system_id: int, parameters: Parameters, serial: bool) -> None:
        self.firmware: tuple[int, int, int] | None = None
        self.uid = ""
        self.complete = False
        self.outputs: OutputMap | None = None
        self.problems: list[Problem] = []
        self._wire, self._system_id, self._parameters = wire, system_id, parameters
        self._settings = REQUIRED + (REQUIRED_ON_SERIAL if serial else ())
        self._asked_s = -math.inf
        self._channels: tuple[str, tuple[int, ...]] | None = None
        self._revision, self._needs_disarm = -1, False
        parameters.read(
            [*FUNCTION_NAMES, *_NEEDED, *(setting.name for setting in self._settings), "EKF2_GPS_DELAY"]
        )

    def handle_version(self, message: Message) -> None:
        version = message.flight_sw_version
        self.firmware = (version >> 24, version >> 16 & 0xFF, version >> 8 & 0xFF)
        self.uid = f"{message.uid:016x}"

    def poll(self, now_s: float, armed: bool) -> bool:
        """True when the findings are new."""
        parameters = self._parameters
        if self.firmware is None:
            if now_s - self._asked_s > 0.2:
                self._asked_s = now_s
                request = (mavlink.MAV_CMD_REQUEST_MESSAGE, 0, mavlink.MAVLINK_MSG_ID_AUTOPILOT_VERSION)
                self._wire.mav.command_long_send(self._system_id, AUTOPILOT, *request, 0, 0, 0, 0, 0, 0)
            return False
        if parameters.reading or parameters.revision == self._revision or (armed and self._needs_disarm):
            return False
        channels = motor_channels(parameters.values)
        if channels and channels != self._channels:
            self._channels = channels
            parameters.read(range_names(*channels))
            return False
        self._revision, self.complete = parameters.revision, True
        self.outputs = OutputMap.of(parameters.values, *channels) if channels else None
        self.problems = firmware_problems(self.firmware) or self._parameter_problems()
        # What v1.15 lacked at arming it lacks until the disarm, whatever is set meanwhile.
        self._needs_disarm = bool(parameter_problems(parameters.values, firmware_settings(self.firmware)))
        return True

    @property
    def missing(self) -> list[str]:
        values = self._parameters.values
        return [name for name in _NEEDED if name not in values and name not in pass_through.OPTIONAL_NAMES]

    def _parameter_problems(self) -> list[Problem]:
        values = self._parameters.values
        if missing := self.missing:
            return [Problem(f"board lacks {missing[0]}", "Use PX4's multicopter firmware, or a better link.")]
        settings = {setting.name: setting for setting in self._settings + firmware_settings(self.firmware)}
        problems = parameter_problems(values, tuple(settings.values()))
        if self.outputs is None:
            fix = "Assign Motor 1-4 to outputs 1-8 of either MAIN or AUX. CAN ESCs are not supported."
            problems.append(Problem("motors 1-4 not on one output bank", fix))
        x, y, moment, thrust = rotor_geometry(values).T
        if np.linalg.matrix_rank(np.array([y, x, moment, np.ones(4)]) * thrust) < 4:
            problems.append(Problem("CA_ROTOR geometry is singular", "Run `spinhold params apply`."))
        if pass_through.torque_per_setpoint(values).min() <= 0:
            problems.append(Problem("a rate gain P is zero", "Tune PX4's rate controller."))
        return problems
