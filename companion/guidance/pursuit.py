"""The reference: a point that moves gently toward a goal, or down, and never far from the vehicle."""

import math

import numpy as np

from companion.config import CompanionConfig
from companion.results import Estimate
from spinhold.compiled import kernel
from spinhold.rotations import GRAVITY_MPS2, Array, norm, vector
from spinhold.structs import Struct, array, shared

ACCELERATION_MPS2, BRAKING_MPS2 = 1.5, 3.0
FENCE_GAP_M = _CLEARANCE_M = 1.0
_EASING_S = 0.08  # a step in acceleration would drive a rotor to its limit
_LEASH_M = 2.0  # the reference waits for a vehicle that is further behind
_SLOW_BELOW_M, _SLOW_BELOW_BY_BARO_M = 0.5, 4.0
# A descent into the rotors' own wash costs thrust, so a vehicle with little to spare comes down slowly.
_WASH_MPS2, _SINK_PER_SPARE_S = 1.5, 0.45
# The margin seems larger at part throttle. A descent that followed it would surge and check in turn.
_SPARE_RISES_MPS3 = 0.15


class Pursuit(Struct):
    position_m: Array = array(3)
    velocity_mps: Array = array(3)
    acceleration_mps2: Array = array(3)
    goal_m: Array = array(3)
    braking: bool  # it wants no speed, and cares for no place
    descending: bool
    blind: bool  # it makes for no place, but keeps the goal in mind
    spare_mps2: float  # the upward acceleration that the rotors have left
    ceiling_m: float  # above the take-off point
    _leg_height_m: float
    _cruise_mps: float
    _descent_mps: float
    _touchdown_mps: float

    def __init__(self, config: CompanionConfig, estimate: Estimate) -> None:
        guidance, self._leg_height_m = config.guidance, config.vehicle.leg_height_m
        self.position_m, self.velocity_mps = estimate.position_m, estimate.velocity_mps * (1.0, 1.0, 0.0)
        self.braking, self.spare_mps2, self.ceiling_m = True, math.inf, math.inf
        self._cruise_mps, self._descent_mps = guidance.cruise_mps, guidance.descent_mps
        self._touchdown_mps = guidance.touchdown_mps

    @property
    @shared
    def fastest_sink_mps(self) -> float:
        spare_mps = _SINK_PER_SPARE_S * max(self.spare_mps2 - _WASH_MPS2, 0.0)
        return min(self._touchdown_mps + spare_mps, max(self._descent_mps, self._touchdown_mps))

    @shared
    def follow_margin(self, margin: float, dt_s: float) -> None:
        self.spare_mps2 = min(GRAVITY_MPS2 * (margin - 1.0), self.spare_mps2 + _SPARE_RISES_MPS3 * dt_s)

    @kernel
    def advance(
        self, vehicle_m: Array, height_m: float, is_placed: bool, has_range: bool, dt_s: float
    ) -> None:
        goal_m, sink_mps = self.goal_m, 0.0
        goal_m[2] = max(goal_m[2], FENCE_GAP_M - self.ceiling_m)
        if self.descending:
            slow_m = self._leg_height_m + (_SLOW_BELOW_M if has_range else _SLOW_BELOW_BY_BARO_M)
            sink_mps = min(self._touchdown_mps + 0.8 * max(0.0, height_m - slow_m), self.fastest_sink_mps)
        for i in range(2):
            if self.descending and not self.blind:  # a vehicle that the wind takes must not dash back to land
                goal_m[i] = min(max(goal_m[i], vehicle_m[i] - _LEASH_M), vehicle_m[i] + _LEASH_M)
            if self.braking or not is_placed:
                self.position_m[i] = vehicle_m[i]
            if not is_placed:
                self.velocity_mps[i] = 0.0
        if self.braking or self.blind:
            goal_m = vector(self.position_m[0], self.position_m[1], goal_m[2])
        reference = self.position_m, self.velocity_mps, self.acceleration_mps2
        lowest_z_m = vehicle_m[2] + height_m - _CLEARANCE_M
        _pursue(reference, goal_m, vehicle_m, lowest_z_m, sink_mps, self._cruise_mps, dt_s)
        if not math.isfinite(self.position_m.sum() + self.velocity_mps.sum()):
            raise FloatingPointError("the reference is not finite")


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
    wanted = gap * (min(cruise_mps, math.sqrt(ACCELERATION_MPS2 * distance_m), 2.0 * distance_m) / distance_m)
    wanted[2] = (
        sink_mps if sink_mps > 0.0 else min(max(min(goal_m[2], lowest_z_m) - position_m[2], -1.0), 1.0)
    )
    acceleration = 6.0 * (wanted - velocity_mps)
    limit = BRAKING_MPS2 if (acceleration * velocity_mps).sum() < 0.0 else ACCELERATION_MPS2
    acceleration *= min(1.0, limit / (norm(acceleration) + 1e-9))
    behind_m = np.array([_LEASH_M, _LEASH_M, 0.4 if sink_mps > 0.0 else np.inf])
    for i in range(3):
        acceleration_mps2[i] += (acceleration[i] - acceleration_mps2[i]) * dt_s / _EASING_S
        velocity_mps[i] += acceleration_mps2[i] * dt_s
        moved_m = position_m[i] + velocity_mps[i] * dt_s
        position_m[i] = min(max(moved_m, vehicle_m[i] - behind_m[i]), vehicle_m[i] + behind_m[i])
