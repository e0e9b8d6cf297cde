"""What a control law is given, and what it must do."""

from dataclasses import dataclass
from typing import Protocol

from companion.results import AnyEstimate
from spinhold.rotations import Array
from spinhold.structs import Struct, array

SETTLED_RAD = 0.3  # between the spin axis and where it should point


@dataclass(slots=True)
class Setpoint:
    position_m: Array
    velocity_mps: Array
    acceleration_mps2: Array
    fourth_rotor_n: float = 0.0  # thrust asked of the failed rotor, to find out whether it works
    stop_spin: bool = False  # use all four rotors
    trial_n: float = 0.0  # asked of the failed rotor too, but not counted on
    withheld: float = 0.0  # the share of a weak rotor's thrust that is not asked for, to see if it obeys


class SetpointStruct(Struct):
    """A `Setpoint` that the compiled step fills in place."""

    position_m: Array = array(3)
    velocity_mps: Array = array(3)
    acceleration_mps2: Array = array(3)
    fourth_rotor_n: float
    stop_spin: bool
    trial_n: float
    withheld: float

    def fill(self, other: Setpoint) -> None:
        self.position_m, self.velocity_mps = other.position_m, other.velocity_mps
        self.acceleration_mps2, self.fourth_rotor_n = other.acceleration_mps2, other.fourth_rotor_n
        self.stop_spin, self.trial_n, self.withheld = other.stop_spin, other.trial_n, other.withheld


AnySetpoint = Setpoint | SetpointStruct


@dataclass(frozen=True, slots=True)
class Takeover:
    """The rotors turn at `speeds`, and are headed for `targets`."""

    failed_motor: int
    t_s: float
    rate_rad_s: Array
    speeds: Array
    targets: Array
    weak_health: float = 0.0  # the share of its thrust that the failed rotor may still give


class Law(Protocol):
    """Lives from one takeover on."""

    settled: bool  # the spin axis points about where it should

    @property
    def idles_one(self) -> bool:
        """The failed rotor is commanded to give nothing."""
        ...

    @property
    def idle_motor(self) -> int:
        """That one or another which is commanded to give nothing, or 0."""
        ...

    @property
    def expected_rad_s(self) -> Array:
        """The body rate when the last command will act."""
        ...

    def carry_on(self, estimate: AnyEstimate) -> Array | None:
        """In place of `update`, while the last setpoint will do. None if the law needs an update."""
        ...

    def react(self, t_s: float, gyro_rad_s: Array) -> Array | None:
        """What `update` will return for this sample, or None if that needs the sample's estimate."""
        ...

    def update(self, estimate: AnyEstimate, setpoint: AnySetpoint, delay_s: float) -> Array:
        """The thrust to command of each motor, which will arrive `delay_s` after the estimate's time."""
        ...
