"""The one model of the vehicle that detector, estimator, controller and touchdown share."""

import math
from dataclasses import dataclass

import numpy as np

from companion.model.airframe import Airframe, new_timeline, push_targets, speeds_of_outputs
from companion.model.identification import (
    DELAY,
    FLAPPING,
    HIGH,
    LOW,
    THRUST,
    TRIM,
    Knowledge,
    identify,
    learned_airframe,
)
from companion.model.relaxed_hover import RelaxedHover, relaxed_hover
from companion.model.rotors import Rotors
from companion.model.tuning import Tuning
from companion.model.vehicle import Vehicle
from spinhold.compiled import kernel
from spinhold.rotations import GRAVITY_MPS2, Array, dot
from spinhold.samples import ImuSample, MotorOutputs

# From the IMU's place in the file, in metres, and its tilt, in radians.
MOUNTING_LIMITS = np.array([0.04] * 3 + [0.09] * 2)
_MOUNTING_SIGMAS = np.array([0.006] * 3 + [0.015] * 2)
_ADOPT_STEPS = 10
_MAX_STEP_S = 0.03


@dataclass(slots=True)
class ModelState:
    """The model at one moment, for the log and for the next flight."""

    t_s: float
    health: Array
    learned: Array  # in the order of `identification.NAMES`
    learned_sigma: Array
    mounting: Array  # the IMU's shift from the file's place, then its turn from the thrust about x and y
    mounting_sigma: Array
    missed_rad_s2: Array


@dataclass(slots=True)
class ModelPrior(ModelState):
    """What an earlier flight learned. It is an input of the core, so that a log still replays by itself."""


class VehicleModel:
    """Its users read `airframe` afresh at each use, so that an update reaches them all at once."""

    def __init__(self, vehicle: Vehicle, spin_share: float = 0.6) -> None:
        self.vehicle = vehicle  # as its file gives it
        self.imu_position_m = np.array(vehicle.imu_position_m)
        self.mounting, self.mounting_sigma = np.zeros(5), _MOUNTING_SIGMAS.copy()
        self.rotors = Rotors()
        self.health = self.rotors.health  # a view, which stays up to date
        self.missed_rad_s2 = np.zeros(3)  # on three rotors, the torque that is missed from moment to moment
        self.margin = math.inf  # of thrust, in the spin that is being flown
        self.speeds = np.zeros(4)  # of healthy rotors under the board's outputs, as shares of full speed
        self.targets = np.zeros(4)
        self.outputs_s = -math.inf
        self._file = Airframe.of(vehicle)
        self._file_numbers, self._spin_rad_s = tuple(self._file), spin_share * vehicle.gyro_range_rad_s
        self._last: tuple[float, Array] | None = None
        self._steps, self._spinning = 0, False
        self.forget_errors()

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
        shares = _thrust_shares(self.speeds, self.health)
        return self.airframe.max_thrust_n * shares / (self.airframe.mass_kg * GRAVITY_MPS2)

    @property
    def hover_share(self) -> float:
        """Of its most thrust, that each of four rotors needs."""
        return 0.25 * self.airframe.mass_kg * GRAVITY_MPS2 / self.airframe.max_thrust_n

    @property
    def steady_errors(self) -> Array:
        """The flapping's lever, and the trims of roll and pitch. It is a view, which stays up to date."""
        return self._knowledge.values[FLAPPING:]

    def update(self, airframe: Airframe) -> None:
        """Fly by these numbers from now on, unless one of them is impossible."""
        positive = (
            airframe.mass_kg,
            airframe.rotor_lag_s,
            airframe.yaw_damping_nms,
            *airframe.inertia_kg_m2.tolist(),
        )
        if all(0.0 < number < math.inf for number in positive):
            self.airframe, self.numbers = airframe, tuple(airframe)
            self.rotors.full_weights = airframe.max_thrust_n / (airframe.mass_kg * GRAVITY_MPS2)

    def opposite(self, motor: int) -> int:
        """The other one that turns the same way."""
        turns = self.airframe.effectiveness[3].tolist()
        return next(each for each in (1, 2, 3, 4) if each != motor and turns[each - 1] * turns[motor - 1] > 0)

    def hover(self, failed_motor: int, weak_n: float = 0.0) -> RelaxedHover:
        return relaxed_hover(self.airframe, failed_motor, self._spin_rad_s, weak_n)

    def retune(self, hover: RelaxedHover) -> None:
        self.tuning = Tuning.of(self.airframe, abs(hover.spin_rad_s))
        self.loop_numbers = tuple(self.tuning.loop)

    def add_outputs(self, sample: MotorOutputs) -> None:
        self.targets = speeds_of_outputs(sample.outputs, self.vehicle.thrust_curve)
        push_targets(self._knowledge.timeline, sample.t_s, self.targets)
        self.outputs_s = sample.t_s

    def advance(
        self,
        imu: ImuSample,
        rate_rad_s: Array,
        learning: bool = False,
        spinning: bool = False,
        saturated: bool = False,
    ) -> None:
        """Bring the rotors' speeds to this sample. While `learning`, the vehicle flies freely on `health`."""
        last, t_s = self._last, imu.t_s
        if last and t_s <= last[0]:
            return
        self._last = t_s, rate_rad_s
        if last is None:
            return
        if spinning and not self._spinning:
            self._knowledge.begin_spin()
        dt_s, self._spinning = t_s - last[0], spinning
        self._steps = self._steps + 1 if dt_s < _MAX_STEP_S and t_s - self.outputs_s < _MAX_STEP_S else 0
        learning = learning and self._steps > 2 * _ADOPT_STEPS
        step = self._steps, t_s, dt_s, last[1], rate_rad_s, imu.accel_mps2, self.imu_position_m, self.health
        self.speeds = identify(self._file_numbers, self._known, (*step, learning, spinning, saturated))
        if learning and self._steps % _ADOPT_STEPS == 0:
            self._adopt()

    def place_imu(self, mounting: Array, sigma: Array) -> None:
        self.mounting[:], self.mounting_sigma[:] = mounting, sigma
        self.imu_position_m[:] = self.vehicle.imu_position_m + mounting[:3]

    def forget_errors(self) -> None:
        """Go back to the file, as after a fault in whatever learns."""
        timeline = new_timeline()
        timeline[:, 1:] = self.targets = np.nan_to_num(self.targets)
        self._knowledge = Knowledge.of_file(timeline)
        self._knowledge.speeds[:] = self.speeds = self.targets
        self._known, self.missed_rad_s2[:], self._steps = tuple(self._knowledge), 0.0, 0
        self._adopt()
        self.retune(self.hover(1))

    def state(self, t_s: float) -> ModelState:
        values, sigmas = self._knowledge.values.copy(), np.sqrt(self._knowledge.covariance.diagonal())
        mounting = self.mounting.copy(), self.mounting_sigma.copy()
        return ModelState(t_s, self.health.copy(), values, sigmas, *mounting, self.missed_rad_s2.copy())

    def resume(self, prior: ModelPrior) -> None:
        """Start from an earlier flight's values. They are no surer than the file's: payloads change."""
        values = self._knowledge.values
        values[THRUST:TRIM] = np.nan_to_num(prior.learned).clip(LOW, HIGH)[THRUST:TRIM]
        self.place_imu(
            np.nan_to_num(prior.mounting).clip(-MOUNTING_LIMITS, MOUNTING_LIMITS), self.mounting_sigma
        )
        self._adopt()

    def _adopt(self) -> None:
        values = self._knowledge.values
        if not math.isfinite(sum(values.tolist())):
            raise FloatingPointError("a learned value is not finite")
        self.update(learned_airframe(self._file, values))
        self.hidden_delay_s = values.item(DELAY)


@kernel
def _thrust_shares(speeds: Array, health: Array) -> float:
    return dot(speeds * health, speeds)
