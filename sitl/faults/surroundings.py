"""What the air, an obstacle or the ground does to a healthy vehicle."""

import math
from typing import Literal

import numpy as np
from pydantic import Field, PositiveFloat

from sitl.faults.fault import Fault
from sitl.physics import disturbances
from sitl.physics.body import SUBSTEPS
from sitl.physics.legs import LEG_RATE_RAD_S
from sitl.world import World
from sitl.world.setup import Setup
from spinhold.rotations import GRAVITY_MPS2

_SHARED_UPDRAFT, _OWN_UPDRAFT = 0.3, 0.15  # the most, as shares of a gust's speed


class Gust(Fault):
    kind: Literal["gust"] = "gust"
    speed_mps: float = Field(gt=0, le=30)
    duration_s: PositiveFloat = 2.0

    def begin(self, world: World) -> None:
        rng, bearing_rad = world.fault_rng, world.draw_bearing_rad()
        wind_mps = self.speed_mps * np.array([math.cos(bearing_rad), math.sin(bearing_rad), 0.0])
        shares = _SHARED_UPDRAFT * rng.uniform(-1.0, 1.0) + _OWN_UPDRAFT * rng.uniform(-1.0, 1.0, 4)
        gust = disturbances.Gust(world.plant, wind_mps, self.speed_mps * shares, self.duration_s)
        world.plant.disturbances.append(gust)


class Knock(Fault):
    """A branch or a bird strikes one arm."""

    kind: Literal["knock"] = "knock"
    motor: int = Field(1, ge=1, le=4)
    rate_rad_s: float = Field(gt=0, le=50)
    angle_deg: float | None = None  # about the arm: 0 pushes it down, 180 up, and 90 turns it to the right

    def begin(self, world: World) -> None:
        angle_rad = world.draw_bearing_rad() if self.angle_deg is None else math.radians(self.angle_deg)
        knock = disturbances.Knock(world.plant, self.motor - 1, self.rate_rad_s, angle_rad)
        world.plant.disturbances.append(knock)


class Snag(Fault):
    """The leg under a motor is caught."""

    kind: Literal["snag"] = "snag"
    motor: int = Field(1, ge=1, le=4)
    holds: float = Field(0.1, gt=0, le=1)  # of the vehicle's weight

    def begin(self, world: World) -> None:
        holds_n = self.holds * world.plant.body.mass_kg * GRAVITY_MPS2
        world.plant.disturbances.append(disturbances.Snag(world.plant, self.motor - 1, holds_n))


class _FootingFault(Fault):
    def objection(self, setup: Setup) -> str:
        is_mujoco = setup.keys.physics == "mujoco"
        return f"kind: {self.kind} needs our own legs, and physics is mujoco" if is_mujoco else ""


class Bounce(_FootingFault):
    """From now on the legs give back this share of a touchdown's speed."""

    kind: Literal["bounce"] = "bounce"
    restitution: float = Field(0.7, ge=0.3, le=0.95)

    def begin(self, world: World) -> None:
        plant, decay = world.plant, -math.log(self.restitution)
        gained = LEG_RATE_RAD_S * plant.step_s / SUBSTEPS / 4  # by holding a spring's force for a substep
        plant.footing = plant.footing._replace(damping=decay / math.hypot(math.pi, decay) + gained)


class Slope(_FootingFault):
    """The next landing is on a slope."""

    kind: Literal["slope"] = "slope"
    angle_deg: float = Field(10.0, gt=0, le=30)

    def begin(self, world: World) -> None:
        fall, bearing_rad = math.tan(math.radians(self.angle_deg)), world.draw_bearing_rad()
        slope = disturbances.Slope(fall * math.cos(bearing_rad), fall * math.sin(bearing_rad))
        world.plant.disturbances.append(slope)
