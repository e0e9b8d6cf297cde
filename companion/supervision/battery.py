"""How long the battery will last, by how fast it has been draining."""

import math
from collections import deque

from spinhold.samples import BoardStatus

_MEMORY_S, _LEAST_DROP = 60.0, 0.03
_THREE_ROTOR_POWER = 1.35  # over that of four: two rotors carry nearly all the weight


class BatteryWatch:
    def __init__(self) -> None:
        self._changes: deque[tuple[float, float, bool]] = deque(maxlen=128)  # time, charge, on three rotors

    def add(self, status: BoardStatus) -> None:
        changes = self._changes
        if not status.airborne:
            changes.clear()
        elif math.isfinite(status.battery_fraction) and (
            not changes or status.battery_fraction != changes[-1][1]
        ):
            changes.append((status.t_s, status.battery_fraction, status.in_pass_through))
            while len(changes) > 4 and status.t_s - changes[0][0] > _MEMORY_S:
                changes.popleft()

    def seconds_to(self, reserve: float) -> float:
        """On three rotors. Infinite until it has dropped enough to tell."""
        if len(self._changes) < 3:
            return math.inf
        (first_s, first, _), (last_s, last, _) = self._changes[0], self._changes[-1]
        if first - last < _LEAST_DROP - 1e-6:
            return math.inf
        failed_s = next((t_s for t_s, _, spinning in self._changes if spinning), last_s)
        return (
            (last - reserve)
            / (first - last)
            * (last_s - failed_s + (failed_s - first_s) / _THREE_ROTOR_POWER)
        )
