"""Finds level ground for the legs.

In the spin the range sensor's beam leans, and sweeps a ring around them.
"""

import math
from collections.abc import Iterable

import numpy as np

from companion.results import Estimate
from spinhold.rotations import Array

_LOOK_S, _LEAST_HITS, _LEAST_ODD = 0.7, 16, 3
_STEP_M = 0.09  # ground this far from the rest of the ring is another level, or a steep slope
_LOWEST_M, _CLEARANCE_M = 0.6, 0.45  # it looks from this height up, while the ring is within this of the legs
_MOVE_M, _MOVE_S, _FURTHEST_M, _LONGEST_S = 0.5, 1.5, 3.0, 20.0


class Footing:
    def __init__(self, legs_m: float) -> None:
        self._legs_m = legs_m
        self._looked_s = self._moved_s = -math.inf
        self._begun_s = math.inf
        self._way, self._shift_m = np.zeros(2), np.zeros(2)

    def pauses(self, t_s: float) -> bool:
        """The descent waits while the vehicle moves, and looks again."""
        return t_s - self._moved_s < _MOVE_S + 0.2

    def step_aside(
        self, estimate: Estimate, hits: Array | Iterable[tuple[float, float, float, float]]
    ) -> Array | None:
        """How far to move north and east, if there is an edge below.

        `hits` are a time and a point of the ground.
        """
        t_s = estimate.t_s
        if t_s - self._looked_s < 0.1 or t_s - self._moved_s < _MOVE_S or t_s - self._begun_s > _LONGEST_S:
            return None
        self._looked_s = t_s
        if not _LOWEST_M < estimate.height_m < 6.0:
            return None
        rows = (hits if isinstance(hits, np.ndarray) else np.array(list(hits))).reshape(-1, 4)
        ring = rows[t_s - rows[:, 0] < _LOOK_S, 1:]
        offsets_m = ring[:, :2] - estimate.position_m[:2]
        near = np.hypot(*offsets_m.T) < self._legs_m + _CLEARANCE_M
        if near.sum() < _LEAST_HITS:
            return None
        odd = np.abs(ring[near, 2] - np.sort(ring[near, 2])[near.sum() // 2]) > _STEP_M
        if odd.sum() < _LEAST_ODD:
            return None
        way = offsets_m[near][~odd].mean(axis=0) - offsets_m[near][odd].mean(axis=0)
        way /= math.hypot(*way) + 1e-9
        if way @ self._way < -0.3:  # between two edges, it goes on over the second
            way = self._way
        if math.hypot(*(self._shift_m + _MOVE_M * way)) > _FURTHEST_M:
            return None
        self._way, self._moved_s, self._begun_s = way, t_s, min(self._begun_s, t_s)
        self._shift_m += _MOVE_M * way
        return _MOVE_M * way
