"""What a rotor's loss would come to on each stretch of a mission.

It flies nothing: it applies the envelope.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import cv2
import numpy as np

from companion.config import CompanionConfig
from companion.guidance.destinations import Destinations, Journey
from companion.preflight.fitness import hovers
from mavlink_bridge.link.wire import mavlink
from mavlink_bridge.plans.missions import make_route
from mavlink_bridge.plans.plan import Plan
from sitl.assessment.envelope import Envelope
from spinhold.geodesy import Origin
from spinhold.rotations import Array, vector
from spinhold.samples import Route

_CRUISE_MPS = 5.0  # PX4's default of MPC_XY_CRUISE
_LONGEST_M, _MOST_STRETCHES = 150.0, 2000
_GPS_M = 4.0  # by which a real place can differ from the planned one
_CIRCLE = np.array(
    [[math.cos(a), math.sin(a)] for a in np.linspace(0.0, 2.0 * math.pi, 16, endpoint=False)]
) / math.cos(math.pi / 16)


@dataclass
class Stretch:
    """Places are north and east of the origin. A height is NaN where the plan does not tell it."""

    item: int  # that it flies to, counted from 0
    start_m: Array
    end_m: Array
    height_m: float  # the lowest
    speed_mps: float
    elapsed_s: float  # at its end
    survivable: bool | None = None  # None if it is outside what was flown
    crosses_fence: bool = False
    battery_reaches: bool = True
    destination: str = "on the spot"
    footprints_m: list[Array] = field(default_factory=list)  # polygons, in one of which it would come to rest
    advice: list[str] = field(default_factory=list)

    @property
    def safe(self) -> bool:
        return bool(self.survivable and self.battery_reaches and not self.crosses_fence)


@dataclass
class Forecast:
    origin: Origin
    route: Route
    stretches: list[Stretch]
    notes: list[str]


def forecast(config: CompanionConfig, found: Envelope, plan: Plan, endurance_s: float) -> Forecast:
    lists = [list(plan.items), list(plan.fence), list(plan.rally)]
    route = make_route(0.0, lists, plan.home or (math.nan, math.nan, math.nan))
    if not len(route.waypoints):
        return Forecast(
            Origin(0.0, 0.0), route, [], ["The plan has no positions, so there is no stretch to forecast."]
        )
    origin = Origin(*(plan.home[:2] if plan.home else route.waypoints[0, 1:3]))
    stretches, destinations = list(_stretches(plan, route, origin)), Destinations(route, origin)
    notes = [
        f"The ground is taken as level, and the speed as {_CRUISE_MPS:g} m/s unless the plan sets one.",
        f"The battery is taken as full at take-off, and good for {endurance_s / 60:g} minutes.",
        "Take-off and landing pass through heights that are not safe.",
    ]
    if unknown := sum(math.isnan(stretch.height_m) for stretch in stretches):
        notes.append(
            f"{unknown} stretches have no height above home, as in a terrain frame. Only their "
            "footprints are forecast."
        )
    for stretch in stretches:
        _judge(stretch, config, found, destinations, endurance_s)
    return Forecast(origin, route, stretches, notes)


def _stretches(plan: Plan, route: Route, origin: Origin) -> Iterator[Stretch]:
    speed_mps, speeds_mps = _CRUISE_MPS, []
    for item in plan.items:
        if item.command == mavlink.MAV_CMD_DO_CHANGE_SPEED and item.params[1] > 0:
            speed_mps = item.params[1]
        speeds_mps.append(speed_mps)
    points = [
        (int(index), vector(*origin.to_local(*place), height_m))
        for index, *place, height_m in route.waypoints.tolist()
    ]
    if plan.items[points[-1][0]].command == mavlink.MAV_CMD_NAV_LAND and len(points) > 1:
        points[-1][1][2] = points[-2][1][2]  # it flies there level
    if route.ends_at_home:
        points.append((len(plan.items) - 1, vector(0.0, 0.0, points[-1][1][2])))
    corners = np.array([vector(0.0, 0.0, points[0][1][2]), *(point for _, point in points)])
    lengths_m = np.hypot(*np.diff(corners[:, :2], axis=0).T)
    longest_m, elapsed_s = max(_LONGEST_M, lengths_m.sum() / _MOST_STRETCHES), 0.0
    for (index, end), start, length_m in zip(points, corners, lengths_m, strict=False):
        count = math.ceil(length_m / longest_m) or int(not elapsed_s and index == points[-1][0])
        for n in range(count):
            a, b = (start + (end - start) * (n + k) / count for k in (0, 1))
            elapsed_s += (length_m / speeds_mps[index] + 2.0) / count
            yield Stretch(index, a[:2], b[:2], float(np.minimum(a[2], b[2])), speeds_mps[index], elapsed_s)


def _judge(
    stretch: Stretch, config: CompanionConfig, found: Envelope, destinations: Destinations, endurance_s: float
) -> None:
    band = found.at(stretch.speed_mps)
    widest = band or found.bands[-1]
    stop_m = (widest.stopping_distance_m or 20.0) * max(stretch.speed_mps / widest.speed_mps, 1.0) ** 2
    if found.verdict != "lands":
        stretch.survivable = False
        stretch.advice.append("lighten the vehicle, or fit stronger motors")
    elif band is None or band.least_safe_height_m is None:
        slower = [b.speed_mps for b in found.bands if b.least_safe_height_m is not None and b.flights]
        stretch.advice.append(
            f"fly slower, at {max(slower):g} m/s or less" if slower else "assess more flights"
        )
    elif not math.isnan(stretch.height_m):
        stretch.survivable = stretch.height_m >= band.least_safe_height_m
        if not stretch.survivable:
            stretch.advice.append(f"fly higher, at {math.ceil(band.least_safe_height_m)} m or more")
    recovery = _around([stretch.start_m, stretch.end_m], stop_m + _GPS_M)
    outline = np.linspace(recovery, np.roll(recovery, 1, axis=0), 8).reshape(-1, 2)
    inside = np.linspace(stretch.start_m, stretch.end_m, 6)
    stretch.crosses_fence = not all(map(destinations.fence.allows, [*outline, *inside]))
    if stretch.crosses_fence:
        stretch.advice.append("fly slower, or further from the fence")
    stretch.footprints_m = [recovery]
    if config.guidance.policy in ("rally", "home", "mission") and stretch.survivable is not False:
        _judge_journey(stretch, config, destinations, endurance_s)


def _judge_journey(
    stretch: Stretch, config: CompanionConfig, destinations: Destinations, endurance_s: float
) -> None:
    guidance, height_m = config.guidance, float(np.nan_to_num(stretch.height_m, nan=30.0))
    starts_m = [np.append(place, -height_m) for place in (stretch.start_m, stretch.end_m)]
    journeys = [_planned(destinations, guidance.policy, start_m, stretch.item) for start_m in starts_m]
    ways = [(journey, start_m) for journey, start_m in zip(journeys, starts_m, strict=True) if journey]
    if not ways:
        return
    # A rotor's power goes as its thrust to the power of one and a half.
    power = max((hover.thrusts_n.clip(0.0) ** 1.5).sum() for hover in hovers(config)) / (
        4.0 * (config.vehicle.weight_n / 4.0) ** 1.5
    )
    needed_s = (
        max(journey.length_m(start_m) for journey, start_m in ways) / guidance.cruise_mps
        + height_m / guidance.descent_mps
    )
    stretch.battery_reaches = (
        stretch.elapsed_s + power * needed_s
    ) / endurance_s < 1.0 - guidance.battery_reserve
    stretch.destination = ways[0][0].name
    ends = [
        _around([np.array(end)], _GPS_M) for end in {tuple(journey.points_m[-1][:2]) for journey, _ in ways}
    ]
    stretch.footprints_m = ends + (
        stretch.footprints_m if len(ways) < 2 or not stretch.battery_reaches else []
    )
    if not stretch.battery_reaches:
        stretch.advice.append("add a rally point near here, and use the policy rally")


def _planned(destinations: Destinations, policy: str, start_m: Array, item: int) -> Journey | None:
    planning = destinations.plan(policy, start_m, item)
    try:
        while True:
            next(planning)
    except StopIteration as end:
        journey: Journey | None = end.value
        return journey


def _around(points_m: list[Array], radius_m: float) -> Array:
    ring = np.vstack([point_m + radius_m * _CIRCLE for point_m in points_m])
    return ring[cv2.convexHull(ring.astype(np.float32), returnPoints=False).ravel().astype(int)]
