"""Groups a plan's heights, speeds and loads, and shares the flights out among them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from sitl.assessment.evidence import LIKE_HEIGHTS, SPEEDS_MPS, Point, band_of
from sitl.assessment.flights import Flyer, Trial
from sitl.assessment.stretches import Stretch

SIMULATED_M = 1.0, 120.0
_SLOWER_SHARE = 0.2  # of the flights fail as at a corner
_LEAST_CHARGE = 0.15


@dataclass(frozen=True)
class Condition:
    low_m: float
    high_m: float
    speed_mps: float
    payload_kg: float

    @property
    def ends(self) -> list[Point]:
        return [Point(height_m, self.speed_mps, self.payload_kg) for height_m in (self.low_m, self.high_m)]

    def speaks_for(self, other: "Condition") -> bool:
        is_as_fast = band_of(self.speed_mps) >= band_of(other.speed_mps)
        return (
            is_as_fast and self.low_m * LIKE_HEIGHTS >= other.high_m and self.payload_kg >= other.payload_kg
        )


def can_be_flown(point: Point) -> bool:
    return SIMULATED_M[0] <= point.height_m <= SIMULATED_M[1] and point.speed_mps <= SPEEDS_MPS[-1]


def conditions_of(points: Iterable[Point]) -> list[Condition]:
    """Each has one load and one band of speed, and heights that are alike. The highest come first."""
    groups: dict[tuple[int, float], list[Condition]] = {}
    for height_m, speed_mps, payload_kg in sorted(filter(can_be_flown, set(points)), reverse=True):
        found = groups.setdefault((band_of(speed_mps), payload_kg), [])
        if found and found[-1].high_m <= LIKE_HEIGHTS * height_m:
            found[-1] = replace(found[-1], low_m=height_m, speed_mps=max(found[-1].speed_mps, speed_mps))
        else:
            found.append(Condition(height_m, height_m, speed_mps, payload_kg))
    return [condition for found in groups.values() for condition in found]


def charge_left(stretches: Sequence[Stretch], endurance_s: float, reserve: float) -> float:
    """At the plan's end. A tired battery gives less thrust, so every failure is flown with that."""
    spent = stretches[-1].elapsed_s / endurance_s if stretches else 0.0
    return round(max(1.0 - spent, reserve, _LEAST_CHARGE), 2)


def trials_in(flyer: Flyer, conditions: Sequence[Condition], count: int) -> list[Trial]:
    """Every other flight goes to the conditions that no other speaks for. The rest go round all in turn."""
    hardest = [
        each
        for n, each in enumerate(conditions)
        if not any(other.speaks_for(each) for other in conditions[:n])
    ]
    trials = []
    for n in range(count):
        among, rng = conditions if n % 2 else hardest, np.random.default_rng([flyer.seed + n, 6])
        condition = among[n // 2 % len(among)]
        upward = min(max(rng.uniform(-1.0, 2.0), 0.0), 1.0)  # a third are at each end
        height_m = condition.low_m + upward * (condition.high_m - condition.low_m)
        speed_mps = condition.speed_mps * min(rng.random() / _SLOWER_SHARE, 1.0)
        trial = flyer.failure(n, height_m, speed_mps, condition.payload_kg)
        trials.append(replace(trial, cruise_mps=condition.speed_mps))
    return trials
