"""The steady spin in which three rotors carry the vehicle."""

import math
from dataclasses import dataclass

import numpy as np

from companion.model.airframe import Airframe, AirframeNumbers, free_torque
from companion.model.vehicle import Vehicle
from spinhold.compiled import kernel
from spinhold.rotations import GRAVITY_MPS2, Array, cross, dot, vector

MIN_LEAN, MAX_LEAN = 0.12, 0.34
_MAX_SPIN_RAD_S = 200.0


@dataclass(frozen=True)
class RelaxedHover:
    lean: float  # the sine of the angle between the spin axis and the body's z
    toward: Array  # the unit vector in the rotor plane that the axis leans to: the failed rotor hangs low
    spin_rad_s: float  # about the axis; its sign follows the two rotors that turn alike
    thrusts_n: Array


def hover_at_lean(vehicle: Vehicle | Airframe, failed_motor: int, lean: float) -> RelaxedHover:
    numbers = tuple(vehicle if isinstance(vehicle, Airframe) else Airframe.of(vehicle))
    return RelaxedHover(lean, *_hover(numbers, failed_motor - 1, lean))


def relaxed_hover(vehicle: Vehicle | Airframe, failed_motor: int, spin_rad_s: float) -> RelaxedHover:
    """The hover whose spin is nearest to `spin_rad_s`, among the leans that leave room to steer."""
    airframe = vehicle if isinstance(vehicle, Airframe) else Airframe.of(vehicle)
    return hover_at_lean(airframe, failed_motor, _best_lean(tuple(airframe), failed_motor - 1, spin_rad_s))


@kernel
def _best_lean(numbers: AirframeNumbers, failed: int, spin_rad_s: float) -> float:
    best, least_rad_s = MIN_LEAN, np.inf
    for lean in np.linspace(MIN_LEAN, MAX_LEAN, 23):
        miss_rad_s = abs(abs(_hover(numbers, failed, lean)[1]) - spin_rad_s)
        if miss_rad_s < least_rad_s:
            best, least_rad_s = lean, miss_rad_s
    return best


@kernel
def _hover(numbers: AirframeNumbers, failed: int, lean: float) -> tuple[Array, float, Array]:
    """The way to lean, the spin and the thrusts. The spin is where yaw damping meets the rotors' drag."""
    airframe = Airframe(*numbers)
    effectiveness = airframe.effectiveness
    toward = np.array([effectiveness[2, failed], -effectiveness[1, failed]])
    toward /= math.hypot(toward[0], toward[1])
    axis = vector(lean * toward[0], lean * toward[1], math.sqrt(1.0 - lean * lean))
    sign = -math.copysign(1.0, effectiveness[3, failed])
    thrusts_n, low, high = np.zeros(4), 0.0, _MAX_SPIN_RAD_S
    for _ in range(24):
        middle = 0.5 * (low + high)
        if sign * _balance(airframe, failed, axis, sign * middle, thrusts_n) > 0.0:
            low = middle
        else:
            high = middle
    return toward, sign * middle, thrusts_n


@kernel
def _balance(airframe: Airframe, failed: int, axis: Array, spin_rad_s: float, thrusts_n: Array) -> float:
    """Fill in the thrusts that carry the weight and hold the axis. Returns the yaw torque that is left."""
    columns = airframe.effectiveness[:3].T
    for _ in range(2):  # the rotors' own momentum depends weakly on the answer
        torque = free_torque(airframe, spin_rad_s * axis, np.sqrt(np.abs(thrusts_n) / airframe.max_thrust_n))
        wanted = vector(airframe.mass_kg * GRAVITY_MPS2 / axis[2], -torque[0], -torque[1])
        for n in range(3):  # Cramer's rule, over the three good rotors
            i, j, k = (failed + 1 + n) % 4, (failed + 1 + (n + 1) % 3) % 4, (failed + 1 + (n + 2) % 3) % 4
            normal = cross(columns[j].copy(), columns[k].copy())
            thrusts_n[i] = dot(normal, wanted) / dot(normal, columns[i].copy())
    return dot(airframe.effectiveness[3], thrusts_n) + torque[2]
