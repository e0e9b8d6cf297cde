"""What happens in one simulated flight. docs/simulation.md describes each key."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import Field, NonNegativeFloat, PositiveFloat, model_validator

from companion.config import CompanionConfig
from companion.config.camera import CameraCalibration
from companion.config.files import build_config, load_config, split_choice
from companion.model.vehicle import Vehicle
from mavlink_bridge.plans.plan import Plan
from mavlink_bridge.plans.plan_file import read_plan
from sitl.faults import KINDS, Fault, RotorFault, read_fault
from sitl.faults.equipment import CameraStop, ParameterWrite
from sitl.hosts.line import Link
from sitl.optics.ground import GroundKeys
from sitl.optics.rig import Camera
from sitl.physics.engine import engine_class
from sitl.physics.wind import Wind
from sitl.scenario.expect import read_expect
from sitl.scenario.gazebo_limits import gazebo_objection
from sitl.scenario.owners_config import with_config
from sitl.scenario.px4_params import checked, from_file
from sitl.world.setup import WorldKeys
from spinhold.errors import InputError
from spinhold.settings import FileOrKeys, Settings, find_file, merged, parse_yaml, read_yaml, validate
from spinhold.textfile import user_path

__all__ = [
    "SQUARE_M",
    "Camera",
    "Failure",
    "GroundKeys",
    "Link",
    "OperatorAction",
    "Scenario",
    "ScenarioKeys",
    "Wind",
    "failure_fault",
    "load_scenario",
    "parse_overrides",
]

SQUARE_M = ((0, 0), (1, 0), (2, 0), (2, 1), (2, 2), (1, 2), (0, 2), (0, 1), (0, 0))
_LONGEST_DRAWN_S = 3600.0
_CALIBRATION_OF = {"frames": "bluefox", "events": "davis346", "none": None}


class Failure(Settings):
    motor: int = Field(1, ge=0, le=4)
    after_s: NonNegativeFloat = 3.0
    kind: Literal["motor", "propeller", "partial"] = "motor"
    remaining: float = Field(0.7, ge=0, le=1)


class OperatorAction(Settings):
    after_s: NonNegativeFloat
    action: Literal[
        "hold", "land", "return", "mission", "kill", "drill", "hand_back", "goto", "sticks", "switch"
    ]
    motor: int = Field(1, ge=1, le=4)
    north_m: float = 0.0
    east_m: float = 0.0
    forward: float = Field(0.0, ge=-1, le=1)
    right: float = Field(0.0, ge=-1, le=1)
    up: float = Field(0.0, ge=-1, le=1)
    duration_s: PositiveFloat = 2.0
    channel: int = Field(7, ge=5, le=18)
    high: bool = True
    via: Literal["mode", "qgc", "direct"] = "mode"


class ScenarioKeys(WorldKeys):
    """The world's settings, and the story that is played in it."""

    version: Literal[1] = 1
    vehicle: FileOrKeys = "paper"
    task: Literal["square", "hover", "land", "mission", "tour"] = "square"
    plan: str | None = None
    duration_s: PositiveFloat = 30.0
    failure: Failure = Failure()
    battery_sag: float = Field(0.0, ge=0, le=0.5)
    px4_params: FileOrKeys = Field(default_factory=dict)
    faults: tuple[dict[str, Any], ...] = ()
    events_per_min: float = Field(0.0, ge=0, le=20)
    expect: dict[str, Any] = Field(default_factory=dict)
    operator: tuple[OperatorAction, ...] = ()
    cpu_slowdown: float = Field(0.0, ge=0, le=50)
    config: str | None = None
    companion: dict[str, Any] = Field(default_factory=dict)

    @property
    def uses_sticks(self) -> bool:
        return any(action.action == "sticks" for action in self.operator)

    @property
    def descends_fast(self) -> bool:
        return self.task == "tour"

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.task == "mission" and not self.plan:
            raise ValueError("plan: missing, and task is mission")
        if self.task != "mission" and self.plan is not None:
            raise ValueError(f"plan: it needs task mission, and task is {self.task}")
        if (self.task == "tour" or self.events_per_min) and self.duration_s > _LONGEST_DRAWN_S:
            raise ValueError(f"duration_s: a tour or everyday events can fill {_LONGEST_DRAWN_S:g} s at most")
        if self.gps == "never" and not (self.companion_on and self.camera.kind != "none"):
            raise ValueError("gps: never needs the companion and a camera, or the autopilot cannot take off")
        return self


@dataclass(frozen=True)
class Scenario:
    keys: ScenarioKeys
    config: CompanionConfig
    plan: Plan | None
    # What really flies, where that is not what `config` tells the companion.
    other_vehicle: Vehicle | None = None
    other_camera: CameraCalibration | None = None
    faults: tuple[Fault, ...] = ()  # those of `failure` and `camera.stops_after_s` too
    px4_params: dict[str, int | float] = field(default_factory=dict)

    @property
    def vehicle(self) -> Vehicle:
        return self.other_vehicle or self.config.vehicle

    def with_sampled_images(self) -> "Scenario":
        """Its log then has one image a second, and still all that replays the control loop."""
        log = self.config.log.model_copy(update={"images": "samples"})
        return replace(self, config=self.config.model_copy(update={"log": log}))

    @property
    def failure(self) -> Fault:
        return failure_fault(self.keys.failure)

    @property
    def rotor_faults(self) -> list[RotorFault]:
        return [fault for fault in self.faults if isinstance(fault, RotorFault)]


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
    data = merged(data, overrides or {})
    keys = validate(ScenarioKeys, data, source)

    def placed(name: str) -> str:
        is_beside = any((beside / file).is_file() for file in (name, split_choice(name)[0]))
        return str(beside / name) if is_beside and name not in (overrides or {}).values() else name

    if keys.config:
        keys = validate(ScenarioKeys, with_config(data, load_config(user_path(placed(keys.config)))), source)
    ground = keys.ground.model_copy(update={"texture": placed(keys.ground.texture)})
    keys = keys.model_copy(update={"ground": ground, "expect": read_expect(keys.expect, source)})
    if keys.physics != "gazebo":
        engine_class(keys.physics)
    plan = read_plan(user_path(placed(keys.plan))) if keys.plan else None
    if plan and not plan.items:
        raise InputError(f"{source}: plan: {keys.plan} has no mission items to fly")
    if isinstance(keys.px4_params, str):
        values = from_file(user_path(placed(keys.px4_params)))
    else:
        values = checked(keys.px4_params, f"{source}: px4_params.")
    config, vehicle, camera = _belief_and_truth(keys, placed, source)
    scenario = Scenario(keys, config, plan, vehicle, camera, _faults(keys, plan, source), values)
    _refuse_the_impossible(scenario, source)
    return scenario


def _refuse_the_impossible(scenario: Scenario, source: str) -> None:
    keys, vehicle = scenario.keys, scenario.vehicle
    unloaded = 4.0 * vehicle.max_thrust_n / vehicle.weight_n
    if keys.thrust_to_weight and keys.thrust_to_weight > round(unloaded, 2):
        raise InputError(f"{source}: thrust_to_weight: with no load this vehicle has only {unloaded:.2f}")
    if keys.physics == "gazebo" and (
        cause := gazebo_objection(keys, vehicle, scenario.config, scenario.faults)
    ):
        raise InputError(f"{source}: {cause}")
    for number, fault in enumerate(scenario.faults[len(scenario.faults) - len(keys.faults) :]):
        if objection := fault.objection(scenario):
            raise InputError(f"{source}: faults.{number}.{objection}")


def _belief_and_truth(
    keys: ScenarioKeys, placed: Callable[[str], str], source: str
) -> tuple[CompanionConfig, Vehicle | None, CameraCalibration | None]:
    """What the companion is told, then the vehicle and the camera that fly, if they were given apart."""

    def found(value: Any) -> Any:
        return placed(value) if isinstance(value, str) else value

    told, calibration = merged({}, keys.companion), found(keys.camera.calibration)
    camera_told = told["camera"] if isinstance(told.get("camera"), dict) else {}
    kind = camera_told.get("kind", keys.camera.kind)
    camera = {"kind": kind, "calibration": calibration or _CALIBRATION_OF.get(str(kind).strip().lower())}
    truth = build_config(
        {"vehicle": found(keys.vehicle), "camera": {"calibration": camera["calibration"]}}, source, Path()
    )
    base = {"vehicle": truth.vehicle.model_dump(), "camera": camera, **_task_keys(keys)}
    told_vehicle, told_camera = told.get("vehicle"), camera_told.get("calibration")
    if told_camera:
        camera_told["calibration"] = found(told_camera)
    if isinstance(told_camera, dict) and truth.camera.calibration:
        camera["calibration"] = truth.camera.calibration.model_dump()
    if told_vehicle:
        told["vehicle"] = found(told_vehicle)
    config = build_config(merged(base, told), source, Path(), "companion.")
    # A few numbers alone are changes to what flies. A whole description, with no other, is both.
    vehicle_apart = told_vehicle and (
        "vehicle" in keys.model_fields_set or _is_partial(told_vehicle, Vehicle)
    )
    camera_apart = told_camera and (calibration or _is_partial(told_camera, CameraCalibration))
    return (
        config,
        truth.vehicle if vehicle_apart else None,
        truth.camera.calibration if camera_apart else None,
    )


def _is_partial(data: Any, model: type[Settings]) -> bool:
    return isinstance(data, dict) and any(
        item.is_required() and name not in data for name, item in model.model_fields.items()
    )


def _faults(keys: ScenarioKeys, plan: Plan | None, source: str) -> tuple[Fault, ...]:
    faults = [failure_fault(keys.failure)] if keys.failure.motor else []
    if keys.camera.stops_after_s is not None:
        faults.append(CameraStop(after_s=keys.camera.stops_after_s))
    for number, data in enumerate(keys.faults):
        fault = read_fault(data, source, prefix := f"faults.{number}.")
        if fault.at_waypoint is not None and fault.at_waypoint >= len(plan.items if plan else ()):
            cause = f"the plan's last item is {len(plan.items) - 1}" if plan else "it needs task mission"
            raise InputError(f"{source}: {prefix}at_waypoint: {cause}")
        if isinstance(fault, ParameterWrite):
            (value,) = checked({fault.name: fault.value}, f"{source}: {prefix}name: ").values()
            fault = fault.model_copy(update={"value": value})
        faults.append(fault)
    return tuple(faults)


def failure_fault(failure: Failure) -> Fault:
    """The `failure` keys, as the fault that they stand for."""
    unused = set() if failure.kind == "partial" else {"remaining"}
    return KINDS[failure.kind](**failure.model_dump(exclude=unused) | {"motor": failure.motor or 1})


def _task_keys(keys: ScenarioKeys) -> dict[str, Any]:
    guidance = {
        "square": {"policy": "setpoints", "setpoints_m": [(north, east, 0) for north, east in SQUARE_M]},
        "hover": {"policy": "setpoints", "setpoint_s": keys.duration_s + 60.0},
        "land": {"policy": "land"},
        "mission": {"policy": "mission"},
        "tour": {"policy": "land"},
    }
    return {"guidance": guidance[keys.task], "link": {"send_odometry": keys.gps == "never"}}
