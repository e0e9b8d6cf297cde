"""Where the spinning vehicle should be: a reference that moves gently through a journey, then down."""

import math
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from companion.config import CompanionConfig
from companion.control.controller import Setpoint
from companion.events import Journal, Kind
from companion.guidance.destinations import Destinations, Planning
from companion.results import Estimate
from spinhold.compiled import kernel
from spinhold.rotations import Array, norm, vector

_ACCELERATION_MPS2, _BRAKING_MPS2 = 1.5, 3.0
_EASING_S = 0.08  # a step in acceleration would drive a rotor to its limit
_LEASH_M = 2.0  # the reference waits for a vehicle that is further behind
_ARRIVED_M, _HEADWAY_M, _STOPPED_MPS = 0.4, 1.0, 0.5
_SLOW_BELOW_M, _SLOW_BELOW_BY_BARO_M = 0.5, 4.0
# A descent into the rotors' own wash costs thrust, so a vehicle with little to spare comes down slowly.
_WASH_MPS2, _SINK_PER_SPARE_S = 1.5, 0.45
_CLEARANCE_M = _FENCE_GAP_M = 1.0
_FLARE_S = 2.5  # that slowing down for the touchdown adds


class Guidance:
    """Lives from one takeover to the landing or the hand-back. It begins by braking."""

    def __init__(
        self,
        config: CompanionConfig,
        estimate: Estimate,
        destinations: Destinations,
        mission_index: int,
        journal: Journal | None = None,
    ) -> None:
        self.braking = True  # it wants no speed, and cares for no place
        self.arrived = False  # above where it should land
        self.advancing = False  # in the last update
        self.destination = ""  # the name of the journey's end
        self.spare_mps2 = math.inf  # the upward acceleration that the rotors have left
        self.ceiling_m = math.inf  # above the take-off point
        self.journal = journal or Journal()
        self._config = config.guidance
        self._leg_height_m = config.vehicle.leg_height_m
        self._destinations = destinations
        self._position_m = estimate.position_m.copy()
        self._velocity_mps = estimate.velocity_mps * (1.0, 1.0, 0.0)
        self._acceleration_mps2 = np.zeros(3)
        self._allowed_m = estimate.position_m  # the last place that it was told to stop at, inside the fence
        self._points_m: list[Array] = [self._stopping_point()]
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
        ahead_s = max(speed_mps / _ACCELERATION_MPS2, 0.5)
        goal_m = self._position_m + velocity_mps * (0.0, 0.0, 1.0)
        fence, way_m = self._destinations.fence, velocity_mps * (ahead_s, ahead_s, 0.0)
        for _ in range(8):
            beyond_m = goal_m + way_m * (1 / 8 + _FENCE_GAP_M / (speed_mps * ahead_s + 1e-9))
            if fence.allows(goal_m) and not fence.allows(beyond_m):
                break
            goal_m = goal_m + way_m / 8
        self._head_for([goal_m], math.inf)

    def shift(self, north_east_m: Array) -> bool:
        """Move the place to land, if the fence allows."""
        goal_m = self._points_m[0] + (*north_east_m, 0.0)
        if allowed := self._destinations.fence.allows(goal_m):
            self._points_m[0] = goal_m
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
            way_m / self._config.cruise_mps + max(estimate.height_m, 0.0) / self._fastest_sink_mps + _FLARE_S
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
        config, vehicle_m = self._config, estimate.position_m
        if self._planning and dt_s > 0.0:  # not on the takeover's tick, whose command is yet to leave
            next(self._planning, None)
        self._note_headway(estimate)
        goal_m, sink_mps = self._points_m[0], 0.0
        goal_m[2] = max(goal_m.item(2), _FENCE_GAP_M - self.ceiling_m)
        if descending:
            slow_m = self._leg_height_m + (_SLOW_BELOW_M if has_range else _SLOW_BELOW_BY_BARO_M)
            sink_mps = config.touchdown_mps + 0.8 * max(0.0, estimate.height_m - slow_m)
            sink_mps = min(sink_mps, self._fastest_sink_mps)
            if not blind:  # a vehicle that the wind takes away must not dash back as it touches down
                goal_m[:2] = np.minimum(
                    np.maximum(goal_m[:2], vehicle_m[:2] - _LEASH_M), vehicle_m[:2] + _LEASH_M
                )
        if self.braking or not estimate.horizontal_valid:
            self._position_m[:2] = vehicle_m[:2]
        if not estimate.horizontal_valid:
            self._velocity_mps[:2] = 0.0
        if self.braking or blind:
            goal_m = vector(self._position_m[0], self._position_m[1], goal_m[2])
        reference = self._position_m, self._velocity_mps, self._acceleration_mps2
        lowest_z_m = vehicle_m.item(2) + estimate.height_m - _CLEARANCE_M
        _pursue(reference, goal_m, vehicle_m, lowest_z_m, sink_mps, config.cruise_mps, dt_s)
        return Setpoint(self._position_m.copy(), self._velocity_mps.copy(), self._acceleration_mps2.copy())

    @property
    def _fastest_sink_mps(self) -> float:
        config, spare_mps = self._config, _SINK_PER_SPARE_S * max(self.spare_mps2 - _WASH_MPS2, 0.0)
        return min(config.touchdown_mps + spare_mps, max(config.descent_mps, config.touchdown_mps))

    def _head_for(self, points_m: list[Array], dwell_s: float) -> None:
        self._points_m, self._dwell_s = [point_m.copy() for point_m in points_m], dwell_s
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
        point_m = self._position_m + level_mps * (norm(level_mps) / (2.0 * _BRAKING_MPS2))
        for candidate_m in (point_m, self._position_m, self._allowed_m):
            if self._destinations.fence.allows(candidate_m):
                self._allowed_m = vector(candidate_m[0], candidate_m[1], point_m[2])
                return self._allowed_m.copy()
        return point_m


@kernel
def _pursue(
    reference: tuple[Array, Array, Array],
    goal_m: Array,
    vehicle_m: Array,
    lowest_z_m: float,
    sink_mps: float,
    cruise_mps: float,
    dt_s: float,
) -> None:
    """Move the reference in place toward `goal_m`."""
    position_m, velocity_mps, acceleration_mps2 = reference
    gap = vector(goal_m[0] - position_m[0], goal_m[1] - position_m[1], 0.0)
    distance_m = norm(gap) + 1e-9
    wanted = gap * (
        min(cruise_mps, math.sqrt(_ACCELERATION_MPS2 * distance_m), 2.0 * distance_m) / distance_m
    )
    wanted[2] = (
        sink_mps if sink_mps > 0.0 else min(max(min(goal_m[2], lowest_z_m) - position_m[2], -1.0), 1.0)
    )
    acceleration = 6.0 * (wanted - velocity_mps)
    limit = _BRAKING_MPS2 if (acceleration * velocity_mps).sum() < 0.0 else _ACCELERATION_MPS2
    acceleration *= min(1.0, limit / (norm(acceleration) + 1e-9))
    behind_m = np.array([_LEASH_M, _LEASH_M, 0.4 if sink_mps > 0.0 else np.inf])
    for i in range(3):
        acceleration_mps2[i] += (acceleration[i] - acceleration_mps2[i]) * dt_s / _EASING_S
        velocity_mps[i] += acceleration_mps2[i] * dt_s
        moved_m = position_m[i] + velocity_mps[i] * dt_s
        position_m[i] = min(max(moved_m, vehicle_m[i] - behind_m[i]), vehicle_m[i] + behind_m[i])
