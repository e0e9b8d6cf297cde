"""Where the policy would take the vehicle after a failure, and how far that is."""

import math
from typing import NamedTuple

import numpy as np

from companion.guidance.destinations import Destinations, Journey, Planning
from spinhold.geodesy import Origin
from spinhold.rotations import Array, vector
from spinhold.samples import Route


class Way(NamedTuple):
    name: str
    length_m: float
    end_m: tuple[float, float]


class Ways:
    """By the companion's own planner. The rest of a mission is planned once, for all places on it."""

    def __init__(self, policy: str, route: Route, origin: Origin) -> None:
        self._policy, self._destinations = policy, Destinations(route, origin)
        self.fence = self._destinations.fence
        waypoints = route.waypoints.tolist() if policy == "mission" else []
        self._items = np.array([row[0] for row in waypoints])
        self._goals_m = [vector(*origin.to_local(*row[1:3]), -row[3]) for row in waypoints]
        if waypoints and route.ends_at_home:
            self._goals_m.append(vector(0.0, 0.0, math.nan))
        self._left_m = [0.0] * len(self._goals_m)  # from each goal to the last; infinite if there is no way
        for n in range(len(self._goals_m) - 2, -1, -1):
            self._left_m[n] = self._left_m[n + 1] + self._leg_m(np.nan_to_num(self._goals_m[n]), n + 1)

    def from_place(self, start_m: Array, item: int) -> Way | None:
        """None if it would land on the spot."""
        if self._policy == "mission":
            n = int(np.searchsorted(self._items, item))
            length_m = self._leg_m(start_m, n) + self._left_m[n] if n < len(self._goals_m) else math.inf
            north_m, east_m, _ = self._goals_m[-1].tolist()
            return Way("mission's end", length_m, (north_m, east_m)) if length_m < math.inf else None
        if self._policy in ("rally", "home") and (
            journey := _finished(self._destinations.plan(self._policy, start_m, item))
        ):
            north_m, east_m, _ = journey.points_m[-1].tolist()
            return Way(journey.name, journey.length_m(start_m), (north_m, east_m))
        return None

    def _leg_m(self, start_m: Array, goal: int) -> float:
        journey = _finished(self._destinations.plan_to(self._goals_m[goal], start_m, 0))
        return journey.length_m(start_m) if journey else math.inf


def _finished(planning: Planning) -> Journey | None:
    try:
        while True:
            next(planning)
    except StopIteration as end:
        journey: Journey | None = end.value
        return journey
