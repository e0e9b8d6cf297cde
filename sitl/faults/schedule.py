"""Begins and ends a scenario's faults as the flight goes."""

import math
from collections.abc import Iterable
from typing import Any

from sitl.faults.fault import Fault, PassingFault
from sitl.world import World


class Schedule:
    def __init__(self, faults: Iterable[Fault], world: World) -> None:
        self.waiting, self._world = list(faults), world
        self._ending: list[tuple[float, PassingFault, dict[str, Any]]] = []
        self._next_s = -math.inf  # before this elapsed time, none can be due

    def poll(self, elapsed_s: float) -> None:
        """Call from the take-off on. `elapsed_s` counts from reaching altitude, and is negative before."""
        if elapsed_s >= self._next_s:
            self._begin(elapsed_s)
        if self._ending:
            self._end()

    def _begin(self, elapsed_s: float) -> None:
        for fault in [fault for fault in self.waiting if self._is_due(fault, elapsed_s)]:
            self.waiting.remove(fault)
            entry = self._world.bring_about(fault)
            if isinstance(fault, PassingFault) and fault.duration_s:
                self._ending.append((self._world.t_s + fault.duration_s, fault, entry))
        times_s = (-math.inf if fault.after_s is None else fault.after_s for fault in self.waiting)
        self._next_s = min(times_s, default=math.inf)

    def _end(self) -> None:
        t_s = self._world.t_s
        for ending in [ending for ending in self._ending if t_s >= ending[0] - 1e-9]:
            self._ending.remove(ending)
            ending[1].end(self._world)
            ending[2]["ended_s"] = t_s

    def _is_due(self, fault: Fault, elapsed_s: float) -> bool:
        if fault.at_waypoint is not None:
            return self._world.station.reached_item >= fault.at_waypoint
        return fault.after_s is None or elapsed_s >= fault.after_s
