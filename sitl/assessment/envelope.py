"""What the flights of an assessment add up to."""

import itertools
import statistics
from dataclasses import dataclass
from typing import Literal

import numpy as np

from companion.config import CompanionConfig
from companion.preflight.fitness import SURE_THRUST_MARGIN, hovers
from sitl.assessment.flights import FASTEST_MPS, HIGHEST_M
from sitl.campaigns.batch import Result

Verdict = Literal["lands", "descends", "crashes"]
_LANDS_SHARE, _DESCENDS_MPS = 0.9, 6.0
_SPEEDS_MPS = (0.0, 3.0, 6.0, FASTEST_MPS)
_SPARE, _SPARE_M = 1.25, 1.5  # on the worst that was seen


@dataclass(frozen=True)
class Band:
    """Failures at up to this speed. A slower flight's worst counts too, so that no limit eases with speed."""

    speed_mps: float
    flights: int
    least_safe_height_m: float | None  # None if no height that was flown is safe
    stopping_distance_m: float | None  # from the failure to the place of rest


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

    def at(self, speed_mps: float) -> Band | None:
        return next((band for band in self.bands if speed_mps <= band.speed_mps and band.flights), None)


def envelope(config: CompanionConfig, rows: list[Result]) -> Envelope:
    """A flight that could not be flown counts as one that did not land."""
    landed = sum(row.get("outcome") == "landed" for row in rows)
    contacts_mps = [row["touchdown_speed_mps"] for row in rows if row.get("touchdown_speed_mps") is not None]
    median_mps = statistics.median(contacts_mps) if contacts_mps else None
    verdict: Verdict = "lands" if landed >= _LANDS_SHARE * len(rows) else "crashes"
    if verdict == "crashes" and median_mps is not None and median_mps <= _DESCENDS_MPS:
        verdict = "descends"
    bands = [_band(rows, low, high) for low, high in itertools.pairwise(_SPEEDS_MPS)]
    worst_mps = max(contacts_mps, default=None)
    return Envelope(
        verdict, len(rows), landed, median_mps, worst_mps, _margin(config, 0.0), _payload_kg(config), bands
    )


def _band(rows: list[Result], low_mps: float, high_mps: float) -> Band:
    counted = [row for row in rows if row["speed_mps"] <= high_mps]
    good = [row for row in counted if row.get("outcome") == "landed"]
    fallen_m = [row["altitude_m"] + _SPARE_M for row in counted if row.get("outcome") != "landed"]
    height_m = max(
        [_SPARE * (row["altitude_loss_m"] or 0.0) + _SPARE_M for row in good] + fallen_m, default=np.inf
    )
    drifts_m = [row["drift_m"] for row in good or counted if row.get("drift_m") is not None]
    return Band(
        high_mps,
        sum(row["speed_mps"] > low_mps or not low_mps for row in counted),
        round(height_m, 1)
        if any(row["altitude_m"] > height_m for row in good) and height_m < HIGHEST_M
        else None,
        round(max(drifts_m), 1) if drifts_m else None,
    )


def _margin(config: CompanionConfig, payload_kg: float) -> float:
    vehicle = config.vehicle.model_copy(update={"mass_kg": config.vehicle.mass_kg + payload_kg})
    return round(min(hover.margin for hover in hovers(config.model_copy(update={"vehicle": vehicle}))), 2)


def _payload_kg(config: CompanionConfig) -> float:
    """With the thrust one standard deviation below the file's."""
    needed = SURE_THRUST_MARGIN * (1.0 + config.vehicle.uncertainty.get("max_thrust_n", 0.0))
    payloads_kg = (config.vehicle.mass_kg * np.linspace(-0.8, 2.0, 141)).tolist()
    return round(max((kg for kg in payloads_kg if _margin(config, kg) >= needed), default=payloads_kg[0]), 2)
