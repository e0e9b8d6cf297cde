"""What a world needs to be told: its parts' settings, put together. A scenario gives all of it."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, Protocol

from pydantic import Field, PositiveFloat

from companion.config import CompanionConfig
from companion.config.camera import CameraCalibration
from companion.model.vehicle import Vehicle
from mavlink_bridge.plans.plan import Plan
from sitl.hosts.line import Link
from sitl.optics.ground import GroundKeys
from sitl.optics.rig import Camera
from sitl.physics.rotors import Battery
from sitl.physics.wind import Wind
from spinhold.rotations import GRAVITY_MPS2
from spinhold.settings import Settings


class WorldKeys(Settings):
    """docs/simulation.md describes each."""

    realism: Literal["lab", "field"] = "lab"
    physics: Literal["builtin", "rotorpy", "mujoco", "gazebo"] = "builtin"
    thrust_to_weight: float | None = Field(None, ge=1.1, le=20)
    battery: Battery = Battery()
    imu_rate_hz: float | None = Field(None, ge=180, le=400)
    altitude_m: float = Field(3.0, ge=1, le=120)
    speed_mps: float = Field(0.0, ge=0, le=20)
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

    @property
    def descends_fast(self) -> bool:
        return False


class Happening(Protocol):
    """A fault, as far as a world knows one."""

    def begin(self, world: Any) -> None: ...

    def model_dump(self, *, mode: str, exclude: set[str], exclude_none: bool) -> dict[str, Any]: ...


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

    @property
    def faults(self) -> Sequence[Happening]: ...


def nominal_mass_kg(setup: Setup) -> float:
    """By the vehicle's file, with the load that `thrust_to_weight` adds."""
    vehicle, ratio = setup.vehicle, setup.keys.thrust_to_weight
    return 4.0 * vehicle.max_thrust_n / (ratio * GRAVITY_MPS2) if ratio else vehicle.mass_kg
