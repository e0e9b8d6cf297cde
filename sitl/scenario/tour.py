"""The mission of `task: tour`, drawn from the seed: legs, turns, climbs and fast descents."""

import math

import numpy as np

from mavlink_bridge.link.wire import mavlink
from mavlink_bridge.plans.plan import FRAMES_ABOVE_HOME, MissionItem, Plan
from sitl.optics.ground import Roof
from sitl.world import DEFAULT_HOME
from spinhold.geodesy import Origin

_REACH_M, _LEGS_M = 150.0, (15.0, 120.0)
_CLEARANCE_M, _HEIGHT_RANGE_M = 8.0, 30.0
_USUAL_CRUISE_MPS, _ACCELERATION_MPS2, _VERTICAL_MPS = 5.0, 3.0, 3.0  # only to guess how long a leg takes


def draw_tour(
    first_height_m: float, cruise_mps: float, duration_s: float, roof: Roof | None, rng: np.random.Generator
) -> Plan:
    """It ends over the roof if there is one, and otherwise over the take-off point."""
    lowest_m = _CLEARANCE_M + (roof.height_m if roof else 0.0)
    places_m = [np.array([0.0, 0.0, max(first_height_m, lowest_m) if roof else first_height_m])]
    last_m = np.array([roof.north_m, roof.east_m, lowest_m] if roof else [0.0, 0.0, lowest_m])
    flown_s, cruise_mps = 0.0, cruise_mps or _USUAL_CRUISE_MPS
    while flown_s + _leg_s(places_m[-1], last_m, cruise_mps) < duration_s:
        bearing_rad, length_m = rng.uniform(0.0, 2.0 * math.pi), rng.uniform(*_LEGS_M)
        place_m = places_m[-1] + length_m * np.array([math.cos(bearing_rad), math.sin(bearing_rad), 0.0])
        place_m[2] = lowest_m + rng.uniform(0.0, _HEIGHT_RANGE_M)
        if math.hypot(*place_m[:2]) < _REACH_M:
            flown_s += _leg_s(places_m[-1], place_m, cruise_mps)
            places_m.append(place_m)
    items = [_item(mavlink.MAV_CMD_NAV_WAYPOINT, place_m) for place_m in (*places_m[1:], last_m)]
    return Plan((_item(mavlink.MAV_CMD_NAV_TAKEOFF, places_m[0]), *items), home=DEFAULT_HOME)


def _leg_s(from_m: np.ndarray, to_m: np.ndarray, cruise_mps: float) -> float:
    level_s = math.dist(from_m[:2], to_m[:2]) / cruise_mps + cruise_mps / _ACCELERATION_MPS2
    return max(level_s, abs(to_m[2] - from_m[2]) / _VERTICAL_MPS)


def _item(command: int, place_m: np.ndarray) -> MissionItem:
    north_m, east_m, height_m = place_m.tolist()
    position = Origin(*DEFAULT_HOME[:2]).to_global(north_m, east_m)
    return MissionItem(command, FRAMES_ABOVE_HOME[0], (0.0, 0.0, 0.0, math.nan, *position, height_m))
