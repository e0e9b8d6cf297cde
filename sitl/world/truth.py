"""What really happened in a flight, for scoring. Nothing here reaches the companion."""

from dataclasses import dataclass, field

from spinhold.rotations import Array


@dataclass(frozen=True)
class Contact:
    t_s: float
    speed_mps: float
    tilt_rad: float
    position_m: Array


@dataclass
class Truth:
    states: list[Array] = field(default_factory=list)  # one a step
    output_errors: list[tuple[float, float]] = field(default_factory=list)  # time, the motors' mean square
    lost_notices: list[tuple[float, str]] = field(default_factory=list)  # on the line to the board
    written: list[tuple[str, int | float]] = field(default_factory=list)  # by the companion, while armed
    failure_s: float | None = None
    contact: Contact | None = None  # the first after take-off
    failed_motor: int | None = None
    airborne: bool = False
    diverged: bool = False
