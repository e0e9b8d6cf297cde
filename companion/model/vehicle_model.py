"""The one model of the vehicle that detector, estimator, controller and touchdown share."""

import math
from dataclasses import dataclass

import numpy as np

from companion.model.airframe import (
    TIMELINE,
    Airframe,
    AirframeNumbers,
    AirframeStruct,
    new_timeline,
    push_targets,
    speeds_of_outputs,
)
from companion.model.identification import (
    DELAY,
    FLAPPING,
    HIGH,
    LOW,
    NAMES,
    SIGNALS,
    THRUST,
    TRIM,
    Knowledge,
    identify,
    learned_airframe,
    widen_for_the_spin,
)
from companion.model.relaxed_hover import RelaxedHover, relaxed_hover
from companion.model.rotors import Rotors
from companion.model.tuning import LoopTuning, PlannerTuning, Tuning
from companion.model.vehicle import Vehicle
from spinhold.rotations import GRAVITY_MPS2, Array
from spinhold.sample_structs import AnyImu, AnyOutputs
from spinhold.structs import Struct, array, shared

# From the IMU's place in the file, in metres, and its tilt, in radians.
MOUNTING_LIMITS = np.array([0.04] * 3 + [0.09] * 2)
_MOUNTING_SIGMAS = np.array([0.006] * 3 + [0.015] * 2)
CLIPPED_FROM = (
    0.985  # of the gyro's range: the board subtracts its bias estimate after the sensor has clipped
)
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


class VehicleModel(Struct):
    """Its users read `airframe` afresh at each use, so that an update reaches them all at once."""

    rotors: Rotors
    present: AirframeStruct  # as it has been learned
    imu_position_m: Array = array(3)
    mounting: Array = array(5)
    mounting_sigma: Array = array(5)
    missed_rad_s2: Array = array(3)  # on three rotors, the torque that is missed from moment to moment
    margin: float  # of thrust, in the spin that is being flown
    outputs_s: float
    hidden_delay_s: float
    loop: LoopTuning
    planner: PlannerTuning
    # From the vehicle's file.
    thrust_curve: float
    leg_height_m: float
    clipped_from_rad_s: float  # a gyro reading above this may have saturated
    _file: AirframeStruct
    _file_imu_position_m: Array = array(3)
    # The parts of a `Knowledge`.
    _values: Array = array(len(NAMES))
    _covariance: Array = array((len(NAMES), len(NAMES)))
    _nudged_speeds: Array = array((4, 4))
    _signals: Array = array((2, SIGNALS))
    _noise: Array = array(4)
    _timeline: Array = array((TIMELINE, 5))
    # The last sample.
    _speeds: Array = array(4)
    _targets: Array = array(4)
    _t_s: float
    _rate_rad_s: Array = array(3)
    _steps: int
    _spinning: bool

    def __init__(self, vehicle: Vehicle, spin_share: float = 0.6) -> None:
        self.vehicle = vehicle  # as its file gives it
        self.thrust_curve, self.leg_height_m = vehicle.thrust_curve, vehicle.leg_height_m
        self.clipped_from_rad_s = CLIPPED_FROM * vehicle.gyro_range_rad_s
        self.imu_position_m = self._file_imu_position_m = np.array(vehicle.imu_position_m)
        self.mounting_sigma = _MOUNTING_SIGMAS
        self.rotors, self.present, self._file = Rotors(), AirframeStruct(), AirframeStruct()
        self.margin, self.outputs_s, self._t_s = math.inf, -math.inf, -math.inf
        self._file.fill(Airframe.of(vehicle))
        self._spin_rad_s = spin_share * vehicle.gyro_range_rad_s
        self.forget_errors()

    @classmethod
    def of(cls, vehicle: "Vehicle | VehicleModel", spin_share: float = 0.6) -> "VehicleModel":
        return vehicle if isinstance(vehicle, VehicleModel) else cls(vehicle, spin_share)

    @property
    @shared
    def airframe(self) -> Airframe:
        return Airframe(*self.numbers)

    @property
    @shared
    def numbers(self) -> AirframeNumbers:
        """A copy, which no update changes."""
        numbers = self.present.numbers
        return (numbers[0], numbers[1].copy(), numbers[2].copy()) + numbers[3:]  # noqa: RUF005

    @property
    @shared
    def speeds(self) -> Array:
        """Of healthy rotors under the board's outputs, as shares of full speed."""
        return self._speeds.copy()

    @speeds.setter
    def speeds(self, speeds: Array) -> None:
        self._speeds = speeds

    @property
    @shared
    def targets(self) -> Array:
        """The speeds that they are headed for."""
        return self._targets.copy()

    @targets.setter
    def targets(self, targets: Array) -> None:
        self._targets = targets

    @property
    def loop_numbers(self) -> tuple[float, ...]:
        return tuple(self.loop)

    @property
    @shared
    def health(self) -> Array:
        return self.rotors.health

    @property
    @shared
    def pushing_speeds(self) -> Array:
        """The speeds at which healthy rotors would push as these do."""
        return self._speeds * np.sqrt(self.rotors.health)

    @property
    @shared
    def weight_n(self) -> float:
        return self.present.mass_kg * GRAVITY_MPS2

    @property
    @shared
    def lift(self) -> float:
        """The rotors' thrust over the weight."""
        shares = 0.0
        for i in range(4):
            shares += self._speeds[i] * self.rotors.health[i] * self._speeds[i]
        return self.present.max_thrust_n * shares / self.weight_n

    @property
    @shared
    def hover_share(self) -> float:
        """Of its most thrust, that each of four rotors needs."""
        return 0.25 * self.present.mass_kg * GRAVITY_MPS2 / self.present.max_thrust_n

    @property
    @shared
    def steady_errors(self) -> Array:
        """The flapping's lever, and the trims of roll and pitch."""
        return self._values[FLAPPING:]

    @shared
    def update(self, airframe: Airframe) -> None:
        """Fly by these numbers from now on, unless one of them is impossible."""
        x, y, z = airframe.inertia_kg_m2[0], airframe.inertia_kg_m2[1], airframe.inertia_kg_m2[2]
        for number in (airframe.mass_kg, airframe.rotor_lag_s, airframe.yaw_damping_nms, x, y, z):
            if not 0.0 < number < math.inf:
                return
        self.present.fill(airframe)
        self.rotors.full_weights = airframe.max_thrust_n / self.weight_n

    @shared
    def opposite(self, motor: int) -> int:
        """The other one that turns the same way."""
        turns = self.present.effectiveness[3]
        for each in range(1, 5):
            if each != motor and turns[each - 1] * turns[motor - 1] > 0.0:
                return each
        raise ValueError("no other rotor turns the same way")

    def hover(self, failed_motor: int, weak_n: float = 0.0) -> RelaxedHover:
        return relaxed_hover(self.airframe, failed_motor, self._spin_rad_s, weak_n)

    def retune(self, hover: RelaxedHover) -> None:
        self.tuning = Tuning.of(self.airframe, abs(hover.spin_rad_s))
        self.loop, self.planner = self.tuning.loop, self.tuning.planner

    @shared
    def add_outputs(self, sample: AnyOutputs) -> None:
        self._targets, self.outputs_s = speeds_of_outputs(sample.outputs, self.thrust_curve), sample.t_s
        push_targets(self._timeline, sample.t_s, self._targets)

    @shared
    def advance(
        self,
        imu: AnyImu,
        rate_rad_s: Array,
        learning: bool = False,
        spinning: bool = False,
        saturated: bool = False,
    ) -> None:
        """Bring the rotors' speeds to this sample. While `learning`, the vehicle flies freely on `health`."""
        t_s, dt_s, before_rad_s = imu.t_s, imu.t_s - self._t_s, self._rate_rad_s.copy()
        if dt_s <= 0.0:
            return
        self._t_s, self._rate_rad_s = t_s, rate_rad_s
        if dt_s == math.inf:  # the first sample
            return
        if spinning and not self._spinning:
            widen_for_the_spin(self._covariance, self._noise)
        self._spinning = spinning
        self._steps = self._steps + 1 if dt_s < _MAX_STEP_S and t_s - self.outputs_s < _MAX_STEP_S else 0
        learning = learning and self._steps > 2 * _ADOPT_STEPS
        known = (
            self._values,
            self._covariance,
            self._nudged_speeds,
            self._signals,
            self._noise,
            self._timeline,
        )
        motion = before_rad_s, rate_rad_s, imu.accel_mps2, self.imu_position_m, self.rotors.health
        step = (self._steps, t_s, dt_s) + motion + (bool(learning), bool(spinning), bool(saturated))  # noqa: RUF005
        self._speeds = identify(self._file.numbers, known, step)
        if learning and self._steps % _ADOPT_STEPS == 0:
            self._adopt()

    @shared
    def place_imu(self, mounting: Array, sigma: Array) -> None:
        self.mounting, self.mounting_sigma = mounting, sigma
        for i in range(3):
            self.imu_position_m[i] = self._file_imu_position_m[i] + mounting[i]

    def forget_errors(self) -> None:
        """Go back to the file, as after a fault in whatever learns."""
        timeline = new_timeline()
        timeline[:, 1:] = self._speeds = self._targets = np.nan_to_num(self._targets)
        self._values, self._covariance, _, self._signals, self._noise, self._timeline = Knowledge.of_file(
            timeline
        )
        self._nudged_speeds, self.missed_rad_s2[:], self._steps = self._targets, 0.0, 0
        self._adopt()
        self.retune(self.hover(1))

    def state(self, t_s: float) -> ModelState:
        values, sigmas = self._values.copy(), np.sqrt(self._covariance.diagonal())
        mounting = self.mounting.copy(), self.mounting_sigma.copy()
        return ModelState(t_s, self.health.copy(), values, sigmas, *mounting, self.missed_rad_s2.copy())

    def resume(self, prior: ModelPrior) -> None:
        """Start from an earlier flight's values. They are no surer than the file's: payloads change."""
        self._values[THRUST:TRIM] = np.nan_to_num(prior.learned).clip(LOW, HIGH)[THRUST:TRIM]
        self.place_imu(
            np.nan_to_num(prior.mounting).clip(-MOUNTING_LIMITS, MOUNTING_LIMITS), self.mounting_sigma
        )
        self._adopt()

    @shared
    def _adopt(self) -> None:
        if not math.isfinite(self._values.sum()):
            raise FloatingPointError("a learned value is not finite")
        self.update(learned_airframe(Airframe(*self._file.numbers), self._values))
        self.hidden_delay_s = self._values[DELAY]
