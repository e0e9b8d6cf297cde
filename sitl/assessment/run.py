"""Flies the parts of an assessment in turn, each until it is sure or its time is spent."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace

from companion.preflight.records import Flown
from sitl.assessment.budget import Budget, Enough
from sitl.assessment.cause import Cause, find_cause
from sitl.assessment.conditions import SIMULATED_M, Condition, trials_in
from sitl.assessment.envelope import Envelope, envelope
from sitl.assessment.evidence import Evidence, failures_in, landings
from sitl.assessment.flights import HIGHEST_M, Flyer, Trial
from sitl.assessment.harm import Everyday, fly_alone, fly_everyday
from sitl.assessment.loads import HEIGHTS_M, Loads, try_loads
from sitl.campaigns.batch import Result
from spinhold.errors import InputError

# It may stop only at these counts, and only if it is surer than it claims, so that luck seldom picks the
# moment. With 60, the furthest of the flights bounds 95 % of all.
LOOKS, STOPPING_CONFIDENCE = (60, 100, 150, 220, 320, 460, 680, 1000), 0.99
_PROBES, _FIRST_PROBE, _AS_FILED = 6, 10_000, 60
# What each part may take of the time that those before it have left.
_FAILURES_SHARE, _PROBES_SHARE, _ALONE_SHARE, _AS_FILED_SHARE, _LOADS_SHARE = 0.6, 0.15, 0.2, 0.5, 0.7


@dataclass(frozen=True)
class Assessment:
    found: Envelope
    cause: Cause
    failures: list[Result]
    probes: list[Result]  # at the least safe height, if the plan does not go so low
    as_filed: list[Result]
    alone: list[Result]
    loads: Loads
    everyday: Everyday
    wind_mps: float

    @property
    def flown(self) -> Flown:
        """A load that has a safe height counts too, as the time may not have reached to a heavier one."""
        band, carried_kg = self.found.protected, float(self.found.evidence.payloads_kg.max(initial=0.0))
        height_m, speed_mps = (band.least_safe_height_m, band.fastest_mps) if band else (None, None)
        loads = (self.loads.heaviest_kg, HEIGHTS_M[0]), (carried_kg, height_m)
        sure = [(kg, from_m) for kg, from_m in loads if kg is not None and from_m is not None]
        payload_kg, from_m = max(sure, key=lambda load: (load[0], -load[1])) if sure else (None, 0.0)
        return Flown(
            verdict=self.found.verdict,
            payload_kg=payload_kg,
            payload_from_m=from_m,
            lowest_height_m=height_m,
            up_to_mps=float(self.found.evidence.speeds_mps.max(initial=0.0))
            if speed_mps is None
            else speed_mps,
            wind_mps=self.wind_mps,
        )


def assess(flyer: Flyer, conditions: Sequence[Condition], payload_kg: float, budget: Budget) -> Assessment:
    """With no conditions, it flies the usual range of heights and speeds."""
    config, count = flyer.config, budget.flights or LOOKS[-1]
    trials = (
        trials_in(flyer, conditions, count)
        if conditions
        else [flyer.anywhere(n, payload_kg) for n in range(count)]
    )
    is_sure = (lambda rows: False) if budget.flights else sure_of(conditions)
    rows = flyer.fly(trials, budget.allow(_FAILURES_SHARE).until(is_sure))
    if all("error" in row for row in rows):
        raise InputError(f"no flight could be flown: {rows[0]['error']}")
    probes = flyer.fly(_probes(flyer, rows, conditions), budget.allow(_PROBES_SHARE).until())
    found, trials, as_filed = envelope(config, rows, probes), trials[: len(rows)], []
    alone = fly_alone(flyer, trials, budget.allow(_ALONE_SHARE))
    if config.vehicle.uncertainty and found.verdict != "lands" and found.landed < found.flights:
        exact = config.model_copy(update={"vehicle": config.vehicle.model_copy(update={"uncertainty": {}})})
        twins = (replace(trial, config=exact, part="as-filed") for trial in trials[:_AS_FILED])
        as_filed = flyer.fly(twins, budget.allow(_AS_FILED_SHARE).until())
    cause, fastest_mps = (
        find_cause(config, found, rows, as_filed, payload_kg),
        found.evidence.speeds_mps.max(initial=0.0),
    )
    return Assessment(
        replace(found, remedy=cause.remedy),
        cause,
        rows,
        probes,
        as_filed,
        alone,
        try_loads(flyer, payload_kg, float(fastest_mps), budget.allow(_LOADS_SHARE)),
        fly_everyday(flyer, payload_kg, budget.allow(1.0)),
        flyer.wind_mps,
    )


def sure_of(conditions: Sequence[Condition]) -> Enough:
    """Of the verdict, and of each of these. With none, of whether some height is safe at every speed."""
    seen: list[Result] = []

    @functools.cache
    def at(look: int) -> bool:
        rows = failures_in(seen[:look])
        lands, evidence = landings(rows).holds(confidence=STOPPING_CONFIDENCE), Evidence(rows)
        if lands is not None and not conditions:
            high = landings(row for row in rows if row["altitude_m"] > 0.5 * HIGHEST_M)
            is_hopeless = high.holds(confidence=STOPPING_CONFIDENCE) is False
            return is_hopeless or evidence.least_safe_height_m(evidence.speeds_mps.max()) is not None
        ends = (point for condition in conditions for point in condition.ends)
        return lands is not None and all(
            evidence.judge(end, STOPPING_CONFIDENCE)[0] is not None for end in ends
        )

    def is_sure(rows: list[Result]) -> bool:
        seen[:] = rows
        return any(at(look) for look in LOOKS if look <= len(rows))

    return is_sure


def _probes(flyer: Flyer, rows: list[Result], conditions: Sequence[Condition]) -> list[Trial]:
    """The recoveries say what height would be enough. It is called safe only once it has been flown."""
    evidence = Evidence(failures_in(rows))
    speed_mps = max((condition.speed_mps for condition in conditions), default=0.0)
    height_m = evidence.enough_height_m(speed_mps, SIMULATED_M[0]) if conditions else None
    if height_m is None or any(each.low_m <= height_m for each in conditions if each.speed_mps == speed_mps):
        return []
    payload_kg = max(condition.payload_kg for condition in conditions)
    trials = (flyer.failure(_FIRST_PROBE + n, height_m, speed_mps, payload_kg) for n in range(_PROBES))
    return [replace(trial, part="lowest") for trial in trials]
