"""Whether this airframe can fly on three rotors, and whether the board describes the same airframe."""

import numpy as np

from companion.config import CompanionConfig
from companion.control.relaxed_hover import RelaxedHover, relaxed_hover
from companion.vehicle import Vehicle
from mavlink_bridge.mixer import Values, rotor_geometry
from mavlink_bridge.requirements import Problem

NO_RANGE = Problem(
    "no range sensor", "Enable a downward distance sensor in PX4, so that DISTANCE_SENSOR is sent."
)
NO_IMAGES = Problem("no images from the camera", "Check camera.source and the camera's cable.")
MIN_THRUST_MARGIN = 1.25
_MAX_SPIN_SHARE = 0.9
_GEOMETRY_TOLERANCE = 0.15  # of the mean arm


def hovers(config: CompanionConfig) -> list[RelaxedHover]:
    """For the loss of each motor."""
    spin_rad_s = config.control.spin_share * config.vehicle.gyro_range_rad_s
    return [relaxed_hover(config.vehicle, motor, spin_rad_s) for motor in (1, 2, 3, 4)]


def airframe_problems(config: CompanionConfig) -> list[Problem]:
    vehicle, found = config.vehicle, hovers(config)
    problems = []
    if any(vehicle.max_thrust_n < MIN_THRUST_MARGIN * hover.thrusts_n.max() for hover in found):
        fix = f"They need a margin of {MIN_THRUST_MARGIN}: lighten the vehicle, or fit stronger motors."
        problems.append(Problem("too little thrust for three rotors", fix))
    if any(hover.thrusts_n.min() < 0 for hover in found):
        fix = "Move the centre of gravity toward where the diagonals between the rotors cross."
        problems.append(Problem("cannot balance on three rotors", fix))
    if any(abs(hover.spin_rad_s) > _MAX_SPIN_SHARE * vehicle.gyro_range_rad_s for hover in found):
        fix = "Add yaw drag, or use a gyro of wider range."
        problems.append(Problem("spin would saturate the gyro", fix))
    return problems


def geometry_problems(vehicle: Vehicle, values: Values) -> list[Problem]:
    """PX4 needs only the proportions of the rotor positions, so those are what must agree."""
    board = rotor_geometry(values)
    ours = np.array([rotor.position_m for rotor in vehicle.rotors])
    shapes = [points / (np.linalg.norm(points, axis=1).mean() or 1.0) for points in (board[:, :2], ours)]
    wrong = np.linalg.norm(shapes[0] - shapes[1], axis=1) > _GEOMETRY_TOLERANCE
    wrong |= np.sign(board[:, 2]) != np.sign(vehicle.effectiveness[3])
    fix = (
        "Correct `rotors` in the vehicle's file, or CA_ROTOR{0}_PX, _PY and _KM with `spinhold params apply`."
    )
    return [Problem(f"motor {n + 1} differs on the board", fix.format(n)) for n in np.flatnonzero(wrong)]
