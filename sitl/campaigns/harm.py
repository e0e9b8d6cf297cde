"""What the companion costs a vehicle that needs no rescue: each flight against its twin without it."""

from collections.abc import Sequence
from dataclasses import dataclass

from scipy.stats import chi2

from sitl.campaigns.statistics import Rate, Row, delay_ms, ended_well, false_takeover, rate

_PASSABLE, _FINAL = {"desync", "partial", "chipped_propeller"}, {"motor", "propeller", "stuck"}


@dataclass(frozen=True, slots=True)
class PerHour:
    """With the exact 95 % interval of a Poisson rate."""

    rate: float
    low: float
    high: float

    def __str__(self) -> str:
        return f"{self.rate:.2f} an hour ({self.low:.2f} to {self.high:.2f})"


@dataclass(frozen=True, slots=True)
class Harm:
    airborne_h: float  # with the companion on
    takeovers: Rate  # of flights
    harmed: Rate  # went wrong with the companion, and ended well without
    helped: Rate  # the other way round
    takeovers_per_h: PerHour | None
    harmed_per_h: PerHour | None
    harmed_seeds: list[int]
    given_back: Rate | None = None  # of takeovers

    def describe(self) -> dict[str, str]:
        return {
            "airborne hours": f"{self.airborne_h:.2f}",
            "taken over": f"{self.takeovers}; {self.takeovers_per_h or '-'}",
            "given back": str(self.given_back or "-"),
            "harmed": f"{self.harmed}; {self.harmed_per_h or '-'}",
            "helped": str(self.helped),
        }


def compare(with_companion: Sequence[Row], alone: Sequence[Row]) -> Harm | None:
    """Over the seeds that flew both ways with no rotor lost for good. None if there is no such seed."""
    twins = {row["seed"]: row for row in alone if _may_need_no_rescue(row)}
    pairs = [
        (row, twins[row["seed"]])
        for row in with_companion
        if _may_need_no_rescue(row) and row["seed"] in twins
    ]
    harmed_seeds = [on["seed"] for on, off in pairs if ended_well(off) and not ended_well(on)]
    taken = [false_takeover(on) or delay_ms(on, "takeover_s") is not None for on, _ in pairs]
    takeovers = rate(taken)
    given_back = rate(
        on.get("handed_back_s") is not None for (on, _), was in zip(pairs, taken, strict=True) if was
    )
    harmed = rate(on["seed"] in harmed_seeds for on, _ in pairs)
    helped = rate(ended_well(on) and not ended_well(off) for on, off in pairs)
    if not (takeovers and harmed and helped):
        return None
    hours = sum(on.get("airborne_s") or 0.0 for on, _ in pairs) / 3600
    hourly = per_hour(takeovers.count, hours), per_hour(harmed.count, hours)
    return Harm(hours, takeovers, harmed, helped, *hourly, harmed_seeds, given_back)


def per_hour(count: int, hours: float) -> PerHour | None:
    if not hours:
        return None
    low, high = chi2.ppf(0.025, 2 * count) / 2 if count else 0.0, chi2.ppf(0.975, 2 * count + 2) / 2
    return PerHour(count / hours, float(low) / hours, float(high) / hours)


def _may_need_no_rescue(row: Row) -> bool:
    """A flight that crashed before it was due to lose a rotor is not one."""
    if row["outcome"] == "error" or (row.get("failure.motor", 1) and row.get("failure.kind") != "partial"):
        return False
    kinds = {fault["kind"] for fault in row.get("faults") or ()}
    return row["failure_s"] is None or bool(kinds & _PASSABLE and not kinds & _FINAL)
