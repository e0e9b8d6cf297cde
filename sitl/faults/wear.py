"""Flaws of a rotor that a healthy vehicle flies with. Neither counts as a failure."""

import math
from typing import Literal

from pydantic import Field

from sitl.faults.fault import Fault
from sitl.physics.disturbances import LeaningRotor
from sitl.world import World


class TiredRotor(Fault):
    kind: Literal["tired_rotor"] = "tired_rotor"
    motor: int = Field(1, ge=1, le=4)
    remaining: float = Field(0.85, ge=0.7, le=1)  # of its thrust; any less is a `partial` failure

    def begin(self, world: World) -> None:
        world.plant.propeller_share[self.motor - 1] *= self.remaining


class TwistedArm(Fault):
    kind: Literal["twisted_arm"] = "twisted_arm"
    motor: int = Field(1, ge=1, le=4)
    angle_deg: float = Field(3.0, ge=-20, le=20)  # a positive one turns the vehicle to the right

    def begin(self, world: World) -> None:
        world.plant.disturbances.append(
            LeaningRotor(world.plant, self.motor - 1, math.radians(self.angle_deg))
        )
