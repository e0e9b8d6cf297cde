"""Keeps a rotor that is weak or stuck at work within the bounds that the model has for it."""

from companion.control.law import Setpoint
from companion.model.rotors import Use
from companion.model.vehicle_model import VehicleModel
from spinhold.compiled import kernel
from spinhold.rotations import Array, dot

_STUCK_PROBE = 0.45  # of what the trial asks, on top of what a stuck rotor gives


class WeakRotor:
    """The law plans with the thrust that this rotor should give. Its command is raised by the loss."""

    def __init__(self, model: VehicleModel, motor: int, health: float) -> None:
        """With no `health` it is left out, whatever the model says of it."""
        if health and motor not in model.rotors.stuck:
            model.rotors.rate(motor, health)
        self.use = model.rotors.use(motor) if health else Use.NONE
        self._model, self._motor, self.trial_n = model, motor, 0.0

    @property
    def thrust_n(self) -> float:
        """The most that it is counted on for."""
        if self.use is Use.NONE:
            return 0.0
        return self._model.rotors.bounds(self._motor)[1] * self._model.airframe.max_thrust_n

    def update(self, setpoint: Setpoint, dt_s: float) -> float:
        """Its thrust, with what a hand-back's test asks."""
        self.trial_n = setpoint.trial_n
        return (1.0 - setpoint.withheld) * self.thrust_n + setpoint.fourth_rotor_n

    def drive(self, thrusts_n: Array) -> Array:
        index, full_n = self._motor - 1, self._model.airframe.max_thrust_n
        if self._motor in self._model.rotors.stuck:
            probe_n = _STUCK_PROBE * self.trial_n
            thrusts_n[index] = self.thrust_n + (probe_n if self.thrust_n + probe_n < full_n else -probe_n)
        elif self.use is not Use.NONE and (health := self._model.health.item(index)):
            thrusts_n[index] = min(thrusts_n.item(index) / health, full_n)
        return thrusts_n


def surplus_n(model: VehicleModel, motor: int) -> float:
    """The torque that the model misses, as thrust at this rotor."""
    airframe = model.airframe
    return _along_arm(airframe.effectiveness, motor - 1, airframe.inertia_kg_m2, model.missed_rad_s2)


@kernel
def _along_arm(effectiveness: Array, index: int, inertia_kg_m2: Array, missed_rad_s2: Array) -> float:
    arm_m = effectiveness[1:3, index].copy()
    return dot(arm_m, inertia_kg_m2[:2] * missed_rad_s2[:2]) / dot(arm_m, arm_m)
