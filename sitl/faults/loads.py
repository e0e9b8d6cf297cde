"""What a load does in flight. Each is part of the vehicle's mass until its event begins."""

import math
from typing import Annotated, Literal

import numpy as np
from pydantic import Field, PositiveFloat

from sitl.faults.fault import Fault
from sitl.physics import disturbances
from sitl.world import World
from sitl.world.setup import Setup, nominal_mass_kg

_Offset = Annotated[float, Field(ge=-1, le=1)]
_MOST_SHARE = 0.6  # of the mass, that may leave the frame in a flight


class LoadFault(Fault):
    mass_kg: PositiveFloat

    @property
    def leaves_kg(self) -> float:
        return self.mass_kg

    def objection(self, setup: Setup) -> str:
        others = (other for other in setup.faults if isinstance(other, LoadFault) and other is not self)
        total_kg, whole_kg = self.mass_kg + sum(other.leaves_kg for other in others), nominal_mass_kg(setup)
        if total_kg <= _MOST_SHARE * whole_kg:
            return ""
        return (
            f"mass_kg: loads of {total_kg:g} kg are over {_MOST_SHARE:.0%} of the vehicle's mass,"
            f" {whole_kg:.3g} kg, which includes them; load it with thrust_to_weight"
        )


class PayloadDrop(LoadFault):
    kind: Literal["payload_drop"] = "payload_drop"
    offset_m: tuple[_Offset, _Offset] = (0.0, 0.0)  # where it was, forward and right

    def begin(self, world: World) -> None:
        world.plant.load(-self.mass_kg, self.offset_m)


class PayloadShift(LoadFault):
    kind: Literal["payload_shift"] = "payload_shift"
    offset_m: tuple[_Offset, _Offset]  # where it slides to, from the centre

    @property
    def leaves_kg(self) -> float:
        return 0.0

    def begin(self, world: World) -> None:
        world.plant.load(-self.mass_kg, (0.0, 0.0))
        world.plant.load(self.mass_kg, self.offset_m)


class SlungLoad(LoadFault):
    """From now on it hangs on a line, and starts to swing from an angle."""

    kind: Literal["slung_load"] = "slung_load"
    length_m: float = Field(2.0, ge=0.2, le=30)
    swing_deg: float = Field(20.0, ge=0, le=80)

    def begin(self, world: World) -> None:
        plant, swing_rad, bearing_rad = world.plant, math.radians(self.swing_deg), world.draw_bearing_rad()
        aside = math.sin(swing_rad) * np.array([math.cos(bearing_rad), math.sin(bearing_rad)])
        line_m = self.length_m * np.array([*aside, math.cos(swing_rad)])
        plant.load(-self.mass_kg, (0.0, 0.0))
        plant.carried_kg += self.mass_kg
        plant.disturbances.append(disturbances.SlungLoad(plant, self.mass_kg, line_m, world.ground.boxes))
