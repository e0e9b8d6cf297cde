"""Faults of a rotor. Each counts as a failure."""

from typing import Literal

from pydantic import Field, PositiveFloat

from sitl.faults.fault import Fault, PassingFault
from sitl.physics.body import full_speed_hz
from sitl.physics.disturbances import Imbalance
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


class Stuck(RotorFault):
    """The ESC no longer hears the board, until that is disarmed."""

    kind: Literal["stuck"] = "stuck"
    thrust: float | None = Field(None, ge=0, le=1)  # a share of its full thrust; by default, what it had

    def begin(self, world: World) -> None:
        world.plant.rotors.stick(self.motor - 1, self.thrust, world.plant.effects)
        world.note_failure(self.motor, total=False)


class ChippedPropeller(RotorFault):
    """It loses thrust, and shakes the frame: with half of its thrust gone, by the vehicle's whole weight."""

    kind: Literal["chipped_propeller"] = "chipped_propeller"
    remaining: float = Field(0.7, ge=0, le=1)  # of its thrust

    def begin(self, world: World) -> None:
        plant, weights = world.plant, min(2.0 * (1.0 - self.remaining), 1.0)  # at the speed of a hover
        plant.propeller_share[self.motor - 1] = self.remaining
        full_n, full_hz = (
            weights * float(plant.body.max_thrust_n.sum()),
            full_speed_hz(world.scenario.vehicle),
        )
        plant.disturbances.append(Imbalance(self.motor - 1, full_n, full_hz, world.draw_bearing_rad()))
        world.note_failure(self.motor, total=False)
