"""Keeps a rotor that is weak or stuck at work within the bounds that the model has for it."""

from companion.control.law import AnySetpoint
from companion.model.rotors import Use
from companion.model.vehicle_model import VehicleModel
from spinhold.compiled import kernel
from spinhold.rotations import Array, dot
from spinhold.structs import Struct, shared

_STUCK_PROBE = 0.45  # of what the trial asks, on top of what a stuck rotor gives


class WeakRotor(Struct):
    """The law plans with the thrust that this rotor should give. Its command is raised by the loss."""

    use: Use
    trial_n: float
    _model: VehicleModel
    _motor: int

    def __init__(self, model: VehicleModel, motor: int, health: float) -> None:
        """With no `health` it is left out, whatever the model says of it."""
        if health and not model.rotors.is_stuck(motor):
            model.rotors.rate(motor, health)
        self.use = model.rotors.use(motor) if health else Use.NONE
        self._model, self._motor = model, motor

    @property
    @shared
    def thrust_n(self) -> float:
        """The most that it is counted on for."""
        if self.use is Use.NONE:
            return 0.0
        return float(self._model.rotors.bounds(self._motor)[1] * self._model.present.max_thrust_n)

    @shared
    def update(self, setpoint: AnySetpoint, dt_s: float) -> float:
        """Its thrust, with what a hand-back's test asks."""
        self.trial_n = setpoint.trial_n
        return (1.0 - setpoint.withheld) * self.thrust_n + setpoint.fourth_rotor_n

    @shared
    def drive(self, thrusts_n: Array) -> Array:
        index, full_n = self._motor - 1, self._model.present.max_thrust_n
        health = self._model.rotors.health[index]
        if self._model.rotors.is_stuck(self._motor):
            probe_n = _STUCK_PROBE * self.trial_n
            thrusts_n[index] = self.thrust_n + (probe_n if self.thrust_n + probe_n < full_n else -probe_n)
        elif self.use is not Use.NONE and health:
            thrusts_n[index] = min(thrusts_n[index] / health, full_n)
        return thrusts_n


def surplus_n(model: VehicleModel, motor: int) -> float:
    """The torque that the model misses, as thrust at this rotor."""
    return _along_arm(model, motor - 1)


@kernel
def _along_arm(model: VehicleModel, index: int) -> float:
    arm_m, inertia_kg_m2 = model.present.effectiveness[1:3, index].copy(), model.present.inertia_kg_m2
    return dot(arm_m, inertia_kg_m2[:2] * model.missed_rad_s2[:2]) / dot(arm_m, arm_m)
