"""The events that a healthy vehicle meets, drawn from the seed. docs/faults.md lists the ranges."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from sitl.faults import Fault, read_fault
from sitl.optics.ground import Roof
from sitl.scenario.files import Scenario
from sitl.scenario.tour import draw_tour
from sitl.world.setup import nominal_mass_kg

# Each row is as likely as any other, and so is each kind within it.
_ROWS = (
    ("payload_drop", "payload_shift"),
    ("slung_load",),
    ("gust",),
    ("knock",),
    ("bounce", "slope", "snag", "roof"),
    ("imu_clipping", "gps_jump", "baro_drift", "imu_switch"),
    ("tired_rotor",),
    ("twisted_arm",),
    ("vibration",),
)
_REPEATING = {"gust", "knock", "imu_clipping", "imu_switch"}  # a flight has one at most of each other kind
_FROM_TAKEOFF = {"bounce", "slope", "snag", "tired_rotor", "twisted_arm"}
_EVENTS_STREAM, _TOUR_STREAM = 3, 4


def for_seed(scenario: Scenario, seed: int) -> Scenario:
    """With its everyday events and its tour drawn, if it asks for them."""
    keys = scenario.keys
    if keys.events_per_min:
        scenario = _with_events(scenario, np.random.default_rng([seed, _EVENTS_STREAM]))
    if keys.task == "tour":
        rng, roof = np.random.default_rng([seed, _TOUR_STREAM]), scenario.keys.ground.roof
        scenario = replace(
            scenario, plan=draw_tour(keys.altitude_m, keys.speed_mps, keys.duration_s, roof, rng)
        )
    return scenario


def _with_events(scenario: Scenario, rng: np.random.Generator) -> Scenario:
    """An event that this flight cannot have, or cannot have again, gives way to another."""
    keys = scenario.keys
    wanted, kinds = rng.poisson(keys.events_per_min * keys.duration_s / 60.0), list[str]()
    while len(kinds) < wanted:
        kind = str(rng.choice(_ROWS[rng.integers(len(_ROWS))]))
        if kind in kinds and kind not in _REPEATING:
            continue
        if kind != "roof":
            event = _draw_event(kind, scenario, rng)
            more = replace(scenario, faults=(*scenario.faults, event))
            if event.objection(more):
                continue
            scenario = more
        elif keys.task == "tour" and keys.ground.roof is None:
            ground = keys.ground.model_copy(update={"roof": _draw_roof(rng)})
            scenario = replace(scenario, keys=keys.model_copy(update={"ground": ground}))
        else:
            continue
        kinds.append(kind)
    return scenario


def _draw_event(kind: str, scenario: Scenario, rng: np.random.Generator) -> Fault:
    def up_to(most: float) -> float:
        return most * rng.uniform(0.3, 1.0)

    mass_kg, motor, sign = nominal_mass_kg(scenario), int(rng.integers(1, 5)), int(rng.choice([-1, 1]))
    data: dict[str, Any] = {}
    match kind:
        case "payload_drop" | "payload_shift":
            data = {
                "mass_kg": up_to(0.3 * mass_kg),
                "offset_m": _aside(up_to(scenario.vehicle.arm_m / 4), rng),
            }
        case "slung_load":
            data = {"mass_kg": up_to(0.2 * mass_kg), "length_m": rng.uniform(1.0, 3.0)}
        case "gust":
            data = {"speed_mps": up_to(10.0), "duration_s": rng.uniform(0.3, 4.0)}
        case "knock":
            data = {"motor": motor, "rate_rad_s": up_to(5.0)}
        case "bounce":
            data = {"restitution": rng.uniform(0.5, 0.9)}
        case "snag":
            data = {"motor": motor, "holds": up_to(0.2)}
        case "gps_jump":
            north_m, east_m = _aside(up_to(10.0), rng)
            data = {"north_m": north_m, "east_m": east_m, "duration_s": rng.uniform(2.0, 20.0)}
        case "baro_drift":
            data = {"metres": sign * up_to(3.0), "duration_s": rng.uniform(5.0, 60.0)}
        case "tired_rotor":
            data = {"motor": motor, "remaining": rng.uniform(0.8, 0.9)}
        case "twisted_arm":
            data = {"motor": motor, "angle_deg": sign * up_to(5.0)}
        case "vibration":
            data = {"hz": rng.uniform(20.0, 120.0), "gyro_rad_s": up_to(0.5), "accel_mps2": up_to(5.0)}
    after_s = rng.uniform(0.0, scenario.keys.duration_s)
    start = {"from_takeoff": True} if kind in _FROM_TAKEOFF else {"after_s": after_s}
    return read_fault({"kind": kind, **data, **start}, "events_per_min", "")


def _draw_roof(rng: np.random.Generator) -> Roof:
    north_m, east_m = _aside(rng.uniform(30.0, 80.0), rng)
    return Roof(north_m=north_m, east_m=east_m, height_m=rng.uniform(2.0, 10.0), side_m=16.0)


def _aside(distance_m: float, rng: np.random.Generator) -> tuple[float, float]:
    bearing_rad = rng.uniform(0.0, 2.0 * math.pi)
    return distance_m * math.cos(bearing_rad), distance_m * math.sin(bearing_rad)
