"""The steady spin in which three rotors carry the vehicle, derived from its file."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from companion.model.airframe import Airframe, free_torque
from companion.model.vehicle import Vehicle
from spinhold.rotations import Array

MIN_LEAN, MAX_LEAN = 0.12, 0.34


@dataclass(frozen=True)
class RelaxedHover:
    lean: float  # the sine of the angle between the spin axis and the body's z
    toward: Array  # the unit vector in the rotor plane that the axis leans to: the failed rotor hangs low
    spin_rad_s: float  # about the axis; its sign follows the two rotors that turn alike
    thrusts_n: Array


def hover_at_lean(vehicle: Vehicle, failed_motor: int, lean: float) -> RelaxedHover:
    airframe = Airframe.of(vehicle)
    good = np.arange(4) != failed_motor - 1
    toward = np.array(vehicle.rotors[failed_motor - 1].position_m)
    toward /= np.linalg.norm(toward)
    axis = np.array([*(lean * toward), math.sqrt(1 - lean**2)])
    sign = float(np.sign(airframe.effectiveness[3, good].sum()))

    def balance(spin_rad_s: float) -> tuple[Array, float]:
        thrusts_n = np.zeros(4)
        for _ in range(4):  # the rotors' own momentum depends weakly on the answer
            speeds = np.sqrt(np.maximum(thrusts_n, 0) / vehicle.max_thrust_n)
            torque = free_torque(airframe, sign * spin_rad_s * axis, speeds)
            wanted = [vehicle.weight_n / axis[2], -torque[0], -torque[1]]
            thrusts_n[good] = np.linalg.solve(airframe.effectiveness[:3, good], wanted)
        return thrusts_n, sign * (airframe.effectiveness[3] @ thrusts_n + torque[2])

    limit_rad_s = 200.0
    settles = balance(0.0)[1] > 0 > balance(limit_rad_s)[1]
    spin_rad_s = brentq(lambda spin: balance(spin)[1], 0.0, limit_rad_s) if settles else limit_rad_s
    return RelaxedHover(lean, toward, sign * spin_rad_s, balance(spin_rad_s)[0])


def relaxed_hover(vehicle: Vehicle, failed_motor: int, spin_rad_s: float) -> RelaxedHover:
    """The hover whose spin is nearest to `spin_rad_s`, among the leans that leave room to steer."""
    leans = np.linspace(MIN_LEAN, MAX_LEAN, 23)
    hovers = (hover_at_lean(vehicle, failed_motor, float(lean)) for lean in leans)
    return min(hovers, key=lambda hover: abs(abs(hover.spin_rad_s) - spin_rad_s))
