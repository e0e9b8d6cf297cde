"""What a campaign's rows add up to. A row is a flight's summary fields, or its `error`."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.stats import binomtest

Row = Mapping[str, Any]
SOFT_TOUCHDOWN_MPS = 1.0


@dataclass(frozen=True, slots=True)
class Rate:
    """`count` of `total`, with Wilson's 95 % interval."""

    count: int
    total: int
    low: float
    high: float

    def __str__(self) -> str:
        return (
            f"{self.count}/{self.total} = {self.count / self.total:.1%} ({self.low:.1%} to {self.high:.1%})"
        )


@dataclass(frozen=True, slots=True)
class Spread:
    count: int
    median: float
    p95: float
    worst: float

    def __str__(self) -> str:
        return f"median {self.median:.3g}, 95th {self.p95:.3g}, worst {self.worst:.3g} (n={self.count})"


@dataclass(frozen=True, slots=True)
class Statistics:
    """A flight that raised counts against the first three rates. None stands where no flight applies."""

    outcomes: dict[str, int]
    ended_well: Rate | None
    landed: Rate | None  # of the flights that were not healthy to their end
    landed_under_1_mps: Rate | None
    detected: Rate | None  # of failures
    wrong_motor: Rate | None  # of detections
    takeovers: Rate | None  # of failures
    false_takeovers: Rate | None  # of flights
    detection_ms: Spread | None
    touchdown_speed_mps: Spread | None  # of landings
    altitude_loss_m: Spread | None  # of flights that ended well
    simulated_hours: float
    healthy_hours: float  # before any failure
    airborne_h: float = 0.0
    hand_back_s: Spread | None = None  # after the end of a desync
    nees: dict[str, float] | None = None  # the mean of the flights' means, over the degrees of freedom


def rate(flags: Iterable[bool]) -> Rate | None:
    if not (values := list(flags)):
        return None
    interval = binomtest(sum(values), len(values)).proportion_ci(method="wilson")
    return Rate(sum(values), len(values), float(interval.low), float(interval.high))


def _spread(values: Iterable[float | None]) -> Spread | None:
    known = [value for value in values if value is not None and np.isfinite(value)]
    return Spread(len(known), *np.percentile(known, [50, 95, 100]).tolist()) if known else None


def ended_well(row: Row) -> bool:
    return row["outcome"] in ("landed", "completed") or (
        row["outcome"] == "holding" and row.get("task") not in ("land", "tour")
    )


def delay_ms(row: Row, event: str) -> float | None:
    """From the failure to `detected_s` or `takeover_s`; None if either is missing or the event came first."""
    if row.get("failure_s") is None or row.get(event) is None or row[event] < row["failure_s"]:
        return None
    return 1e3 * (row[event] - row["failure_s"])


def false_takeover(row: Row) -> bool:
    takeover_s = row.get("takeover_s")
    unasked = takeover_s is not None and takeover_s < (row.get("drill_s") or math.inf)
    return unasked and delay_ms(row, "takeover_s") is None


def _wrong_motor(row: Row) -> bool:
    return delay_ms(row, "detected_s") is not None and row["detected_motor"] != row["failed_motor"]


def fault(row: Row) -> str | None:
    """Why a flight deserves a second look, if it does."""
    faults = []
    if not ended_well(row):
        faults.append(": ".join(filter(None, [row["outcome"], row.get("error") or row.get("cause")])))
    if false_takeover(row):
        faults.append("took over a healthy vehicle")
    if _wrong_motor(row):
        faults.append(f"blamed motor {row['detected_motor']} for motor {row['failed_motor']}")
    return "; ".join(faults) or None


def summarise(rows: Sequence[Row]) -> Statistics:
    flown = [row for row in rows if row["outcome"] != "error"]
    failures = [row for row in flown if row["failure_s"] is not None]
    detections = [row for row in failures if delay_ms(row, "detected_s") is not None]
    to_land = [row for row in rows if row["outcome"] != "completed"]
    healthy_s = [row["flight_s"] if row["failure_s"] is None else row["failure_s"] for row in flown]
    return Statistics(
        outcomes=dict(Counter(row["outcome"] for row in rows).most_common()),
        ended_well=rate(map(ended_well, rows)),
        landed=rate(row["outcome"] == "landed" for row in to_land),
        landed_under_1_mps=rate(
            row["outcome"] == "landed" and row["touchdown_speed_mps"] < SOFT_TOUCHDOWN_MPS for row in to_land
        ),
        detected=rate(delay_ms(row, "detected_s") is not None for row in failures),
        wrong_motor=rate(map(_wrong_motor, detections)),
        takeovers=rate(delay_ms(row, "takeover_s") is not None for row in failures),
        false_takeovers=rate(map(false_takeover, flown)),
        detection_ms=_spread(delay_ms(row, "detected_s") for row in detections),
        touchdown_speed_mps=_spread(
            row["touchdown_speed_mps"] for row in flown if row["outcome"] == "landed"
        ),
        altitude_loss_m=_spread(row["altitude_loss_m"] for row in failures if ended_well(row)),
        simulated_hours=sum(row["flight_s"] for row in flown) / 3600,
        healthy_hours=sum(healthy_s) / 3600,
        airborne_h=sum(row.get("airborne_s") or 0.0 for row in flown) / 3600,
        hand_back_s=_spread(map(_hand_back_s, flown)),
        nees=_mean_nees(flown),
    )


def _mean_nees(rows: Sequence[Row]) -> dict[str, float] | None:
    means = {}
    for name in ("tilt", "velocity", "height"):
        if known := [value for row in rows if (value := row.get(f"{name}_nees")) is not None]:
            means[name] = float(np.mean(known))
    return means or None


def _hand_back_s(row: Row) -> float | None:
    ends_s = [fault.get("ended_s") for fault in row.get("faults") or () if fault["kind"] == "desync"]
    return row["handed_back_s"] - ends_s[0] if ends_s and ends_s[0] and row.get("handed_back_s") else None


def describe(result: Statistics) -> dict[str, str]:
    """Each figure as a label and its text."""
    figures = {
        "outcomes": ", ".join(f"{count} {outcome}" for outcome, count in result.outcomes.items()),
        "ended well": result.ended_well,
        "landed": result.landed,
        "landed under 1 m/s": result.landed_under_1_mps,
        "failures detected": result.detected,
        "wrong motor": result.wrong_motor,
        "failures taken over": result.takeovers,
        "false takeovers": result.false_takeovers,
        "detection, ms": result.detection_ms,
        "touchdown, m/s": result.touchdown_speed_mps,
        "height lost, m": result.altitude_loss_m,
        "hand-back after, s": result.hand_back_s,
        "NEES, 1 is true": result.nees
        and ", ".join(f"{name} {mean:.2f}" for name, mean in result.nees.items()),
        "simulated hours": f"{result.simulated_hours:.3f}, {result.healthy_hours:.3f} of them healthy",
    }
    return {label: "-" if figure is None else str(figure) for label, figure in figures.items()}


def by_vehicle(rows: Sequence[Row]) -> dict[str, list[Row]]:
    """Empty unless several vehicles flew."""
    groups: dict[str, list[Row]] = {}
    for row in rows:
        groups.setdefault(str(row.get("vehicle")), []).append(row)
    return dict(sorted(groups.items())) if len(groups) > 1 else {}


def kind_of_crash(row: Row) -> str:
    """The first thing that went wrong, in a few words that many flights can share."""
    if row["outcome"] != "crashed":
        return str(row["outcome"])
    if row.get("terminated_s") is not None:
        return "terminated"
    if row.get("failure_s") is None or false_takeover(row):
        return "lost before the failure"
    if row.get("detected_s") is None:
        return "failure not detected"
    if _wrong_motor(row):
        return "wrong motor named"
    if row.get("takeover_s") is None:
        return "not ready"
    if row.get("rest_tilt_deg") is not None:
        return "tipped over" if row["rest_tilt_deg"] > 30 else "not disarmed"
    return "hard landing" if row.get("descent_s") is not None else "hit the ground before the descent"


def vehicle_table(rows: Sequence[Row]) -> list[list[str]]:
    """For each vehicle: how many flights ended well, and what became of the others."""
    return [
        [name, str(rate(map(ended_well, flown))), other_outcomes(flown)]
        for name, flown in by_vehicle(rows).items()
    ]


def other_outcomes(rows: Sequence[Row]) -> str:
    kinds = Counter(kind_of_crash(row) for row in rows if not ended_well(row)).most_common()
    return ", ".join(f"{count} {kind}" for kind, count in kinds)
