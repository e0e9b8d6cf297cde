"""Flies the vehicle at other loads, to find the heaviest that surely lands."""

from dataclasses import dataclass, replace

from companion.preflight.capacity import capacity, payload_for_kg
from sitl.assessment.budget import Allowance
from sitl.assessment.claims import Claim
from sitl.assessment.evidence import landings
from sitl.assessment.flights import ON_GPS, POLICY_KEY, Flyer, Trial, spread
from sitl.campaigns.batch import Result

HEIGHTS_M = 20.0, 10.0, 5.0  # the claim is for the first
_MARGINS = 1.25, 1.5, 1.75, 2.0, 2.4
_LIGHTEST, _LEAST_STEP = -0.3, 0.05  # of the vehicle's mass
_SURVEYED = 2  # flights at each load and height
_MOST, _MOST_MISSES = 46, 1  # the fewest that show a sure landing in spite of a miss
_FIRST = 20_000  # its seeds are not the other parts'


@dataclass(frozen=True)
class Loads:
    rows: list[Result]
    heaviest_kg: float | None  # None if no load surely lands

    def claim(self, payload_kg: float, height_m: float = HEIGHTS_M[0]) -> Claim:
        return landings(
            row for row in self.rows if (row["payload_kg"], row["altitude_m"]) == (payload_kg, height_m)
        )

    @property
    def payloads_kg(self) -> list[float]:
        return sorted({row["payload_kg"] for row in self.rows})


def try_loads(flyer: Flyer, carried_kg: float, speed_mps: float, time: Allowance) -> Loads:
    """A few flights at each load and height. Then, from the heaviest down, enough to be sure of one."""
    payloads_kg = _payloads_kg(flyer, carried_kg)

    def trial(payload_kg: float, height_m: float, n: int) -> Trial:
        n += 1000 * payloads_kg.index(payload_kg) + 100 * HEIGHTS_M.index(height_m)
        flight = flyer.failure(_FIRST + n, height_m, speed_mps * spread(n, 0.618034), payload_kg)
        return replace(flight, keys=flight.keys | ON_GPS | {POLICY_KEY: "land"}, part="loads")

    def has_failed(rows: list[Result]) -> bool:
        claim = landings(rows)
        return claim.total - claim.count > _MOST_MISSES

    survey = [
        trial(kg, height_m, n) for n in range(_SURVEYED) for height_m in HEIGHTS_M for kg in payloads_kg
    ]
    rows = {row["trial"]: row for row in flyer.fly(survey[: time.budget.most(len(survey))], time.until())}
    for payload_kg in payloads_kg:
        seen = Loads(list(rows.values()), None).claim(payload_kg)
        if seen.count < seen.total or time.budget.most(_MOST) < _MOST or time.is_over:
            continue
        trials = (trial(payload_kg, HEIGHTS_M[0], n) for n in range(_MOST))
        rows |= {row["trial"]: row for row in flyer.fly(trials, time.until(has_failed))}
        if (found := Loads(list(rows.values()), payload_kg)).claim(payload_kg).holds():
            return found
    return Loads(list(rows.values()), None)


def _payloads_kg(flyer: Flyer, carried_kg: float) -> list[float]:
    """The heaviest first. What it carries and the estimate are among them, and no two are nearly the same."""
    config, chosen = flyer.config, list[float]()
    mass_kg = config.vehicle.mass_kg
    for kg in (
        carried_kg,
        capacity(config).payload_kg,
        *(payload_for_kg(config, margin) for margin in _MARGINS),
    ):
        if kg >= _LIGHTEST * mass_kg and all(abs(kg - other) > _LEAST_STEP * mass_kg for other in chosen):
            chosen.append(kg)
    return sorted(chosen, reverse=True)
