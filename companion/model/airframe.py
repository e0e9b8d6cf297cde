"""How rotors turn the body: the equations behind `VehicleModel`."""

import math
from typing import Any, NamedTuple

import numpy as np

from companion.model.vehicle import Vehicle
from spinhold.compiled import kernel
from spinhold.rotations import Array, vector
from spinhold.structs import Struct, array, shared
from spinhold.thrust_curve import thrust_of_output
from spinhold.triples import Triple, add, cross, scaled

TIMELINE = 32  # targets kept: 128 ms at 250 Hz, which bounds the delay that can be compensated


# numba takes a plain tuple from Python ten times faster than a named one.
AirframeNumbers = tuple[Any, ...]


class Airframe(NamedTuple):
    """A vehicle's numbers in the form that kernels take."""

    mass_kg: float
    inertia_kg_m2: Array
    effectiveness: Array  # see `Vehicle.effectiveness`
    max_thrust_n: float
    rotor_lag_s: float
    rotor_momentum_nms: float
    yaw_damping_nms: float
    braking_lag_s: float  # a rotor's lag while it slows down

    @classmethod
    def of(cls, vehicle: Vehicle) -> "Airframe":
        return cls(
            vehicle.mass_kg,
            np.array(vehicle.inertia_kg_m2),
            vehicle.effectiveness,
            vehicle.max_thrust_n,
            vehicle.rotor_lag_s,
            vehicle.rotor_momentum_nms,
            vehicle.yaw_damping_nms,
            vehicle.rotor_lag_s,
        )


class AirframeStruct(Struct):
    """Keeps an `Airframe` where kernels can change it."""

    mass_kg: float
    inertia_kg_m2: Array = array(3)
    effectiveness: Array = array((4, 4))
    max_thrust_n: float
    rotor_lag_s: float
    rotor_momentum_nms: float
    yaw_damping_nms: float
    braking_lag_s: float

    @property
    @shared
    def numbers(self) -> AirframeNumbers:
        return (
            self.mass_kg,
            self.inertia_kg_m2,
            self.effectiveness,
            self.max_thrust_n,
            self.rotor_lag_s,
            self.rotor_momentum_nms,
            self.yaw_damping_nms,
            self.braking_lag_s,
        )

    @shared
    def fill(self, airframe: Airframe) -> None:
        self.mass_kg, self.inertia_kg_m2, self.effectiveness, self.max_thrust_n = airframe[:4]
        self.rotor_lag_s, self.rotor_momentum_nms, self.yaw_damping_nms, self.braking_lag_s = airframe[4:]


@kernel
def response_s(airframe: Airframe) -> float:
    """The lag that the gains follow. With quicker rotors, the link and the IMU's rate set the pace."""
    return max(math.sqrt(airframe.rotor_lag_s * airframe.braking_lag_s), 0.03)


@kernel
def speeds_of_outputs(outputs: Array, curve: float) -> Array:
    """Steady rotor speeds, as shares of full speed, for motor outputs from 0 to 1."""
    return np.sqrt(thrust_of_output(outputs, curve))


@kernel
def lever_acceleration(rate_rad_s: Array, slope_rad_s2: Array, place_m: Array) -> Array:
    """What an IMU feels because it is not at the centre of gravity."""
    return vector(*add(cross(rate_rad_s, cross(rate_rad_s, place_m)), cross(slope_rad_s2, place_m)))


@kernel
def free_torque(airframe: Airframe, rate_rad_s: Array, speeds: Array) -> Array:
    """All torque but the rotors' own: the gyroscopic terms of body and rotors, and yaw damping."""
    return vector(*free_torque_nm(airframe, rate_rad_s, speeds))


@kernel
def free_torque_nm(airframe: Airframe, rate_rad_s: Any, speeds: Any) -> Triple:
    """The same as a tuple, from arrays or tuples, so that it allocates nothing."""
    inertia = airframe.inertia_kg_m2
    along_z = inertia[2] * rate_rad_s[2]
    for i in range(4):
        along_z -= math.copysign(airframe.rotor_momentum_nms, airframe.effectiveness[3, i]) * speeds[i]
    x, y, z = cross((inertia[0] * rate_rad_s[0], inertia[1] * rate_rad_s[1], along_z), rate_rad_s)
    return x, y, z - airframe.yaw_damping_nms * rate_rad_s[2]


@kernel
def rate_change(airframe: Airframe, rate_rad_s: Array, before: Array, after: Array, dt_s: float) -> Array:
    """How the body rate changes in a short step during which rotor speeds go from `before` to `after`."""
    first, second, third = scaled(0.5, add(before, after))
    speeds, inertia = (first, second, third, 0.5 * (before[3] + after[3])), airframe.inertia_kg_m2
    impulse = vector(0.0, 0.0, 0.0)
    for i in range(4):
        for axis in range(3):
            impulse[axis] += (
                airframe.effectiveness[1 + axis, i] * airframe.max_thrust_n * speeds[i] ** 2 * dt_s
            )
        impulse[2] += math.copysign(airframe.rotor_momentum_nms, airframe.effectiveness[3, i]) * (
            after[i] - before[i]
        )
    halfway = scaled(0.5, (impulse[0] / inertia[0], impulse[1] / inertia[1], impulse[2] / inertia[2]))
    torque_nm = free_torque_nm(airframe, add(rate_rad_s, halfway), speeds)
    for axis in range(3):
        impulse[axis] = (impulse[axis] + torque_nm[axis] * dt_s) / inertia[axis]
    return impulse


def new_timeline() -> Array:
    """Rows of the time from which rotor speed targets act, then the four targets; oldest first."""
    timeline = np.zeros((TIMELINE, 5))
    timeline[:, 0] = -np.inf
    return timeline


@kernel
def push_targets(timeline: Array, t_s: float, targets: Array) -> None:
    for row in range(TIMELINE - 1):
        for column in range(5):
            timeline[row, column] = timeline[row + 1, column]
    timeline[-1, 0] = max(t_s, timeline[-2, 0])
    for i in range(4):
        timeline[-1, 1 + i] = targets[i]


@kernel
def lagged_speeds(
    timeline: Array, speeds: Array, from_s: float, to_s: float, lag_s: float, braking_lag_s: float
) -> Array:
    """Rotor speeds at `to_s`, from `speeds` at `from_s`."""
    result = speeds.copy()
    for row in range(TIMELINE):
        start_s = from_s if row == 0 else max(from_s, timeline[row, 0])
        end_s = to_s if row == TIMELINE - 1 else min(to_s, timeline[row + 1, 0])
        if end_s > start_s:
            up, down = math.expm1((start_s - end_s) / lag_s), math.expm1((start_s - end_s) / braking_lag_s)
            for i in range(4):
                gap = timeline[row, 1 + i] - result[i]
                result[i] -= gap * (up if gap > 0.0 else down)
    return result
