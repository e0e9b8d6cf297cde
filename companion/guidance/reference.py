"""Where the spinning vehicle should be: the points of its journey, which the reference pursues in turn."""

import math
from collections.abc import Iterator
from itertools import pairwise

from companion.config import CompanionConfig
from companion.control.controller import Setpoint
from companion.events import Journal, Kind
from companion.guidance.destinations import Destinations, Planning
from companion.guidance.pursuit import ACCELERATION_MPS2, BRAKING_MPS2, FENCE_GAP_M, Pursuit
from companion.results import Estimate
from spinhold.rotations import Array, norm, vector
from spinhold.structs import delegated

_ARRIVED_M, _HEADWAY_M, _STOPPED_MPS = 0.4, 1.0, 0.5
_FLARE_S = 2.5  # that slowing down for the touchdown adds


class Guidance:
    """Lives from one takeover to the landing or the hand-back. It begins by braking."""

    braking, spare_mps2, ceiling_m = (
        delegated("pursuit", name) for name in ("braking", "spare_mps2", "ceiling_m")
    )

    def __init__(
        self,
        config: CompanionConfig,
        estimate: Estimate,
        destinations: Destinations,
        mission_index: int,
        journal: Journal | None = None,
    ) -> None:
        self.pursuit = Pursuit(config, estimate)
        self.arrived = False  # above where it should land
        self.advancing = False  # in the last update
        self.destination = ""  # the name of the journey's end
        self.journal = journal or Journal()
        self._config = config.guidance
        self._destinations = destinations
        self._position_m, self._velocity_mps = self.pursuit.position_m, self.pursuit.velocity_mps
        self._allowed_m = estimate.position_m  # the last place that it was told to stop at, inside the fence
        self._points_m: list[Array] = [self._stopping_point()]
        self._pursue_first_point()
        self._mission_index = mission_index  # where the mission would go on
        self._mission_indices: list[int] = []  # the same for each point, on a journey
        self._planning: Iterator[None] | None = None
        self._dwell_s = 0.0  # at each point; 0 moves on at arrival, infinity stays
        self._since_s, self._nearest_m = estimate.t_s, math.inf

    @property
    def planning(self) -> bool:
        """It is looking for a way, by one step in each update."""
        return self._planning is not None

    def follow(self, policy: str, t_s: float) -> None:
        """Head for what a policy of the configuration names, or stay for `hold`."""
        here_m = self._stopping_point()
        self._head_for([here_m], math.inf)
        self._since_s = t_s
        if policy == "hold":
            self.journal.note(Kind.HOLDING)
        elif policy == "setpoints":
            self._head_for(
                [here_m + offset_m for offset_m in self._config.setpoints_m], self._config.setpoint_s
            )
            self.journal.note(Kind.SETPOINTS)
        elif policy == "land":
            self.brake()
            self.journal.note(Kind.LANDING_HERE)
        else:
            self._planning = self._plan(
                policy, here_m, self._destinations.plan(policy, here_m, self._mission_index)
            )

    def go_to(self, north_m: float, east_m: float) -> None:
        """At the present height."""
        here_m = self._stopping_point()
        self._head_for([here_m], math.inf)
        planning = self._destinations.plan_to(vector(north_m, east_m, math.nan), here_m, self._mission_index)
        self._planning = self._plan("your point", here_m, planning)

    def hold_here(self) -> None:
        """Above the journey's end."""
        self._head_for(self._points_m[:1], math.inf)

    def drive(self, velocity_mps: Array) -> None:
        """Call before each update. It aims as far ahead as gives that speed, but never across the fence."""
        speed_mps = math.hypot(velocity_mps[0], velocity_mps[1])
        ahead_s = max(speed_mps / ACCELERATION_MPS2, 0.5)
        goal_m = self._position_m + velocity_mps * (0.0, 0.0, 1.0)
        fence, way_m = self._destinations.fence, velocity_mps * (ahead_s, ahead_s, 0.0)
        for _ in range(8):
            beyond_m = goal_m + way_m * (1 / 8 + FENCE_GAP_M / (speed_mps * ahead_s + 1e-9))
            if fence.allows(goal_m) and not fence.allows(beyond_m):
                break
            goal_m = goal_m + way_m / 8
        self._head_for([goal_m], math.inf)

    def shift(self, north_east_m: Array) -> bool:
        """Move the place to land, if the fence allows."""
        goal_m = self._points_m[0] + (*north_east_m, 0.0)
        if allowed := self._destinations.fence.allows(goal_m):
            self._points_m[0][:] = goal_m
        return allowed

    def move(self, step_m: Array) -> None:
        """Go with a step of the estimate. A journey's points are places on the map, and keep those."""
        self._position_m += step_m
        self._nearest_m = math.inf
        for point_m in self._points_m:
            point_m += step_m * (0.0, 0.0, 1.0) if self.destination else step_m

    def pause(self) -> None:
        """Stay at the height that a descent has reached."""
        self._points_m[0][2] = self._position_m[2]

    def seconds_to_land(self, estimate: Estimate) -> float:
        """If it flew its journey, and then came down."""
        points_m = [point_m[:2].tolist() for point_m in (estimate.position_m, *self._points_m)]
        way_m = sum(math.dist(*leg) for leg in pairwise(points_m))
        return (
            way_m / self._config.cruise_mps
            + max(estimate.height_m, 0.0) / self.pursuit.fastest_sink_mps
            + _FLARE_S
        )

    def brake(self) -> None:
        self._head_for([self._stopping_point()], math.inf)
        self.braking = True

    def stay(self, estimate: Estimate) -> None:
        """Above the journey's end, or else above wherever the braking has ended."""
        north_m, east_m, _ = estimate.position_m if self.braking else self._points_m[0]
        self._head_for([vector(north_m, east_m, self._position_m[2])], math.inf)

    def return_to_fence(self, estimate: Estimate) -> bool:
        """Head back if the braking has ended outside the fence, and say so."""
        fence = self._destinations.fence
        if self.braking and not fence.allows(estimate.position_m) and fence.allows(self._allowed_m):
            self._head_for([self._allowed_m], 0.0)
            return True
        return False

    def update(
        self, estimate: Estimate, dt_s: float, descending: bool, blind: bool, has_range: bool
    ) -> Setpoint:
        """While `blind` it makes for no place, but keeps the journey in mind."""
        pursuit = self.pursuit
        if self._planning and dt_s > 0.0:  # not on the takeover's tick, whose command is yet to leave
            next(self._planning, None)
        self._note_headway(estimate)
        pursuit.descending, pursuit.blind = descending, blind
        is_placed = bool(estimate.horizontal_valid)
        pursuit.advance(
            estimate.position_m, float(estimate.height_m), is_placed, bool(has_range), float(dt_s)
        )
        return Setpoint(self._position_m.copy(), self._velocity_mps.copy(), pursuit.acceleration_mps2.copy())

    def _pursue_first_point(self) -> None:
        """From now on that point is the pursuit's own goal, so that a change to either reaches both."""
        self.pursuit.goal_m = self._points_m[0]
        self._points_m[0] = self.pursuit.goal_m

    def _head_for(self, points_m: list[Array], dwell_s: float) -> None:
        self._points_m, self._dwell_s = [point_m.copy() for point_m in points_m], dwell_s
        self._pursue_first_point()
        self._mission_indices, self._planning, self._nearest_m = [], None, math.inf
        self.braking, self.arrived, self.destination = False, False, ""

    def _note_headway(self, estimate: Estimate) -> None:
        """Go on to the next point when this one is done."""
        if self.braking:
            speed_mps = math.hypot(estimate.velocity_mps.item(0), estimate.velocity_mps.item(1))
            self.arrived = speed_mps < _STOPPED_MPS or not estimate.horizontal_valid
            return
        if self._dwell_s:
            reached, self.advancing = estimate.t_s - self._since_s >= self._dwell_s, True
        else:
            distance_m = math.dist(self._points_m[0][:2], estimate.position_m[:2])
            reached = distance_m < (_ARRIVED_M if len(self._points_m) == 1 else 2.0 * _ARRIVED_M)
            self.advancing = distance_m < self._nearest_m - min(_HEADWAY_M, self._config.cruise_mps)
            self._nearest_m = distance_m if self.advancing else self._nearest_m
        self.arrived = reached and len(self._points_m) == 1
        if reached and not self.arrived:
            self._points_m.pop(0)
            self._pursue_first_point()
            self._since_s, self._nearest_m = estimate.t_s, math.inf
            if self._mission_indices:
                self._mission_indices.pop(0)
                self._mission_index = self._mission_indices[0]

    def _plan(self, policy: str, here_m: Array, planning: Planning) -> Iterator[None]:
        """One step an update. The vehicle holds meanwhile."""
        journey = yield from planning
        if journey is None:
            self.brake()
            self.journal.note(Kind.NO_WAY, detail=policy)
            return
        self._head_for(journey.points_m, 0.0)
        self._mission_indices, self.destination = journey.mission_indices, journey.name
        self.journal.note(
            Kind.GOING, value=math.dist(journey.points_m[-1][:2], here_m[:2]), detail=journey.name
        )

    def _stopping_point(self) -> Array:
        level_mps = self._velocity_mps * (1.0, 1.0, 0.0)
        point_m = self._position_m + level_mps * (norm(level_mps) / (2.0 * BRAKING_MPS2))
        for candidate_m in (point_m, self._position_m, self._allowed_m):
            if self._destinations.fence.allows(candidate_m):
                self._allowed_m = vector(candidate_m[0], candidate_m[1], point_m[2])
                return self._allowed_m.copy()
        return point_m
