"""What happens in one simulated flight. docs/simulation.md describes each key."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import Field, NonNegativeFloat, PositiveFloat, model_validator

from companion.config import CameraKind, CompanionConfig
from companion.config.files import build_config
from mavlink_bridge.plans.plan import Plan
from mavlink_bridge.plans.plan_file import read_plan
from spinhold.errors import InputError
from spinhold.settings import Settings, find_file, merged, parse_yaml, read_yaml, validate

SQUARE_M = ((0, 0), (1, 0), (2, 0), (2, 1), (2, 2), (1, 2), (0, 2), (0, 1), (0, 0))
_CALIBRATION_OF = {"frames": "bluefox", "events": "davis346", "none": None}


class Failure(Settings):
    motor: int = Field(1, ge=0, le=4)
    after_s: NonNegativeFloat = 3.0
    kind: Literal["motor", "propeller", "partial"] = "motor"
    remaining: float = Field(0.7, ge=0, le=1)


class Camera(Settings):
    kind: CameraKind = "frames"
    stops_after_s: NonNegativeFloat | None = None


class Wind(Settings):
    speed_mps: float = Field(0.0, ge=0, le=20)
    gust_mps: float | None = Field(None, ge=0, le=10)


class Link(Settings):
    latency_ms: float = Field(2.0, ge=0, le=100)
    loss: float = Field(0.005, ge=0, lt=1)
    garbage: float = Field(0.0, ge=0, le=0.2)
    strangers: bool = False
    drop_parameter_writes: bool = False


class GroundKeys(Settings):
    texture: str = "default"
    relief: Literal["flat", "steps", "boxes"] = "flat"


class OperatorAction(Settings):
    after_s: NonNegativeFloat
    action: Literal["hold", "land", "return", "mission", "kill", "drill", "hand_back"]
    motor: int = Field(1, ge=1, le=4)


class ScenarioKeys(Settings):
    version: Literal[1] = 1
    vehicle: str = "paper"
    task: Literal["square", "hover", "land", "mission"] = "square"
    plan: str | None = None
    altitude_m: float = Field(3.0, ge=1, le=120)
    duration_s: PositiveFloat = 30.0
    speed_mps: float = Field(0.0, ge=0, le=12)
    manoeuvres: bool = False
    failure: Failure = Failure()
    camera: Camera = Camera()
    light_lux: PositiveFloat = 500.0
    wind: Wind = Wind()
    link: Link = Link()
    ground: GroundKeys = GroundKeys()
    gps: Literal["until_failure", "always", "never"] = "until_failure"
    sensors: Literal["default", "rough"] = "default"
    battery_sag: float = Field(0.0, ge=0, le=0.5)
    px4_params: dict[str, int | float] = Field(default_factory=dict)
    operator: tuple[OperatorAction, ...] = ()
    companion_on: bool = True
    companion_process: bool = False
    cpu_slowdown: float = Field(0.0, ge=0, le=50)
    companion: dict[str, Any] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.task == "mission" and self.plan is None:
            raise ValueError("plan: missing, and task is mission")
        if self.task != "mission" and self.plan is not None:
            raise ValueError(f"plan: it needs task mission, and task is {self.task}")
        if self.gps == "never" and not (self.companion_on and self.camera.kind != "none"):
            raise ValueError("gps: never needs the companion and a camera, or the autopilot cannot take off")
        return self


@dataclass(frozen=True)
class Scenario:
    keys: ScenarioKeys
    config: CompanionConfig
    plan: Plan | None


def parse_overrides(assignments: Sequence[str]) -> dict[str, Any]:
    """From the words after `--set`."""
    overrides = {}
    for assignment in assignments:
        key, equals, text = assignment.partition("=")
        if not equals or not key.strip():
            raise InputError(f"--set {assignment}: expected KEY=VALUE")
        overrides[key.strip()] = parse_yaml(text, f"--set {key}")
    return overrides


def load_scenario(name_or_path: str | None = None, overrides: Mapping[str, Any] | None = None) -> Scenario:
    """Files that a scenario names are beside it; those that `overrides` name are in the working folder."""
    data: dict[str, Any] = {}
    source, beside = "--set", Path()
    if name_or_path:
        path = find_file("scenarios", name_or_path)
        data, beside = merged({}, read_yaml(path)), path.parent
        source = f"{path} with --set" if overrides else str(path)
    keys = validate(ScenarioKeys, merged(data, overrides or {}), source)

    def placed(name: str) -> str:
        return (
            str(beside / name)
            if (beside / name).is_file() and name not in (overrides or {}).values()
            else name
        )

    keys = keys.model_copy(
        update={"ground": keys.ground.model_copy(update={"texture": placed(keys.ground.texture)})}
    )
    config = merged(_companion_keys(keys, placed(keys.vehicle)), keys.companion)
    plan = read_plan(Path(placed(keys.plan))) if keys.plan else None
    return Scenario(keys, build_config(config, source, Path(), "companion."), plan)


def _companion_keys(keys: ScenarioKeys, vehicle: str) -> dict[str, Any]:
    guidance = {
        "square": {"policy": "setpoints", "setpoints_m": [(north, east, 0) for north, east in SQUARE_M]},
        "hover": {"policy": "setpoints", "setpoint_s": keys.duration_s + 60.0},
        "land": {"policy": "land"},
        "mission": {"policy": "mission"},
    }
    return {
        "vehicle": vehicle,
        "camera": {"kind": keys.camera.kind, "calibration": _CALIBRATION_OF[keys.camera.kind]},
        "guidance": guidance[keys.task],
        "link": {"send_odometry": keys.gps == "never"},
    }
