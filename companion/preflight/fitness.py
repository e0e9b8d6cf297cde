"""Whether this airframe can fly on three rotors, and whether the board describes the same airframe."""

import numpy as np

from companion.config import CompanionConfig
from companion.model.relaxed_hover import RelaxedHover, relaxed_hover
from companion.model.vehicle import Vehicle
from mavlink_bridge.px4.mixer import Values, rotor_geometry
from mavlink_bridge.px4.requirements import Problem
from spinhold.rotations import Array

NO_RANGE = Problem(
    "no range sensor", "It will land by the barometer, more slowly. A downward distance sensor is surer."
)
_MEND_BOARD = "Set it in QGroundControl, under Actuators."
MIN_THRUST_MARGIN, SURE_THRUST_MARGIN = 1.25, 1.75
_MAX_SPIN_SHARE, _MAX_SPIN_RAD_S = 0.9, 46
_SAME_SHAPE, _SAME_CORNER = 0.15, 0.6  # of the mean arm


def hovers(config: CompanionConfig) -> list[RelaxedHover]:
    """For the loss of each motor."""
    spin_rad_s = config.control.spin_share * config.vehicle.gyro_range_rad_s
    return [relaxed_hover(config.vehicle, motor, spin_rad_s) for motor in (1, 2, 3, 4)]


def thrust_margin(config: CompanionConfig) -> float:
    """After the worst motor to lose."""
    return min(hover.margin for hover in hovers(config))


def outlook(config: CompanionConfig) -> str:
    """What kind of landing to expect, in a few words, unless it is a soft one."""
    margin = thrust_margin(config)
    if margin < 1.0:
        return "can only slow the fall"
    return "thrust short, may land hard" if margin < MIN_THRUST_MARGIN else ""


def airframe_problems(config: CompanionConfig) -> list[Problem]:
    """The companion tries whatever these say. They tell the owner not to count on it."""
    found, problems = hovers(config), []
    if any(hover.margin < MIN_THRUST_MARGIN for hover in found):
        fix = f"A landing needs a margin of {MIN_THRUST_MARGIN}: lighten the vehicle, or fit stronger motors."
        problems.append(Problem("too little thrust for three rotors", fix))
    if any(hover.thrusts_n.min() < 0 for hover in found):
        fix = "Move the centre of gravity toward where the diagonals between the rotors cross."
        problems.append(Problem("cannot balance on three rotors", fix))
    if any(abs(hover.spin_rad_s) > _MAX_SPIN_RAD_S for hover in found):
        problems.append(
            Problem("it would spin too fast", f"Add yaw drag: {_MAX_SPIN_RAD_S} rad/s is the most.")
        )
    return problems


def airframe_warnings(config: CompanionConfig) -> list[Problem]:
    found, warnings = hovers(config), []
    if MIN_THRUST_MARGIN <= min(hover.margin for hover in found) < SURE_THRUST_MARGIN:
        fix = f"Under a margin of {SURE_THRUST_MARGIN}, a tired battery or a low failure can end in a crash."
        warnings.append(Problem("little thrust to spare", fix))
    if any(
        _MAX_SPIN_SHARE * config.vehicle.gyro_range_rad_s < abs(hover.spin_rad_s) <= _MAX_SPIN_RAD_S
        for hover in found
    ):
        fix = "It then needs the camera to hold its place. Yaw drag or a gyro of wider range avoids that."
        warnings.append(Problem("the spin will saturate the gyro", fix))
    return warnings


def geometry_problems(vehicle: Vehicle, values: Values) -> list[Problem]:
    """Motors that the board has in another corner, or turning the other way: they would be mixed up."""
    wrong = _misplacements(vehicle, values) > _SAME_CORNER
    wrong |= np.sign(rotor_geometry(values)[:, 2]) != np.sign(vehicle.effectiveness[3])
    fix = _likelier_wrong(values)
    return [Problem(f"motor {n + 1} differs on the board", fix) for n in np.flatnonzero(wrong)]


def geometry_warnings(vehicle: Vehicle, values: Values) -> list[Problem]:
    """Other proportions do not hinder a takeover, which inverts the board's own. But one side is wrong."""
    if geometry_problems(vehicle, values) or _misplacements(vehicle, values).max() <= _SAME_SHAPE:
        return []
    fix = _likelier_wrong(values)
    if np.ptp(np.abs(rotor_geometry(values)[:, :2])) < 1e-6:
        fix = f"The board is likelier wrong, as it has a generic square frame. {_MEND_BOARD}"
    return [Problem("frame's shape differs on the board", fix)]


def _misplacements(vehicle: Vehicle, values: Values) -> Array:
    """PX4 needs only the proportions of the rotor positions, so those are what is compared."""
    ours = np.array([rotor.position_m for rotor in vehicle.rotors])
    board, ours = (
        points / (np.linalg.norm(points, axis=1).mean() or 1.0)
        for points in (rotor_geometry(values)[:, :2], ours)
    )
    return np.linalg.norm(board - ours, axis=1)


def _likelier_wrong(values: Values) -> str:
    x, y, moment, _ = rotor_geometry(values).T
    wrench = np.array([np.ones(4), y, x, moment])
    if np.linalg.matrix_rank(wrench) < 4 or np.linalg.solve(wrench, [1.0, 0.0, 0.0, 0.0]).min() <= 0:
        return f"The board is likelier wrong, as no quadrotor could hover on its geometry. {_MEND_BOARD}"
    return (
        "The vehicle's file is likelier wrong: if the board were, the vehicle would not fly well. "
        "Correct `rotors` there, in PX4's order, forward and right of the centre of gravity."
    )
