"""The one model of the vehicle that detector, estimator, controller and touchdown share."""

import math
from dataclasses import dataclass

import numpy as np

from companion.model.airframe import Airframe, lagged_speeds, new_timeline, push_targets, speeds_of_outputs
from companion.model.relaxed_hover import RelaxedHover, relaxed_hover
from companion.model.tuning import Tuning
from companion.model.vehicle import Vehicle
from spinhold.rotations import GRAVITY_MPS2, Array, dot
from spinhold.samples import MotorOutputs


@dataclass(slots=True)
class ModelState:
    """The model at one moment, for the log. `VehicleModel` explains the fields."""

    t_s: float
    mass_kg: float
    rotor_lag_s: float
    missed_lift_mps2: float
    missed_spin_rad_s2: float
    inertia_kg_m2: Array
    health: Array
    gain: Array
    trim: Array
    missed_rad_s2: Array


class VehicleModel:
    """Its users read `airframe` afresh at each use, so that an update reaches them all at once."""

    def __init__(self, vehicle: Vehicle, spin_share: float = 0.6) -> None:
        self.vehicle = vehicle  # as its file gives it
        self.imu_position_m = np.array(vehicle.imu_position_m)
        self.health = np.ones(4)  # the share of its thrust that each rotor gives
        # What the file gets wrong. The detector learns the first two on four rotors.
        self.gain = np.ones(3)  # true over modelled effect of the rotors on roll, pitch and lift
        self.trim = np.zeros(3)  # the effect of even thrust on roll and pitch, per newton
        self.missed_rad_s2 = np.zeros(3)  # on three rotors, the torque that is missed from moment to moment
        self.missed_spin_rad_s2 = self.missed_lift_mps2 = 0.0  # and what is missed on average
        self.speeds = np.zeros(4)  # of healthy rotors under the board's outputs, as shares of full speed
        self.targets = np.zeros(4)
        self.outputs_s = -math.inf
        self._timeline, self._t_s = new_timeline(), math.nan
        self._spin_rad_s = spin_share * vehicle.gyro_range_rad_s
        self.update(Airframe.of(vehicle))
        self.tuning = Tuning.of(self.airframe, abs(self.hover(1).spin_rad_s))

    @classmethod
    def of(cls, vehicle: "Vehicle | VehicleModel", spin_share: float = 0.6) -> "VehicleModel":
        return vehicle if isinstance(vehicle, VehicleModel) else cls(vehicle, spin_share)

    @property
    def pushing_speeds(self) -> Array:
        """The speeds at which healthy rotors would push as these do."""
        return self.speeds * np.sqrt(self.health)

    @property
    def lift(self) -> float:
        """The rotors' thrust over the weight."""
        shares = dot(self.speeds * self.health, self.speeds)
        return (
            self.gain.item(2) * self.airframe.max_thrust_n * shares / (self.airframe.mass_kg * GRAVITY_MPS2)
        )

    def update(self, airframe: Airframe) -> None:
        """Fly by these numbers from now on, unless one of them is impossible."""
        positive = np.hstack([airframe.mass_kg, airframe.inertia_kg_m2, airframe.rotor_lag_s])
        if (positive > 0).all() and all(np.isfinite(number).all() for number in airframe):
            self.airframe, self.numbers = airframe, tuple(airframe)

    def adopt_gains(self) -> None:
        """At a takeover: fly by what four rotors have shown."""
        self.update(self.airframe._replace(mass_kg=self.airframe.mass_kg / self.gain.item(2)))
        self.gain[2] = 1.0

    def hover(self, failed_motor: int) -> RelaxedHover:
        return relaxed_hover(self.airframe, failed_motor, self._spin_rad_s)

    def add_outputs(self, sample: MotorOutputs) -> None:
        self.targets = speeds_of_outputs(sample.outputs, self.vehicle.thrust_curve)
        push_targets(self._timeline, sample.t_s, self.targets)
        self.outputs_s = sample.t_s

    def advance(self, t_s: float) -> None:
        """Bring the rotors' speeds to this time."""
        if t_s > self._t_s:
            self.speeds = lagged_speeds(
                self._timeline, self.speeds, self._t_s, t_s, self.airframe.rotor_lag_s
            )
        self._t_s = t_s

    def forget_errors(self) -> None:
        """After a fault in whatever learns them."""
        self.gain[:], self.trim[:], self.missed_rad_s2[:] = 1.0, 0.0, 0.0
        self.missed_spin_rad_s2 = self.missed_lift_mps2 = 0.0
        if not np.isfinite(self.speeds).all():
            self.speeds, self._timeline = np.zeros(4), new_timeline()

    def state(self, t_s: float) -> ModelState:
        airframe = self.airframe
        arrays = airframe.inertia_kg_m2, self.health, self.gain, self.trim, self.missed_rad_s2
        missed = self.missed_lift_mps2, self.missed_spin_rad_s2
        return ModelState(
            t_s, airframe.mass_kg, airframe.rotor_lag_s, *missed, *(item.copy() for item in arrays)
        )
