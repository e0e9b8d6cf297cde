"""What happens in a flight: its file, and the operator who plays it."""

from sitl.scenario.files import (
    SQUARE_M,
    Camera,
    Failure,
    GroundKeys,
    Link,
    OperatorAction,
    Scenario,
    ScenarioKeys,
    Wind,
    load_scenario,
    parse_overrides,
)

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
    "load_scenario",
    "parse_overrides",
]
