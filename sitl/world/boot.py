"""The parameters that either autopilot boots with."""

import numpy as np

from companion.model.vehicle import Vehicle
from companion.preflight.board_profiles import profile
from sitl.world.setup import Setup
from spinhold.thrust_curve import output_of_thrust

_USUAL_FASTEST_MPS = 12.0  # PX4's default limit


def boot_parameters(
    scenario: Setup, gyro_cutoff_hz: float | None = None, loaded: Vehicle | None = None
) -> dict[str, int | float]:
    """The installed profiles, and how this scenario's operator has set the autopilot up to fly."""
    keys, vehicle = scenario.keys, loaded or scenario.vehicle
    names = ["companion", "sitl", *(["gps-denied"] if keys.gps == "never" else [])]
    values = {setting.name: setting.value for name in names for setting in profile(name, vehicle)}
    if keys.realism == "field":  # as most owners leave it: the board does not know the rotors' curve
        hover = output_of_thrust(np.array([values["MPC_THR_HOVER"]]), vehicle.thrust_curve).item()
        values |= {"THR_MDL_FAC": 0.0, "MPC_THR_HOVER": round(hover, 3)}
    if gyro_cutoff_hz:
        values["IMU_GYRO_CUTOFF"] = round(gyro_cutoff_hz, 1)
    values["MIS_TAKEOFF_ALT"] = float(keys.altitude_m)
    if keys.uses_sticks:
        values["COM_RC_IN_MODE"] = 1  # a joystick, through the ground station
    if keys.speed_mps:
        values["MPC_XY_CRUISE"] = float(keys.speed_mps)
    if keys.speed_mps > _USUAL_FASTEST_MPS:
        # The rotors' drag lifts a vehicle that leans this far. Decoupled, PX4 would then fall 7 % short.
        values |= {"MPC_XY_VEL_MAX": float(keys.speed_mps), "MPC_ACC_DECOUPLE": 0}
    if keys.descends_fast or keys.manoeuvres:
        values |= {"MPC_Z_V_AUTO_DN": 3.0, "MPC_Z_VEL_MAX_DN": 3.0}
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
        }
    return values | dict(scenario.px4_params)
