"""Begins and ends a scenario's faults as the flight goes."""

from collections.abc import Iterable

from sitl.faults.fault import Fault, PassingFault
from sitl.world import World


class Schedule:
    def __init__(self, faults: Iterable[Fault], world: World) -> None:
        self._waiting, self._world = list(faults), world
        self._ending: list[tuple[float, PassingFault]] = []

    def poll(self, elapsed_s: float) -> None:
        """Call from the take-off on. `elapsed_s` counts from reaching altitude, and is negative before."""
        world = self._world
        for fault in [fault for fault in self._waiting if self._is_due(fault, elapsed_s)]:
            self._waiting.remove(fault)
            fault.begin(world)
            if isinstance(fault, PassingFault) and fault.duration_s:
                self._ending.append((world.t_s + fault.duration_s, fault))
        for entry in [entry for entry in self._ending if world.t_s >= entry[0] - 1e-9]:
            self._ending.remove(entry)
            entry[1].end(world)

    def _is_due(self, fault: Fault, elapsed_s: float) -> bool:
        if fault.at_waypoint is not None:
            return self._world.station.reached_item >= fault.at_waypoint
        return fault.after_s is None or elapsed_s >= fault.after_s
