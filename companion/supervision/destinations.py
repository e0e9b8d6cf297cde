"""Turns a policy and the board's route into points to fly through."""

import math
from dataclasses import dataclass

import numpy as np

from companion.supervision.fence import Fence
from spinhold.geodesy import Origin
from spinhold.rotations import Array, vector
from spinhold.samples import Route

_NO_FENCE = np.zeros((0, 5))


@dataclass(frozen=True)
class Journey:
    name: str  # completes "going to ..."
    points_m: list[Array]  # the vehicle lands below the last


class Destinations:
    """GPS places the route. Without it home stands for the take-off point; without both, nothing is known."""

    def __init__(self, route: Route | None = None, origin: Origin | None = None) -> None:
        self._home_m = np.zeros(2)
        self._rally_m: list[Array] = []
        self._waypoints_m: list[tuple[int, Array]] = []
        self._ends_at_home = False
        if route and origin is None and np.isfinite(route.home).all():
            origin = Origin(*route.home)
        if route is None or origin is None:
            self.fence = Fence(_NO_FENCE, Origin(0.0, 0.0))
            return
        self.fence = Fence(route.fence, origin)
        if np.isfinite(route.home).all():
            self._home_m = np.array(origin.to_local(*route.home))
        self._rally_m = [np.array(origin.to_local(*point)) for point in route.rally]
        for index, latitude_deg, longitude_deg, height_m in route.waypoints:
            self._waypoints_m.append(
                (int(index), vector(*origin.to_local(latitude_deg, longitude_deg), -height_m))
            )
        self._ends_at_home = route.ends_at_home

    def plan(self, policy: str, start_m: Array, mission_index: int) -> Journey | None:
        """None if the policy has nowhere to go, or the fence leaves no way there."""
        home = self._through("home", start_m, [self._home_m])
        if policy == "home":
            return home
        if policy == "rally":
            rallies = (self._through("rally point", start_m, [point]) for point in self._rally_m)
            return min(filter(None, rallies), key=lambda way: _length_m(start_m, way), default=home)
        remaining = [point for index, point in self._waypoints_m if index >= mission_index]
        if policy != "mission" or mission_index < 0 or not (remaining or self._ends_at_home):
            return None
        return self._through("mission's end", start_m, remaining + [self._home_m] * self._ends_at_home)

    def _through(self, name: str, start_m: Array, goals_m: list[Array]) -> Journey | None:
        """A goal with no height, or a NaN one, is flown to at the height of the one before."""
        points_m = [start_m]
        for goal_m in goals_m:
            path = self.fence.path(points_m[-1], goal_m)
            if path is None:
                return None
            z_m = goal_m[2] if len(goal_m) == 3 and not math.isnan(goal_m[2]) else points_m[-1][2]
            points_m += [vector(north_m, east_m, z_m) for north_m, east_m in path]
        return Journey(name, points_m[1:])


def _length_m(start_m: Array, journey: Journey) -> float:
    return float(np.linalg.norm(np.diff([start_m, *journey.points_m], axis=0), axis=1).sum())
