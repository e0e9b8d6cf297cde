"""What really happened in a flight, for scoring. Nothing here reaches the companion."""

from dataclasses import dataclass, field
from typing import Any

from sitl.physics.body import Body, Effects
from sitl.physics.plant import Plant
from sitl.world.moment import Moment
from spinhold.rotations import Array


@dataclass(frozen=True)
class Contact:
    t_s: float
    speed_mps: float
    tilt_rad: float
    position_m: Array
    energy_j: float = 0.0  # kinetic, with the spin


@dataclass(frozen=True)
class Condition:
    """What the vehicle could do at one moment."""

    body: Body  # with the mass of a slung load
    effects: Effects
    charge: float
    motor_share: Array
    propeller_share: Array

    @classmethod
    def of(cls, plant: Plant) -> "Condition":
        body = plant.body._replace(mass_kg=plant.body.mass_kg + plant.carried_kg)
        shares = plant.motor_share.copy(), plant.propeller_share.copy()
        return cls(body, plant.effects, plant.rotors.charge, *shares)


@dataclass(frozen=True)
class RotorFailure:
    t_s: float
    motor: int
    condition: Condition


@dataclass
class Truth:
    plant: Plant
    # Each of the companion's commands: when it reached the board, and its thrusts.
    commands: list[tuple[float, Array]] = field(default_factory=list)
    lost_notices: list[tuple[float, str]] = field(default_factory=list)  # on the line to the board
    written: list[tuple[str, int | float]] = field(default_factory=list)  # by the companion, while armed
    failure_s: float | None = None  # the first of `failures`
    contact: Contact | None = None  # the first after take-off
    failed_motor: int | None = None
    airborne: bool = False
    diverged: bool = False
    took_off_s: float | None = None
    at_take_off: Condition | None = None
    failures: list[RotorFailure] = field(default_factory=list)
    moments: dict[float, Moment] = field(default_factory=dict)  # by the time of each of those
    at_takeover: Moment | None = None  # the first after a failure
    faults: list[dict[str, Any]] = field(default_factory=list)  # as the summary lists them

    @property
    def states(self) -> Array:
        """A row for each step."""
        return self.plant.track[:, :13]

    @property
    def outputs(self) -> Array:
        return self.plant.track[:, 13:]
