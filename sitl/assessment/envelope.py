"""What the failures of an assessment add up to."""

import statistics
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np

from companion.config import CompanionConfig
from companion.preflight.capacity import capacity
from sitl.assessment.claims import Claim
from sitl.assessment.evidence import KEYS, SPEEDS_MPS, Evidence, band_of, failures_in, landed
from sitl.assessment.flights import FASTEST_MPS
from sitl.campaigns.batch import Result

Verdict = Literal["lands", "descends", "crashes", "unknown"]
DESCENDS_MPS = 6.0


@dataclass(frozen=True)
class Band:
    """Failures at up to this speed. None stands for "not known"."""

    speed_mps: float
    flights: int
    least_safe_height_m: float | None
    stopping_distance_m: float | None  # the furthest that any came down, crashes and slower flights too
    fastest_mps: float | None = None  # these two are of the flights in it
    highest_m: float | None = None


@dataclass(frozen=True)
class Envelope:
    verdict: Verdict
    flights: int
    landed: int
    touchdown_median_mps: float | None
    touchdown_worst_mps: float | None
    thrust_margin: float
    payload_kg: float  # that leaves a sure margin; negative if that much should come off
    bands: list[Band]
    slowed: Claim = field(default_factory=Claim)  # arrive at `DESCENDS_MPS` or less
    within: Claim = field(default_factory=Claim)  # come down within the stopping distance
    outcomes: list[Result] = field(default_factory=list, repr=False)  # as much of each as `evidence` needs
    remedy: str = "see the crashes"  # for where it surely does not land

    @cached_property
    def evidence(self) -> Evidence:
        return Evidence(self.outcomes)

    @property
    def lands(self) -> Claim:
        return Claim(self.landed, self.flights)

    @property
    def protected(self) -> Band | None:
        """The fastest that has a safe height."""
        return next((band for band in self.bands[::-1] if band.least_safe_height_m is not None), None)

    def at(self, speed_mps: float) -> Band | None:
        return next((band for band in self.bands if speed_mps <= band.speed_mps and band.flights), None)


def envelope(config: CompanionConfig, rows: list[Result], probes: list[Result] | None = None) -> Envelope:
    """A flight that could not be flown counts as one that did not land.

    `probes` were flown to try a limit. They count for the limits, and not for the verdict.
    """
    rows = failures_in(rows)
    outcomes = [{key: row.get(key) for key in KEYS} for row in rows + failures_in(probes or [])]
    evidence, lands = Evidence(outcomes), Claim.of(map(landed, rows))
    contacts_mps = [row["touchdown_speed_mps"] for row in rows if row.get("touchdown_speed_mps") is not None]
    slowed = Claim.of(speed_mps <= DESCENDS_MPS for speed_mps in contacts_mps)
    last = band_of(evidence.speeds_mps.max(initial=FASTEST_MPS))
    bands, figures = [_band(evidence, number) for number in range(last + 1)], capacity(config)
    # Each band's distance is one flight's. All but one of those flights are spent on setting them.
    came_down, spent = int(np.isfinite(evidence.spreads_m).sum()), sum(band.flights > 0 for band in bands) - 1
    return Envelope(
        _verdict(lands, slowed),
        lands.total,
        lands.count,
        statistics.median(contacts_mps) if contacts_mps else None,
        max(contacts_mps, default=None),
        figures.thrust_margin,
        figures.payload_kg,
        bands,
        slowed,
        Claim(max(came_down - max(spent, 0), 0), came_down),
        outcomes,
    )


def _verdict(lands: Claim, slowed: Claim) -> Verdict:
    if lands.holds() is None:
        return "unknown"
    return "lands" if lands.holds() else "crashes" if slowed.holds(0.5) is False else "descends"


def _band(evidence: Evidence, number: int) -> Band:
    top_mps, is_in = SPEEDS_MPS[number], evidence.bands == number
    if not is_in.any():
        return Band(top_mps, 0, None, None)
    fastest_mps = float(evidence.speeds_mps[is_in].max())
    spreads_m = evidence.spreads_m[(evidence.bands <= number) & np.isfinite(evidence.spreads_m)]
    return Band(
        top_mps,
        int(is_in.sum()),
        evidence.least_safe_height_m(fastest_mps),
        float(np.ceil(10.0 * spreads_m.max()) / 10.0) if len(spreads_m) else None,
        fastest_mps,
        float(evidence.heights_m[is_in].max()),
    )
