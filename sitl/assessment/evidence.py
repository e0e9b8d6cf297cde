"""Which of the failures that were flown speak for a height, a speed and a load."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from sitl.assessment.claims import CONFIDENCE, Claim
from sitl.campaigns.batch import Result
from sitl.scoring.score import LOST_BY_AUTOPILOT
from spinhold.rotations import Array

SPEEDS_MPS = (3.0, 6.0, 8.0, 12.0, 16.0, 20.0)  # the top of each band
LIKE_HEIGHTS = 1.25  # as a ratio
_SPARE, _SPARE_M = 1.25, 1.5  # on the height that a recovery lost
_ROUNDING, _STEP_M = 0.051, 0.5
KEYS = (
    "outcome",
    "altitude_m",
    "altitude_loss_m",
    "speed_mps",
    "cruise_mps",
    "payload_kg",
    "drift_m",
    "spread_m",
)


class Point(NamedTuple):
    height_m: float
    speed_mps: float
    payload_kg: float = 0.0


def band_of(speed_mps: float) -> int:
    return sum(speed_mps > top for top in SPEEDS_MPS)


def landed(row: Result) -> bool:
    return row.get("outcome") == "landed"


def failures_in(rows: Iterable[Result]) -> list[Result]:
    """Without the flights that were lost before their rotor failed. One that could not be flown stays."""
    return [
        row
        for row in rows
        if row.get("failure_s", 0.0) is not None and LOST_BY_AUTOPILOT not in row.get("cause", "")
    ]


def landings(rows: Iterable[Result]) -> Claim:
    return Claim.of(map(landed, failures_in(rows)))


def came_down(rows: Iterable[Result]) -> list[Result]:
    return [row for row in rows if row.get("spread_m") is not None]


def went_wrong(row: Result) -> bool:
    """Of a failure, or of a healthy mission. One that could not be flown counts."""
    return row.get("outcome") not in ("landed", "completed")


class Evidence:
    """A flight speaks for its own conditions, and for a lower, slower or lighter one that was flown too."""

    def __init__(self, rows: Sequence[Result] = ()) -> None:
        def column(*keys: str, default: float = 0.0) -> Array:
            found = (next((row[key] for key in keys if row.get(key) is not None), default) for row in rows)
            return np.fromiter(found, float)

        self.heights_m, self.speeds_mps = column("altitude_m"), column("cruise_mps", "speed_mps")
        self.payloads_kg = column("payload_kg")
        self.spreads_m = column("spread_m", "drift_m", default=math.nan)
        self.bands = np.searchsorted(SPEEDS_MPS, self.speeds_mps)
        self._landed = np.array([landed(row) for row in rows], bool)
        enough_m = np.minimum(_SPARE * column("altitude_loss_m") + _SPARE_M, self.heights_m)
        self._needed_m = np.where(self._landed, enough_m, math.inf)

    def judge(self, point: Point, confidence: float = CONFIDENCE) -> tuple[bool | None, Claim]:
        """Whether it lands from there, and the flights that say so. None is "not known"."""
        own = self._like(point)
        if (lands := own.holds(confidence=confidence)) is False:
            return False, own
        if not self.covers(point):
            return None, Claim()
        if lands:
            return True, own
        borrowed = self._no_easier(point)
        return (True, borrowed) if own.agrees and borrowed.holds(confidence=confidence) else (None, own)

    def covers(self, point: Point) -> bool:
        """Whether failures were flown near it, and that fast both that high and that low."""
        heights_m = self.heights_m[self.speeds_mps + _ROUNDING >= point.speed_mps]
        if not (len(heights_m) and self._like(point).total):
            return False
        return bool(heights_m.min() - _ROUNDING <= point.height_m <= heights_m.max() + _ROUNDING)

    def enough_height_m(self, speed_mps: float, from_m: float = 0.0) -> float | None:
        """The least that is surely enough to recover in, whether or not anything was flown that low."""
        payload_kg, needed_m = self.payloads_kg.max(initial=0.0), self._needed_m[self._landed]
        rounded_m = np.ceil(needed_m / _STEP_M) * _STEP_M
        heights_m = np.unique(np.maximum(np.append(rounded_m, self.heights_m), from_m)).tolist()
        return next((h for h in heights_m if self._no_easier(Point(h, speed_mps, payload_kg)).holds()), None)

    def least_safe_height_m(self, speed_mps: float) -> float | None:
        """The same, but only near flights that agree, and above every height where it surely crashes."""
        band = band_of(speed_mps)
        is_counted = (self.bands >= band) & (self.payloads_kg == self.payloads_kg.max(initial=0.0))
        flown_m = self.heights_m[is_counted]
        crashes = np.column_stack([self.heights_m, self.speeds_mps, self.payloads_kg])[
            (self.bands <= band) & ~self._landed
        ]
        points = {Point(*crash) for crash in crashes.tolist()}
        above_m = max((each.height_m for each in points if self._like(each).holds() is False), default=0.0)
        from_m = max(float(flown_m.min(initial=math.inf)), above_m + _STEP_M)
        while (found_m := self.enough_height_m(speed_mps, from_m)) and found_m <= flown_m.max(initial=0.0):
            if Claim.of(self._landed[is_counted & self._is_near(found_m)]).agrees:
                return found_m
            from_m = min(flown_m[flown_m > found_m], default=math.inf)
        return None

    def _like(self, point: Point) -> Claim:
        is_like = (self.bands == band_of(point.speed_mps)) & (self.payloads_kg == point.payload_kg)
        return Claim.of(self._landed[is_like & self._is_near(point.height_m)])

    def _is_near(self, height_m: float) -> Array:
        return (self.heights_m <= LIKE_HEIGHTS * height_m) & (self.heights_m * LIKE_HEIGHTS >= height_m)

    def _no_easier(self, point: Point) -> Claim:
        """A landing from higher up counts only if its recovery would have fitted in this height."""
        counted = (self.heights_m * LIKE_HEIGHTS >= point.height_m) & (self.payloads_kg >= point.payload_kg)
        return Claim.of(self._needed_m[counted & (self.bands >= band_of(point.speed_mps))] <= point.height_m)
