"""What a world needs to be told: its parts' settings, put together. A scenario gives all of it."""

from collections.abc import Mapping
from typing import Any, Literal, Protocol

from pydantic import Field, PositiveFloat

from companion.config import CompanionConfig
from companion.config.camera import CameraCalibration
from companion.model.vehicle import Vehicle
from mavlink_bridge.plans.plan import Plan
from sitl.hosts.line import Link
from sitl.optics.ground import GroundKeys
from sitl.optics.rig import Camera
from sitl.physics.wind import Wind
from spinhold.settings import Settings


class WorldKeys(Settings):
    """docs/simulation.md describes each."""

    realism: Literal["lab", "field"] = "lab"
    physics: Literal["builtin", "rotorpy", "mujoco"] = "builtin"
    altitude_m: float = Field(3.0, ge=1, le=120)
    speed_mps: float = Field(0.0, ge=0, le=12)
    manoeuvres: bool = False
    camera: Camera = Camera()
    light_lux: PositiveFloat = 500.0
    wind: Wind = Wind()
    link: Link = Link()
    ground: GroundKeys = GroundKeys()
    gps: Literal["until_failure", "always", "never"] = "until_failure"
    sensors: Literal["default", "rough"] = "default"
    range_sensor: bool = True
    esc_telemetry: bool = False
    companion_on: bool = True
    companion_process: bool = False

    @property
    def uses_sticks(self) -> bool:
        """Whether the autopilot must listen to a joystick."""
        return False


class Happening(Protocol):
    def begin(self, world: Any) -> None: ...


class Setup(Protocol):
    @property
    def keys(self) -> WorldKeys: ...

    @property
    def vehicle(self) -> Vehicle:
        """The one that flies."""

    @property
    def config(self) -> CompanionConfig: ...

    @property
    def other_vehicle(self) -> Vehicle | None: ...

    @property
    def other_camera(self) -> CameraCalibration | None: ...

    @property
    def plan(self) -> Plan | None: ...

    @property
    def px4_params(self) -> Mapping[str, int | float]: ...

    @property
    def failure(self) -> Happening:
        """What `World.fail` brings about."""
