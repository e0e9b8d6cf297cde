"""Faults of a rotor. The first of a flight is its failure, from which the summary counts."""

from typing import Literal

from pydantic import Field, PositiveFloat

from sitl.faults.fault import Fault, PassingFault
from sitl.world import World


class RotorFault(Fault):
    motor: int = Field(1, ge=1, le=4)


class Motor(RotorFault):
    """It loses power, and spins down."""

    kind: Literal["motor"] = "motor"

    def begin(self, world: World) -> None:
        world.power_motor(self.motor, 0.0)
        world.note_failure(self.motor, total=True)


class Propeller(RotorFault):
    """It is gone at once."""

    kind: Literal["propeller"] = "propeller"

    def begin(self, world: World) -> None:
        world.plant.propeller_share[self.motor - 1] = 0.0
        world.note_failure(self.motor, total=True)


class Partial(RotorFault):
    kind: Literal["partial"] = "partial"
    remaining: float = Field(0.7, ge=0, le=1)  # of its thrust

    def begin(self, world: World) -> None:
        world.plant.propeller_share[self.motor - 1] = self.remaining
        world.note_failure(self.motor, total=False)


class Desync(RotorFault, PassingFault):
    """The ESC loses its motor, and finds it again."""

    kind: Literal["desync"] = "desync"
    duration_s: PositiveFloat

    def begin(self, world: World) -> None:
        world.power_motor(self.motor, 0.0)
        world.note_failure(self.motor, total=False)

    def end(self, world: World) -> None:
        world.power_motor(self.motor, 1.0)
