"""Turns the sticks into a velocity. A spinning vehicle has no nose, so forward is north and right is east."""

import math

from spinhold.rotations import Array, vector
from spinhold.samples import Sticks

_DEAD_ZONE, _STALE_S, _CLIMB_MPS = 0.15, 0.5, 1.0


class StickVelocity:
    """A stick counts only once it has been centred: the pilot may have been flying at the failure."""

    def __init__(self, cruise_mps: float) -> None:
        self._cruise_mps, self._t_s = cruise_mps, -math.inf
        self._level_centred = self._throttle_centred = False
        self._velocity_mps: Array | None = None

    def add(self, sticks: Sticks) -> None:
        north, east, up = (
            math.copysign(min(max(abs(axis) - _DEAD_ZONE, 0.0) / (1.0 - _DEAD_ZONE), 1.0), axis)
            for axis in (sticks.forward, sticks.right, sticks.up)
        )
        self._level_centred |= not (north or east)
        self._throttle_centred |= not up
        level_mps = self._level_centred * self._cruise_mps / max(math.hypot(north, east), 1.0)
        velocity_mps = vector(north * level_mps, east * level_mps, -up * self._throttle_centred * _CLIMB_MPS)
        self._t_s, self._velocity_mps = sticks.t_s, velocity_mps if velocity_mps.any() else None

    def at(self, t_s: float) -> Array | None:
        """None while they rest, or are not heard."""
        return self._velocity_mps if t_s - self._t_s < _STALE_S else None
