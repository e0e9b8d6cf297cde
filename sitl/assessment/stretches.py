"""Cuts a mission into stretches, each with its heights, its speed and its load."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from mavlink_bridge.link.wire import mavlink
from mavlink_bridge.plans.missions import cruise_speeds_mps, route_of
from mavlink_bridge.plans.plan import Plan
from sitl.assessment.claims import Claim
from sitl.assessment.evidence import Point
from spinhold.geodesy import Origin
from spinhold.rotations import Array, vector
from spinhold.samples import Route

CRUISE_MPS = 5.0  # PX4's default of MPC_XY_CRUISE
_LONGEST_M, _MOST_STRETCHES, _CORNER_S = 150.0, 2000, 2.0


@dataclass
class Stretch:
    """Places are north and east of the origin. A height is NaN where the plan does not tell it."""

    item: int  # that it flies to, counted from 0
    start_m: Array
    end_m: Array
    height_m: float  # the lowest
    speed_mps: float
    elapsed_s: float  # at its end
    survivable: bool | None = None  # None if the flights do not say
    crosses_fence: bool = False
    battery_reaches: bool = True
    destination: str = "on the spot"
    footprints_m: list[Array] = field(default_factory=list)  # polygons, in one of which it would come down
    advice: list[str] = field(default_factory=list)
    rise_m: float = 0.0  # from its lowest to its highest
    payload_kg: float = 0.0
    lands: Claim = field(default_factory=Claim)  # the flights that speak for it
    was_flown: bool = False  # else its footprint is a guess

    @property
    def safe(self) -> bool:
        return bool(self.survivable and self.battery_reaches and not self.crosses_fence)

    @property
    def ends(self) -> list[Point]:
        """Its lowest and its highest, if they are known."""
        heights_m = {self.height_m, self.height_m + self.rise_m} if math.isfinite(self.height_m) else ()
        return [Point(round(height_m, 1), self.speed_mps, self.payload_kg) for height_m in sorted(heights_m)]


def place(plan: Plan) -> tuple[Route, Origin]:
    route = route_of(plan, plan.home or (math.nan, math.nan, math.nan))
    if not len(route.waypoints):
        return route, Origin(0.0, 0.0)
    return route, Origin(*(plan.home[:2] if plan.home else route.waypoints[0, 1:3]))


def cut(plan: Plan, cruise_mps: float = CRUISE_MPS, payload_kg: float = 0.0) -> Iterator[Stretch]:
    """The payload is carried from the start, except while a gripper has let it go."""
    (route, origin), settings, carried_kg = place(plan), [], payload_kg
    if not len(route.waypoints):
        return
    for item, speed_mps in zip(plan.items, cruise_speeds_mps(plan.items, cruise_mps), strict=True):
        if item.command == mavlink.MAV_CMD_DO_GRIPPER:
            carried_kg = 0.0 if item.params[1] == mavlink.GRIPPER_ACTION_RELEASE else payload_kg
        settings.append((speed_mps, carried_kg))
    points = [
        (int(index), vector(*origin.to_local(*where), height_m))
        for index, *where, height_m in route.waypoints.tolist()
    ]
    if plan.items[points[-1][0]].command == mavlink.MAV_CMD_NAV_LAND and len(points) > 1:
        points[-1][1][2] = points[-2][1][2]  # it flies there level
    if route.ends_at_home:
        points.append((len(plan.items) - 1, vector(0.0, 0.0, points[-1][1][2])))
    corners = np.array([vector(0.0, 0.0, points[0][1][2]), *(point for _, point in points)])
    lengths_m = np.hypot(*np.diff(corners[:, :2], axis=0).T)
    longest_m, elapsed_s = max(_LONGEST_M, lengths_m.sum() / _MOST_STRETCHES), 0.0
    for (index, end), start, length_m in zip(points, corners, lengths_m, strict=False):
        is_only_one, climbs = not elapsed_s and index == points[-1][0], abs(end[2] - start[2]) > 0.0
        count, (speed_mps, load_kg) = (
            math.ceil(length_m / longest_m) or int(is_only_one or climbs),
            settings[index],
        )
        for n in range(count):
            a, b = (start + (end - start) * (n + k) / count for k in (0, 1))
            elapsed_s += (float(length_m) / speed_mps + _CORNER_S) / count
            low_m, rise_m = float(np.minimum(a[2], b[2])), float(abs(b[2] - a[2]))
            yield Stretch(index, a[:2], b[:2], low_m, speed_mps, elapsed_s, rise_m=rise_m, payload_kg=load_kg)
