"""What the simulator needs of an autopilot, and the parameters that either one boots with."""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from companion.preflight.board_profiles import profile
from mavlink_bridge.px4.versions import Version
from sitl.scenario import Scenario
from sitl.sensors.suite import GpsFix, Readings
from spinhold.rotations import Array
from spinhold.thrust_curve import output_of_thrust


@dataclass(slots=True)
class BoardStep:
    outputs: Array  # motors 1-4, from 0 to 1
    armed: bool
    to_companion: list[tuple[float, bytes]]  # each packet with the time that it left


class Autopilot(Protocol):
    needs_time_to_answer: bool  # to its ground station
    version: Version

    def step(self, readings: Readings, from_companion: list[bytes]) -> BoardStep: ...

    def exchange_with_ground(self, data: bytes) -> bytes:
        """Hand over what the ground station sent, and take what is waiting for it."""
        ...

    def reboot(self) -> None:
        """The parameters stay, and the board's clock starts again."""
        ...

    def close(self) -> None: ...


def boot_parameters(scenario: Scenario, gyro_cutoff_hz: float | None = None) -> dict[str, int | float]:
    """The installed profiles, and how this scenario's operator has set the autopilot up to fly."""
    keys, vehicle = scenario.keys, scenario.vehicle
    names = ["companion", "sitl", *(["gps-denied"] if keys.gps == "never" else [])]
    values = {setting.name: setting.value for name in names for setting in profile(name, vehicle)}
    if keys.realism == "field":  # as most owners leave it: the board does not know the rotors' curve
        hover = output_of_thrust(np.array([values["MPC_THR_HOVER"]]), vehicle.thrust_curve).item()
        values |= {"THR_MDL_FAC": 0.0, "MPC_THR_HOVER": round(hover, 3)}
    if gyro_cutoff_hz:
        values["IMU_GYRO_CUTOFF"] = round(gyro_cutoff_hz, 1)
    values["MIS_TAKEOFF_ALT"] = float(keys.altitude_m)
    if any(action.action == "sticks" for action in keys.operator):
        values["COM_RC_IN_MODE"] = 1  # a joystick, through the ground station
    if keys.speed_mps:
        values["MPC_XY_CRUISE"] = float(keys.speed_mps)
    if keys.manoeuvres:
        values |= {
            "MPC_XY_CRUISE": 12.0,
            "MPC_ACC_HOR": 9.0,
            "MPC_JERK_AUTO": 60.0,
            "MPC_YAWRAUTO_MAX": 200.0,
            "MPC_Z_V_AUTO_UP": 6.0,
            "MPC_Z_VEL_MAX_UP": 6.0,
            "MPC_ACC_UP_MAX": 10.0,
            "MPC_ACC_DOWN_MAX": 7.0,
            "MPC_Z_V_AUTO_DN": 3.0,
            "MPC_Z_VEL_MAX_DN": 3.0,
        }
    return values | scenario.px4_params


def gps_position(fix: GpsFix) -> tuple[int, int, int]:
    """In 1e-7 degrees and millimetres, as GPS messages carry it."""
    return round(fix.latitude_deg * 1e7), round(fix.longitude_deg * 1e7), round(fix.altitude_m * 1e3)


def gps_course(velocity_mps: Array) -> tuple[int, int]:
    """Ground speed in cm/s and course in centidegrees, as GPS messages carry them."""
    course = round(math.degrees(math.atan2(velocity_mps[1], velocity_mps[0])) * 100) % 36000
    return round(float(np.hypot(*velocity_mps[:2])) * 100), course
