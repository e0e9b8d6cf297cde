"""The PX4 parameters that a vehicle should have, in sets that load separately."""

from functools import partial

import numpy as np

from companion.model.vehicle import Vehicle
from mavlink_bridge.px4.mixer import mixing_matrix
from mavlink_bridge.px4.requirements import (
    COMPANION_LINK,
    GPS_DENIED,
    IN_OFFBOARD,
    RECOMMENDED,
    REQUIRED,
    Setting,
)

TITLES = {
    "companion": "What the companion needs of the board: its link, and what the takeover relies on.",
    "gps-denied": "Flight with no GPS, on the companion's ODOMETRY. Load it after companion.params.",
    "sitl": "For simulation only: PX4 SITL behind the Spinhold simulator. Load it after companion.params.",
}


def profile(name: str, vehicle: Vehicle) -> tuple[Setting, ...]:
    if name == "companion":
        return (*COMPANION_LINK, *REQUIRED, *IN_OFFBOARD, *RECOMMENDED, *_geometry(vehicle))
    if name == "sitl":
        return (*_tuning(vehicle), *_SIMULATION)
    return {"gps-denied": GPS_DENIED}[name]


def _geometry(vehicle: Vehicle) -> list[Setting]:
    settings = []
    for n, rotor in enumerate(vehicle.rotors):
        moment = float(vehicle.effectiveness[3, n])
        settings += [
            Setting(
                f"CA_ROTOR{n}_PX",
                float(rotor.position_m[0]),
                f"Motor {n + 1}, forward of the centre of gravity.",
            ),
            Setting(f"CA_ROTOR{n}_PY", float(rotor.position_m[1]), f"Motor {n + 1}, to its right."),
            Setting(
                f"CA_ROTOR{n}_KM",
                moment,
                f"Motor {n + 1} turns {rotor.turns}.",
                partial(_has_sign_of, moment),
            ),
        ]
    for axis, offset_m in zip("XYZ", vehicle.imu_position_m, strict=True):
        settings.append(
            Setting(f"EKF2_IMU_POS_{axis}", float(offset_m), "A spin makes the IMU's offset count.")
        )
    return settings


def _has_sign_of(reference: float, value: float) -> bool:
    return value * reference > 0


def _tuning(vehicle: Vehicle) -> list[Setting]:
    """What a pilot would tune on a real vehicle."""
    geometry = {setting.name: setting.value for setting in _geometry(vehicle)}
    mix = mixing_matrix(geometry | {f"CA_ROTOR{n}_CT": 1.0 for n in range(4)})
    authority = np.diag(vehicle.effectiveness[1:] @ mix[:, :3]) * vehicle.max_thrust_n / vehicle.inertia_kg_m2
    hover = vehicle.weight_n / (4 * vehicle.max_thrust_n)
    settings = [
        Setting("THR_MDL_FAC", float(vehicle.thrust_curve), "The vehicle's thrust curve."),
        Setting("MPC_THR_HOVER", round(hover, 3), "The vehicle's weight over its full thrust."),
    ]
    for axis, full_rad_s2 in zip(("ROLL", "PITCH", "YAW"), authority.tolist(), strict=True):
        gain = (0.3 if axis == "YAW" else 0.8) / vehicle.rotor_lag_s / full_rad_s2
        terms = {"P": gain, "I": 1.5 * gain, "D": 0.0 if axis == "YAW" else 0.5 * vehicle.rotor_lag_s * gain}
        reason = f"From the rotors' lag, and {full_rad_s2:.0f} rad/s^2 at full torque."
        settings += [
            Setting(f"MC_{axis}RATE_{term}", round(value, 5), reason) for term, value in terms.items()
        ]
    return settings


_SIMULATION = (
    Setting("COM_RC_IN_MODE", 4, "There is no radio control."),
    Setting("EKF2_GPS_DELAY", 100.0, "The simulated receiver's delay."),
    Setting("EKF2_MAG_CHECK", 0, "The simulated magnetic field is the same everywhere."),
    Setting("COM_ARM_MAG_STR", 0, "The simulated magnetic field is the same everywhere."),
    Setting("EKF2_REQ_SACC", 0.05, "Keeps GPS yaw off: v1.15 trusts it in a vertical climb, and turns away."),
    Setting("EKF2_GPS_CHECK", 229, "So that the limit above does not also reject the fix."),
    Setting("SIM_BAT_DRAIN", 1200.0, "The default battery lasts a minute, too little for any journey."),
    Setting("SDLOG_MODE", -1, "PX4's logger would slow the lockstep."),
)
