"""Keeps a rotor that is weak, and not dead, at work. It gives a steady thrust, and the other three steer."""

import numpy as np

from companion.control.law import Setpoint
from companion.model.vehicle_model import VehicleModel
from spinhold.compiled import kernel
from spinhold.rotations import GRAVITY_MPS2, Array, dot

_MOST_WEIGHTS = 0.11  # any more, and too little spin is left to hold the vehicle steady
_DEAD_BELOW, _LEARNING_PER_S = 0.15, 4.0


class WeakRotor:
    """The law plans with the thrust that this rotor should give. Its command is raised by the loss."""

    def __init__(self, model: VehicleModel, motor: int, health: float) -> None:
        self._model, self._index, self._health = model, motor - 1, health if health > _DEAD_BELOW else 0.0

    @property
    def thrust_n(self) -> float:
        airframe = self._model.airframe
        return min(self._health * airframe.max_thrust_n, _MOST_WEIGHTS * airframe.mass_kg * GRAVITY_MPS2)

    def update(self, setpoint: Setpoint, dt_s: float) -> float:
        """Learn its health from the torque that the model misses, and return its thrust."""
        if not self._health:
            return 0.0
        surplus = surplus_n(self._model, self._index + 1) / self.thrust_n
        self._health = min(self._health * (1.0 + _LEARNING_PER_S * min(max(surplus, -1.0), 1.0) * dt_s), 1.0)
        if self._health < _DEAD_BELOW or setpoint.fourth_rotor_n:  # a hand-back must test it as it is
            self._health = 0.0
        self._model.health[self._index] = self._health
        return self.thrust_n

    def drive(self, thrusts_n: Array) -> Array:
        if self._health:
            thrusts_n[self._index] = np.minimum(
                thrusts_n[self._index] / self._health, self._model.airframe.max_thrust_n
            )
        return thrusts_n


def surplus_n(model: VehicleModel, motor: int) -> float:
    """The torque that the model misses, as thrust at this rotor."""
    airframe = model.airframe
    return _along_arm(airframe.effectiveness, motor - 1, airframe.inertia_kg_m2, model.missed_rad_s2)


@kernel
def _along_arm(effectiveness: Array, index: int, inertia_kg_m2: Array, missed_rad_s2: Array) -> float:
    arm_m = effectiveness[1:3, index].copy()
    return dot(arm_m, inertia_kg_m2[:2] * missed_rad_s2[:2]) / dot(arm_m, arm_m)
