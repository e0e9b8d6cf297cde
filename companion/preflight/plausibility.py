"""Numbers that no real vehicle has, each with the likely slip. They never stop a file from loading."""

import math
from collections.abc import Iterator

import numpy as np

from companion.config import CompanionConfig
from companion.model.identification import INERTIA, THRUST
from companion.model.vehicle import Vehicle
from companion.model.vehicle_model import ModelState
from companion.preflight.ranges import camera_slips, vehicle_slips
from mavlink_bridge.px4.requirements import Problem

_USUAL_CORNERS = ((1, 1), (-1, -1), (1, -1), (-1, 1))  # forward and right, of PX4's motors 1-4 on an X
_MOST_CAMERA_TILT_DEG = 25
_THRUST_FACTOR, _TURNING_FACTOR = 1.7, 2.0  # by which a vehicle may differ from its file with no word


def slips(config: CompanionConfig) -> list[Problem]:
    vehicle = config.vehicle
    found = [*(list(_of_size(vehicle)) or vehicle_slips(vehicle)), *_of_places(vehicle)]
    if config.camera.kind != "none" and (camera := config.camera.calibration):
        found += camera_slips(camera, vehicle)
        tilt_deg = camera.tilt_deg
        if tilt_deg > _MOST_CAMERA_TILT_DEG:
            fix = (
                f"It looks {tilt_deg:.0f} degrees from straight down. Remount it, or correct the "
                "calibration's extrinsic."
            )
            found.append(Problem("the camera does not look down", fix))
    return found


def doubts(vehicle: Vehicle) -> list[Problem]:
    """What is rare but can be right."""
    found, lift = [], 4.0 * vehicle.max_thrust_n / vehicle.weight_n
    if 6.0 < lift <= 12.0:
        fix = f"That is {lift:.0f} times its weight, as only a racer has. max_thrust_n is that of one rotor."
        found.append(Problem("the thrust may be that of all four rotors", fix))
    corners = tuple(tuple(int(np.sign(value)) for value in rotor.position_m) for rotor in vehicle.rotors)
    if 0 not in sum(corners, ()) and corners != _USUAL_CORNERS:
        mirrored = corners in [
            tuple((a * x, b * y) for x, y in _USUAL_CORNERS) for a, b in ((1, -1), (-1, 1))
        ]
        fix = (
            "PX4's motors 1-4 are front right, rear left, front left, rear right, and y is to the "
            "right. If your board differs too, all is well."
        )
        found.append(Problem(f"the motors look {'mirrored' if mirrored else 'reordered'}", fix))
    return found


def disagreement(state: ModelState) -> str:
    """How a vehicle in healthy flight differs from its file, if that is by more than an honest guess."""
    thrust = math.exp(state.learned.item(THRUST))
    turning = thrust / math.exp(state.learned[INERTIA : INERTIA + 2].mean())
    if not 1.0 / _THRUST_FACTOR < thrust < _THRUST_FACTOR:
        return f"lift is {thrust:.1f} times the file's"
    if not 1.0 / _TURNING_FACTOR < turning < _TURNING_FACTOR:
        return f"it turns {turning:.1f} times as the file says"
    return ""


def _of_size(vehicle: Vehicle) -> Iterator[Problem]:
    lift, (x, y, z) = 4.0 * vehicle.max_thrust_n / vehicle.weight_n, vehicle.inertia_kg_m2
    if vehicle.mass_kg > 100.0:
        yield Problem("the mass looks like grams", f"mass_kg is in kilograms: try {vehicle.mass_kg / 1e3:g}.")
        return
    if lift > 100.0:
        yield Problem(
            "the thrust looks like grams",
            f"max_thrust_n is in newtons: try {vehicle.max_thrust_n * 0.00981:.3g}.",
        )
    elif lift > 12.0:
        yield Problem(
            "the thrust looks like all four rotors'",
            f"max_thrust_n is of one: try {vehicle.max_thrust_n / 4:.3g}.",
        )
    elif lift < 1.0:
        yield Problem(
            "it could not lift itself", "max_thrust_n is in newtons, and a kilogram of thrust is 9.81."
        )
    spread = (x + y) / 2 / (vehicle.mass_kg * vehicle.arm_m**2)  # real frames have 0.1 to 0.5
    # PX4's frames give each rotor as 1 forward and 1 to the side, or as a point on the unit circle.
    if vehicle.arm_m > 0.9 and vehicle.mass_kg < 8.0:
        yield Problem(
            "rotor places look like PX4's unit ones", "Measure them in metres, from the centre of gravity."
        )
    elif spread > 20.0:
        yield Problem(
            "the inertia looks like g m2", f"inertia_kg_m2 is in kg m2: try {x / 1e3:.3g} for the first."
        )
    elif not 0.02 < spread < 1.5:
        yield Problem(
            "the inertia does not suit the size",
            f"Expect about {0.23 * vehicle.mass_kg * vehicle.arm_m**2:.2g} for x and y.",
        )
    if 2.0 * max(x, y, z) > 1.05 * (x + y + z):
        yield Problem(
            "no body has this inertia", "None of the three can be more than the other two together."
        )


def _of_places(vehicle: Vehicle) -> Iterator[Problem]:
    if math.hypot(*vehicle.imu_position_m) > vehicle.arm_m:
        yield Problem(
            "the IMU is outside the frame", "imu_position_m is in metres, from the centre of gravity."
        )
    if vehicle.gyro_range_rad_s > 100.0:
        yield Problem(
            "the gyro's range looks like degrees",
            f"It is in rad/s: try {math.radians(vehicle.gyro_range_rad_s):.1f}.",
        )
