"""`spinhold-sitl bench --simulator`: how fast a flight runs on one core, and how much of that is our own."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from sitl.flight import open_flight
from sitl.scenario import load_scenario

_COMMON = {"vehicle": "x500", "realism": "field", "gps": "always", "altitude_m": 10, "wind.speed_mps": 3}
_HOVER = _COMMON | {"task": "hover", "duration_s": 60, "camera.kind": "none"}
FLIGHTS: dict[str, dict[str, Any]] = {
    "healthy": _HOVER | {"failure.motor": 0},
    "spinning": _HOVER,
    "companion off": _HOVER | {"failure.motor": 0, "companion_on": False},
    "spinning on frames": _HOVER | {"camera.kind": "frames", "duration_s": 20},
}
_REPEATS = 5


@dataclass(frozen=True)
class Speed:
    times_real_time: float  # of the whole flight
    own_ms_per_s: float  # for each simulated second, without the companion's time


def measure(seed: int) -> dict[str, Speed]:
    """Each flight's median run. They all have the IMU at 250 Hz, as the number of steps goes with it."""
    speeds = {}
    for name, keys in FLIGHTS.items():
        time_flight(keys | {"duration_s": 1}, seed)  # compiles
        runs = [time_flight(keys | {"imu_rate_hz": 250}, seed + n) for n in range(_REPEATS)]
        speeds[name] = sorted(runs, key=lambda run: run.own_ms_per_s)[_REPEATS // 2]
    return speeds


def time_flight(keys: Mapping[str, Any], seed: int) -> Speed:
    """By the wall clock, from setting the flight up to its summary."""
    scenario, companion_s = load_scenario(None, keys), 0.0

    def timed(call: Callable[..., Any]) -> Callable[..., Any]:
        def run(*arguments: Any) -> Any:
            nonlocal companion_s
            called_s = time.perf_counter()
            result = call(*arguments)
            companion_s += time.perf_counter() - called_s
            return result

        return run

    started_s = time.perf_counter()
    with open_flight(scenario, seed) as flight:
        for part, methods in (("companion", ("receive", "poll", "add_vision")), ("vision", ("process",))):
            if owner := getattr(flight.world.onboard, part, None):
                vars(owner).update({method: timed(getattr(owner, method)) for method in methods})
        flight.run(flight.script.run())
        flight_s = flight.conclude().flight_s
    whole_s = time.perf_counter() - started_s
    return Speed(flight_s / whole_s, 1e3 * (whole_s - companion_s) / flight_s)
