"""What all faults share: when they begin, and when they end."""

from typing import Self

from pydantic import NonNegativeFloat, NonNegativeInt, PositiveFloat, model_validator

from sitl.world import World
from sitl.world.setup import Setup
from spinhold.settings import Settings


class Fault(Settings):
    """A kind of fault gives `kind` its name as a default, adds its own keys, and defines `begin`."""

    kind: str
    after_s: NonNegativeFloat | None = None  # from reaching altitude
    at_waypoint: NonNegativeInt | None = None  # when the mission item of this number is reached
    from_takeoff: bool = False

    @model_validator(mode="after")
    def _begins_once(self) -> Self:
        if (self.after_s is not None) + (self.at_waypoint is not None) + self.from_takeoff != 1:
            raise ValueError("give one of after_s, at_waypoint and from_takeoff")
        return self

    @property
    def when(self) -> str:
        if self.after_s is not None:
            return f"after {self.after_s:g} s"
        return "from the take-off" if self.from_takeoff else f"at waypoint {self.at_waypoint}"

    def objection(self, setup: Setup) -> str:
        """Why it cannot happen in that flight, as `key: cause`, or nothing."""
        return ""

    def begin(self, world: World) -> None:
        raise NotImplementedError


class PassingFault(Fault):
    duration_s: PositiveFloat | None = None  # for good, if it is left out

    def end(self, world: World) -> None:
        raise NotImplementedError
