"""Where the spinning vehicle should be: a reference that moves gently through a journey, then down."""

import math
from collections.abc import Iterator

import numpy as np

from companion.config import CompanionConfig
from companion.control.controller import Setpoint
from companion.guidance.destinations import Destinations
from companion.results import Estimate
from spinhold.compiled import kernel
from spinhold.rotations import Array, norm, vector

_ACCELERATION_MPS2, _BRAKING_MPS2 = 1.5, 3.0
_EASING_S = 0.08  # a step in acceleration would drive a rotor to its limit
_LEASH_M = 2.0  # the reference waits for a vehicle that is further behind
_ARRIVED_M = 0.4
_SLOW_BELOW_M, _SLOW_BELOW_BY_BARO_M = 0.5, 4.0
_CLEARANCE_M = 1.0


class Guidance:
    """Lives from one takeover to the landing or the hand-back."""

    def __init__(
        self, config: CompanionConfig, estimate: Estimate, destinations: Destinations, mission_index: int
    ) -> None:
        self.landing = False
        self.notices: list[str] = []
        self._config = config.guidance
        self._leg_height_m = config.vehicle.leg_height_m
        self._destinations = destinations
        self._start = estimate
        self._position_m = estimate.position_m.copy()
        self._velocity_mps = estimate.velocity_mps * (1.0, 1.0, 0.0)
        self._acceleration_mps2 = np.zeros(3)
        self._points_m: list[Array] = []
        self._mission_index = mission_index  # where the mission would go on
        self._mission_indices: list[int] = []  # the same for each point, on a journey
        self._planning: Iterator[None] | None = None
        self._dwell_s = 0.0  # at each point; 0 moves on at arrival, infinity stays
        self._since_s = estimate.t_s

    def follow(self, policy: str, t_s: float) -> None:
        """Head for what a policy of the configuration names, or stay for `hold`."""
        here_m = self._stopping_point()
        self.landing, self._since_s, self._planning = False, t_s, None
        self._points_m, self._mission_indices, self._dwell_s = [here_m], [], math.inf
        if policy == "hold":
            self.notices.append("holding position")
        elif policy == "setpoints":
            self._points_m = [here_m + offset_m for offset_m in self._config.setpoints_m]
            self._dwell_s = self._config.setpoint_s
            self.notices.append("flying the setpoints")
        elif policy == "land":
            self._dwell_s = 0.0
            self.notices.append("landing here")
        else:
            self._planning = self._plan(policy, here_m)

    def update(
        self, estimate: Estimate, dt_s: float, recovered: bool, blind: bool, has_range: bool
    ) -> Setpoint:
        """While `blind` the vehicle descends, whatever the journey."""
        config = self._config
        if self._planning and dt_s > 0.0:  # not on the takeover's tick, whose command is yet to leave
            next(self._planning, None)
        goal_m = self._points_m[0]
        if self._dwell_s:
            arrived = estimate.t_s - self._since_s >= self._dwell_s
        else:
            tolerance_m = _ARRIVED_M if len(self._points_m) == 1 else 2.0 * _ARRIVED_M
            arrived = recovered and math.dist(goal_m[:2], estimate.position_m[:2]) < tolerance_m
        if arrived and len(self._points_m) > 1:
            self._points_m.pop(0)
            self._since_s = estimate.t_s
            if self._mission_indices:
                self._mission_indices.pop(0)
                self._mission_index = self._mission_indices[0]
        elif arrived:
            self.landing = True
        sink_mps = 0.0
        if self.landing or blind:
            slow_m = self._leg_height_m + (_SLOW_BELOW_M if has_range else _SLOW_BELOW_BY_BARO_M)
            sink_mps = config.touchdown_mps + 0.8 * max(0.0, estimate.height_m - slow_m)
            sink_mps = min(sink_mps, max(config.descent_mps, config.touchdown_mps))
        if not estimate.horizontal_valid:
            self._position_m[:2], self._velocity_mps[:2] = estimate.position_m[:2], 0.0
        _pursue(
            self._position_m,
            self._velocity_mps,
            self._acceleration_mps2,
            self._position_m if blind else goal_m,
            estimate.position_m,
            estimate.position_m.item(2) + estimate.height_m - _CLEARANCE_M,
            sink_mps,
            config.cruise_mps,
            dt_s,
        )
        return Setpoint(self._position_m.copy(), self._velocity_mps.copy(), self._acceleration_mps2.copy())

    def _plan(self, policy: str, here_m: Array) -> Iterator[None]:
        """One step a tick. The vehicle holds meanwhile."""
        journey = yield from self._destinations.plan(policy, here_m, self._mission_index)
        self._planning, self._dwell_s = None, 0.0
        if journey is None:
            self.notices.append(f"no way to {policy}: landing here")
            return
        self._points_m, self._mission_indices = journey.points_m, journey.mission_indices
        distance_m = math.dist(journey.points_m[-1][:2], here_m[:2])
        self.notices.append(f"going to {journey.name}, {distance_m:.0f} m away")

    def _stopping_point(self) -> Array:
        level_mps = self._velocity_mps * (1.0, 1.0, 0.0)
        point_m = self._position_m + level_mps * (norm(level_mps) / (2.0 * _BRAKING_MPS2))
        for candidate_m in (point_m, self._position_m, self._start.position_m):
            if self._destinations.fence.allows(candidate_m):
                return vector(candidate_m[0], candidate_m[1], point_m[2])
        return point_m


@kernel
def _pursue(
    position_m: Array,
    velocity_mps: Array,
    acceleration_mps2: Array,
    goal_m: Array,
    vehicle_m: Array,
    lowest_z_m: float,
    sink_mps: float,
    cruise_mps: float,
    dt_s: float,
) -> None:
    """Move the reference in place toward `goal_m`."""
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
