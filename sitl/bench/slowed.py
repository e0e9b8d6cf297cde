"""`spinhold-sitl bench --slow-computer`: the square on frames, on a computer as slow as a TX2 may be."""

import statistics
from typing import Any

from companion.results import Phase
from sitl.flight import open_flight
from sitl.hosts.onboard import LockstepCompanion
from sitl.scenario import load_scenario

SLOWDOWN, _FLIGHTS = 8.0, 10


def measure(first_seed: int) -> dict[str, float]:
    flights = [fly_slowed(seed) for seed in range(first_seed, first_seed + _FLIGHTS)]
    return {
        "flights": len(flights),
        "landed": sum(flight["landed"] for flight in flights),
        "control_load_median": statistics.median(flight["control_load"] for flight in flights),
        "control_load_worst": max(flight["control_load"] for flight in flights),
        "sidecar_load_median": statistics.median(flight["sidecar_load"] for flight in flights),
        "samples_late": sum(flight["late"] for flight in flights),
        "samples_left_out": sum(flight["left_out"] for flight in flights),
        "samples_left_out_in_recoveries": sum(flight["left_out_in_recovery"] for flight in flights),
        "recoveries_with_none_left_out": sum(not flight["left_out_in_recovery"] for flight in flights),
    }


def fly_slowed(seed: int) -> dict[str, Any]:
    with open_flight(load_scenario(None, {"cpu_slowdown": SLOWDOWN}), seed) as flight:
        onboard = flight.world.onboard
        assert isinstance(onboard, LockstepCompanion)
        step, in_recovery = onboard.companion.step, 0
        for _ in flight.script.run():
            before = step.skipped
            flight.world.step()
            in_recovery += (step.skipped - before) * (
                step.tick.supervision.directive.phase is Phase.RECOVERING
            )
        summary = flight.conclude()
    return {
        "landed": summary.outcome == "landed",
        "control_load": summary.control_load or 0.0,
        "sidecar_load": summary.sidecar_load or 0.0,
        "late": step.late,
        "left_out": step.skipped,
        "left_out_in_recovery": in_recovery,
    }
