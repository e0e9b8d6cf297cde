"""Turns a policy and the board's route into points to fly through."""

import math
from collections.abc import Generator, Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from companion.guidance.fence import Fence
from spinhold.geodesy import Origin
from spinhold.rotations import Array, vector
from spinhold.samples import Route

_NO_ROUTE = Route(0.0, np.zeros((0, 4)), np.zeros((0, 2)), np.zeros((0, 5)), np.full(2, np.nan), False)
_LEGS_A_STEP = 4


@dataclass(frozen=True)
class Journey:
    name: str  # completes "going to ..."
    points_m: list[Array]  # the vehicle lands below the last
    mission_indices: list[int]  # for each point, of the item that is still to be reached

    def length_m(self, start_m: Array) -> float:
        return float(np.linalg.norm(np.diff([start_m, *self.points_m], axis=0), axis=1).sum())


# It yields between steps, each short enough for a control tick, however large the route.
Planning = Generator[None, None, Journey | None]


class Destinations:
    """GPS places the route. Without it home stands for the take-off point; without both, nothing is known."""

    def __init__(self, route: Route | None = None, origin: Origin | None = None) -> None:
        route = route or _NO_ROUTE
        has_home = np.isfinite(route.home).all()
        if origin is None:
            route, origin = (route, Origin(*route.home)) if has_home else (_NO_ROUTE, Origin(0.0, 0.0))
        self.fence = Fence(route.fence, origin)
        self._route, self._origin = route, origin
        self._home_m = self._place(*route.home) if has_home else vector(0.0, 0.0, math.nan)

    def plan(self, policy: str, start_m: Array, mission_index: int) -> Planning:
        """Returns None if the policy has nowhere to go, or the fence leaves no way there."""
        if policy == "mission":
            goals = self._mission_from(mission_index) if mission_index >= 0 else ()
            return (yield from self._through("mission's end", start_m, goals))
        ways = []
        for point in self._route.rally if policy == "rally" else ():
            way = yield from self._through("rally point", start_m, [(mission_index, self._place(*point))])
            ways += [(way.length_m(start_m), way)] if way else []
            yield
        if ways:
            return min(ways, key=lambda way: way[0])[1]
        return (yield from self._through("home", start_m, [(mission_index, self._home_m)]))

    def plan_to(self, goal_m: Array, start_m: Array, mission_index: int) -> Planning:
        return (yield from self._through("your point", start_m, [(mission_index, goal_m)]))

    def _mission_from(self, mission_index: int) -> Iterator[tuple[int, Array]]:
        waypoints = self._route.waypoints
        for index, *place in waypoints[waypoints[:, 0] >= mission_index]:
            yield int(index), self._place(*place)
            mission_index = int(index) + 1
        if self._route.ends_at_home:
            yield mission_index, self._home_m

    def _place(self, latitude_deg: float, longitude_deg: float, height_m: float = math.nan) -> Array:
        return vector(*self._origin.to_local(latitude_deg, longitude_deg), -height_m)

    def _through(self, name: str, start_m: Array, goals: Iterable[tuple[int, Array]]) -> Planning:
        """A goal whose height is NaN is flown to at the height of the one before."""
        points_m, indices = [start_m], []
        for count, (index, goal_m) in enumerate(goals, 1):
            path = yield from self.fence.path(points_m[-1], goal_m)
            if path is None:
                return None
            z_m = points_m[-1][2] if math.isnan(goal_m[2]) else goal_m[2]
            points_m += [vector(north_m, east_m, z_m) for north_m, east_m in path]
            indices += [index] * len(path)
            if count % _LEGS_A_STEP == 0:
                yield
        return Journey(name, points_m[1:], indices) if indices else None
