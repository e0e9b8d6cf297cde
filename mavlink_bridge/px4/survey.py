"""What a board is: its firmware and parameters, and whether the companion can fly through it."""

import math
from dataclasses import replace

import numpy as np

from mavlink_bridge.link.wire import AUTOPILOT, Message, Wire, mavlink
from mavlink_bridge.px4 import termination
from mavlink_bridge.px4.failsafes import FAILSAFE_NAMES
from mavlink_bridge.px4.limits import LIMIT_NAMES
from mavlink_bridge.px4.mixer import (
    FUNCTION_NAMES,
    GAZEBO_NAMES,
    IO_WITNESS,
    OutputMap,
    aux_channels,
    motor_channels,
    range_names,
    rotor_geometry,
)
from mavlink_bridge.px4.parameters import Parameters
from mavlink_bridge.px4.pass_through import PASS_THROUGH_VALUES
from mavlink_bridge.px4.rate_loop import ALLOCATOR_NAMES, LOOP_NAMES, Gains
from mavlink_bridge.px4.requirements import (
    IN_OFFBOARD,
    MIN_FIRMWARE,
    REQUIRED,
    Problem,
    firmware_problems,
    parameter_problems,
)
from mavlink_bridge.px4.versions import (
    RELEASES,
    Version,
    allocator_reloads_in_flight,
    lists_escs_by_motor,
    names_of,
)

_NEEDED = (*LOOP_NAMES, "COM_ARMABLE", *termination.NAMES, *(setting.name for setting in REQUIRED))
_GPS_DELAYS = ("EKF2_GPS_DELAY", "SENS_GPS0_DELAY")
SELECTOR_NAME = "EKF2_SEL_ERR_RED"  # in use only while PX4 chooses between several IMUs' estimators


class Survey:
    def __init__(
        self, wire: Wire, system_id: int, parameters: Parameters, has_parachute: bool = False
    ) -> None:
        self._has_parachute = has_parachute
        self.firmware: Version | None = None
        self.stage = 0  # of that release: a FIRMWARE_VERSION_TYPE
        self.uid = ""
        self.complete = False
        self.outputs: OutputMap | None = None
        self.in_effect: dict[str, int | float] = {}  # the values that the rate loop and the allocator use
        self.followed: list[str] = []  # the names of those
        self.awaiting_reboot: list[str] = []
        self.problems: list[Problem] = []
        self.warnings: list[Problem] = []
        self._wire, self._system_id, self._parameters = wire, system_id, parameters
        self._asked_s, self._asked_for_io, self._asked_for_gazebo = -math.inf, False, False
        self._channels: tuple[str, tuple[int, ...]] | None = None
        self._first_values: dict[str, int | float] = {}
        self._surveyed = (-1, False)  # the parameters' revision, and whether armed

    def handle_version(self, message: Message) -> None:
        if self.firmware is None:
            version = message.flight_sw_version
            self.firmware = (version >> 24, version >> 16 & 0xFF, version >> 8 & 0xFF)
            self.stage, self.uid = version & 0xFF, f"{message.uid:016x}"
            self.followed = names_of(self.firmware, LOOP_NAMES)
            others = (*FUNCTION_NAMES, *FAILSAFE_NAMES, *PASS_THROUGH_VALUES, *_GPS_DELAYS, SELECTOR_NAME)
            self._parameters.read(names_of(self.firmware, (*_NEEDED, *others, *LIMIT_NAMES)))

    def poll(self, now_s: float, armed: bool) -> bool:
        """True when the findings are new."""
        parameters, firmware = self._parameters, self.firmware
        if firmware is None:
            if now_s - self._asked_s > 0.2:
                self._asked_s = now_s
                request = (mavlink.MAV_CMD_REQUEST_MESSAGE, 0, mavlink.MAVLINK_MSG_ID_AUTOPILOT_VERSION)
                self._wire.mav.command_long_send(self._system_id, AUTOPILOT, *request, 0, 0, 0, 0, 0, 0)
            return False
        if parameters.reading or (parameters.revision, armed) == self._surveyed:
            return False
        values = parameters.values
        on_aux = aux_channels(values)
        if on_aux and not self._asked_for_io:
            self._asked_for_io = True
            parameters.read([IO_WITNESS])
            return False
        lacks_io = bool(on_aux) and IO_WITNESS not in parameters.in_use
        channels = on_aux if lacks_io else motor_channels(values)
        if not (channels or self._asked_for_gazebo):
            self._asked_for_gazebo = True
            parameters.read(GAZEBO_NAMES)
            return False
        if channels and channels != self._channels:
            self._channels = channels
            parameters.read(range_names(*channels))
            return False
        self._surveyed, self.complete = (parameters.revision, armed), True
        self.outputs = OutputMap.of(values, *channels) if channels else None
        if self.outputs:
            port, by_motor = 0 if lacks_io else self.outputs.port, lists_escs_by_motor(firmware, self.stage)
            self.outputs = replace(self.outputs, port=port, escs_by_motor=by_motor)
        frozen = ALLOCATOR_NAMES if armed and not allocator_reloads_in_flight(firmware) else ()
        self.in_effect = values | {name: self.in_effect[name] for name in frozen if name in self.in_effect}
        self.awaiting_reboot = self._awaiting_reboot()
        self.problems = firmware_problems(firmware) or self._parameter_problems()
        self.warnings = parameter_problems(values, IN_OFFBOARD)
        if not armed:  # in a spin, the companion itself turns the trigger off
            self.warnings += termination.termination_warnings(values, self._has_parachute)
        if firmware[:2] > RELEASES[-1]:
            fix = "It is treated as v{}.{}. Try it in SITL, and on the bench.".format(*RELEASES[-1])
            self.warnings.append(Problem("PX4 {}.{} is newer than we know".format(*firmware), fix))
        return True

    @property
    def missing(self) -> list[str]:
        needed = names_of(self.firmware or MIN_FIRMWARE, _NEEDED)
        return [name for name in needed if name not in self._parameters.values]

    @property
    def gps_delay_s(self) -> float:
        values = self._parameters.values
        return next((values[name] for name in _GPS_DELAYS if name in values), 110.0) / 1000

    @property
    def can_command(self) -> bool:
        """The rate loop and the allocator can be inverted, whatever else is wrong."""
        return self.complete and not self.missing and not self._inversion_problems()

    def _awaiting_reboot(self) -> list[str]:
        """Those that are stored right, and were wrong when the board booted."""
        values = self._parameters.values
        booted = self._first_values = values | self._first_values
        if SELECTOR_NAME in self._parameters.in_use:  # it tells even of a change made before we connected
            booted["SENS_IMU_MODE"] = 0
        at_boot = (setting for setting in REQUIRED if setting.at_boot and setting.name in values)
        return [
            setting.name
            for setting in at_boot
            if setting.is_met(values[setting.name]) and not setting.is_met(booted[setting.name])
        ]

    def _parameter_problems(self) -> list[Problem]:
        if missing := self.missing:
            return [
                Problem(
                    f"board lacks {missing[0]}",
                    "Use PX4's multicopter firmware, or a better link.",
                    stops_watching=True,
                )
            ]
        problems = parameter_problems(self._parameters.values, REQUIRED)
        problems += termination.termination_problems(self._parameters.values, self._has_parachute)
        problems += [
            Problem(f"{setting.name} awaits a reboot", "Reboot the board.", setting.stops_takeover)
            for setting in REQUIRED
            if setting.name in self.awaiting_reboot
        ]
        if self.outputs is None:
            fix = "Assign Motor 1-4 to outputs 1-8 of either MAIN or AUX. CAN ESCs are not supported."
            problems.append(Problem("motors 1-4 not on one output bank", fix, stops_watching=True))
        return problems + self._inversion_problems()

    def _inversion_problems(self) -> list[Problem]:
        problems, gains = [], Gains.of(self.in_effect)
        x, y, moment, thrust = rotor_geometry(self.in_effect).T
        if np.linalg.matrix_rank(np.array([y, x, moment, np.ones(4)]) * thrust) < 4:
            problems.append(Problem("CA_ROTOR geometry is singular", "Set it in QGroundControl's Actuators."))
        if (gains.p + gains.ff).min() <= 0:
            problems.append(Problem("a rate gain P is zero", "Tune PX4's rate controller."))
        return problems
