"""What the sensors and the board report.

Times are seconds on the board's clock. The body frame is FRD, the world frame NED, and all units are SI.
Arrays are float64 unless a field says otherwise, and nobody writes to one after handing it over.
Producers stop non-finite values, except where a field names NaN.
"""

from dataclasses import dataclass
from enum import IntEnum

from spinhold.rotations import Array


@dataclass(slots=True)
class ImuSample:
    t_s: float
    gyro_rad_s: Array
    accel_mps2: Array  # specific force at the IMU: (0, 0, -g) at rest


@dataclass(slots=True)
class RangeSample:
    t_s: float
    range_m: float  # along the body's z axis; NaN when nothing is within reach


@dataclass(slots=True)
class BaroSample:
    t_s: float
    altitude_m: float  # pressure altitude, up


@dataclass(slots=True)
class GpsSample:
    t_s: float
    latitude_deg: float
    longitude_deg: float
    north_mps: float
    east_mps: float
    accuracy_m: float


@dataclass(slots=True)
class MotorOutputs:
    t_s: float
    outputs: Array  # motors 1-4, each from 0 (idle) to 1 (full signal)


@dataclass(slots=True)
class EscSpeeds:
    t_s: float
    rpm: Array  # motors 1-4, as their ESCs report it


@dataclass(slots=True)
class AutopilotAttitude:
    """The autopilot's own estimate."""

    t_s: float
    world_from_body: Array


@dataclass(slots=True)
class BoardStatus:
    t_s: float
    armed: bool
    airborne: bool  # by the autopilot's land detector
    killed: bool  # the kill switch or flight termination holds the motors off
    ready: bool  # the board and the link are fit for a takeover
    in_pass_through: bool  # the board is in Offboard, and follows the companion's motor commands
    battery_fraction: float  # NaN when unknown
    mission_index: int  # the item being flown, or -1 outside a mission
    command_delay_s: float  # from an IMU sample's time to its command reaching the motors


@dataclass(slots=True)
class Permission:
    """Whether the companion may take over from now on, or only watches."""

    t_s: float
    to_act: bool


class Order(IntEnum):
    HOLD = 1
    LAND = 2
    RETURN = 3
    CONTINUE = 4
    DRILL = 5
    HAND_BACK = 6


@dataclass(slots=True)
class OperatorOrder:
    t_s: float
    order: Order
    motor: int = 0  # for a drill


@dataclass(slots=True)
class GoTo:
    """The operator has pointed at a place on the map."""

    t_s: float
    latitude_deg: float
    longitude_deg: float


@dataclass(slots=True)
class Sticks:
    """Each from -1 to 1."""

    t_s: float
    forward: float
    right: float
    up: float


@dataclass(slots=True)
class Route:
    """The board's mission, rally points and geofence. Heights are above home."""

    t_s: float
    waypoints: Array  # rows of item index, latitude_deg, longitude_deg, height_m
    rally: Array  # rows of latitude_deg, longitude_deg
    fence: Array  # rows of shape number, 1 to stay in or 0 to stay out, latitude_deg, longitude_deg, radius_m
    home: Array  # latitude_deg, longitude_deg; NaN when unknown
    ends_at_home: bool


@dataclass(slots=True)
class Limits:
    """What the owner has set on the board. Each is infinite when it is off."""

    t_s: float
    height_m: float  # above home
    returns_s: float  # when the flight's time is up


@dataclass(slots=True)
class Frame:
    t_s: float  # the middle of the exposure
    image: Array  # uint8, grey, rows by columns
    exposure_s: float  # 0 when unknown


@dataclass(slots=True)
class EventBatch:
    """The events since the previous batch, oldest first."""

    t_s: float  # the batch's end; no event is later
    offset_us: Array  # int32, each event's time minus `t_s`, so zero or negative
    x: Array  # int16
    y: Array  # int16
    polarity: Array  # int8: 1 brighter, 0 darker


CameraSample = Frame | EventBatch
