"""What the core and the visual odometry produce. The conventions are those of `spinhold.samples`."""

from dataclasses import dataclass
from enum import IntEnum

from companion.aids import Aid as Aid
from companion.events import Event
from companion.model.vehicle_model import ModelPrior
from spinhold.rotations import Array
from spinhold.samples import (
    AutopilotAttitude,
    BaroSample,
    BoardStatus,
    EscSpeeds,
    GoTo,
    GpsSample,
    Limits,
    MotorOutputs,
    OperatorOrder,
    Permission,
    RangeSample,
    Route,
    Sticks,
)
from spinhold.structs import Struct, array, shared


@dataclass(slots=True)
class Estimate:
    """The centre of gravity, from the take-off point. Always finite: the flags say what to trust."""

    t_s: float
    position_m: Array
    velocity_mps: Array
    world_from_body: Array
    rate_rad_s: Array  # the gyro, with a saturated axis filled in
    height_m: float  # above the ground below
    horizontal_valid: bool  # vision or GPS holds x and y
    vertical_valid: bool  # range or barometer holds z


class EstimateStruct(Struct):
    """An `Estimate` that the compiled step fills in place."""

    t_s: float
    position_m: Array = array(3)
    velocity_mps: Array = array(3)
    world_from_body: Array = array(4)
    rate_rad_s: Array = array(3)
    height_m: float
    horizontal_valid: bool
    vertical_valid: bool

    @shared
    def fill(self, other: "AnyEstimate") -> None:
        self.t_s, self.position_m, self.velocity_mps = other.t_s, other.position_m, other.velocity_mps
        self.world_from_body, self.rate_rad_s = other.world_from_body, other.rate_rad_s
        self.height_m = other.height_m
        self.horizontal_valid, self.vertical_valid = other.horizontal_valid, other.vertical_valid

    def snapshot(self) -> Estimate:
        return Estimate(
            self.t_s,
            self.position_m.copy(),
            self.velocity_mps.copy(),
            self.world_from_body.copy(),
            self.rate_rad_s.copy(),
            self.height_m,
            self.horizontal_valid,
            self.vertical_valid,
        )


AnyEstimate = Estimate | EstimateStruct


@dataclass(slots=True)
class VisionResult:
    """The pose of the centre of gravity at one image, in the odometry's own gravity-aligned frame."""

    t_s: float  # on the IMU's clock: the estimated time offset is applied
    tracking: bool  # when false, the pose means nothing
    epoch: int  # counts restarts; poses of different epochs share no frame
    position_m: Array
    velocity_mps: Array
    world_from_body: Array
    sigma_m: float  # the horizontal noise of `position_m`, drift aside
    features: int
    time_offset_s: float  # add it to a camera's timestamp to get the IMU's
    gyro_scale: float  # multiply the gyro's z by it to get the true rate


@dataclass(slots=True)
class Evidence:
    """The detector's best explanation of one IMU sample, when it has any."""

    t_s: float
    motor: int
    loss: float  # the share of that rotor's thrust


@dataclass(slots=True)
class CameraFit:
    """How the odometry finds the camera to differ from its calibration, with standard deviations."""

    t_s: float
    # Its turn about the IMU's x and y, in radians; its shift along them, in metres; its readout time.
    values: Array
    sigma: Array


@dataclass(slots=True)
class TrackedImage:
    """An image as the tracker saw it, for people to look at."""

    t_s: float
    image: Array  # uint8, grey
    pixels: Array  # rows of x, y, 1 if persistent else 0


@dataclass(slots=True)
class Tracks:
    """The features that were found in one image."""

    t_s: float
    names: list[tuple[float, int]]  # when each was first seen, and a number
    pixels: Array  # in the level view
    view_from_body: Array  # the matrix by which that view was drawn


@dataclass(slots=True)
class Innovation:
    """One measurement less its prediction, at the time when it was taken. Unused places are NaN."""

    t_s: float
    source: Aid
    fused: bool
    values: Array  # three, in the measurement's own unit
    variances: Array  # that the filter expected of each


@dataclass(slots=True)
class Reset:
    """The estimate has stepped to agree with a source."""

    t_s: float
    source: Aid
    count: int  # of all resets so far
    height_m: float
    turn_rad: Array  # about the world's axes
    velocity_mps: Array
    position_m: Array


@dataclass(slots=True)
class Uncertainty:
    """How far the estimator trusts the estimate of the same time, and the wind that it has found."""

    t_s: float
    height_m2: float
    motion: Array  # the covariance of the turn about the world's axes, the velocity and the position
    wind_mps: Array


Audit = Innovation | Reset | Uncertainty
"""What the estimator logs, so that it can be checked."""


class Phase(IntEnum):
    STANDBY = 0  # the autopilot flies
    RECOVERING = 1
    FLYING = 2
    LANDING = 3
    HANDING_BACK = 4
    LANDED = 5  # motors cut, waiting for the disarm


@dataclass(slots=True)
class Decision:
    """The outcome of one control tick."""

    estimate: Estimate
    phase: Phase
    failed_motor: int  # 1-4 from detection on, else 0
    thrusts_n: Array  # motors 1-4; NaN in standby
    reference_m: Array  # NaN in standby
    notices: tuple[str, ...]  # lines for the operator, each of at most 50 characters
    events: tuple[Event, ...] = ()  # what those lines were made from; a log has them as records of their own


@dataclass(slots=True)
class Late:
    """The IMU sample of this time, which comes next, finds the computer behind. All that can wait does."""

    t_s: float


CoreInput = (
    RangeSample
    | BaroSample
    | GpsSample
    | MotorOutputs
    | EscSpeeds
    | ModelPrior
    | GoTo
    | Sticks
    | AutopilotAttitude
    | BoardStatus
    | OperatorOrder
    | Permission
    | Route
    | Limits
    | Late
    | VisionResult
)
"""All that the core takes between two IMU samples."""
