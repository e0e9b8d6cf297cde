"""What the companion costs a healthy vehicle: each flight against its twin with the companion off."""

from collections.abc import Sequence
from dataclasses import dataclass

from scipy.stats import chi2

from sitl.campaigns.statistics import Rate, Row, ended_well, false_takeover, rate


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

    def describe(self) -> dict[str, str]:
        return {
            "airborne hours": f"{self.airborne_h:.2f}",
            "taken over": f"{self.takeovers}; {self.takeovers_per_h or '-'}",
            "harmed": f"{self.harmed}; {self.harmed_per_h or '-'}",
            "helped": str(self.helped),
        }


def compare(with_companion: Sequence[Row], alone: Sequence[Row]) -> Harm | None:
    """Over the seeds that flew both ways with no rotor failing. None if there is no such seed."""
    twins = {row["seed"]: row for row in alone if _is_healthy(row)}
    pairs = [(row, twins[row["seed"]]) for row in with_companion if _is_healthy(row) and row["seed"] in twins]
    harmed_seeds = [on["seed"] for on, off in pairs if ended_well(off) and not ended_well(on)]
    takeovers = rate(false_takeover(on) for on, _ in pairs)
    harmed = rate(on["seed"] in harmed_seeds for on, _ in pairs)
    helped = rate(ended_well(on) and not ended_well(off) for on, off in pairs)
    if not (takeovers and harmed and helped):
        return None
    hours = sum(on.get("airborne_s") or 0.0 for on, _ in pairs) / 3600
    hourly = per_hour(takeovers.count, hours), per_hour(harmed.count, hours)
    return Harm(hours, takeovers, harmed, helped, *hourly, harmed_seeds)


def per_hour(count: int, hours: float) -> PerHour | None:
    if not hours:
        return None
    low, high = chi2.ppf(0.025, 2 * count) / 2 if count else 0.0, chi2.ppf(0.975, 2 * count + 2) / 2
    return PerHour(count / hours, float(low) / hours, float(high) / hours)


def _is_healthy(row: Row) -> bool:
    """A flight that crashed before its failure was due is not one."""
    return row["outcome"] != "error" and row["failure_s"] is None and not row.get("failure.motor", 1)
